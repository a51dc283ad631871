"""The moments of a medium that is given by shapes. Boxes that a border cuts are halved again."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.grid.cells import Cells, gauss
from helmfx.forward.grid.moments import PointMoments
from helmfx.forward.medium.quadrature import share_of
from helmfx.forward.medium.structure import painted
from helmfx.meshing import Scene, dense_samples
from helmfx.model import Complexes, Floats, Ints, Mask, Numbers, Scatterer
from helmfx.runtime import RootOnly, from_root, held

_BORDER_SAMPLES = {2: 64, 3: 8}  # across a cell; they find a part that holds no corner of a box
_SPARE_DEPTH = {2: 1.5, 3: -2}  # halvings; in 3D each takes four times as long
_CHUNK = 64  # whole cells at a time, which bounds the temporary arrays


def own_moments(
    experiment: Experiment,
    cells: Cells,
    wavenumber: float,
    scene: RootOnly[Scene] = None,
    scatterers: Sequence[Scatterer] = (),
) -> Complexes:
    """On this rank's cells, for the known structure and any scatterers of a `scene`. Collective."""
    structure, comm = experiment.structure, experiment.comm

    def contrast(points: Floats) -> Numbers:
        values = np.zeros(len(points), complex)
        inside = np.linalg.norm(points - cells.center, axis=1) < experiment.geometry.length
        index = structure.at(points := points[inside], wavenumber)
        if scatterers:
            labels, index_of = held(scene).labels(points), structure.index_of(wavenumber)
            index = painted(index[:, None], scatterers, labels, points[:, None], False, index_of)
        values[inside] = index.ravel() - structure.uniform(wavenumber)
        return values

    def moments() -> Complexes:
        whole = structure.scene_with(held(scene)) if scatterers else held(structure.scene)
        # The error of the boxes at the borders falls about like the square of their size.
        depth = math.log2(cells.tolerance**-0.5) + _SPARE_DEPTH[cells.dimension]
        return scene_moments(cells, whole, contrast, max(round(depth), 1))

    return from_root(comm, moments)[share_of(comm, len(cells.active))]


def scene_moments(
    cells: Cells, scene: Scene, contrast: Callable[[Floats], Numbers], depth: int
) -> Complexes:
    """The moments on all active cells, for a `contrast` that jumps only at the scene's borders.

    Those are followed down to boxes of 2^−`depth` of a cell's width.
    """
    dimension = cells.dimension
    spacing = cells.width / _BORDER_SAMPLES[dimension]
    borders = [np.empty((0, dimension)), *(dense_samples(s, spacing) for s in scene.interfaces)]
    marks = (np.vstack(borders) - cells.origin) / cells.width
    corners = np.indices((2,) * dimension).reshape(dimension, -1).T

    def are_cut(boxes: Ints, size: float) -> Mask:
        points = cells.origin + size * cells.width * (boxes[:, None] + corners)
        labels = scene.labels(points.reshape(-1, dimension)).reshape(points.shape[:2])
        shape = (round(cells.count / size),) * dimension
        marked = np.ravel_multi_index(tuple((marks / size).astype(int).T), shape, mode="clip")
        return (np.ptp(labels, axis=1) > 0) | np.isin(np.ravel_multi_index(boxes.T, shape), marked)

    def sampled(boxes: Ints, size: float, count: int) -> tuple[Floats, Numbers]:
        """Gauss points in the boxes, and the contrast there times their weights."""
        offsets, weights = gauss(count, dimension)
        points = cells.origin + size * cells.width * (boxes[:, None] + offsets)
        values = contrast(points.reshape(-1, dimension)).reshape(points.shape[:2])
        return points, values * weights * (size * cells.width) ** dimension

    is_cut = are_cut(cells.active, 1.0)
    moments = np.zeros((len(is_cut), cells.points**dimension), complex)
    for chunk in np.array_split(np.flatnonzero(~is_cut), len(is_cut) // _CHUNK + 1):
        moments[chunk] = sampled(cells.active[chunk], 1.0, cells.points)[1]
    for chunk in np.array_split(np.flatnonzero(is_cut), len(is_cut) // _CHUNK + 1):
        places = boxes = cells.active[chunk]
        for level in range(1, depth + 1):
            boxes, size = (2 * boxes[:, None] + corners).reshape(-1, dimension), 0.5**level
            is_split = are_cut(boxes, size) & (level < depth)
            points, masses = sampled(boxes[~is_split], size, math.ceil(size * cells.points) + 1)
            kept = masses != 0
            deposit = PointMoments(cells, places, points[kept], np.ones((kept.sum(), 1)))
            moments[chunk] += deposit(masses[kept])
            boxes = boxes[is_split]
    return moments
