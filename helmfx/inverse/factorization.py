"""The factorization method: Picard's test says where the scatterers are, and the data how large.

Let V have the eigenvalues λ_j and the eigenvectors v_j, and let u(z) hold the empty domain's fields
at a point z. Then z lies in a scatterer if the series Σ_j (v_j·u(z))²/|λ_j| stays small. That ranks
the pixels, but gives neither a border nor an index. So of all the sets where the series is below a
threshold, we take the one that explains the data best when it is filled with one contrast.
With absorption, the singular values and vectors of V take the place of λ_j and v_j.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.model import (
    Data,
    Floats,
    Ints,
    Inversion,
    Numbers,
    Prior,
    Sensitivities,
    contrast_bounds,
)
from helmfx.runtime import stage

_VOLUME_STEP = 1.03  # between the sets that are tried; half a step costs under 0.01 of Dice
_ROUNDS = 4  # of linearising and choosing again, once all wavenumbers have joined
_WITHOUT_PRIOR = (
    "without a prior, a small scatterer of high contrast may stand for a larger one of low "
    "contrast; give the range of the index, or add a higher wavenumber"
)


class _Choice(NamedTuple):
    """The `pixels` that hold the contrast `value`, and the cost that the linear model promises."""

    cost: float
    pixels: Ints
    value: complex


def factorization(
    forward: Operator, data: Data, prior: Prior | None, settings: Inversion
) -> StageEstimate:
    """A picture with one contrast, which lies in the prior's range if there is one."""
    count = len(forward.pixels.cells)
    best, least = np.zeros(count), np.inf
    if data.is_only_noise:
        return StageEstimate(best)

    with stage("factorization", "Ranking the pixels by Picard's test"):
        rankings = [
            np.argsort(series, kind="stable")
            for _, V, delta, S, _ in forward.symmetric_problems(data, counted=False)
            for series in picard_series(V, S, delta)
        ]
        # Wavenumbers join from the lowest up, where the linear model is best.
        rising, contrast = np.argsort(data.wavenumbers), best
        for joined in range(1, len(rising) + _ROUNDS):
            choice = _best_set(forward, data.at(rising[:joined]), contrast, rankings, prior)
            before, contrast = contrast, np.zeros(count, type(choice.value))
            contrast[choice.pixels] = choice.value
            cost = np.linalg.norm(data.residual(forward(contrast)) / data.deltas[:, None, None])
            if cost < least:
                best, least = contrast, cost
            if joined >= len(rising) and np.allclose(contrast, before, rtol=1e-3):
                break
    return StageEstimate(best, found=best != 0, notes=[] if prior else [_WITHOUT_PRIOR])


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


def _best_set(
    forward: Operator,
    data: Data,
    current: Numbers,
    rankings: Sequence[Ints],
    prior: Prior | None,
) -> _Choice:
    """The best of the rankings' leading sets, under the model linearised at `current`."""
    weights = data.measured / data.deltas[:, None, None]
    derivatives = [forward.derivative(k, current) for k in data.wavenumbers]
    offset = forward(current, data.wavenumbers) - [each(current) for each in derivatives]
    target = weights * data.residual(offset)
    count = len(current)
    ends = np.unique(np.geomspace(1, count, round(math.log(count, _VOLUME_STEP)) + 1).round())

    choices = []
    for ranking in rankings:
        signal = np.zeros_like(target)
        for start, end in pairwise([0, *ends.astype(int)]):
            joining, ones = ranking[start:end], np.ones(end - start)
            signal += weights * [each.of_pixels(joining)(ones) for each in derivatives]
            best, q0 = (
                np.vdot(signal, target) / np.vdot(signal, signal),
                forward.backgrounds[ranking[0]],
            )
            value: complex = float(np.clip(best.real, *contrast_bounds(prior, q0)))
            if prior and prior.absorbing:
                value = complex(value, max(best.imag, -q0.imag))
            cost = float(np.linalg.norm(target - value * signal))
            choices.append(_Choice(cost, ranking[:end], value))
    return min(choices, key=lambda choice: choice.cost)
