"""Gauss–Newton on the pixels: linearise again at the current result, with step control."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from helmfx.forward import PixelModel, Scattering
from helmfx.inverse.monotonicity.method import contrast_box
from helmfx.inverse.resolvent import resolvent_norm, resolvent_weight
from helmfx.inverse.sdp.least_squares import fit_pixels
from helmfx.model import Floats, ResonanceError, Sensitivities
from helmfx.runtime import cores_of_waiting_ranks, on_root, report_progress
from helmfx.workflows import Channel

_MOST_STEPS = 12  # for each wavenumber that is added
_MOST_SETBACKS = 2  # a straightened step may raise the cost on its way over a pole
_STEP_LENGTHS = (1, 0.5, 0.2, 0.05)
_WORTHWHILE = 0.02  # the share of the cost that a step must remove for another to follow

type Term = tuple[Channel, PixelModel]
type _Block = tuple[Floats, Sensitivities, float]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Pixel values a on rank 0, their fields, and the cost Σ_k ‖V_k^δ − V_k(a)‖²_F/δ_k²."""

    contrast: Floats
    scatterings: list[Scattering]
    cost: float


def refined_box(least: float, greatest: float, beta: Floats) -> tuple[Floats, Floats]:
    """Pixels that pass the monotonicity test may reach the greatest contrast; others keep β."""
    return contrast_box(greatest, np.where(beta >= least, np.inf, beta))


def evaluate(terms: Sequence[Term], contrast: Floats) -> Iterate:
    """One forward solve for each wavenumber. Collective."""
    scatterings = [model.solve(contrast) for _, model in terms]
    cost = sum(
        (np.linalg.norm(channel.V - scattering.matrix) / (channel.delta or 1)) ** 2
        for (channel, _), scattering in zip(terms, scatterings, strict=True)
    )
    return Iterate(contrast, scatterings, terms[0][1].experiment.comm.bcast(float(cost)))


def refine(
    terms: Sequence[Term], start: Iterate, box: tuple[Floats, Floats]
) -> tuple[Iterate, int]:
    """The best fit found from `start`, and the steps taken. Collective.

    Wavenumbers join from the lowest up, since a high one has false minima far from the truth.
    """
    rising = sorted(terms, key=lambda term: term[0].wavenumber)
    best, steps = start, 0
    for count in range(1, len(rising) + 1):
        best = current = start if len(terms) == 1 else evaluate(rising[:count], best.contrast)
        setbacks = 0
        for _ in range(_MOST_STEPS):
            report_progress(
                f"Refining at k ≤ {rising[count - 1][0].wavenumber:g}: step {steps + 1}"
            )
            current, gain = _step(rising[:count], current, box)
            steps += gain > 0
            if current.cost < best.cost:
                best = current
            else:
                setbacks += 1
            if gain < _WORTHWHILE or setbacks > _MOST_SETBACKS:
                break
    best = replace(best, scatterings=[best.scatterings[rising.index(term)] for term in terms])
    return (best if best.cost < start.cost else start), steps


def _step(
    terms: Sequence[Term], current: Iterate, box: tuple[Floats, Floats]
) -> tuple[Iterate, float]:
    """The longest step towards the linearised optimum that helps, and the share that it gains.

    A wavenumber whose residual is far from linear is straightened, for this step only.
    """
    experiment = terms[0][1].experiment
    comm, length = experiment.comm, experiment.geometry.length
    channels = [channel for channel, _ in terms]
    predictions = [scattering.matrix for scattering in current.scatterings]
    derivatives = [
        model.sensitivities(scattering)
        for (_, model), scattering in zip(terms, current.scatterings, strict=True)
    ]
    weights = [resolvent_weight(c.V, V, length) for c, V in zip(channels, predictions, strict=True)]

    def block(channel: Channel, predicted: Floats, S: Sensitivities, W: Floats) -> _Block:
        S, residual = Sensitivities(W @ S.factors), W @ (channel.V - predicted)
        return (residual + residual.T) / 2 + S.combine(current.contrast), S, channel.delta

    def merit(iterate: Iterate) -> float:
        norms = [
            np.linalg.norm(channel.V - each.matrix) / channel.delta
            if np.array_equal(W, np.eye(len(W)))
            else resolvent_norm(channel.V, each.matrix, length) / channel.delta
            for channel, each, W in zip(channels, iterate.scatterings, weights, strict=True)
        ]
        return comm.bcast(float(np.sum(np.square(norms))))

    def linearised_optimum() -> Floats:
        return fit_pixels(list(map(block, channels, predictions, derivatives, weights)), *box)

    with cores_of_waiting_ranks(comm):
        target = on_root(comm, linearised_optimum)
    before = merit(current)
    for share in _STEP_LENGTHS:
        contrast: Any = None if comm.rank else (1 - share) * current.contrast + share * target
        try:
            trial = evaluate(terms, contrast)
        except ResonanceError:
            continue
        if (after := merit(trial)) < before:
            return trial, 1 - after / before
    return current, 0.0
