"""The domain Ω as the mesher and the patterns need it, whether it came as a shape or a file."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from helmfx.meshing.simplices import Simplices
from helmfx.meshing.surfaces import PatchSurface, cells_of, facet_patches, surface_of
from helmfx.meshing.topology import closed_loops
from helmfx.model import (
    WHOLE_MESH,
    Floats,
    Group,
    InputError,
    Ints,
    Mask,
    Mesh,
    Shape,
    connected_labels,
    facets_of,
    row_keys,
    signed_area,
    suggestion,
    unit_ball_volume,
)

# Tilted by an odd angle, so that no side of a drawn part is square to it and gives a tie.
_NEARLY_RIGHTWARDS = (1, -1.23e-3)


@dataclass(frozen=True, eq=False)
class Geometry:
    """Ω: its `boundary`, and what lies inside.

    In 2D the boundary's patches run counter-clockwise around one loop after another, the outer one
    first; `loops` holds the patch at which each starts, and lastly their count. The members of the
    `named` boundaries are patch numbers, or −1 for a facet inside Ω. `mesh` is the user's mesh, if
    any, and stays on rank 0.
    """

    boundary: PatchSurface
    loops: Ints
    volume: float
    centroid: Floats
    name: str
    named: tuple[Group, ...] = ()
    mesh: Mesh | None = None

    @property
    def dimension(self) -> int:
        return len(self.centroid)

    @property
    def shape(self) -> Shape | None:
        return self.boundary.shape

    @property
    def length(self) -> float:
        """ℓ, the radius of the disk or ball with the same volume."""
        return (self.volume / unit_ball_volume(self.dimension)) ** (1 / self.dimension)

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest corner of the bounding box."""
        points = self.boundary.samples(8)
        return np.array([points.min(axis=0), points.max(axis=0)])

    def without_mesh(self) -> Self:
        return replace(self, mesh=None)

    @cached_property
    def cells(self) -> Simplices:
        assert self.mesh is not None
        return cells_of(self.mesh)

    def cell_at(self, points: Floats) -> Ints:
        """The cell of the user's mesh that holds each point, or −1."""
        found = self.cells.locate(points, reach=0)
        return np.where(
            found.distance <= 1e-9 * self.length + self.cells.rounding, found.simplex, -1
        )

    def contains(self, points: Floats) -> Mask:
        return self.cell_at(points) >= 0 if self.shape is None else self.shape.contains(points)

    def region(self, key: str, name: str | int) -> Ints:
        """The cells of a region of the user's mesh."""
        assert self.mesh is not None
        if name == WHOLE_MESH:
            return np.arange(len(self.mesh.cells))
        return self._group(key, name, self.mesh.regions, "region")

    def boundary_patches(self, key: str, name: str | int) -> Ints:
        """The patches of a named boundary."""
        if self.shape is not None:
            raise InputError(
                f"{key} names part of a mesh, but the domain is a shape; set domain.mesh"
            )
        patches = self._group(key, name, self.named, "boundary")
        if np.any(patches < 0):
            raise InputError(
                f"{key}: '{name}' runs through the inside of {self.name}; "
                "choose a group that lies on its boundary"
            )
        return patches

    def _group(self, key: str, name: str | int, groups: Sequence[Group], kind: str) -> Ints:
        matches = [group for group in groups if group.name == name] or [
            group for group in groups if str(group.tag) == str(name)
        ]
        if not any(len(group.members) for group in matches):
            cure = suggestion(name, [group.label for group in groups if len(group.members)])
            raise InputError(f"{key}: {self.name} has no {kind} '{name}'; {cure}")
        return np.unique(np.concatenate([group.members for group in matches]))


def geometry_of_shape(source: Shape) -> Geometry:
    surface = surface_of(source)
    loops = np.array([0, len(surface.patches)])
    return Geometry(
        surface, loops, source.volume, _enclosed_centroid(surface), f"the {source.kind}"
    )


