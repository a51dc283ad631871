"""Gauss–Newton on the pixels: linearise again at the current result, with step control."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from helmfx.forward._pixel_model import PixelModel
from helmfx.forward._problems import Scattering
from helmfx.inverse._least_squares import fit_pixels
from helmfx.model._arrays import Floats
from helmfx.model._errors import ResonanceError
from helmfx.model._sensitivities import Sensitivities
from helmfx.runtime._ranks import on_root
from helmfx.runtime._stages import report_progress
from helmfx.runtime._threads import cores_of_waiting_ranks
from helmfx.workflows._data import Channel
from helmfx.workflows._linear import pixel_box

_MOST_STEPS = 12  # for each wavenumber that is added
_STEP_LENGTHS = (1, 0.5, 0.2, 0.05)
_WORTHWHILE = 0.02  # the share of the cost that a step must remove for another to follow

type Term = tuple[Channel, PixelModel]


@dataclass(frozen=True, eq=False)
class Iterate:
    """Pixel values a on rank 0, their fields, and the cost Σ_k ‖V_k^δ − V_k(a)‖²_F/δ_k²."""

    contrast: Floats
    scatterings: list[Scattering]
    cost: float


def refined_box(least: float, greatest: float, beta: Floats) -> tuple[Floats, Floats]:
    """Pixels that pass the monotonicity test may reach the greatest contrast; others keep β."""
    return pixel_box(greatest, np.where(beta >= least, np.inf, beta))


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
    contrast, steps = start.contrast, 0
    for count in range(1, len(rising) + 1):
        current = start if len(terms) == 1 else evaluate(rising[:count], contrast)
        for _ in range(_MOST_STEPS):
            report_progress(
                f"Refining at k ≤ {rising[count - 1][0].wavenumber:g}: step {steps + 1}"
            )
            before, current = current, _step(rising[:count], current, box)
            steps += current is not before
            if current.cost > (1 - _WORTHWHILE) * before.cost:
                break
        contrast = current.contrast
    in_order = [current.scatterings[rising.index(term)] for term in terms]
    return min(start, Iterate(contrast, in_order, current.cost), key=lambda each: each.cost), steps


def _step(terms: Sequence[Term], current: Iterate, box: tuple[Floats, Floats]) -> Iterate:
    """The longest step towards the linearised optimum that lowers the cost, or no step."""
    comm = terms[0][1].experiment.comm
    derivatives: list[Sensitivities] = [
        model.sensitivities(scattering)
        for (_, model), scattering in zip(terms, current.scatterings, strict=True)
    ]

    def linearised_optimum() -> Floats:
        blocks = [
            (channel.V - scattering.matrix + S.combine(current.contrast), S, channel.delta)
            for (channel, _), scattering, S in zip(
                terms, current.scatterings, derivatives, strict=True
            )
        ]
        return fit_pixels(blocks, *box)

    with cores_of_waiting_ranks(comm):
        target = on_root(comm, linearised_optimum)
    for length in _STEP_LENGTHS:
        contrast = None if comm.rank else (1 - length) * current.contrast + length * target
        try:
            trial = evaluate(terms, contrast)  # type: ignore[arg-type]
        except ResonanceError:
            continue
        if trial.cost < current.cost:
            return trial
    return current
