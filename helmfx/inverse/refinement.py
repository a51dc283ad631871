"""Gauss–Newton on the pixels: linearise again at the current result, with step control."""

from dataclasses import dataclass, replace

import numpy as np

from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.monotonicity.method import contrast_box
from helmfx.inverse.resolvent import resolvent_norm, resolvent_weight
from helmfx.inverse.sdp.least_squares import fit_pixels
from helmfx.model import Data, Floats, Prior, ResonanceError, Sensitivities, contrast_range
from helmfx.runtime import report_progress

_MOST_STEPS = 12  # for each wavenumber that is added; a cap on the time
_MOST_SETBACKS = 2  # a step with resolvent weights may raise the cost on its way over a pole
_STEP_LENGTHS = (1, 0.5, 0.2, 0.05)  # few, since each costs a solve at every wavenumber
_WORTHWHILE = 0.02  # the share of the cost that a step must remove for another to follow


@dataclass(frozen=True, eq=False)
class _Iterate:
    """Pixel values a, their data V_k(a), and the cost Σ_k ‖V_k^δ − V_k(a)‖²_F/δ_k²."""

    contrast: Floats
    predictions: Floats
    cost: float


def refined_box(least: float, greatest: float, beta: Floats) -> tuple[Floats, Floats]:
    """Pixels that pass the monotonicity test may reach the greatest contrast; others keep β."""
    return contrast_box(greatest, np.where(beta >= least, np.inf, beta))


def refine(forward: Operator, data: Data, prior: Prior, start: StageEstimate) -> StageEstimate:
    """The best fit found from `start`.

    Wavenumbers join from the lowest up, since a high one has false minima far from the truth.
    """
    beta = np.full_like(start.contrast, np.inf) if start.beta is None else start.beta
    box = refined_box(*contrast_range(prior, forward.background), beta)
    rising, steps = np.argsort(data.wavenumbers), 0
    best = first = _evaluate(forward, data.at(rising), start.contrast.clip(*box))
    for count in range(1, len(rising) + 1):
        so_far = data.at(rising[:count])
        best = current = _evaluate(forward, so_far, best.contrast)
        setbacks = 0
        for _ in range(_MOST_STEPS):
            report_progress(f"Refining at k ≤ {so_far.wavenumbers[-1]:g}: step {steps + 1}")
            current, gain = _step(forward, so_far, current, box)
            steps += gain > 0
            if current.cost < best.cost:
                best = current
            else:
                setbacks += 1
            if gain < _WORTHWHILE or setbacks > _MOST_SETBACKS:
                break
    contrast = (best if best.cost < first.cost else first).contrast
    facts = {**start.facts, "refine_steps": steps}
    return replace(start, contrast=contrast, found=None, facts=facts, is_linear=False)


def _evaluate(forward: Operator, data: Data, contrast: Floats) -> _Iterate:
    predictions = forward(contrast, data.wavenumbers)
    residuals = np.linalg.norm(data.values - predictions, axis=(1, 2))
    cost = np.sum((residuals / np.where(data.deltas > 0, data.deltas, 1)) ** 2)
    return _Iterate(contrast, predictions, float(cost))


def _step(
    forward: Operator, data: Data, current: _Iterate, box: tuple[Floats, Floats]
) -> tuple[_Iterate, float]:
    """The longest step towards the linearised optimum that helps, and the share that it gains.

    A wavenumber whose residual is far from linear gets a resolvent weight W, for this step only.
    """
    blocks, is_weighted = [], []
    for k, V, delta, predicted in zip(
        data.wavenumbers, data.values, data.deltas, current.predictions, strict=True
    ):
        W = resolvent_weight(V, predicted, forward.length)
        S = Sensitivities(W @ forward.sensitivities(k, current.contrast).factors)
        residual = W @ (V - predicted)
        blocks.append(((residual + residual.T) / 2 + S.combine(current.contrast), S, delta))
        is_weighted.append(not np.array_equal(W, np.eye(len(W))))
    target = fit_pixels(blocks, *box)

    def merit(iterate: _Iterate) -> float:
        norms = [
            resolvent_norm(V, predicted, forward.length)
            if weighted
            else np.linalg.norm(V - predicted)
            for V, predicted, weighted in zip(
                data.values, iterate.predictions, is_weighted, strict=True
            )
        ]
        return float(np.sum((np.array(norms) / data.deltas) ** 2))

    before = merit(current)
    for share in _STEP_LENGTHS:
        try:
            trial = _evaluate(forward, data, (1 - share) * current.contrast + share * target)
        except ResonanceError:
            continue
        if (after := merit(trial)) < before:
            return trial, 1 - after / before
    return current, 0.0
