"""Make fitted outlines a run's last stage, unless the pixels explain the data better."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.inverse._curve_intervals import Intervals, intervals_of
from helmfx.inverse._curves import Curve
from helmfx.model._errors import warn
from helmfx.model._mesh import Mesh
from helmfx.workflows._data import Channel
from helmfx.workflows._misfit import Misfit, measure_misfit
from helmfx.workflows._outline import Outlines
from helmfx.workflows._summary import LastStage

_LIMITS = "outlines suit star-shaped scatterers of constant index, clear of the boundary"


def outline_stage(
    outlines: Outlines | None, channels: Sequence[Channel], pixels: Mesh, before: LastStage
) -> LastStage:
    """The outlines as a result; or, with a warning, the pixels' result from `before`."""
    if outlines is None:
        warn(f"no outline could be fitted, so the result is the pixels'; {_LIMITS}")
        return before
    misfit = measure_misfit(channels, outlines.predictions, outlines.errors)
    facts = before.facts | {"outline_solves": outlines.solves}
    if not misfit.fits and _cost(misfit, misfit) > _cost(before.misfit, misfit):
        warn(
            f"the best outlines leave a misfit of {100 * misfit.relative:.2g} % and the pixels "
            f"{100 * before.misfit.relative:.2g} %, so the result is the pixels'; {_LIMITS}"
        )
        return replace(before, facts=facts)
    pairs = zip(outlines.fit.curves, intervals_of(outlines.fit), strict=True)
    found = sorted(pairs, key=lambda pair: -pair[0].area)
    contrast, components = np.zeros(len(pixels.cells)), []
    for curve, intervals in found:
        inside = curve.star().contains(pixels.centroids())
        contrast[inside] = curve.index - curve.indices.background
        components.append(_component(curve, intervals, int(inside.sum())))
    notes = _notes([intervals for _, intervals in found], misfit)
    return LastStage(contrast, misfit, components, facts, notes)


def _cost(misfit: Misfit, scale: Misfit) -> float:
    return float(np.linalg.norm(np.divide(misfit.residuals, scale.allowed)))


def _component(curve: Curve, intervals: Intervals, pixels: int) -> dict[str, Any]:
    return {
        "centroid": curve.centroid.tolist(),
        "centroid_interval": intervals.centroid,
        "volume": curve.area,
        "volume_interval": intervals.area,
        "index": curve.index,
        "index_interval": intervals.index,
        "contrast": curve.index - curve.indices.background,
        "pixels": pixels,
        "fourier_orders": sorted(curve.orders),
        "outline": curve.points.tolist(),
    }


def _notes(intervals: Sequence[Intervals], misfit: Misfit) -> list[str]:
    notes = []
    vague = [str(n) for n, each in enumerate(intervals, 1) if not each.separates_size_from_index]
    if vague:
        notes.append(
            f"the data cannot separate size from index for scatterer {', '.join(vague)}: a smaller "
            "one of greater contrast fits as well, so the intervals are wide; add a higher "
            "wavenumber, or narrow the prior's index range"
        )
    if not misfit.fits:
        notes.append(f"the intervals do not hold, since the outlines miss the data; {_LIMITS}")
    return notes
