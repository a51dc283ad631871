"""The factorization method: Picard's test says where the scatterers are, and the data how large.

Let V have the eigenvalues λ_j and the eigenvectors v_j, and let u(z) hold the empty domain's fields
at a point z. Then z lies in a scatterer if the series Σ_j (v_j·u(z))²/|λ_j| stays small. That ranks
the pixels, but gives neither a border nor an index. So of all the sets where the series is below a
threshold, we take the one that explains the data best when it is filled with one contrast.
With absorption, the singular values and vectors of V take the place of λ_j and v_j.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import JacobianBlock, Readings
from helmfx.inverse.driver import GaussNewton, continued
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.iterate import Iterate
from helmfx.inverse.journal import Entry
from helmfx.inverse.prior import index_bounds
from helmfx.model import (
    NOTE,
    Finding,
    Floats,
    Ints,
    Inversion,
    Numbers,
    Prior,
    Sensitivities,
)
from helmfx.runtime import stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_WITHOUT_PRIOR = Finding(
    "size-or-contrast",
    "without a prior, a small scatterer of high contrast may stand for a larger one of low "
    "contrast; give the range of the index, or add a higher wavenumber",
    NOTE,
)


@dataclass(frozen=True, kw_only=True)
class FactorizationSettings:
    volume_ratio: float = 1.03  # between the sets that are tried; it costs under 0.01 of overlap
    # Wavenumbers within this factor join together, and only the highest of them ranks the pixels.
    # So the numbers of steps and of rankings depend on the band, not on how densely it is filled.
    joining_ratio: float = 1.3
    max_steps: int = 4  # of linearising and choosing again, once all wavenumbers have joined
    tolerance: float = 1e-3  # the steps end when the set stays, and its contrast within this share


def factorization(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: FactorizationSettings | None = None,
) -> StageEstimate:
    """A picture with one contrast, which lies in the prior's range if there is one."""
    empty = np.zeros(len(forward.pixels.cells))
    if data.is_only_noise:
        return StageEstimate(empty)
    with stage("factorization", "Ranking the pixels by Picard's test"):
        method = _Thresholds(data, prior, settings or FactorizationSettings())
        wavenumbers = np.array(data.wavenumbers)
        ranking = [places[wavenumbers[places].argmax()] for places in method.stages(wavenumbers)]
        method.rankings = [
            np.argsort(series, kind="stable")
            for _, V, delta, S, _ in forward.symmetric_problems(
                data.at(np.unique(ranking)), counted=False
            )
            for series in picard_series(V, S, delta)
        ]
        continued(method, data, Instrument(forward), empty)
    best = min(method.tried, key=lambda pair: pair[0])[1]
    return StageEstimate(best, found=best != 0, findings=[] if prior else [_WITHOUT_PRIOR])


def picard_series(V: Numbers, S: Sensitivities, delta: float) -> Iterator[Floats]:
    """The series at each pixel, divided by the same series with all λ_j = 1.

    Without that divisor, pixels where the fields are weak would pass. Noise of norm δ moves the
    eigenvalues by up to δ√(2/N), so the series is cut off there, and then also damped there.
    """
    vectors, sizes, _ = np.linalg.svd(V)
    noise = delta * math.sqrt(2 / len(V))
    squares = np.sum(np.abs(vectors.T.conj() @ S.factors) ** 2, axis=2)
    kept = sizes >= min(noise, sizes.max())
    yield squares[:, kept] @ (1 / sizes[kept]) / squares[:, kept].sum(axis=1)
    yield squares @ (1 / (sizes + noise)) / squares.sum(axis=1)


