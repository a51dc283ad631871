"""The background q0: a uniform index, and any known parts in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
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
    Floats,
    Ints,
    Numbers,
    Region,
    Scatterer,
    Shape,
    Survey,
    absorbs,
    index_at,
    uniform_index,
)
from helmfx.runtime import Comm, RootOnly, from_root, held, on_root, together

_SAMPLES_ACROSS = 40  # along the domain's radius, at which a function's greatest value is sought
_EDGELESS_REACH = 0.9  # of that radius; a function is taken to have met the outside index by then


@dataclass(frozen=True, eq=False)
class Structure:
    """q0 is `scale` times: the `uniform` index or else that of the `filling`, and the `parts`'.

    `highest` bounds |q0| in each part and, last, outside them. They lie within `reach` of the
    domain's centroid.
    """

    uniform: complex
    filling: Scatterer | None
    parts: dict[str, Scatterer]
    scene: RootOnly[Scene]
    highest: Sequence[float] = ()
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
        plain = cls(uniform_index(case.domain), filling, parts, scene)
        highest, reach = from_root(comm, plain._extent)
        return replace(plain, highest=highest, reach=reach)

    @property
    def absorbs(self) -> bool:
        parts = filter(None, (self.filling, *self.parts.values()))
        return bool(self.uniform.imag) or any(map(absorbs, parts))

    @property
    def varies(self) -> bool:
        return bool(self.parts or self.filling)

    def scene_with(self, scatterers: Scene) -> Scene:
        """The scatterers, and after them the known parts. Serial."""
        if not self.parts:
            return scatterers
        known = {key: part.shape for key, part in self.parts.items()}
        return Scene(scatterers.geometry, scatterers.parts, known=known)

    def at(self, points: Floats) -> Numbers:
        """q0 at any points. Only rank 0 can tell."""
        return self._values(held(self.scene).labels(points), points[:, None], False)[:, 0]

    def in_space(self, space: Space) -> Numbers | complex:
        """q0 at the quadrature points of this rank's cells, or one number for all. Collective."""
        if not self.varies:
            return self.scale * self.uniform
        mesh, scene = space.mesh, self.scene
        if mesh.is_given:
            labels = cell_labels(mesh, lambda centers: held(scene).region_labels(centers))
        else:
            labels = cell_labels(mesh, lambda centers: held(scene).labels(centers))
        with together(space.comm):
            return self._values(labels, space.quadrature[1], mesh.is_given)

    def _values(self, labels: Ints, points: Floats, by_points: bool) -> Numbers:
        values = np.full(points.shape[:2], self.uniform)
        if self.filling is not None:
            flat = points.reshape(-1, points.shape[2])
            values = index_at(self.filling, flat, "background").reshape(values.shape)
        parts = list(self.parts.values())
        return self.scale * painted(values, parts, labels, points, by_points, "background")

    def _extent(self) -> tuple[list[float], float]:
        scene = held(self.scene)
        highest = highest_indices(scene, list(self.parts.values()), "background")
        if self.filling is None:
            return [*highest, abs(self.uniform)], scene.reach
        length = scene.geometry.length
        values = self.at(points_in_domain(scene.geometry, length / _SAMPLES_ACROSS))
        outside = float(np.abs(values).max(initial=abs(self.uniform)))
        return [*highest, outside], max(scene.reach, _EDGELESS_REACH * length)


def painted(
    values: Numbers,
    parts: Sequence[Scatterer],
    labels: Ints,
    points: Floats,
    by_points: bool,
    section: str = "scatterer",
) -> Numbers:
    """The `values` at each cell's `points`, with each part's index where the cell has its label.

    On a mesh that does not follow the shapes, those are found `by_points`.
    """
    values = values.astype(complex if any(absorbs(part) for part in parts) else values.dtype)
    for number in outer_first([part.shape for part in parts]):
        part = parts[number]
        inside = np.broadcast_to(labels[:, None] == number, values.shape)
        if by_points and isinstance(part.shape, Shape):
            inside = part.shape.contains(points.reshape(-1, points.shape[2])).reshape(values.shape)
        if inside.any():
            values[inside] = index_at(part, points[inside], section)
    return values


def highest_indices(
    scene: Scene, parts: Sequence[Scatterer], section: str = "scatterer"
) -> list[float]:
    """The greatest |q| in each of the scene's first parts."""

    def highest(number: int, part: Scatterer) -> float:
        points = np.zeros((1, 1))
        if callable(part.index) or callable(part.absorption):
            points = points_in_part(scene, number, scene.geometry.length / _SAMPLES_ACROSS)
        return float(np.abs(index_at(part, points, section)).max(initial=0))

    return [highest(number, part) for number, part in enumerate(parts)]
