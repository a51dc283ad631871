"""A domain with parts inside it: scatterers, or the set Ω0. Lives on rank 0."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from helmfx.meshing.geometry import Geometry
from helmfx.meshing.simplices import Simplices
from helmfx.meshing.surfaces import PatchSurface, facet_patches, surface_of
from helmfx.model import Floats, InputError, Ints, Region, Shape, facets_of

_TOUCHING = 1e-4  # the gap, as a share of the smaller part, that no mesh would resolve


class Scene:
    """Parts that lie inside a domain and whose borders do not cross, or an `InputError`.

    Regions of the domain's mesh may touch each other and the boundary; shapes may not. A shape may
    lie inside another shape, and the inner one then holds. The `known` parts of the background,
    by their keys, are numbered after the others, which may also lie in a known region.
    """

    def __init__(
        self,
        geometry: Geometry,
        parts: Sequence[Shape | Region] = (),
        key: str = "scatterer",
        known: Mapping[str, Shape | Region] | None = None,
    ) -> None:
        self.geometry, self._first_known, known = geometry, len(parts), known or {}
        self._keys = [
            f"{key}.{number}" if key == "scatterer" else key for number in range(len(parts))
        ]
        self._keys += known
        self.parts = parts = (*parts, *known.values())
        for name, part in zip(self._keys, parts, strict=True):
            if isinstance(part, Shape) and part.dimension != geometry.dimension:
                raise InputError(
                    f"{name}.shape: a {part.kind} is {part.dimension}D, but {geometry.name} is "
                    f"{geometry.dimension}D; choose a shape of that dimension"
                )
        self.shapes = {n: surface_of(p) for n, p in enumerate(parts) if isinstance(p, Shape)}
        self._cell_labels = self._label_regions()
        self._check_shapes()

    def labels(self, points: Floats) -> Ints:
        """The number of the part that holds each point, or −1."""
        labels = self.region_labels(points)
        for number in outer_first(self.parts):
            if isinstance(part := self.parts[number], Shape):
                labels[part.contains(points)] = number
        return labels

    def volume(self, number: int) -> float:
        """That of a part, less the parts inside it."""
        part = self.parts[number]
        if isinstance(part, Shape):
            inner = [
                other
                for other, surface in self.shapes.items()
                if other != number and _holds(part, surface)
            ]
            return part.volume - sum(map(self.volume, inner))
        return float(
            self.geometry.cells[np.flatnonzero(self._cell_labels == number)].volumes().sum()
        )

    def check_empty(self, number: int) -> None:
        """Refuse any shape inside a part that the waves do not enter."""
        part = self.parts[number]
        for other, surface in self.shapes.items():
            if isinstance(part, Shape):
                is_inside = other != number and _holds(part, surface)
            else:
                is_inside = bool(np.any(self.region_labels(surface.samples(4)) == number))
            if is_inside:
                raise InputError(
                    f"{self._keys[other]} lies inside the obstacle {self._keys[number]}, where no "
                    "wave reaches it; remove it"
                )

    @property
    def reach(self) -> float:
        """How far the shapes lie from the domain's centroid at most."""
        offsets = (surface.samples(4) - self.geometry.centroid for surface in self.shapes.values())
        return max((np.linalg.norm(each, axis=1).max() for each in offsets), default=0.0)

    def region_labels(self, points: Floats) -> Ints:
        """As `labels`, for the parts that are regions of the domain's mesh."""
        if self._cell_labels is None:
            return np.full(len(points), -1)
        cells = self.geometry.cell_at(points)
        return np.where(cells < 0, -1, self._cell_labels[cells])

    @cached_property
    def region_borders(self) -> PatchSurface | None:
        """The facets of the user's mesh where the index jumps."""
        if self._cell_labels is None or self.geometry.mesh is None:
            return None
        facets, labels = facets_of(self.geometry.mesh.cells), self._cell_labels
        jumps = (facets.other >= 0) & (labels[facets.cell] != labels[facets.other])
        patches = facet_patches(self.geometry.cells, facets.cell[jumps], facets.local[jumps])
        return PatchSurface.piecewise(patches) if jumps.any() else None

    @property
    def interfaces(self) -> list[PatchSurface]:
        """Every curve or surface inside the domain that a mesh must follow."""
        return [*self.shapes.values(), *([self.region_borders] if self.region_borders else [])]

    def _label_regions(self) -> Ints | None:
        regions = {n: part for n, part in enumerate(self.parts) if isinstance(part, Region)}
        if not regions:
            return None
        labels = np.full(len(self.geometry.cells), -1)
        for number, region in sorted(regions.items(), key=lambda item: not self._is_known(item[0])):
            key = self._keys[number]
            cells = self.geometry.region(f"{key}.region" if key[-1].isdigit() else key, region.name)
            for other in np.unique(labels[cells]):
                if other >= 0 and self._is_known(other) == self._is_known(number):
                    raise self._overlap(other, number)
            labels[cells] = number
        return labels

    def _is_known(self, number: int) -> bool:
        return number >= self._first_known

    def _overlap(self, first: int, second: int) -> InputError:
        names = [self._keys[number] for number in sorted((first, second))]
        cure = "move them apart, or put one shape wholly inside the other"
        return InputError(f"{names[0]} and {names[1]} overlap or touch; {cure}")

    def _check_shapes(self) -> None:
        for number, surface in self.shapes.items():
            samples = surface.samples(8)
            if not self.geometry.contains(samples).all() or _meets(surface, self.geometry.boundary):
                raise InputError(
                    f"{self._keys[number]} is not wholly inside the domain ({self.geometry.name}); "
                    "move or shrink it until it is clear of the boundary"
                )
            if surface.patches.radii.sum() < 1e-5 * self.geometry.length:
                raise InputError(
                    f"{self._keys[number]} is too small beside the domain to be meshed; "
                    "check that both are in the same unit"
                )
            inside = int(self.region_labels(samples).max())
            is_taken = inside >= 0 and not self._is_known(inside)
            if is_taken or (self.region_borders and _meets(surface, self.region_borders)):
                regions = [n for n in range(len(self.parts)) if n not in self.shapes]
                if inside < 0 and len(regions) > 1:
                    raise InputError(
                        f"{self._keys[number]} touches or encloses one of the mesh's regions that "
                        "the case names; move them apart"
                    )
                raise self._overlap(inside if inside >= 0 else regions[0], number)
        for (first, one), (second, other) in combinations(self.shapes.items(), 2):
            if _crosses(one, other) or _crosses(other, one):
                raise self._overlap(first, second)


