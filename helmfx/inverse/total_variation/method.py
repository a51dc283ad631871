"""The method "total-variation": a picture of few materials, from the data alone."""

from functools import partial
from typing import Any

import numpy as np

from helmfx.inverse.instrument import Instrument
from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.misfit import pixel_misfit
from helmfx.inverse.monotonicity.method import monotonicity
from helmfx.inverse.prior import is_one_sided
from helmfx.inverse.total_variation.descent import UNRESOLVED, Descent
from helmfx.inverse.total_variation.plateaus import above_half, in_band, plateaus, signed_sizes
from helmfx.inverse.total_variation.restarts import HOPELESS, restarted
from helmfx.model import Data, Inversion, Prior, contrast_bounds, muted_findings
from helmfx.runtime import stage

_RESTARTED = (
    "the picture fits only from a start that fills the domain, so the scatterers are strong and "
    "other pictures may fit too; add a lower wavenumber"
)
_AS_IT_IS = "the intervals of the instrument take the picture as it is, so they are too narrow"


def total_variation(
    forward: Operator, data: Data, prior: Prior | None, settings: Inversion
) -> StageEstimate:
    """The picture that explains the data with the least variation, within the prior if any."""
    q0, empty = forward.backgrounds, np.zeros(len(forward.pixels.cells))
    if data.is_only_noise:
        return StageEstimate(empty)
    low, high = contrast_bounds(prior, q0)
    lower, upper = np.minimum(low, 0), np.maximum(high, 0)
    if absorbs := prior is not None and prior.absorbing:  # no material gives off power
        lower, upper = lower - 1j * q0.imag, upper + complex(0, np.inf)
    new_descent = partial(Descent, Instrument.of(forward, data, settings.estimate), lower, upper)
    descent, start, notes = new_descent(), empty, []
    is_real = not (
        absorbs or np.iscomplexobj(q0) or (forward.has_resonances and np.iscomplexobj(data.values))
    )
    if prior is not None and is_one_sided(forward, prior) and is_real:
        lowest = data.at(np.argmin(data.wavenumbers))
        with muted_findings():  # it is only a start
            convex = monotonicity(forward, lowest, prior, Inversion()).contrast
        if descent.evaluate(lowest, convex).misfit < 1:
            start = convex
    with stage("total variation", inclusive=True):
        first = descent.run(data, start)
        is_stuck = first.misfit < HOPELESS and not descent.explains(data, first)
        other = restarted(forward, data, new_descent) if is_stuck and data.is_plausible else None
    last, facts = other or first, {}
    if (unknowns := descent.unknowns(data, last)) is not None:
        facts, notes = last.instrument.facts(data, unknowns.root), [_AS_IT_IS]
    contrast, sizes = last.contrast, signed_sizes(last.contrast)
    levels, volumes = plateaus(forward.pixels, sizes), forward.pixels.volumes()
    risen = last.instrument.forward.backgrounds
    indices = np.array(
        [np.average(risen + contrast, weights=volumes * in_band(sizes, level)) for level in levels]
    )
    details: dict[str, Any] = {"indices": indices.real.tolist(), "steps": descent.steps}
    if np.iscomplexobj(indices):
        details["absorptions"] = indices.imag.tolist()
    return StageEstimate(
        contrast,
        found=above_half(sizes, levels),
        misfit=pixel_misfit(forward, data, contrast, UNRESOLVED, last.predicted),
        doubts=[_RESTARTED] if other else [],
        details=details,
        notes=notes,
        facts=facts,
        instrument=last.instrument,
    )
