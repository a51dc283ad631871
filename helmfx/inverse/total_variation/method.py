"""The method "total-variation": a picture of few materials, from the data alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import NARROW_INTERVALS, Instrument
from helmfx.inverse.iterate import Iterate, by_channel
from helmfx.inverse.monotonicity.method import monotonicity
from helmfx.inverse.prior import MIN_DIVISOR, index_bounds, is_one_sided
from helmfx.inverse.total_variation.descent import minimised, reweighted
from helmfx.inverse.total_variation.plateaus import above_half, in_band, plateaus, signed_sizes
from helmfx.inverse.total_variation.restarts import restarted
from helmfx.inverse.total_variation.settings import DEFAULTS, VariationSettings
from helmfx.model import (
    NOTE,
    SMOOTH,
    Finding,
    InputError,
    Inversion,
    Numbers,
    Prior,
    muted_findings,
    report,
)
from helmfx.runtime import stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator
    from helmfx.inverse.shapes.posterior import Rival

_RESTARTED = Finding(
    "restarted",
    "the picture fits only from a start that fills the domain, so the scatterers are strong and "
    "other pictures may fit too; add a lower wavenumber",
)
_NO_MONOTONICITY = Finding(
    "no-monotonicity",
    "the monotonicity test needs a real index, so with absorption it is left out",
    NOTE,
)


def total_variation(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: VariationSettings = DEFAULTS,
    rival_of: Callable[[StageEstimate], "Rival | None"] = lambda stuck: None,
) -> StageEstimate:
    """The picture that explains the data with the least variation, within the prior if any.

    One that is stuck starts again, unless `rival_of` it finds other physics that explains the data.
    """
    if data.is_only_noise:
        return StageEstimate(np.zeros(len(forward.pixels.cells)))
    q0, instrument = forward.backgrounds, Instrument.of(forward, data, inversion.estimate)
    low, high = index_bounds(forward.domain, prior, q0)
    box: tuple[np.ndarray, np.ndarray] = np.minimum(low, 0), np.maximum(high, 0)
    if prior is not None and prior.absorbing:  # no material gives off power
        box = box[0] - 1j * q0.imag, box[1] + complex(0, np.inf)
    if prior is not None and prior.density:
        lowest = (MIN_DIVISOR - 1) * forward.densities
        box = np.append(box[0], lowest), np.append(box[1], np.full_like(lowest, np.inf))
    if inversion.penalty == SMOOTH:
        settings = replace(settings, power=2)
    if inversion.start is None:
        start = _start(instrument, data, prior)
    else:
        start = inversion.start.contrast_at(forward.pixels.centroids())
    with stage("total variation", inclusive=True):
        result, steps = minimised(instrument, data, box, start, settings)
        other = rival = None
        if data.is_plausible and result.misfit < settings.max_misfit and not result.is_explained:
            rival = rival_of(_estimate(result, steps, [], settings))
            if not (rival and rival.fit.is_explained):
                other = restarted(instrument, data, box, settings)
        result = other or result
        if inversion.weight != 1 and result.unknowns.any():
            result, further = reweighted(result, box, settings, inversion.weight)
            steps += further
    return replace(_estimate(result, steps, [_RESTARTED] if other else [], settings), rival=rival)


def _start(instrument: Instrument, data: Readings, prior: Prior | None) -> Numbers:
    """The paper's convex result, where there is one that fits better than the empty picture."""
    forward, lowest = instrument.forward, data.at(np.argmin(data.wavenumbers))
    is_lossy = np.iscomplexobj(forward.backgrounds) or (
        data.is_symmetric and np.iscomplexobj(data.values)
    )
    empty = np.zeros(len(forward.pixels.cells))
    if prior is None or prior.density or prior.obstacles or not is_one_sided(forward, prior):
        return empty
    if prior.absorbing or is_lossy:
        report(_NO_MONOTONICITY)
        return empty
    with muted_findings(), suppress(InputError):  # some known structure allows no count
        convex = monotonicity(forward, lowest, prior, Inversion()).contrast
        if Iterate.of(ErrorModel(lowest), instrument, convex).misfit < 1:
            return convex
    return empty


def _estimate(
    result: Iterate, steps: int, findings: list[Finding], settings: VariationSettings
) -> StageEstimate:
    """The picture, with the materials that it shows."""
    instrument, facts = result.instrument, {}
    contrast, density = by_channel(instrument, result.unknowns)
    if (slopes := result.instrument_slopes()) is not None:
        facts = instrument.facts(result.errors.data, slopes.root)
        findings = [*findings, NARROW_INTERVALS]
    pixels, sizes = instrument.forward.pixels, signed_sizes(contrast, density)
    levels = plateaus(pixels, sizes, settings)
    bands = [pixels.volumes() * in_band(sizes, level, settings.plateau_width) for level in levels]
    indices = np.array(
        [np.average(instrument.backgrounds + contrast, weights=each) for each in bands]
    )
    details: dict[str, Any] = {"indices": indices.real.tolist(), "steps": steps}
    if np.iscomplexobj(indices):
        details["absorptions"] = indices.imag.tolist()
    if density is not None:
        densities = instrument.forward.domain.density * (instrument.forward.densities + density)
        details["densities"] = [float(np.average(densities, weights=each)) for each in bands]
    return StageEstimate(
        contrast,
        density_contrast=density,
        found=above_half(sizes, levels),
        predicted=result.predicted,
        findings=findings,
        details=details,
        facts=facts,
        instrument=instrument,
    )
