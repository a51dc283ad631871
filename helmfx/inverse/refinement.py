"""The stage that follows the linear step: total variation within the monotonicity test's bounds."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import found_pixels
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.iterate import Iterate
from helmfx.inverse.prior import contrast_box, least_contrasts
from helmfx.inverse.total_variation.descent import minimised
from helmfx.inverse.total_variation.settings import DEFAULTS
from helmfx.model import Floats, Prior, contrast_range

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator


def refined_box(least: Floats, greatest: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Pixels that pass the monotonicity test may reach the greatest contrast; others keep β."""
    return contrast_box(greatest, np.where(beta >= least, np.inf, beta))


def refine(
    forward: "ForwardOperator", data: Readings, prior: Prior, start: StageEstimate
) -> StageEstimate:
    """The picture that the descent reaches from `start`, unless that one fits the data better."""
    beta = np.full_like(start.contrast, np.inf) if start.beta is None else start.beta
    least = least_contrasts(forward, prior)
    box = refined_box(least, contrast_range(prior, forward.backgrounds)[1], beta)
    last, steps = minimised(Instrument(forward), data, box, start.contrast, DEFAULTS)
    first = Iterate.of(last.errors, last.instrument, start.contrast)
    is_worse = last.misfit > max(first.misfit, last.errors.weighted(data.deltas))
    kept = first if is_worse else last
    refined = replace(
        start,
        contrast=kept.unknowns,
        found=found_pixels(kept.unknowns, least),
        facts={**start.facts, "refine_steps": steps},
        predicted=kept.predicted,
        components=None,
        medium=None,
        model_errors=None,
        is_linear=False,
    )
    return refined if is_worse else refined.given_by("refine")
