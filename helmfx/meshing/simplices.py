"""Curved lines, triangles and tetrahedra: their maps, quadrature, and the search for a point."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import basix
import numpy as np
from scipy.spatial import cKDTree

from helmfx.model import Floats, Ints, Mask

CELL_TYPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}
_CHUNK = 100_000  # points at a time, which bounds the temporary arrays
_RADIUS_MARGIN = 1.05  # a curved simplex may bulge a little past its nodes; more slows the search
_ROUNDING = 1e-13  # of the coordinates: some 450 ε, an allowance for evaluating maps of high order
_STRAIGHT = 1e-11  # a bow below this share of the radius is taken for rounding
# The radii in one search tree differ by at most 2^1.5. This affects only the speed: narrower
# classes need more trees, and wider ones more candidates from each.
_CLASS_OCTAVES = 1.5
# The straight simplex misjudges a distance by about the bow. The factor is a safety margin.
_BOW_MARGIN = 3
_MOST_PROJECTION_STEPS = 12  # generous: for a point on the simplex, convergence is quadratic


@cache
def lagrange(dimension: int, order: int) -> Any:
    """The Basix element whose equispaced nodes describe a curved simplex."""
    return basix.create_element(
        basix.ElementFamily.P, CELL_TYPES[dimension], order, basix.LagrangeVariant.equispaced
    )


def barycentric(reference: Floats) -> Floats:
    """The barycentric coordinates of points in the reference simplex."""
    return np.concatenate([1 - reference.sum(axis=-1, keepdims=True), reference], axis=-1)


def tabulate(element: Any, reference: Floats, derivatives: int = 0) -> Floats:
    """Basis functions and then their derivatives, with shape (derivative, point, function)."""
    return element.tabulate(derivatives, np.ascontiguousarray(reference))[..., 0]


def _into_simplex(reference: Floats) -> Floats:
    weights = np.maximum(barycentric(reference), 0)
    return weights[:, 1:] / weights.sum(axis=1, keepdims=True)


def _pseudo_inverse(jacobians: Floats) -> Floats:
    if jacobians.shape[-1] == jacobians.shape[-2]:
        return np.linalg.inv(jacobians)
    transposed = jacobians.swapaxes(-1, -2)
    return np.linalg.solve(transposed @ jacobians, transposed)


def measure(jacobians: Floats) -> Floats:
    """The factor by which maps with these Jacobians stretch length, area or volume."""
    if jacobians.shape[-1] == jacobians.shape[-2]:
        return np.abs(np.linalg.det(jacobians))
    return np.sqrt(np.linalg.det(jacobians.swapaxes(-1, -2) @ jacobians))


class Location(NamedTuple):
    """For each point: the nearest simplex, the reference point there, and the distance to it."""

    simplex: Ints
    reference: Floats
    distance: Floats


@dataclass(frozen=True, eq=False)
class Simplices:
    """Simplices of one `dimension`, each a polynomial map of degree `order`.

    `nodes[s]` holds the images of the nodes of `lagrange(dimension, order)`, vertices first. They
    may be a mesh's cells, or the facets of a curve or surface.
    """

    nodes: Floats
    dimension: int
    order: int

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, which: Ints | Mask | slice) -> Self:
        return type(self)(self.nodes[which], self.dimension, self.order)

    @property
    def element(self) -> Any:
        return lagrange(self.dimension, self.order)

    @property
    def vertices(self) -> Floats:
        return self.nodes[:, : self.dimension + 1]

    @cached_property
    def _offsets(self) -> Floats:
        # Measured from each simplex's own vertex, so that no digits are lost far from the origin.
        return self.nodes - self.nodes[:, :1]

    def map_all(self, reference: Floats) -> Floats:
        """The images of the same reference points in every simplex: (simplex, point, axis)."""
        return self.nodes[:, :1] + tabulate(self.element, reference)[0] @ self._offsets

    def jacobians_all(self, reference: Floats) -> Floats:
        """The Jacobians that go with `map_all`: (simplex, point, axis, reference axis)."""
        gradients = tabulate(self.element, reference, 1)[1:]
        return np.einsum("dpn,snx->spxd", gradients, self._offsets, optimize=True)

    def map(self, simplex: Ints, reference: Floats) -> Floats:
        """The image of each reference point in its own simplex."""
        values = tabulate(self.element, reference)[0]
        return self.nodes[simplex, 0] + np.einsum("pn,pnx->px", values, self._offsets[simplex])

    def jacobians(self, simplex: Ints, reference: Floats) -> Floats:
        """The Jacobians that go with `map`."""
        gradients = tabulate(self.element, reference, 1)[1:]
        return np.einsum("dpn,pnx->pxd", gradients, self._offsets[simplex])

    def centers(self) -> Floats:
        return self.map_all(np.full((1, self.dimension), 1 / (self.dimension + 1)))[:, 0]

    def quadrature(self, degree: int) -> tuple[Floats, Floats, Floats]:
        """Reference points, and their images and weights in every simplex."""
        reference, weights = basix.make_quadrature(CELL_TYPES[self.dimension], degree)
        reference = np.asarray(reference, dtype=float)
        stretch = measure(self.jacobians_all(reference))
        return reference, self.map_all(reference), stretch * weights

    def volumes(self) -> Floats:
        return self.quadrature(2 * self.order)[2].sum(axis=1)

    @cached_property
    def radii(self) -> Floats:
        """The radius of a ball about each simplex's centre that holds it."""
        spread = self.nodes - self.centers()[:, None]
        return _RADIUS_MARGIN * np.linalg.norm(spread, axis=2).max(axis=1)

    @cached_property
    def _bows(self) -> Floats:
        """How far each simplex strays from the straight one."""
        straight = self.element.points @ self._offsets[:, 1 : self.dimension + 1]
        return np.linalg.norm(self._offsets - straight, axis=2).max(axis=1)

    @cached_property
    def curved(self) -> Mask:
        return self._bows > _STRAIGHT * self.radii + self.rounding

    def locate(self, points: Floats, reach: float = np.inf) -> Location:
        """The nearest simplex to each point; where none is within `reach`, just a near one."""
        found = Location(
            np.zeros(len(points), dtype=np.int64),
            np.zeros((len(points), self.dimension)),
            np.full(len(points), np.inf),
        )
        for start in range(0, len(points) if len(self) else 0, _CHUNK):
            part = slice(start, start + _CHUNK)
            self._search(points[part], reach, Location._make(array[part] for array in found))
        return found

    def _search(self, points: Floats, reach: float, best: Location) -> None:
        def attempt(which: Ints, simplex: Ints) -> None:
            reference, distance = self._project(
                simplex, points[which], np.minimum(best.distance[which], reach)
            )
            better = distance < best.distance[which]
            for array, new in zip(best, (simplex, reference, distance), strict=True):
                array[which[better]] = new[better]

        attempt(np.arange(len(points)), self._tree.query(points)[1])
        for members, tree, radius in self._size_classes:
            # Go outwards through this class until no further member can be nearer.
            pending, tried = np.flatnonzero(best.distance > self.rounding), 0
            while len(pending) and tried < len(members):
                # Batches grow geometrically, so that a far point takes few queries.
                ranks = np.arange(tried, min(3 * tried + 6, len(members))) + 1
                gaps, near = tree.query(points[pending], ranks, distance_upper_bound=radius + reach)
                for gap, neighbour in zip(gaps.T, near.T, strict=True):
                    distance = best.distance[pending]
                    is_open = (distance > self.rounding) & (gap - radius < distance)
                    if is_open.any():
                        attempt(pending[is_open], members[neighbour[is_open]])
                pending, tried = pending[is_open], int(ranks[-1])

    @cached_property
    def rounding(self) -> float:
        """The distance below which a point counts as lying on a simplex."""
        return _ROUNDING * float(np.abs(self.nodes).max(initial=0))

    @cached_property
    def _tree(self) -> cKDTree:
        return cKDTree(self.centers())

    @cached_property
    def _size_classes(self) -> list[tuple[Ints, cKDTree, float]]:
        """A search tree for each size, since in a graded mesh near centres are a poor guide."""
        # The offset puts the largest simplex in the class of those just below it.
        sizes = np.floor(np.log2(self.radii / self.radii.max()) / _CLASS_OCTAVES - 1e-9)
        classes = [np.flatnonzero(sizes == size) for size in np.unique(sizes)[::-1]]
        return [(c, cKDTree(self._tree.data[c]), float(self.radii[c].max())) for c in classes]

    @cached_property
    def _straight_maps(self) -> tuple[Floats, Floats]:
        jacobians = self._offsets[:, 1 : self.dimension + 1].swapaxes(1, 2)
        return jacobians, _pseudo_inverse(jacobians)

    def _project(self, simplex: Ints, points: Floats, cutoff: Floats) -> tuple[Floats, Floats]:
        """The point of each simplex near the given one, and how near; roughly, beyond `cutoff`."""
        jacobians, inverses = (maps[simplex] for maps in self._straight_maps)
        offsets = points - self.nodes[simplex, 0]
        reference = _into_simplex(np.einsum("pdx,px->pd", inverses, offsets))
        misses = offsets - np.einsum("pxd,pd->px", jacobians, reference)
        curved = np.flatnonzero(self.curved[simplex])
        moving = curved[
            (np.linalg.norm(misses, axis=1) - _BOW_MARGIN * self._bows[simplex] <= cutoff)[curved]
        ]
        for _ in range(_MOST_PROJECTION_STEPS):  # Gauss–Newton
            if not len(moving):
                break
            owner, old = simplex[moving], reference[moving]
            miss = points[moving] - self.map(owner, old)
            step = np.einsum("pdx,px->pd", _pseudo_inverse(self.jacobians(owner, old)), miss)
            reference[moving] = _into_simplex(old + step)
            # After a step of 1e-9, its square is left. A point off the simplex converges more
            # slowly, but needs less: its distance changes only with the square of the error.
            enough = 1e-9 + 1e-3 * np.linalg.norm(miss, axis=1) / self.radii[owner]
            moving = moving[np.abs(reference[moving] - old).max(axis=1) > enough]
        if len(curved):
            misses[curved] = points[curved] - self.map(simplex[curved], reference[curved])
        return reference, np.linalg.norm(misses, axis=1)
