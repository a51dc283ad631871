"""The background q0: a uniform index, and any known parts in it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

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
    HARD,
    SOFT,
    TE,
    WHOLE_MESH,
    Domain,
    Floats,
    InputError,
    Ints,
    Layer,
    Mask,
    Numbers,
    Region,
    Scatterer,
    Shape,
    Survey,
    coefficients,
    density_at,
    functions_of,
    index_at,
    layer_at,
    loss_key,
    obstacle_of,
    strata_of,
    uniform_index,
)
from helmfx.runtime import Comm, RootOnly, from_root, held, on_root, together

_SAMPLES_ACROSS = 40  # along the domain's radius, at which a function's greatest value is sought
_EDGELESS_REACH = 0.9  # of that radius; a function is taken to have met the outside index by then

_VARYING = ("index", "density", "obstacle")
OBSTACLE_CODES = {None: 0, SOFT: 1, HARD: 2}

type PartIndex = Callable[[Scatterer, Floats], Numbers]


@dataclass(frozen=True, eq=False)
class Materials:
    """The `index`, the `density` and the `OBSTACLE_CODES` at points, with a row for each cell.

    Each is one number if it is the same everywhere, and then on all ranks. The density is in units
    of the `domain`'s, whose own index is `plain`.
    """

    domain: Domain
    plain: complex
    index: Any
    density: Any = 1.0
    obstacle: Any = 0
    has_hard: bool = False  # on any rank

    @cached_property
    def coefficients(self) -> tuple[Any, Any]:
        """a and b. Both vanish in a sound-hard obstacle, which leaves its border ∂u/∂ν = 0."""
        a, b = coefficients(self.domain, self.plain, self.index, self.density)
        is_open = self.obstacle != OBSTACLE_CODES[HARD] if self.has_hard else True
        return a * is_open, b * is_open

    def with_arrays(self, change: Callable[[Numbers], Numbers]) -> Self:
        arrays: dict[str, Any] = {
            k: change(v) for k, v in vars(self).items() if k in _VARYING and np.ndim(v)
        }
        return replace(self, **arrays)

    def filled(self, count: int) -> Self:
        """The materials of so many points, with an array also where all have the same value."""
        arrays: dict[str, Any] = {k: np.broadcast_to(getattr(self, k), count) for k in _VARYING}
        return replace(self, **arrays)

    def with_parts(
        self, parts: Sequence[Scatterer], where: tuple[Ints, Floats, bool], k: float, section: str
    ) -> Self:
        """The materials with some parts `painted` over them. Errors name the `section`."""
        domain, changes = self.domain, dict[str, Any]()

        def paint(below: Any, values: PartIndex) -> Numbers:
            return painted(np.broadcast_to(below, where[1].shape[:2]), parts, *where, values)

        if parts:
            index = partial(index_at, domain=domain, wavenumber=k, section=section)
            changes["index"] = paint(self.index, index)
        if any(part.density is not None for part in parts):
            own = paint(np.nan, partial(density_at, domain=domain, section=section)).real
            changes["density"] = np.where(np.isnan(own), self.density, own)
        if any(part.obstacle for part in parts):
            changes["obstacle"] = paint(
                self.obstacle, lambda part, _: np.array(OBSTACLE_CODES[obstacle_of(part, domain)])
            ).real
        has_hard = self.has_hard or any(obstacle_of(part, domain) == HARD for part in parts)
        return replace(self, **changes, has_hard=has_hard)


@dataclass(frozen=True, eq=False)
class Structure:
    """The background: the `domain` with any `layers`, or else a `filling`; and the `parts`.

    q0 has a factor `scale`. A conductivity makes it depend on the wavenumber k. In each part and,
    last, outside them, |q0| ≤ |a + ib/k| for a pair (a, b) of the `peaks`. The parts lie within
    `reach` of the domain's centroid. The density lies between the two `densities`, in units of the
    domain's.
    """

    domain: Domain
    filling: Scatterer | None
    parts: dict[str, Scatterer]
    scene: RootOnly[Scene]
    peaks: Sequence[tuple[float, float]] = ()
    reach: float = 0.0
    scale: float = 1.0
    densities: tuple[float, float] = (1.0, 1.0)
    layers: Sequence[Layer] = ()

    @classmethod
    def of(cls, comm: Comm, case: Survey, geometry: Geometry) -> Self:
        """A case's background. Collective."""
        parts = {f"background.{number}": part for number, part in enumerate(case.background)}
        fills = bool(parts) and case.background[0].shape == Region(WHOLE_MESH)
        filling = parts.pop("background.0") if fills else None
        known = {key: part.shape for key, part in parts.items()}
        if case.domain.polarization == TE and geometry.dimension == 3:
            raise InputError('domain.polarization = "TE" needs a 2D domain; remove it')
        scene = on_root(comm, lambda: Scene(geometry, known=known))
        on_root(comm, lambda: check_obstacles(held(scene), list(parts.values())))
        plain = cls(case.domain, filling, parts, scene, layers=case.layers)
        peaks, reach, densities = from_root(comm, plain._extent)
        return replace(plain, peaks=peaks, reach=reach, densities=densities)

    @property
    def absorbs(self) -> bool:
        return any(self._loss_keys)

    @property
    def conducts(self) -> bool:
        """Whether q0 depends on the wavenumber."""
        return "conductivity" in self._loss_keys

    @property
    def _loss_keys(self) -> list[str | None]:
        materials = (self.domain, self.filling or self.domain, *self.layers, *self.parts.values())
        return list(map(loss_key, materials))

    @property
    def obstacles(self) -> set[str | None]:
        """The kinds of those among the parts."""
        return {obstacle_of(part, self.domain) for part in self.parts.values()} - {None}

    @property
    def varies(self) -> bool:
        """Whether it holds more than the fields' closed forms know of."""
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
            return np.full(len(points), self.plain(wavenumber, points).index)
        return self.materials_at(points, wavenumber).index

    def materials_at(self, points: Floats, wavenumber: float) -> Materials:
        """The materials with one value for each point. If they vary, only rank 0 can tell."""
        if not self.varies:
            return self.plain(wavenumber, points)
        found = self._materials(held(self.scene).labels(points), points[:, None], False, wavenumber)
        return found.with_arrays(np.ravel)

    def at_own(self, comm: Comm, points: Floats, wavenumber: float) -> Materials:
        """`materials_at` each rank's own points. Collective."""
        if not self.varies:
            return self.plain(wavenumber, points)
        shares = comm.gather(points)

        def arrays() -> list[dict[str, Any]]:  # the domain may hold a mesh, which cannot travel
            found = (self.materials_at(each, wavenumber) for each in held(shares))
            return [vars(each) | {"domain": None} for each in found]

        return Materials(**comm.scatter(on_root(comm, arrays)) | {"domain": self.domain})

    def plain(self, wavenumber: float, points: Floats) -> Materials:
        """The materials without known parts, at points whose coordinates lie on the last axis."""
        uniform = self.uniform(wavenumber)
        if not self.layers:
            return Materials(self.domain, uniform, uniform)
        tops, indices, densities = strata_of(self.domain, self.layers, wavenumber)
        numbers = layer_at(tops, points[..., -1])
        density = densities[numbers] if np.any(densities != 1) else 1.0
        return Materials(self.domain, uniform, self.scale * indices[numbers], density)

    def in_space(self, space: Space, wavenumber: float) -> Materials:
        """The materials at the quadrature points of this rank's cells. Collective."""
        if not self.varies:
            return self.plain(wavenumber, space.quadrature[1])
        mesh, scene = space.mesh, self.scene
        if mesh.is_given:
            labels = cell_labels(mesh, lambda centers: held(scene).region_labels(centers))
        else:
            labels = cell_labels(mesh, lambda centers: held(scene).labels(centers))
        with together(space.comm):
            return self._materials(labels, space.quadrature[1], mesh.is_given, wavenumber)

    def index_of(self, wavenumber: float, section: str = "scatterer") -> PartIndex:
        """The function that gives a part's q at some points. Its errors name the `section`."""
        return partial(index_at, domain=self.domain, wavenumber=wavenumber, section=section)

    def _materials(self, labels: Ints, points: Floats, by_points: bool, k: float) -> Materials:
        materials = replace(replace(self, scale=1.0).plain(k, points), plain=self.uniform(k))
        if self.filling is not None:
            everywhere = (np.zeros_like(labels), points, False)
            materials = materials.with_parts([self.filling], everywhere, k, "background")
        parts = list(self.parts.values())
        materials = materials.with_parts(parts, (labels, points, by_points), k, "background")
        return replace(materials, index=self.scale * materials.index)

    def _extent(self) -> tuple[list[tuple[float, float]], float, tuple[float, float]]:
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
            return [*inside, np.append(outside, strata_of(self.domain, self.layers, k).indices)]

        steady = values(math.inf)
        pairs = zip(steady, values(1.0) if self.conducts else steady, strict=True)
        sampled = [
            *zip(parts, points, strict=True),
            *([(self.filling, filled)] if self.filling else []),
        ]
        densities = np.hstack(
            [1, *(density_at(*each, self.domain, "background") for each in sampled)]
        )
        peaks = [(_greatest(q), _greatest(at_one - q)) for q, at_one in pairs]
        return peaks, reach, (np.nanmin(densities), np.nanmax(densities))


def pinned_by(space: Space, materials: Materials) -> Mask | None:
    """The unknowns with u = 0: all in a sound-soft obstacle, and the inner ones in a hard one."""
    if not np.ndim(materials.obstacle):
        return None
    is_soft, is_hard = (materials.obstacle[:, 0] == OBSTACLE_CODES[kind] for kind in (SOFT, HARD))
    return space.touched(is_soft) | ~space.touched(~is_hard)


def check_obstacles(scene: Scene, parts: Sequence[Scatterer]) -> None:
    """Refuse a scene of these parts, if one lies inside an obstacle."""
    for number, part in enumerate(parts):
        if part.obstacle:
            scene.check_empty(number)


def bends_fields(part: Scatterer, domain: Domain) -> bool:
    """Whether the fields' gradient jumps at a part's border, which makes its corners singular."""
    return domain.polarization == TE or part.density is not None or part.obstacle is not None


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
