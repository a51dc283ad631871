"""The method "total-variation": a picture of few materials, from the data alone."""

from functools import partial

import numpy as np

from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.misfit import pixel_misfit
from helmfx.inverse.monotonicity.method import monotonicity
from helmfx.inverse.total_variation.descent import UNRESOLVED, Descent
from helmfx.inverse.total_variation.plateaus import above_half, plateaus
from helmfx.inverse.total_variation.restarts import HOPELESS, restarted
from helmfx.model import Data, Inversion, Prior, muted_warnings
from helmfx.runtime import stage

_RESTARTED = (
    "the picture fits only from a start that fills the domain, so the scatterers are strong and "
    "other pictures may fit too; add a lower wavenumber"
)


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
    new_descent = partial(Descent, forward, empty + lower, empty + upper)
    descent, start = new_descent(), empty
    if prior is not None and not prior.index_min <= background <= prior.index_max:
        lowest = data.at(np.argmin(data.wavenumbers))
        with muted_warnings():  # it is only a start
            convex = monotonicity(forward, lowest, prior, settings).contrast
        if descent.evaluate(lowest, convex).misfit < 1:
            start = convex
    with stage("total variation", inclusive=True):
        first = descent.run(data, start)
        is_stuck = first.misfit < HOPELESS and not descent.explains(data, first)
        other = restarted(forward, data, new_descent) if is_stuck and data.is_plausible else None
    contrast = (other or first).contrast
    levels = plateaus(forward.pixels, contrast)
    details = {"indices": [background + level for level in levels], "steps": descent.steps}
    misfit = pixel_misfit(forward, data, contrast, UNRESOLVED)
    return StageEstimate(
        contrast,
        found=above_half(contrast, levels),
        misfit=misfit,
        doubts=[_RESTARTED] if other else [],
        details=details,
    )
