"""Whether a residual has the pattern of unequal gains, or of a drift of the background.

A picture bends to take up part of such a fault, and puts a faint haze around its scatterers. So
the haze counts as residual, and what a change of the scatterers themselves could explain does not.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from helmfx.inverse.components import typical_size
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.interface import Operator
from helmfx.model import DRIFT, GAINS, Data, Floats, Numbers

_HAZE = 0.05  # of the picture's peak
_SAMPLES = 150  # pixels that stand for the scatterers
_NEAR = 0.1  # of the domain's radius; pixels this near to a scatterer may change as well
_LEAST_SHARES = {GAINS: 0.4, DRIFT: 0.25}  # of the squared residual, beyond what chance explains
_CLEARLY = 50  # in χ², likewise


class Cause(NamedTuple):
    """The `share` of the squared residual that it explains, and its `size`.

    That is the drift, or the root mean square error of the gains. `share` leaves out what a
    change of the scatterers could explain, and `whole_share` does not.
    """

    name: str
    share: float
    whole_share: float
    size: float


def causes_of(
    forward: Operator, data: Data, contrast: Numbers, predicted: Numbers, names: Sequence[str]
) -> list[Cause]:
    """Those of the unknowns with these `names` that would clearly help."""
    if not (names and contrast.any() and data.residual(predicted).any()):
        return []
    weights = 1 / data.norms.clip(1e-100)
    residual, changes = _linearised(forward, data, contrast, predicted, weights)
    variance = float(residual @ residual) / data._counts.sum()
    squares, vectors = np.linalg.eigh(changes @ changes.T)
    taken = (vectors / np.sqrt(squares.clip(1e-12 * squares[-1]) + variance)).T @ changes
    left = float(residual @ residual - np.sum((taken @ residual) ** 2))
    causes = []
    for name in names:
        instrument = Instrument.of(forward, data, [name])
        slopes = instrument.linearised(data, predicted, np.ones(len(weights))).slopes
        signals = sparse.hstack([w * each for w, each in zip(weights, slopes, strict=True)], "csr")
        shared = signals @ taken.T
        pull = signals @ residual - shared @ (taken @ residual)
        hessian = (signals @ signals.T).toarray() - shared @ shared.T
        best = np.linalg.solve(hessian + left / data._counts.sum() * instrument.precision, pull)
        chance = len(best) / data._counts.sum()
        share = float((best @ pull / left - chance) / max(1 - chance, 0.3))
        if share > _LEAST_SHARES[name] and share * data._counts.sum() > _CLEARLY:
            size = float(best[0] if name == DRIFT else np.sqrt(np.mean(best**2)))
            causes.append(Cause(name, share, float(best @ pull / (residual @ residual)), size))
    return causes


def _linearised(
    forward: Operator, data: Data, contrast: Numbers, predicted: Numbers, weights: Floats
) -> tuple[Floats, Floats]:
    """The weighted residual without the haze, and its changes by the scatterers, one a row."""
    sizes, centroids = np.abs(contrast), forward.pixels.centroids()
    peak = typical_size(contrast)
    gaps = cKDTree(centroids[sizes > _HAZE * sizes.max()]).query(centroids)[0]
    near = np.flatnonzero(gaps < _NEAR * forward.length)
    chosen = np.sort(np.random.default_rng(0).permutation(near)[:_SAMPLES])
    haze, residuals, changes = contrast * (gaps >= _NEAR * forward.length), [], []
    linear = forward.linearised(contrast, data.wavenumbers)
    of_haze, of_chosen = linear.products(haze), linear.of_pixels(chosen)
    for number, residual in enumerate(data.residual(predicted)):
        measured, mixtures = data.measured[number], linear.mixtures[number]
        without_haze = residual + mixtures.of(of_haze[number])
        residuals.append(weights[number] * data._as_real(without_haze[measured]))
        products = np.ascontiguousarray(mixtures.of(of_chosen[number])[:, measured])
        units = [1, 1j] if np.iscomplexobj(contrast) else [1]
        changes.append(weights[number] * data._as_real(np.vstack([u * products for u in units])))
    return np.concatenate(residuals), peak * (len(near) / len(chosen)) ** 0.5 * np.hstack(changes)
