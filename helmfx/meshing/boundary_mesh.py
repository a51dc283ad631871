"""Divide curves and surfaces into the facets of a mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helmfx.meshing.geometry import Geometry
from helmfx.meshing.moments import moment_fit
from helmfx.meshing.simplices import Simplices, barycentric, lagrange
from helmfx.meshing.sizing import Sizing
from helmfx.meshing.surfaces import PatchSurface, surface_of
from helmfx.meshing.topology import merge_points
from helmfx.model import Floats, Ints

# A choice: each facet of a circle then spans 60° at most. With fewer, the curved facets stray far
# from the straight ones that gmsh sees; more add cells around every small hole.
_FEWEST_PER_LOOP = 6
# The next three have odd digits, so that no round input lies on a threshold, where rounding would
# decide and the mesh would depend on the unit of length.
# The longest edge over the size h. It is near √2, so that halved edges lie on both sides of h.
_LONGEST_EDGE = 1.4321
# ∫ ds/h is summed in steps below this, so about three to a facet. Longer ones miss changes of h.
_LONGEST_STEP = 0.3123
# A count of facets that exceeds a whole number by less than this is rounded down.
_COUNT_OFFSET = 0.123


@dataclass(frozen=True, eq=False)
class BoundaryMesh:
    """The curved facets that a mesh is built around.

    The domain's boundary comes first: `loops` holds the facet at which each of its loops starts
    (in 3D there is one), and lastly the first facet of the interfaces.
    """

    facets: Simplices
    loops: Ints

    @cached_property
    def connectivity(self) -> tuple[Floats, Ints]:
        """The vertices, and their numbers for each facet."""
        corners = self.facets.vertices
        points, numbers = merge_points(corners.reshape(-1, corners.shape[2]))
        return points, numbers.reshape(corners.shape[:2])


def mesh_boundaries(
    geometry: Geometry,
    boundary: PatchSurface,
    interfaces: Sequence[PatchSurface],
    sizing: Sizing,
    order: int,
) -> BoundaryMesh:
    """Facets of the given order; `boundary` is the geometry's own, with the breaks it needs."""
    if geometry.dimension == 3:
        outer = _triangles(boundary, sizing, order)
        loops = np.array([0, len(outer)])
    else:
        vertices = _divide(boundary, sizing, geometry.loops)
        outer = _segments(boundary, vertices, order)
        # The offset keeps rounding from moving a loop's start to the next facet.
        loops = np.searchsorted(vertices, geometry.loops - 1e-12)
    inner = [facets_on(surface, sizing, order).nodes for surface in interfaces]
    return BoundaryMesh(
        Simplices(np.concatenate([outer, *inner]), geometry.dimension - 1, order), loops
    )


def facets_on(surface: PatchSurface, sizing: Sizing, order: int) -> Simplices:
    """One curve or surface, divided into facets of the given order."""
    if surface.patches.dimension == 2:
        return Simplices(_triangles(surface, sizing, order), 2, order)
    vertices = _divide(surface, sizing, surface.breaks[[0, -1]])
    return Simplices(_segments(surface, vertices, order), 1, order)


def _segments(curve: PatchSurface, vertices: Floats, order: int) -> Floats:
    reference, fit = moment_fit(1, order)
    return _fitted(fit, _curve_points(curve, vertices[:-1], vertices[1:], reference[:, 0]))


def _fitted(fit: Floats, samples: Floats) -> Floats:
    return samples[:, :1] + fit @ (samples - samples[:, :1])


def _curve_points(curve: PatchSurface, starts: Floats, ends: Floats, shares: Floats) -> Floats:
    """The points at `shares` of the way through each interval of the parameter."""
    parameters = starts[:, None] + (ends - starts)[:, None] * shares
    # Patches need not join up, so an interval's ends belong to the patches that it covers.
    patch = np.clip(np.floor(parameters), np.floor(starts)[:, None], np.ceil(ends)[:, None] - 1)
    points = curve.patches.map(patch.ravel().astype(np.int64), (parameters - patch).reshape(-1, 1))
    return points.reshape(*parameters.shape, 2)


def _divide(curve: PatchSurface, sizing: Sizing, loops: Floats | Ints) -> Floats:
    """The parameters of the vertices: between two breaks, they share ∫ ds/h equally."""
    knots = np.union1d(curve.breaks, np.arange(len(curve.patches) + 1))
    while True:
        points = _curve_points(curve, knots[:-1], knots[1:], np.array([0, 0.5, 1]))
        lengths = np.linalg.norm(np.diff(points, axis=1), axis=2).sum(axis=1)
        increments = lengths / sizing(points[:, 1])
        if increments.max() < _LONGEST_STEP:
            break
        knots = np.union1d(knots, ((knots[:-1] + knots[1:]) / 2)[increments >= _LONGEST_STEP])
    integral = np.cumsum([0, *increments])
    at_breaks = np.interp(curve.breaks, knots, integral)
    loop = np.searchsorted(loops, curve.breaks[:-1], side="right") - 1
    boost = np.maximum(1, _FEWEST_PER_LOOP / np.diff(np.interp(loops, knots, integral)))[loop]
    counts = np.ceil(boost * np.diff(at_breaks) - _COUNT_OFFSET).clip(1).astype(int)
    spans = zip(at_breaks[:-1], at_breaks[1:], counts + 1, strict=True)
    inner = np.concatenate([np.linspace(*span)[1:-1] for span in spans])
    return np.union1d(curve.breaks, np.interp(inner, integral, knots))


def _triangles(surface: PatchSurface, sizing: Sizing, order: int) -> Floats:
    """Halve the longest oversized edge of each triangle until none is left.

    Whether an edge is oversized depends on its ends alone, so neighbours always agree.
    """
    if surface.shape is not None:
        surface = surface_of(surface.shape, float(sizing(surface.samples(2)).max()))
    patches = surface.patches
    patch = np.arange(len(patches))
    corners = np.tile(lagrange(2, 1).points, (len(patch), 1, 1))
    reference, fit = moment_fit(2, order)
    finished = []

    def images(patch: Ints, reference: Floats) -> Floats:
        points = patches.map(patch.repeat(reference.shape[1]), reference.reshape(-1, 2))
        return points.reshape(*reference.shape[:2], 3)

    while len(patch):
        points = images(patch, corners)
        starts, ends = np.roll(points, -1, axis=1), np.roll(points, -2, axis=1)
        lengths = np.linalg.norm(ends - starts, axis=2)
        allowed = _LONGEST_EDGE * sizing(((starts + ends) / 2).reshape(-1, 3)).reshape(-1, 3)
        # A bias far above rounding breaks ties between equal edges, the same way in every unit.
        oversized = np.where(lengths > allowed, lengths * (1 + 1e-6 * np.arange(3)), 0)
        split = oversized.any(axis=1)
        if not split.all():
            samples = images(patch[~split], barycentric(reference) @ corners[~split])
            finished.append(_fitted(fit, samples))
        turn = (oversized[split].argmax(axis=1)[:, None] + np.arange(3)) % 3
        apex, left, right = np.take_along_axis(corners[split], turn[..., None], 1).swapaxes(0, 1)
        middle = (left + right) / 2
        halves = [np.stack([apex, left, middle], axis=1), np.stack([apex, middle, right], axis=1)]
        patch, corners = np.tile(patch[split], 2), np.concatenate(halves)
    return np.concatenate(finished)
