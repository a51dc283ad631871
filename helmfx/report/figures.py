"""The figures of one reconstruction."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from helmfx.model import (
    DOUBTFUL,
    NOTHING_DETECTED,
    UNFINISHED,
    Case,
    Floats,
    Mask,
    Reconstruction,
    complex_contrast,
    has_sign,
    length_unit_of,
    properties_text,
    quantities_of,
    range_text,
    reference_wavenumber,
    span,
    stage_name,
    stated_range,
    uniform_index,
    unit_of,
    units_of,
)
from helmfx.report.canvas import with_length_unit
from helmfx.report.echoes import reflectivity_figure
from helmfx.report.maps import fitted_surfaces, map_figure

_NOTABLE = 0.02  # of the range: the least that the eye tells from white
_ROUNDING = 1e-12
_MOST_SPEED_RATIO = 5  # to the background's; steel in water has 4, and the index 0 has infinity


def contrast_figure(result: Reconstruction) -> Figure:
    """The speed, or else the index, with the true outline dashed.

    A doubtful one is grey, under its first warning. In place of an index whose background varies it
    is the contrast, so that what was found stands out.
    """
    case = result.case
    look: dict[str, Any] = {"title": _headline(result)}
    least = stated_range(case)[0] if has_sign(case) else 0.0
    if result.status == DOUBTFUL:
        width = 80 if result.points.shape[1] == 2 else 150
        look["title"] = textwrap.fill(f"Doubtful: {result.warnings[0]}", width, max_lines=4)
    if result.reflectivity is not None:
        figure = reflectivity_figure(result, look["title"])
    elif result.speed is not None:
        base, end = quantities_of(case, case.domain.index + np.array([0, least]))["speed"]
        speed, most = result.speed, _MOST_SPEED_RATIO * base
        look |= {"label": _label(case, "speed"), "extend": "max" if speed.max() > most else None}
        values, least = np.minimum(speed, most) - base, min(end, most) - base
        figure = _signed_map(result, values, least, base, ("Blues", "RdBu_r"), **look)
    else:
        name, symbol, base = "index", "q", case.domain.index
        if case.background or case.layers:
            name, symbol, base = "contrast", "(q − q₀)", 0
        look["label"] = f"{name} {'Re ' * np.iscomplexobj(complex_contrast(result))}{symbol}"
        figure = _signed_map(result, result.contrast, least, base, ("Blues", "RdBu"), **look)
    if result.status == DOUBTFUL:
        figure.texts[0].set(color="#B34700", fontsize=9)
    return figure


def absorption_figure(result: Reconstruction) -> Figure | None:
    """The attenuation, the conductivity or else Im (q − q0), unless Im (q − q0) is all zero."""
    if result.absorption is None or not result.absorption.any():
        return None
    case = result.case
    for key in ("attenuation", "conductivity"):
        if (values := getattr(result, key)) is not None:
            q0 = uniform_index(case.domain, k := reference_wavenumber(case))
            base = float(units_of(case.domain).quantity(key, np.array(q0), k))
            look = {"label": _label(case, key), "title": key.capitalize()}
            return _signed_map(result, values - base, 0, base, ("Greens", "PRGn"), **look)
    look = {"label": "absorption Im (q − q₀)", "title": "Absorption, beside the background's"}
    return _signed_map(result, result.absorption, 0, 0, ("Greens", "PRGn"), **look)


def density_figure(result: Reconstruction) -> Figure | None:
    """The density, if the result has one that varies."""
    if result.density is None or not np.ptp(result.density):
        return None
    base, look = result.case.domain.density, {"label": "density", "title": "Density"}
    return _signed_map(result, result.density - base, 0, base, ("Oranges", "PuOr_r"), **look)


def _label(case: Case, key: str) -> str:
    return f"{key} in {unit}".replace("$", r"\$") if (unit := unit_of(case, key)) else key


def _signed_map(
    result: Reconstruction,
    values: Floats,
    least: float,
    base: float,
    names: tuple[str, str],
    **look: Any,
) -> Figure:
    """The `values` above a `base`, which is white. The `names` are for one sign, and for both."""
    low, high = min(least, values.min(), 0), max(least, values.max(), 0)
    if high - low <= _ROUNDING * base:  # an empty picture
        high = base or 1
    colormap, diverging = ("Greys", "RdGy") if result.status in (DOUBTFUL, UNFINISHED) else names
    norm = Normalize(base + low, base + high)
    if min(high, -low) > _NOTABLE * (high - low):
        colormap, reach = diverging, max(high, -low)
        norm = Normalize(base - reach, base + reach)
    elif -low > high:
        colormap += "_r"
    figure = map_figure(
        result,
        base + values,
        colormap=colormap,
        norm=norm,
        hatched=result.blind & ~_occupied(result),
        **look,
    )
    figure.axes[-1].set_ylim(base + low, base + high)
    figure.axes[-1].ticklabel_format(axis="y", useOffset=False)
    return figure


def _occupied(result: Reconstruction) -> Mask:
    """The pixels of what was found, with those that a fitted border cuts."""
    if not any("outline" in part or "surface" in part for part in result.components):
        return result.found
    size = np.hypot(result.contrast, 0 if result.absorption is None else result.absorption)
    size = size if result.obstacle is None else size + result.obstacle
    return result.found | (size > _NOTABLE * size.max())


def _headline(result: Reconstruction) -> str:
    if result.status == NOTHING_DETECTED:
        return f"Nothing detected above the {'noise' if result.reflectivity is None else 'clutter'}"
    if result.status == UNFINISHED:
        used = f"{result.summary['wavenumbers_used']} of {len(result.case.wavenumbers)} wavenumbers"
        misfit = f"misfit {100 * result.summary['misfit']:.3g} %"
        return f"Unfinished: {stage_name(result.summary)},\nwith {used}, {misfit}"
    for name, values in range_text(result).items():
        return f"A textured object, by {stage_name(result.summary)}:\n{name} {values}"
    count = len(result.components)
    name = "scatterer" if result.reflectivity is None else "flaw"
    headline = f"{count} {name}{'s' * (count != 1)} found by {stage_name(result.summary)}"
    if "overlap" in result.summary:
        return f"{headline}, overlap {result.summary['overlap']:.2f}"
    return headline if result.dice is None else f"{headline}, Dice {result.dice:.2f}"


def surfaces_figure(result: Reconstruction) -> Figure | None:
    """The fitted surfaces in space, inside the box that holds the domain."""
    if not (surfaces := fitted_surfaces(result)):
        return None
    figure = Figure(figsize=(6.2, 5.6), layout="constrained")
    panel: Any = figure.add_subplot(projection="3d")
    colours, handles = colormaps["tab10"], []
    for number, (corners, part) in enumerate(zip(surfaces, result.components, strict=True)):
        colour = colours(number % 10)
        panel.add_collection3d(Poly3DCollection(corners, shade=True, facecolors=colour, alpha=0.75))
        name = next(key for key in ("obstacle", "speed", "index") if key in part)
        value = properties_text(result.case, {name: part[name]})[name]
        handles.append(Patch(color=colour, label=f"{number + 1}: {name} {value}"))
    for axis, values in zip("xyz", result.points.T, strict=True):
        label = with_length_unit(axis, result.case)
        panel.set(**{f"{axis}lim": (values.min(), values.max()), f"{axis}label": label})
    panel.set_box_aspect(np.ptp(result.points, axis=0), zoom=0.85)
    panel.locator_params(nbins=4)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def visibility_figure(result: Reconstruction) -> Figure | None:
    """How large a scatterer must be, place by place, for the patterns to see it."""
    if result.reflectivity is not None:
        return None
    radii = result.detectable_radius
    size = f"{span((radii.min(), radii.max()), '.2g')} {length_unit_of(result.case) or ''}".rstrip()
    least, greatest = radii.min(), max(radii.max(), 1.5 * radii.min())
    return map_figure(
        result,
        radii,
        label=with_length_unit("smallest detectable radius", result.case),
        title=f"To be seen and placed, a scatterer needs\na radius of {size}",
        colormap="cividis_r",
        norm=(LogNorm if greatest > 20 * least else Normalize)(least, greatest),
        hatched=result.blind,
        format="%.3g",
    )
