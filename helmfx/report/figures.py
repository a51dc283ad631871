"""The figures of one reconstruction."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from helmfx.formats import FORMAT_VERSION
from helmfx.model import (
    DOUBTFUL,
    NOTHING_DETECTED,
    UNFINISHED,
    Floats,
    Reconstruction,
    least_contrast,
)
from helmfx.report.maps import fitted_surfaces, map_figure

_NOTABLE = 0.02  # of the range: the least that the eye tells from white


def contrast_figure(result: Reconstruction) -> Figure:
    """q − q0 with the true outline dashed. A doubtful one is grey, under its first warning."""
    least = least_contrast(result.case, result.pixels, result.contrast)
    is_complex = np.iscomplexobj(result._complex_contrast)
    label = "contrast Re (q − q₀)" if is_complex else "contrast q − q₀"
    figure = _signed_map(result, result.contrast, least, label, ("Blues", "RdBu"))
    if result.status == DOUBTFUL:
        width = int(12.5 * figure.get_figwidth())
        warning = textwrap.fill(f"Doubtful: {result.warnings[0]}", width, max_lines=4)
        figure.suptitle(warning, color="#B34700", fontsize=9, parse_math=False)
    else:
        figure.suptitle(_headline(result))
    return figure


def absorption_figure(result: Reconstruction) -> Figure | None:
    """Im (q − q0), if it is not zero throughout."""
    if result.absorption is None or not result.absorption.any():
        return None
    figure = _signed_map(result, result.absorption, 0, "absorption Im (q − q₀)", ("Greens", "PRGn"))
    figure.suptitle("Absorption, beside the background's")
    return figure


def _signed_map(
    result: Reconstruction, values: Floats, least: float, label: str, names: tuple[str, str]
) -> Figure:
    """White is 0. The `names` are for values of one sign, and of both."""
    low, high = min(least, values.min(), 0), max(least, values.max(), 0)
    colormap, diverging = ("Greys", "RdGy") if result.status in (DOUBTFUL, UNFINISHED) else names
    if min(high, -low) > _NOTABLE * (high - low):
        colormap, low, high = diverging, -max(high, -low), max(high, -low)
    elif -low > high:
        colormap += "_r"
    norm = Normalize(low, high)
    return map_figure(result, values, label=label, colormap=colormap, norm=norm, hatch_blind=True)


def _headline(result: Reconstruction) -> str:
    if result.status == NOTHING_DETECTED:
        return "Nothing detected above the noise"
    if result.status == UNFINISHED:
        return (
            f"Unfinished: {result.summary['stage']}, misfit {100 * result.summary['misfit']:.3g} %"
        )
    count = len(result.components)
    headline = f"{count} scatterer{'s' * (count != 1)} found"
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
        handles.append(Patch(color=colour, label=f"{number + 1}: index {part['index']:.3g}"))
    for axis, values in zip("xyz", result.points.T, strict=True):
        panel.set(**{f"{axis}lim": (values.min(), values.max()), f"{axis}label": axis})
    panel.set_box_aspect(np.ptp(result.points, axis=0), zoom=0.9)
    panel.locator_params(nbins=4)
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return figure


def visibility_figure(result: Reconstruction) -> Figure:
    """How large a scatterer must be, place by place, for the patterns to see it."""
    radii = result.detectable_radius
    least, greatest = radii.min(), max(radii.max(), 1.5 * radii.min())
    figure = map_figure(
        result,
        radii,
        label="smallest detectable radius",
        colormap="cividis_r",
        norm=(LogNorm if greatest > 20 * least else Normalize)(least, greatest),
        hatch_blind=True,
        format="%.3g",
    )
    figure.suptitle("How large a scatterer must be to be seen and placed")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=130, metadata={"format_version": str(FORMAT_VERSION)})
