"""The stage that follows the linear step: total variation within the monotonicity test's bounds."""

import numpy as np

from helmfx.inverse.components import found_pixels
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.prior import contrast_box, least_contrasts
from helmfx.inverse.total_variation.descent import Descent
from helmfx.model import Data, Floats, Prior, contrast_range


def refined_box(least: Floats, greatest: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """Pixels that pass the monotonicity test may reach the greatest contrast; others keep β."""
    return contrast_box(greatest, np.where(beta >= least, np.inf, beta))


def refine(forward: Operator, data: Data, prior: Prior, start: StageEstimate) -> StageEstimate:
    """The picture that the descent reaches from `start`, unless that one fits the data better."""
    beta = np.full_like(start.contrast, np.inf) if start.beta is None else start.beta
    least = least_contrasts(forward, prior)
    box = refined_box(least, contrast_range(prior, forward.backgrounds)[1], beta)
    descent = Descent(Instrument(forward), *box)
    first, last = descent.evaluate(data, start.contrast), descent.run(data, start.contrast)
    is_worse = last.misfit > max(first.misfit, descent.noise(data))
    contrast = (first if is_worse else last).contrast
    facts = {**start.facts, "refine_steps": descent.steps}
    refined = StageEstimate(
        contrast,
        found=found_pixels(contrast, least),
        doubts=start.doubts,
        details=start.details,
        notes=start.notes,
        facts=facts,
        beta=start.beta,
        negative_counts=start.negative_counts,
    )
    return refined if is_worse else refined.given_by("refine")
