"""Points that stand for a surface, a part or the whole domain."""

import numpy as np

from helmfx.meshing.geometry import Geometry
from helmfx.meshing.scene import Scene
from helmfx.meshing.surfaces import PatchSurface, surface_of
from helmfx.model import Floats

# These bound the time: samples along a patch of each dimension, and in a part.
_MOST_PATCH_SAMPLES, _MOST_PART_SAMPLES = {1: 200, 2: 12}, 1e5


def dense_samples(surface: PatchSurface, spacing: float) -> Floats:
    """Points on a surface, about `spacing` apart or closer."""
    patches = surface.patches
    counts = np.ceil(2 * patches.radii / spacing).clip(1, _MOST_PATCH_SAMPLES[patches.dimension])
    blocks = []
    for count in np.unique(counts).astype(int):
        lattice = np.array([i for i in np.ndindex((count,) * patches.dimension) if sum(i) < count])
        reference = (lattice + 1 / (patches.dimension + 1)) / count
        blocks.append(
            patches[counts == count].map_all(reference).reshape(-1, patches.dimension + 1)
        )
    return np.concatenate(blocks)


def points_in_part(scene: Scene, number: int, spacing: float) -> Floats:
    """A grid of points in a part, and on its surface if it is a shape."""
    surface = scene.shapes.get(number)
    low, high = scene.geometry.bounds
    rim = np.empty((0, len(low)))
    if surface is not None and surface.shape is not None:
        rim = dense_samples(surface_of(surface.shape), spacing)
        low, high = rim.min(axis=0), rim.max(axis=0)
    grid = _grid(low, high, spacing)
    return np.vstack([grid[scene.labels(grid) == number], rim])


def points_in_domain(geometry: Geometry, spacing: float) -> Floats:
    low, high = geometry.bounds
    grid = _grid(low, high, spacing)
    return grid[geometry.contains(grid)]


def _grid(low: Floats, high: Floats, spacing: float) -> Floats:
    counts = (
        np.ceil((high - low) / spacing).clip(1, _MOST_PART_SAMPLES ** (1 / len(low))).astype(int)
    )
    return low + (np.indices(tuple(counts)).reshape(len(low), -1).T + 0.5) * (high - low) / counts