class _Thresholds(GaussNewton[Numbers, Iterate]):
    """Each step takes the leading set of a ranking, and the contrast, that fit the linear model.

    A step may be worse than the last, so `tried` keeps each picture with its cost on all the data.
    """

    stage, title = "factorization", "Choosing the threshold"

    def __init__(
        self, data: Readings, prior: Prior | None, settings: FactorizationSettings
    ) -> None:
        self._all_data = data
        self._prior = prior
        self._settings = settings
        self.joining_ratio = settings.joining_ratio
        self.rankings: Sequence[Ints] = ()
        self.tried: list[tuple[float, Numbers]] = []

    def begin(self, data: Readings, *, is_last: bool) -> None:
        self._errors, self.max_steps = ErrorModel(data), self._settings.max_steps if is_last else 1

    def evaluate(self, instrument: Instrument, unknowns: Numbers) -> Iterate:
        return Iterate.of(self._errors, instrument, unknowns)

    def step(self, current: Iterate) -> Iterate:
        choices = self._choices(current.instrument.forward, current.unknowns)
        _, pixels, value = min(choices, key=lambda choice: choice[0])
        contrast = np.zeros(len(current.unknowns), type(value))
        contrast[pixels] = value
        return self.evaluate(current.instrument, contrast)

    def review(self, before: Iterate, after: Iterate) -> tuple[Iterate, bool]:
        data, contrast = self._all_data, after.unknowns
        norms = data.residual_norms(after.instrument.forward(contrast))
        self.tried.append((float(np.linalg.norm(norms / data.deltas)), contrast))
        return after, np.allclose(contrast, before.unknowns, rtol=self._settings.tolerance)

    def _choices(
        self, forward: "ForwardOperator", current: Numbers
    ) -> Iterator[tuple[float, Ints, complex]]:
        """For each ranking, the set that fits the linear model best.

        It comes as the change of the squared residual, the set's pixels, and their contrast.
        """
        data, prior, count = self._errors.data, self._prior, len(current)
        weights = data.measured / data.deltas[:, None, None]
        predicted, jacobian = forward.linearize(current, data.wavenumbers)
        target = weights * data.residual(predicted - jacobian.signals(current))
        sets, blocks = round(math.log(count, self._settings.volume_ratio)) + 1, jacobian.blocks()
        ends = np.unique(np.geomspace(1, count, sets).round()).astype(int)
        losses = np.array([block.loss_factor for block in blocks])
        for ranking in self.rankings:
            each, q0 = zip(blocks, weights, target, strict=True), forward.backgrounds[ranking[0]]
            products = np.array([_products(block[ranking], ends, *rest) for block, *rest in each])
            matches, squares = products[:, :, 0], products[:, :, 1].real
            best = matches.sum(axis=0) / squares.sum(axis=0)
            values = np.clip(best.real, *index_bounds(forward.domain, prior, q0))
            if prior and prior.absorbing:
                best = losses @ matches / (losses**2 @ squares)
                values = values + 1j * np.maximum(best.imag, -q0.imag)
            acting = np.array([block.acting(values) for block in blocks])
            costs = np.sum(np.abs(acting) ** 2 * squares - 2 * (acting.conj() * matches).real, 0)
            chosen = costs.argmin()
            yield float(costs[chosen]), ranking[: ends[chosen]], values[chosen].item()

    def packed(self, state: Iterate) -> Entry:
        return {"contrast": state.unknowns}

    def unpacked(self, instrument: Instrument, entry: Entry) -> Iterate:
        return self.evaluate(instrument, entry["contrast"])


def _products(block: JacobianBlock, ends: Ints, weights: Floats, target: Numbers) -> Numbers:
    """⟨s, target⟩ and ⟨s, s⟩ for the weighted signal s of a unit contrast up to each end."""
    fields, per_cell = block.fields, block.S.factors.shape[2]
    total, products = np.zeros((fields.shape[1],) * 2, fields.dtype), []
    for start, end in pairwise([0, *(per_cell * ends).tolist()]):
        total += fields[start:end].T @ fields[start:end]
        signal = weights * block.mixtures.of(total)
        products.append((np.vdot(signal, target), np.vdot(signal, signal)))
    return np.array(products)
