"""The method "total-variation": a picture of few materials, from the data alone."""

import numpy as np

from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.misfit import pixel_misfit
from helmfx.inverse.monotonicity.method import monotonicity
from helmfx.inverse.total_variation.descent import Descent
from helmfx.inverse.total_variation.plateaus import above_half, plateaus
from helmfx.model import Data, Inversion, Prior, muted_warnings
from helmfx.runtime import stage

# Free pixels make up for their own coarseness, so that excuses at most this share of the data.
# Without a limit, the ragged picture of a false minimum would excuse its own misfit.
_UNRESOLVED = 0.02


def total_variation(
    forward: Operator, data: Data, prior: Prior | None, settings: Inversion
) -> StageEstimate:
    """The picture that explains the data with the least variation, within the prior if any."""
    background, empty = forward.background, np.zeros(len(forward.pixels.cells))
    if data.is_only_noise:
        return StageEstimate(empty)
    lower, upper = -background, np.inf  # an index is not negative
    if prior is not None:
        lower, upper = min(prior.index_min - background, 0), max(prior.index_max - background, 0)
    descent, start = Descent(forward, empty + lower, empty + upper), empty
    if prior is not None and not prior.index_min <= background <= prior.index_max:
        lowest = data.at(np.argmin(data.wavenumbers))
        with muted_warnings():  # it is only a start
            convex = monotonicity(forward, lowest, prior, settings).contrast
        if descent.evaluate(lowest, convex).misfit < 1:
            start = convex
    with stage("total variation", inclusive=True):
        contrast = descent.run(data, start).contrast
    levels = plateaus(forward.pixels, contrast)
    details = {"indices": [background + level for level in levels], "steps": descent.steps}
    misfit = pixel_misfit(forward, data, contrast, _UNRESOLVED)
    return StageEstimate(
        contrast, found=above_half(contrast, levels), misfit=misfit, details=details
    )
