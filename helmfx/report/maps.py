"""Maps of pixel values: one panel in 2D, three slices in 3D."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from helmfx.model import HALF_SPACE, HARD, SOFT, Floats, Ints, Mask, Mesh, Reconstruction
from helmfx.report.canvas import PALETTE, add_legend, canvas, plain_ticks, with_length_unit
from helmfx.report.sections import blended_on_cut, cut, cut_mesh, polylines, vertex_means
from helmfx.report.shading import hatch, shade

_LINES: dict[str, dict[str, Any]] = {
    "boundary": {"color": "0.25", "linewidth": 1.0},
    "patterns act here": {"color": PALETTE[2], "linewidth": 3.5},
    "known structure": {"color": "0.25", "linewidth": 1.0, "linestyle": ":"},
    "fitted outline": {"color": PALETTE[4], "linewidth": 1.8},
    "true outline": {"color": PALETTE[1], "linewidth": 1.5, "linestyle": "--"},
}
_FEWEST_BLENDED = 500  # triangles; blending fewer would smear a scatterer over much of the panel
_BAR_MARGIN = 1.3  # inches, for the colour bar and its labels
_BLIND: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.55", "hatch": "///", "linewidth": 0}
_SOLID: dict[str, dict[str, Any]] = {
    SOFT: {"facecolor": "0.25", "linewidth": 0},
    HARD: {"facecolor": "#8C6D46", "linewidth": 0},
}


@dataclass(frozen=True, eq=False)
class View:
    """A plane through the domain: its `triangles`, the pixel of each, and named lines.

    `blended` takes the values of all pixels to smooth ones at the triangles' vertices.
    """

    pixels: Ints
    triangles: Mesh
    blended: Callable[[Floats], Floats]
    lines: dict[str, list[Floats]]
    axis_names: str = "xy"
    title: str = ""
    is_cut: bool = False


def views_of(result: Reconstruction) -> list[View]:
    """The plane itself in 2D; in 3D, the three planes through the largest component."""
    known = result.known_boundary
    if result.points.shape[1] == 2:
        drawn = [part for part in result.components if "outline" in part]
        fitted = [
            np.array(loop) for part in drawn for loop in (part["outline"], *part.get("holes", ()))
        ]
        lines = {
            "boundary": polylines(result.boundary),
            "patterns act here": []
            if result.excited.all()
            else polylines(result.boundary[result.excited]),
            "fitted outline": [np.vstack([curve, curve[:1]]) for curve in fitted],
            "true outline": polylines(result.true_boundary),
            "known structure": [] if known is None else polylines(known),
        }
        blended = partial(vertex_means, result.pixels)
        return [View(np.arange(len(result.cells)), result.pixels, blended, lines)]
    middle = (result.points.min(axis=0) + result.points.max(axis=0)) / 2
    point = result.components[0]["centroid"] if result.components else middle
    views = []
    for axis in (2, 1, 0):
        surfaces = {"boundary": result.boundary, "true outline": result.true_boundary}
        if known is not None:
            surfaces["known structure"] = known
        if fitted := fitted_surfaces(result):
            surfaces["fitted outline"] = np.vstack(fitted)
        lines = {
            name: polylines(cut(each, axis, point[axis])[1]) for name, each in surfaces.items()
        }
        names, title = "xyz".replace("xyz"[axis], ""), f"{'xyz'[axis]} = {point[axis]:.3g}"
        which, triangles = cut_mesh(result.pixels, axis, point[axis])
        blended = partial(blended_on_cut, result.pixels, axis, point[axis], which, triangles)
        views.append(View(which, triangles, blended, lines, names, title, is_cut=True))
    return views


def fitted_surfaces(result: Reconstruction) -> list[Floats]:
    """The corners of the triangles about each region, if it has a surface."""
    return [np.array(p["surface"])[p["triangles"]] for p in result.components if "surface" in p]


def map_figure(
    result: Reconstruction,
    values: NDArray[Any],
    *,
    label: str,
    colormap: Any,
    norm: Normalize,
    title: str = "",
    hatched: Mask | None = None,
    **colorbar: Any,
) -> Figure:
    """A figure of one value for each pixel, with the outlines and a colour bar.

    Whole numbers are shown pixel by pixel, and others smoothly. The `hatched` pixels are marked as
    blind.
    """
    views, hatches = views_of(result), hatched is not None and hatched.any()
    shown = [name for name in list(_LINES)[1:] if any(view.lines.get(name) for view in views)]
    handles: list[Any] = [Line2D([], [], label=name, **_LINES[name]) for name in shown]
    handles += [Patch(label="blind: a scatterer could hide here", **_BLIND)] * int(hatches)
    solids = [part for part in result.components if "obstacle" in part]
    for kind in dict.fromkeys(part["obstacle"] for part in solids):
        handles.append(Patch(label=f"{kind} obstacle", **_SOLID[kind]))
    x, y = np.ptp(result.points, axis=0)[:2]
    width = 4.2 if result.reflectivity is None else 5.6
    size = (width, float(np.clip(width * y / x, 1.8, 5.5))) if len(views) == 1 else (9.9, 2.7)
    top = 0.55 + 0.16 * title.count("\n") + 0.15 * (len(views) > 1) if title else 0.35
    figure = canvas(*size, top=top, right=_BAR_MARGIN, legend_rows=(len(handles) + 1) // 2)
    panels = figure.subplots(1, len(views), squeeze=False, gridspec_kw={"wspace": 1 / 3})[0]
    for panel, view in zip(panels, views, strict=True):
        image = draw_map(panel, view, values, colormap, norm, is_smooth=values.dtype.kind == "f")
        x_name, y_name = (with_length_unit(name, result.case) for name in view.axis_names)
        if is_depth(result, view.axis_names[1]):
            y_name = with_length_unit("depth", result.case)
            panel.invert_yaxis()
        panel.set(xlabel=x_name, ylabel=y_name)
        plain_ticks(panel)
        if hatched is not None and hatches:
            hatch(panel, view.triangles, hatched[view.pixels], **_BLIND)
        for part in solids:
            _fill(panel, view, result, part)
    edges, inch = figure.subplotpars, 1 / figure.get_figwidth()
    bar = (edges.right + 0.15 * inch, edges.bottom, 0.18 * inch, edges.top - edges.bottom)
    figure.colorbar(image, figure.add_axes(bar), label=label, **colorbar).minorticks_off()
    figure.suptitle(title, y=1 - 0.1 / figure.get_figheight(), parse_math=False)
    if handles:
        add_legend(figure, handles, 2)
    return figure


def is_depth(result: Reconstruction, axis: str) -> bool:
    return result.case.domain.exterior == HALF_SPACE and axis == "xyz"[result.points.shape[1] - 1]


def _fill(panel: Axes, view: View, result: Reconstruction, part: dict[str, Any]) -> None:
    """Cover an obstacle: within its outline if it has one, and else by its pixels."""
    look = _SOLID[part["obstacle"]]
    if "outline" in part:
        panel.fill(*np.transpose(part["outline"]), zorder=2, **look)
    elif result.obstacle is not None:
        centers = np.array([each["centroid"] for each in result.components])
        nearest = cKDTree(centers).query(result.pixels.centroids())[1] == result.components.index(
            part
        )
        if (is_own := (nearest & (result.obstacle > 0.5))[view.pixels]).any():
            hatch(panel, view.triangles, is_own, **look)


def draw_map(
    panel: Axes,
    view: View,
    values: NDArray[Any],
    colormap: Any,
    norm: Normalize,
    *,
    is_smooth: bool = False,
) -> Any:
    """Draw a view with one value for each pixel, and its lines. Returns what a colour bar needs."""
    is_smooth = is_smooth and len(view.pixels) >= _FEWEST_BLENDED
    shown = view.blended(values) if is_smooth else values[view.pixels]
    image = shade(
        panel,
        view.triangles,
        shown,
        at_vertices=is_smooth,
        is_cut=view.is_cut,
        cmap=colormap,
        norm=norm,
    )
    for name, lines in view.lines.items():
        panel.add_collection(LineCollection(lines, zorder=3, in_layout=False, **_LINES[name]))
    panel.set(xlabel=view.axis_names[0], ylabel=view.axis_names[1], aspect="equal")
    panel.set_title(view.title, y=1)  # a set height saves a search for one
    panel.margins(0.03)
    panel.autoscale_view()
    return image
