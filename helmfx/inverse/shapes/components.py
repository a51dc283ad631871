"""Make fitted outlines a run's last stage, unless the pixels explain the data better."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.inverse.interface import Misfit, Operator, StageEstimate
from helmfx.inverse.misfit import measure_misfit, pixel_misfit
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.curves import Curve
from helmfx.inverse.shapes.intervals import Intervals, has_active_bound, intervals_of
from helmfx.inverse.shapes.medium import Medium
from helmfx.inverse.shapes.method import fit_outlines
from helmfx.inverse.shapes.sphere import HIGHEST_DEGREE
from helmfx.model import Data, Floats, Mask, Prior, warn

_LIMITS = "outlines suit star-shaped scatterers of constant index, clear of the boundary"


def outline_stage(
    forward: Operator, data: Data, prior: Prior, start: StageEstimate
) -> StageEstimate:
    """Outlines fitted from the pixels of `start`; or, with a warning, those pixels."""
    pixels, of_pixels = forward.pixels, pixel_misfit(forward, data, start.contrast)
    before = replace(start, misfit=of_pixels, is_linear=False)
    outlines = fit_outlines(forward, data, prior, start.contrast)
    if outlines is None:
        warn(f"no outline could be fitted, so the result is the pixels'; {_LIMITS}")
        return before
    misfit = measure_misfit(data, outlines.predictions, outlines.errors)
    facts = {**before.facts, "outline_solves": outlines.solves}
    is_worse = _cost(misfit, misfit) > _cost(of_pixels, misfit)
    comparison = (
        f"the best outlines leave a misfit of {100 * misfit.relative:.3g} % and the pixels "
        f"{100 * of_pixels.relative:.3g} %"
    )
    if is_worse and not misfit.fits:
        warn(f"{comparison}, so the result is the pixels'; {_LIMITS}")
        return replace(before, facts=facts)
    fit = outlines.fit
    curves, intervals = fit.curves, intervals_of(fit)
    by_size = np.argsort([-curve.area for curve in curves], kind="stable")
    contrast, components = np.zeros(len(pixels.cells)), []
    for number in by_size:
        inside = curves[number].star().contains(pixels.centroids())
        components.append(_component(curves[number], intervals[number], int(inside.sum())))
        contrast[inside] = components[-1]["contrast"]
    notes = vagueness_notes([intervals[number] for number in by_size])
    notes += _notes(np.array(has_active_bound(fit))[by_size], misfit)
    if is_worse and not fit.leaves_only_noise:  # otherwise the pixels gain only by fitting noise
        notes.append(f"{comparison}, so the curves may miss some detail; {_LIMITS}")
    return replace(
        before,
        contrast=contrast,
        found=None,
        medium=Medium.of(
            [
                Border.through(curve.points, curve.index - forward.background, HIGHEST_DEGREE[2])
                for curve in curves
            ]
        ),
        doubts=(),
        misfit=misfit,
        components=components,
        facts=facts,
        notes=[*before.notes, *notes],
    )


def _cost(misfit: Misfit, scale: Misfit) -> float:
    return float(np.linalg.norm(np.divide(misfit.residuals, scale.allowed)))


def described(
    centroid: Floats, volume: float, contrast: float, background: float, intervals: Intervals
) -> dict[str, Any]:
    """What the summary says of any fitted region."""
    return {
        "centroid": centroid.tolist(),
        "centroid_interval": intervals.centroid,
        "volume": float(volume),
        "volume_interval": intervals.area,
        "index": float(background + contrast),
        "index_interval": intervals.index,
        "contrast": float(contrast),
    }


def _component(curve: Curve, intervals: Intervals, pixels: int) -> dict[str, Any]:
    background = curve.indices.background
    return described(
        curve.centroid, curve.area, curve.index - background, background, intervals
    ) | {
        "index": curve.index,
        "pixels": pixels,
        "fourier_orders": sorted(curve.orders),
        "outline": curve.points.tolist(),
    }


def _named(chosen: Mask) -> str:
    return "scatterer " + " and ".join(map(str, np.flatnonzero(chosen) + 1))


def vagueness_notes(intervals: Sequence[Intervals]) -> list[str]:
    vague = np.array([not each.separates_size_from_index for each in intervals])
    note = (
        f"the data cannot separate size from index for {_named(vague)}, so the intervals are "
        "wide; add a higher wavenumber, or narrow the prior's index range"
    )
    return [note] if vague.any() else []


def _notes(at_bound: Mask, misfit: Misfit) -> list[str]:
    notes = []
    if at_bound.any():
        notes.append(
            f"the data asks for an index outside the prior's range for {_named(at_bound)}, which "
            "the intervals leave out; widen the range unless you are sure of it"
        )
    if not misfit.fits:
        notes.append(f"the intervals do not hold, since the outlines miss the data; {_LIMITS}")
    return notes
