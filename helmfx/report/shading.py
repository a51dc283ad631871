"""Colour a panel by the pixels' values, in a time that hardly grows with their number."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.tri import Triangulation

from helmfx.model import Floats, Mask, Mesh, rasterised

_MOST_DRAWN = 20_000  # triangles; with more, it is quicker to resample them to an image
_IMAGE_SIZE = 500  # points along the longer side: about one for each dot of a saved figure
_CUT_SIZE, _HATCH_SIZE = 250, 200


def shade(
    panel: Axes, triangles: Mesh, values: Floats, *, at_vertices: bool, is_cut: bool, **colours: Any
) -> Any:
    """Draw a value for each triangle, or values `at_vertices`. Returns what a colour bar needs.

    A panel that `is_cut` through tetrahedra has slivers, which Matplotlib would shade as streaks.
    """
    points, cells = triangles.points, triangles.cells
    if not len(cells):  # a slice may pass between separate groups of pixels
        return ScalarMappable(**colours)
    if len(cells) > _MOST_DRAWN or (is_cut and at_vertices):
        (x, y), step = _axes(points, _CUT_SIZE if is_cut else _IMAGE_SIZE)
        image = panel.imshow(
            rasterised(triangles, values, (x, y), at_vertices=at_vertices),
            origin="lower",
            extent=(x[0] - step / 2, x[-1] + step / 2, y[0] - step / 2, y[-1] + step / 2),
            interpolation="nearest",
            interpolation_stage="data",
            **colours,
        )
        panel.use_sticky_edges = False  # or the panel would have no margin
        return image
    if not at_vertices:  # shaded triangles with one value at all corners are quicker than flat ones
        points, values = points[cells.ravel()], values.repeat(3)
        cells = np.arange(cells.size).reshape(-1, 3)
    mesh = Triangulation(points[:, 0], points[:, 1], cells)
    return panel.tripcolor(
        mesh, values, shading="gouraud", rasterized=True, in_layout=False, **colours
    )


def hatch(panel: Axes, triangles: Mesh, chosen: Mask, **look: Any) -> None:
    """Hatch the `chosen` triangles."""
    marked = Mesh(triangles.points, triangles.cells[chosen])
    if len(marked.cells) <= _MOST_DRAWN:
        polygons = marked.points[marked.cells]
    else:  # a rectangle for each run of marked points in a row of a grid
        (x, y), step = _axes(marked.points, _HATCH_SIZE)
        inside = np.isfinite(rasterised(marked, np.zeros(len(marked.cells)), (x, y)))
        rows, ends = np.nonzero(np.diff(inside, axis=1, prepend=False, append=False))
        across = x[0] + step * (ends.reshape(-1, 2)[:, [0, 1, 1, 0]] - 0.5)
        polygons = np.dstack([across, y[rows[::2], None] + step * np.array([-1, -1, 1, 1]) / 2])
    panel.add_artist(PathPatch(Path.make_compound_path_from_polys(polygons), **look))


def _axes(points: Floats, size: int) -> tuple[list[Floats], float]:
    """The middles of square cells that cover the points, and their width."""
    ends = [(each.min(), each.max()) for each in points.T]
    step = max(high - low for low, high in ends) / size
    return [np.arange(low + step / 2, high + step / 2, step) for low, high in ends], step
