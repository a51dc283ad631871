"""The experiment on a half space. Its patterns are the elements themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NoReturn, Self

import numpy as np

from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.experiments.excitation import Excitation
from helmfx.forward.experiments.experiment import AntennaExperiment, Lighting
from helmfx.forward.experiments.half.absorber import absorbing_terms, boxed, soft_surface
from helmfx.forward.experiments.half.elements import ElementWaves, Sight
from helmfx.forward.experiments.half.layers import Stack
from helmfx.forward.experiments.open.incident import Emitters
from helmfx.forward.fem.meshes import build_mesh
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import Structure
from helmfx.meshing import DistributedMesh, Geometry, Resolution, Scene, Waves
from helmfx.model import (
    Complexes,
    Floats,
    InputError,
    Ints,
    Numbers,
    Rays,
    SurfaceModes,
    Survey,
    antennas_of,
    bounds_of,
    recorded_times,
)
from helmfx.runtime import Comm, RootOnly, check_pairs, from_root, held, on_root

_THICKNESS = (3.0, 0.3)  # a and b in (a + bL)/κ, for a matched layer with the decay L
_CLEARANCE = 0.3  # between scatterers and that layer, as a share of the largest one's size
_ECHO_TOLERANCE = 2e-3
_FINEST = 1e-10
ONE_SIDED = (
    "the monotonicity test and the factorization method need sources and receivers all round, but "
    'a half space is seen from one side; use inversion.method = "auto"'
)


@dataclass(frozen=True, eq=False)
class HalfSpace(AntennaExperiment):
    """The fields are solved for in a box around the `bounds`, to about a `tolerance`.

    `at` gives it the closed form of one wavenumber. Traces stop at the time `end`, so a wave
    that goes to the surface and back is left out if it would come later.
    """

    coarsening: ClassVar[float] = 2.0

    bounds: Floats
    rays: Rays
    end: float = math.inf
    tolerance: float = _FINEST

    @classmethod
    def of(
        cls,
        comm: Comm,
        case: Survey,
        geometry: Geometry,
        structure: Structure,
        modes: SurfaceModes | None,
    ) -> Self:
        antennas = antennas_of(case)
        check_pairs(math.prod(each.size or 1 for each in antennas))
        size = Emitters.of(*antennas, geometry.dimension).count
        end = times[1] if (times := recorded_times(case)) else math.inf
        nowhere = Excitation(lambda points: np.ones((len(points), 1)), 0.0)
        place = (bounds_of(case.domain.shape), Rays.of(case), end)
        plain = cls(
            comm, geometry, structure, size, nowhere, None, None, antennas[0], antennas[1], *place
        )
        return plain.for_operator(1 / geometry.length)

    def at(self, wavenumber: float, reach: float, tolerance: float) -> Self:
        tolerance = max(tolerance, _FINEST)
        exact = ElementWaves(self.emitters, self._stack(wavenumber), min(tolerance / 10, 1e-4))
        return replace(self, exact=exact, tolerance=tolerance)

    def around(self, scene: RootOnly[Scene]) -> Self:
        def bounds() -> Floats:
            shapes = self.structure.scene_with(held(scene)).shapes.values()
            if not (samples := [each.samples(4) for each in shapes]):
                return self.bounds
            points = np.vstack(samples)
            clearance = _CLEARANCE * max(np.ptp(each, axis=0).max() for each in samples)
            return np.array([points.min(axis=0) - clearance, points.max(axis=0) + clearance])

        return replace(self, bounds=from_root(self.comm, bounds))

    def mesh(
        self, scene: RootOnly[Scene], waves: RootOnly[Waves], resolution: Resolution, order: int
    ) -> DistributedMesh:
        def in_box() -> Scene:
            thickness = (_THICKNESS[0] - _THICKNESS[1] * math.log(self.tolerance)) / held(
                waves
            ).background
            box = self._inner + thickness * np.c_[[-1, 1]]
            box[0, -1] = 0 if self._has_surface else box[0, -1]
            return boxed(held(scene), box, self.rays.tops[1:].tolist())

        return build_mesh(
            self.comm, on_root(self.comm, in_box), waves, resolution, order, self.size
        )

    def boundary_terms(self, space: Space, wavenumber: float) -> list[tuple[float, list[Any]]]:
        kappa = np.abs(self._stack(wavenumber).kappas).min()
        stretch = -math.log(self.tolerance) / kappa
        terms = absorbing_terms(space, self.structure, wavenumber, self._inner, stretch)
        is_soft = self._has_surface and self._mirror < 0
        return terms + ([soft_surface(space, kappa)] if is_soft else [])

    def data(self, V: Numbers, known: Numbers | None = None) -> Complexes:
        return V[self.emitters.receivers, : self.emitters.sources].astype(complex)

    def empty_data(self, wavenumber: float, known: Numbers | None) -> Complexes:
        """The background's total field, which is NaN where a receiver lies on a source."""
        V = ElementWaves(self.emitters, self._stack(wavenumber), _FINEST).at_elements()
        return self.data(V if known is None else V + known)

    def mixtures(self, V: Numbers) -> Mixtures:
        each = np.eye(self.size)
        return Mixtures(each[:, self.emitters.receivers], each[:, : self.emitters.sources])

    def incident(self, wavenumber: float, points: Floats) -> Numbers:
        waves = ElementWaves(self.emitters, self._stack(wavenumber), _FINEST)
        return waves.fields(0, points)[:, : self.emitters.sources]

    def lighting(self, points: Floats) -> Lighting:
        sights = Sight.all_of(self.emitters, points)
        order = np.argsort(np.concatenate([each.elements for each in sights]))

        def at(wavenumber: float) -> Callable[[Ints], Numbers]:
            stack = replace(self._stack(wavenumber), has_multiples=False)
            waves = ElementWaves(self.emitters, stack, _ECHO_TOLERANCE)
            if len(sights) == 1 and len(sights[0].offsets) == 1:
                return partial(sights[0].read, waves.tables(sights[0])[0])
            return lambda chosen: read(waves, chosen).take(order, axis=1)

        def read(waves: ElementWaves, chosen: Ints) -> Numbers:
            some = Sight.all_of(self.emitters, points[chosen])
            return np.hstack([each.read(waves.tables(each)[0]) for each in some])

        return at

    def check_background(self, wavenumber: float) -> None:
        """A half space has no resonance."""

    def symmetric_form(self, *arguments: Any, **more: Any) -> NoReturn:
        raise InputError(ONE_SIDED)

    def negative_count(self, *arguments: Any, **more: Any) -> NoReturn:
        raise InputError(ONE_SIDED)

    def _stack(self, wavenumber: float) -> Stack:
        tops = self.rays.tops
        a, b = self.structure.plain(wavenumber, tops[:, None]).coefficients
        a, kappas = (np.broadcast_to(each, len(tops)) for each in (a, wavenumber * np.sqrt(b / a)))
        return Stack(tops, kappas, a, self._mirror, self._mirror * self._has_surface, True)

    @property
    def _mirror(self) -> float:
        return 1.0 if self.structure.domain.surface == "hard" else -1.0

    @property
    def _has_surface(self) -> bool:
        """Whether a wave can go to the surface and back before the traces end."""
        rays, top = self.rays, self.bounds[0, -1]
        crossed = np.diff(
            np.append(rays.tops, np.inf).clip(self.emitters.vectors[:, -1].max(), top)
        )
        return bool(
            2 * (crossed @ (1 / rays.speeds) + min([top, *rays.tops[1:2]]) / rays.speeds[0])
            <= self.end
        )

    @property
    def _inner(self) -> Floats:
        """The box within the matched layer. It holds all that reflects."""
        box, interfaces = self.bounds.copy(), self.rays.tops[1:]
        box[:, -1] = min([box[0, -1], *interfaces]), max([box[1, -1], *interfaces])
        box[0, -1] = 0 if self._has_surface else box[0, -1]
        return box