def outer_first(parts: Sequence[Shape | Region]) -> list[int]:
    """The parts' numbers, such that a shape comes after any that holds it."""
    return sorted(range(len(parts)), key=lambda n: -getattr(parts[n], "volume", np.inf))


def _holds(shape: Shape, other: PatchSurface) -> bool:
    return bool(shape.contains(other.samples(4)).all())


def _crosses(surface: PatchSurface, other: PatchSurface) -> bool:
    assert surface.shape is not None
    return _touches(surface, other) if _holds(surface.shape, other) else _meets(surface, other)


def _meets(surface: PatchSurface, other: PatchSurface) -> bool:
    """Whether a shape holds any of another surface, or comes too close to it."""
    shape = surface.shape
    assert shape is not None
    return bool(shape.contains(other.samples(4)).any()) or _touches(surface, other)


def _touches(surface: PatchSurface, other: PatchSurface) -> bool:
    shape = surface.shape
    assert shape is not None
    size = shape.volume ** (1 / shape.dimension)
    return _gap(surface, other.patches) < _TOUCHING * size


def _gap(surface: PatchSurface, other: Simplices) -> float:
    """The distance between two surfaces, if it is small: sampled, then projected to and fro."""
    points = surface.samples(4)
    found = other.locate(points, reach=float(surface.patches.radii.max()))
    for _ in range(12):
        nearest = np.argsort(found.distance)[:16]
        if found.distance[nearest[0]] > surface.patches.radii.max() / 2:
            break
        back = surface.patches.locate(other.map(found.simplex[nearest], found.reference[nearest]))
        found = other.locate(surface.patches.map(back.simplex, back.reference))
    return float(found.distance.min())
