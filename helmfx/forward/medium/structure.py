"""The background q0: a uniform index, and any known parts in it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from helmfx.forward.fem.space import Space
from helmfx.meshing import (
    Geometry,
    Scene,
    cell_labels,
    outer_first,
    points_in_domain,
    points_in_part,
)
from helmfx.model import (
    WHOLE_MESH,
    Domain,
    Floats,
    Ints,
    Numbers,
    Region,
    Scatterer,
    Shape,
    Survey,
    functions_of,
    index_at,
    loss_key,
    uniform_index,
)
from helmfx.runtime import Comm, RootOnly, from_root, held, on_root, together

_SAMPLES_ACROSS = 40  # along the domain's radius, at which a function's greatest value is sought
_EDGELESS_REACH = 0.9  # of that radius; a function is taken to have met the outside index by then

type PartIndex = Callable[[Scatterer, Floats], Numbers]


@dataclass(frozen=True, eq=False)
class Structure:
    """q0 is `scale` times: the index of the `domain` or else of the `filling`, and the `parts`'.

    A conductivity makes it depend on the wavenumber k. In each part and, last, outside them,
    |q0| ≤ |a + ib/k| for a pair (a, b) of the `peaks`. The parts lie within `reach` of the domain's
    centroid.
    """

    domain: Domain
    filling: Scatterer | None
    parts: dict[str, Scatterer]
    scene: RootOnly[Scene]
    peaks: Sequence[tuple[float, float]] = ()
    reach: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, comm: Comm, case: Survey, geometry: Geometry) -> Self:
        """A case's background. Collective."""
        parts = {f"background.{number}": part for number, part in enumerate(case.background)}
        fills = bool(parts) and case.background[0].shape == Region(WHOLE_MESH)
        filling = parts.pop("background.0") if fills else None
        known = {key: part.shape for key, part in parts.items()}
        scene = on_root(comm, lambda: Scene(geometry, known=known))
        plain = cls(case.domain, filling, parts, scene)
        peaks, reach = from_root(comm, plain._extent)
        return replace(plain, peaks=peaks, reach=reach)

    @property
    def absorbs(self) -> bool:
        return any(self._loss_keys)

    @property
    def conducts(self) -> bool:
        """Whether q0 depends on the wavenumber."""
        return "conductivity" in self._loss_keys

    @property
    def _loss_keys(self) -> list[str | None]:
        materials = (self.domain, self.filling or self.domain, *self.parts.values())
        return list(map(loss_key, materials))

    @property
    def varies(self) -> bool:
        return bool(self.parts or self.filling)

    def uniform(self, wavenumber: float) -> complex:
        """q0 where there is no known structure. It is a float unless it absorbs."""
        return self.scale * uniform_index(self.domain, wavenumber)

    def highest(self, wavenumber: float) -> list[float]:
        """Bounds on |q0| without the `scale`: in each part and, last, outside them."""
        return [math.hypot(steady, falling / wavenumber) for steady, falling in self.peaks]

    def scene_with(self, scatterers: Scene) -> Scene:
        """The scatterers, and after them the known parts. Serial."""
        if not self.parts:
            return scatterers
        known = {key: part.shape for key, part in self.parts.items()}
        return Scene(scatterers.geometry, scatterers.parts, known=known)

    def at(self, points: Floats, wavenumber: float) -> Numbers:
        """q0 at any points. If it `varies`, only rank 0 can tell."""
        if not self.varies:
            return np.full(len(points), self.uniform(wavenumber))
        labels = held(self.scene).labels(points)
        return self._values(labels, points[:, None], False, wavenumber)[:, 0]

    def in_space(self, space: Space, wavenumber: float) -> Numbers | complex:
        """q0 at the quadrature points of this rank's cells, or one number for all. Collective."""
        if not self.varies:
            return self.uniform(wavenumber)
        mesh, scene = space.mesh, self.scene
        if mesh.is_given:
            labels = cell_labels(mesh, lambda centers: held(scene).region_labels(centers))
        else:
            labels = cell_labels(mesh, lambda centers: held(scene).labels(centers))
        with together(space.comm):
            return self._values(labels, space.quadrature[1], mesh.is_given, wavenumber)

    def index_of(self, wavenumber: float, section: str = "scatterer") -> PartIndex:
        """The function that gives a part's q at some points. Its errors name the `section`."""
        return partial(index_at, domain=self.domain, wavenumber=wavenumber, section=section)

    def _values(self, labels: Ints, points: Floats, by_points: bool, wavenumber: float) -> Numbers:
        values = np.full(points.shape[:2], uniform_index(self.domain, wavenumber))
        index = self.index_of(wavenumber, "background")
        if self.filling is not None:
            flat = points.reshape(-1, points.shape[2])
            values = index(self.filling, flat).reshape(values.shape)
        parts = list(self.parts.values())
        return self.scale * painted(values, parts, labels, points, by_points, index)

    def _extent(self) -> tuple[list[tuple[float, float]], float]:
        scene, parts = held(self.scene), self.parts.values()
        length, reach = scene.geometry.length, scene.reach
        points = [_samples(scene, number, part) for number, part in enumerate(parts)]
        filled = np.zeros((0, scene.geometry.dimension))
        if self.filling is not None:
            filled = points_in_domain(scene.geometry, length / _SAMPLES_ACROSS)
            reach = max(reach, _EDGELESS_REACH * length)

        def values(k: float) -> list[Numbers]:
            inside = map(self.index_of(k, "background"), parts, points)
            outside = self.at(filled, k) if len(filled) else np.zeros(0)
            return [*inside, np.append(outside, self.uniform(k))]

        steady = values(math.inf)
        pairs = zip(steady, values(1.0) if self.conducts else steady, strict=True)
        return [(_greatest(q), _greatest(at_one - q)) for q, at_one in pairs], reach


def painted(
    values: Numbers,
    parts: Sequence[Scatterer],
    labels: Ints,
    points: Floats,
    by_points: bool,
    index: PartIndex,
) -> Numbers:
    """The `values` at each cell's `points`, with each part's index where the cell has its label.

    On a mesh that does not follow the shapes, those are found `by_points`.
    """
    values = values.astype(complex if any(map(loss_key, parts)) else values.dtype)
    for number in outer_first([part.shape for part in parts]):
        part = parts[number]
        inside = np.broadcast_to(labels[:, None] == number, values.shape)
        if by_points and isinstance(part.shape, Shape):
            inside = part.shape.contains(points.reshape(-1, points.shape[2])).reshape(values.shape)
        if inside.any():
            values[inside] = index(part, points[inside])
    return values


def highest_indices(scene: Scene, parts: Sequence[Scatterer], index: PartIndex) -> list[float]:
    """The greatest |q| in each of the scene's first parts."""
    return [_greatest(index(part, _samples(scene, n, part))) for n, part in enumerate(parts)]


def _samples(scene: Scene, number: int, part: Scatterer) -> Floats:
    """Points that show the values of a scene's part. Any one will do, if it is uniform."""
    if not functions_of(part):
        return np.zeros((1, 1))
    return points_in_part(scene, number, scene.geometry.length / _SAMPLES_ACROSS)


def _greatest(values: Numbers) -> float:
    return float(np.abs(values).max(initial=0))
