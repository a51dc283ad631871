"""The empty domain with its patterns: what every forward computation starts from."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.experiments.excitation import Excitation
from helmfx.forward.experiments.noise import add_complex_noise
from helmfx.forward.experiments.open.incident import Emitters
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.meshes import GivenMesh, build_mesh, unknowns_of
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import Structure, bends_fields
from helmfx.forward.solvers.solver import MODEL_ERROR
from helmfx.meshing import (
    ArcLength,
    DistributedMesh,
    Geometry,
    Resolution,
    Scene,
    Waves,
    dense_samples,
    given_mesh,
)
from helmfx.model import (
    Ball,
    Disk,
    Floats,
    Ints,
    Mask,
    Numbers,
    Receivers,
    Region,
    Scatterer,
    Sensitivities,
    Sources,
    SurfaceModes,
    Survey,
)
from helmfx.runtime import (
    Comm,
    RootOnly,
    check_unknowns,
    ranks_here,
    stage,
    together,
)

# The operator's patterns serve scatterers within this share of the region's radius. Pixels beyond
# it would ask for ever more multipoles; a picture that reaches them is doubtful in any case.
_REACH = 0.9

type Support = Disk | Ball | Region | None
"""Ω0, the set that holds the scatterers; None stands for the whole domain."""
type Lighting = Callable[[float], Callable[[Ints], Numbers]]
"""Gives for a wavenumber the function from some points' numbers to all antennas' fields there."""


class KnownFields(Protocol):
    """The patterns' fields in closed form, for the background's wavenumber κ; one point a row."""

    def fields(self, wavenumber: complex, points: Floats) -> Numbers: ...

    def at(self, wavenumber: complex, points: Floats, *, gradients: bool) -> list[Numbers]:
        """The `fields`, followed by their derivative along each axis if asked."""


class SymmetricProblem(NamedTuple):
    """The linearised problem V ≈ Σ a_m S_m at one wavenumber, as the paper's theory needs it.

    V is symmetric and has no holes, with errors of at most `delta`. Without absorption it is real,
    and at a pixel inside a scatterer, V − αS_m + δI has at most `d` negative eigenvalues.
    """

    wavenumber: float
    V: Numbers
    delta: float
    S: Sensitivities
    d: int


@dataclass(frozen=True, eq=False)
class Experiment(ABC):
    """Ω, q0 and the N patterns that the solvers compute with, on all ranks.

    `exact` is the fields' closed form, if any. `given` is the user's mesh, if that is to be solved
    on as it is. The solvers give the patterns' matrix V, and `data` makes of it what is measured.
    Each exterior has a subclass, and a line in `EXTERIORS`.
    """

    reads_patterns: ClassVar[bool] = True
    """Whether the patterns are the real sources and receivers, so that the data is V itself."""
    coarsening: ClassVar[float] = 1.0
    """How many times wider than for V the operator's cells may be, beside the wavelength."""

    comm: Comm
    geometry: Geometry
    structure: Structure
    size: int
    excitation: Excitation
    exact: KnownFields | None
    given: GivenMesh | None

    @classmethod
    @abstractmethod
    def of(
        cls,
        comm: Comm,
        case: Survey,
        geometry: Geometry,
        structure: Structure,
        modes: SurfaceModes | None,
    ) -> Self:
        """A case's experiment; `modes` are those that were stored with data. Collective."""

    def kappa(self, wavenumber: float) -> complex:
        """κ = k√q0, the wavenumber where there is no known structure."""
        return wavenumber * self.structure.uniform(wavenumber) ** 0.5

    def drifted(self, share: float) -> Self:
        """The experiment after q0 has risen by this share everywhere."""
        return replace(self, structure=replace(self.structure, scale=1 + share)) if share else self

    def waves(
        self,
        wavenumber: float,
        indices: Sequence[float],
        scatterers: Sequence[Scatterer] = (),
        *,
        patterns: bool,
    ) -> Waves:
        """What a mesh must resolve: scatterers with these indices, and the patterns if asked."""
        known = self.structure.highest(wavenumber)
        *parts, outside = (wavenumber * q**0.5 for q in (*indices, *known))
        every = enumerate([*scatterers, *self.structure.parts.values()])
        kinked = [number for number, part in every if bends_fields(part, self.structure.domain)]
        waves = Waves(outside, parts, kinked=kinked)
        if not patterns:
            return waves
        excitation = self.excitation
        if len(excitation.jumps):
            points = ArcLength(self.geometry).points(excitation.jumps)
            waves = replace(waves, jumps=excitation.jumps, jump_points=points)
        if excitation.wavenumber:
            spacing = 0.6 / excitation.wavenumber  # a tenth of a wavelength
            points = dense_samples(self.geometry.boundary, spacing)
            excited = points[np.any(excitation.values(points), axis=1)]
            waves = replace(waves, along_boundary=excitation.wavenumber, excited=excited)
        return waves

    def mesh(
        self, scene: RootOnly[Scene], waves: RootOnly[Waves], resolution: Resolution, order: int
    ) -> DistributedMesh:
        """The mesh to solve a scene on with elements of `order`: a new one, or the user's own."""
        if self.given is None:
            return build_mesh(self.comm, scene, waves, resolution, order, self.size)
        dimension = self.geometry.dimension
        unknowns = unknowns_of(self.given.cells, dimension, order)
        self._check_unknowns(unknowns)
        with stage("mesh"):
            return given_mesh(self.comm, scene, self.given.original)

    def boundary_terms(self, space: Space, wavenumber: float) -> list[tuple[float, list[Any]]]:
        """What the exterior adds to K − k²M: factors, each with a real and any imaginary matrix."""
        return []

    def around(self, scene: RootOnly[Scene]) -> Self:
        """The experiment for data alone, whose mesh need hold no more than a scene's parts."""
        return self

    @property
    def rank(self) -> int:
        """The greatest rank that the data can have."""
        return self.size

    def at(self, wavenumber: float, reach: float, tolerance: float) -> Self:
        """The patterns to solve for, if the scatterers lie within `reach` of the centroid."""
        return self

    def for_operator(self, wavenumber: float) -> Self:
        """The experiment with the patterns that the operator solves for."""
        geometry = self.geometry
        return self.at(wavenumber, _REACH * geometry.length, MODEL_ERROR[geometry.dimension])

    def with_spares(self) -> Self:
        """The experiment with further patterns, by which `truncation` judges the present ones."""
        return self

    def data(self, V: Numbers, known: Numbers | None = None) -> Numbers:
        """What the receivers read, with a column for each source.

        Where the patterns' closed form leaves out known structure, `known` is that one's own V.
        The methods that follow then take the sum of both.
        """
        return V

    @abstractmethod
    def empty_data(self, wavenumber: float, known: Numbers | None) -> Numbers:
        """What the receivers read without scatterers. It needs `exact`."""

    def mixtures(self, V: Numbers) -> Mixtures:
        """Which mixture of the patterns' fields each receiver and each source excites."""
        return Mixtures(np.eye(len(V)), np.eye(len(V)))

    def returning(self, readings: Numbers, known: Numbers) -> Numbers:
        """The patterns that the exterior sends back, for a wave that they read so.

        They add to that wave what the solvers' boundary condition leaves out.
        """
        return np.zeros_like(readings)

    def free_waves(self, wavenumber: float) -> Sequence[Callable[[Floats], Numbers]] | None:
        """The receivers' and the sources' fields at any points, if they need no patterns."""
        return None

    def detuned(self, V: Numbers) -> Self | None:
        """Another way to the same data, if this V is near a pole that the data does not have."""
        return None

    def truncation(self, V: Numbers) -> float:
        """An estimate of the data's relative error from the patterns that are left out."""
        return 0.0

    def incident(self, wavenumber: float, points: Floats) -> Numbers:
        """The field of each source without scatterers, one point a row. It needs `exact`."""
        assert self.exact is not None
        return self.exact.fields(self.kappa(wavenumber), points)

    @abstractmethod
    def noisy(self, values: Numbers, delta: float, seed: int | list[int]) -> Numbers:
        """One matrix of data, with simulated noise of the size δ."""

    @abstractmethod
    def check_background(self, wavenumber: float) -> None:
        """Refuse a wavenumber at which the empty domain cannot be solved."""

    def check_factors(  # noqa: B027 - most experiments have no poles
        self, factors: Factors, mass: Any, wavenumber: float, medium: str, uncertainty: float
    ) -> None:
        """Refuse a resonance of a factorised `medium`, if the data would have a pole there."""

    @abstractmethod
    def symmetric_form(
        self, values: Numbers, delta: float, S: Sensitivities, known: Numbers | None, absorbs: bool
    ) -> tuple[Numbers, float, Sensitivities]:
        """The data as a whole symmetric matrix, with its error and its sensitivities.

        The matrix is real unless the medium `absorbs`. `S` belongs to the solver's fields.
        """

    def coverage(self, measured: Mask) -> float:
        """About what share of the matrix of `symmetric_form` these measured entries determine."""
        return 1.0

    def symmetric_sensitivities(self, S: Sensitivities, known: Numbers | None) -> Sensitivities:
        """The sensitivities of the matrix of `symmetric_form`, if the data determines all of it."""
        return S

    @abstractmethod
    def negative_count(
        self, wavenumber: float, inside: float, support: Support, share: float
    ) -> int:
        """d(q̃) for the index q̃ that is `inside` on the support, and q0 elsewhere. Collective.

        On the support, only this `share` of the coefficient a counts.
        """

    def _check_unknowns(self, unknowns: float) -> None:
        """Refuse a problem that is too large for any of the machines. Collective."""
        job = (self.comm.size, ranks_here(self.comm))
        with together(self.comm):
            check_unknowns(unknowns, self.geometry.dimension, self.size, *job)


@dataclass(frozen=True, eq=False)
class AntennaExperiment(Experiment):
    """An experiment whose data is the complex scattered field of each source at each receiver."""

    reads_patterns: ClassVar[bool] = False

    receivers: Receivers
    sources: Sources

    @cached_property
    def emitters(self) -> Emitters:
        return Emitters.of(self.receivers, self.sources, self.geometry.dimension)

    def lighting(self, points: Floats) -> Lighting:
        """The waves that go out from the `emitters`, in single precision and without echoes."""
        fields = self.emitters.fields
        return lambda k: lambda chosen: fields(self.kappa(k), points[chosen], np.complex64)

    def noisy(self, values: Numbers, delta: float, seed: int | list[int]) -> Numbers:
        return add_complex_noise(values, delta, seed)