def _enclosed_centroid(surface: PatchSurface) -> Floats:
    """The centroid of the inside, summed over thin cones from the mean point of the surface."""
    patches = surface.patches
    reference, points, weights = patches.quadrature(12)
    apex = np.average(points, axis=(0, 1), weights=weights)
    if patches.dimension == 2:  # every 3D shape is symmetric about its centre
        return np.array(getattr(surface.shape, "center", apex))
    frames = np.concatenate([(points - apex)[..., None], patches.jacobians_all(reference)], axis=-1)
    cones = np.linalg.det(frames) * weights / np.linalg.norm(frames[..., 1], axis=-1)
    return apex + 2 / 3 * np.average(points - apex, axis=(0, 1), weights=cones)


def geometry_of_mesh(mesh: Mesh, name: str) -> Geometry:
    facets, cells = facets_of(mesh.cells), cells_of(mesh)
    inner = facets.other >= 0
    pieces = connected_labels(len(cells), facets.cell[inner], facets.other[inner]).max() + 1
    if pieces > 1:
        raise InputError(
            f"{name}: the mesh falls into {pieces} pieces that share no facet; merge the nodes "
            "where they meet (Coherence or BooleanFragments in Gmsh), or keep one piece"
        )
    outer = np.flatnonzero(~inner)
    patches = facet_patches(cells, facets.cell[outer], facets.local[outer])
    loops = np.array([0, len(outer)])
    if mesh.dimension == 2:
        order, patches, loops = _in_loops(patches, facets.vertices(mesh.cells)[outer], name)
        outer = outer[order]
    number_of = dict(zip(facets.keys[outer].tolist(), range(len(outer)), strict=True))
    named = tuple(
        replace(group, members=np.array([number_of.get(k, -1) for k in keys], dtype=np.int64))
        for group in mesh.boundaries
        for keys in [row_keys(group.members).tolist()]
    )
    _, points, weights = cells.quadrature(mesh.dimension * (cells.order - 1) + cells.order)
    centroid = np.average(points, axis=(0, 1), weights=weights)
    volume = float(weights.sum())
    return Geometry(PatchSurface.piecewise(patches), loops, volume, centroid, name, named, mesh)


def _in_loops(patches: Simplices, edges: Ints, name: str) -> tuple[Ints, Simplices, Ints]:
    """Order boundary edges as `Geometry` describes."""
    loops = closed_loops(edges)
    if loops is None:
        raise InputError(
            f"{name}: the boundary touches itself at a node, so the domain is not Lipschitz; "
            "open a gap there, or fill it"
        )
    order = np.concatenate([numbers for numbers, _ in loops])
    backwards = np.concatenate([flags for _, flags in loops])
    starts = np.cumsum([0, *(len(numbers) for numbers, _ in loops)])
    first_points = patches.nodes[order, backwards.astype(int)]
    areas = [signed_area(first_points[start:end]) for start, end in pairwise(starts)]
    runs = []
    for loop in np.argsort(-np.abs(areas), kind="stable"):
        run = np.arange(starts[loop], starts[loop + 1])
        backwards[run] ^= areas[loop] < 0
        runs.append(run[::-1] if areas[loop] < 0 else run)
        # Start at a vertex that the shape picks out, so that the file's numbering does not matter.
        heads = patches.nodes[order[runs[-1]], backwards[runs[-1]].astype(int)]
        runs[-1] = np.roll(runs[-1], -np.argmax(heads @ _NEARLY_RIGHTWARDS))
    walk = np.concatenate(runs)
    nodes = patches.nodes[order[walk]]
    nodes[backwards[walk], :2] = nodes[backwards[walk], 1::-1]
    return order[walk], Simplices(nodes, 1, patches.order), np.cumsum([0, *map(len, runs)])


def interior_angles(geometry: Geometry) -> Floats:
    """The angle of Ω at the start of each patch of a 2D boundary."""
    tangents = geometry.boundary.patches.jacobians_all(np.array([[0.0], [1.0]]))[..., 0] @ [1, 1j]
    angles = []
    for start, end in pairwise(geometry.loops):
        turns = np.angle(tangents[start:end, 0] / np.roll(tangents[start:end, 1], 1))
        angles.append(np.pi - turns if start == 0 else np.pi + turns)
    return np.concatenate(angles)
