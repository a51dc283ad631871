"""The empty domain with its patterns: what every forward computation starts from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from helmfx.formats import read_source, source_name
from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.experiments.closed_forms import ClosedForm
from helmfx.forward.experiments.excitation import Excitation
from helmfx.forward.fem.factors import Factors
from helmfx.forward.medium.structure import Structure
from helmfx.forward.solvers.solver import MODEL_ERROR
from helmfx.meshing import (
    ArcLength,
    DistributedMesh,
    FittedMesh,
    Geometry,
    Resolution,
    Scene,
    Waves,
    dense_samples,
    distribute,
    fewest_cells,
    fitted_mesh,
    geometry_of_mesh,
    geometry_of_shape,
    given_mesh,
    graded_sizing,
)
from helmfx.model import (
    Ball,
    Disk,
    Domain,
    Floats,
    Mesh,
    MeshSource,
    Numbers,
    Region,
    Sensitivities,
    Shape,
    SurfaceModes,
    Survey,
)
from helmfx.runtime import (
    Comm,
    RootOnly,
    check_unknowns,
    from_root,
    held,
    on_root,
    ranks_here,
    stage,
    together,
)

_FEWEST_PER_RANK = 4  # cells; the partitioners may leave a rank empty if there are fewer


# A mesh is not refined past so many unknowns unasked: their factors take a few gigabytes.
MOST_REFINED = {2: 400_000, 3: 150_000}
# From so many boundary facets on, the cells are small enough for this order, and a higher one
# would only cost memory. The limits are empirical.
_ORDER_FOR_FACETS = {2: ((2000, 4), (20_000, 3)), 3: ((2500, 3), (12_000, 2))}

# The operator's patterns serve scatterers within this share of the region's radius. Pixels beyond
# it would ask for ever more multipoles; a picture that reaches them is doubtful in any case.
_REACH = 0.9

type Support = Disk | Ball | Region | None
"""Ω0, the set that holds the scatterers; None stands for the whole domain."""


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
class GivenMesh:
    """How many `cells` a user's mesh has, and the DOLFINx mesh that it came from, if it did."""

    cells: int
    original: Any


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
    exact: ClosedForm | None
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

    @property
    def index(self) -> complex:
        """q0 where there is no known structure. It is a float unless it absorbs."""
        return self.structure.scale * self.structure.uniform

    def kappa(self, wavenumber: float) -> complex:
        """κ = k√q0, the wavenumber where there is no known structure."""
        return wavenumber * self.index**0.5

    def drifted(self, share: float) -> Self:
        """After q0 has risen by this share everywhere."""
        return replace(self, structure=replace(self.structure, scale=1 + share)) if share else self

    def waves(self, wavenumber: float, indices: Sequence[float], *, patterns: bool) -> Waves:
        """What a mesh must resolve: scatterers with these indices, and the patterns if asked."""
        *parts, outside = (wavenumber * q**0.5 for q in (*indices, *self.structure.highest))
        waves = Waves(outside, parts)
        if not patterns:
            return waves
        excitation = self.excitation
        if len(excitation.jumps):
            points = ArcLength(self.geometry).points(excitation.jumps)
            waves = replace(waves, jumps=excitation.jumps, jump_points=points)
        if excitation.wavenumber:
            points = dense_samples(
                self.geometry.boundary, 0.6 / excitation.wavenumber
            )  # ten a wavelength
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

    @property
    def robin(self) -> float:
        """σ in the boundary condition ∂u/∂ν + σu = g."""
        return 0.0 if self.exact is None else self.exact.robin

    @property
    def rank(self) -> int:
        """The greatest rank that the data can have."""
        return self.size

    def at(self, wavenumber: float, reach: float, tolerance: float) -> Self:
        """The patterns to solve for, if the scatterers lie within `reach` of the centroid."""
        return self

    def for_operator(self, wavenumber: float) -> Self:
        """With the patterns that the operator solves for."""
        geometry = self.geometry
        return self.at(wavenumber, _REACH * geometry.length, MODEL_ERROR[geometry.dimension])

    def with_spares(self) -> Self:
        """With the further patterns by which `truncation` judges the present ones."""
        return self

    def data(self, V: Numbers, known: Numbers | None = None) -> Numbers:
        """What the receivers read, with a column for each source.

        Where the patterns' closed form leaves out known structure, `known` is that one's own V.
        The methods that follow then take the sum of both.
        """
        return V

    def empty_data(self, wavenumber: float, known: Numbers | None) -> Numbers:
        """What they read without scatterers. It needs `exact`."""
        assert self.exact is not None
        return self.exact.measurements(self.kappa(wavenumber))

    def mixtures(self, V: Numbers) -> Mixtures:
        """Which mixture of the patterns' fields each receiver and each source excites."""
        return Mixtures(np.eye(len(V)), np.eye(len(V)))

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

    def check_factors(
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

    def symmetric_sensitivities(self, S: Sensitivities, known: Numbers | None) -> Sensitivities:
        """The sensitivities of that matrix, if the data leaves none of it open."""
        return S

    @abstractmethod
    def negative_count(self, wavenumber: float, inside: float, support: Support) -> int:
        """d(q̃) for the index q̃ that is `inside` on the support, and q0 elsewhere. Collective."""

    def _check_unknowns(self, unknowns: float) -> None:
        """Collective, so that machines of different sizes agree."""
        job = (self.comm.size, ranks_here(self.comm))
        with together(self.comm):
            check_unknowns(unknowns, self.geometry.dimension, self.size, *job)


def geometry_of(
    shape: Shape | MeshSource, read: Callable[[MeshSource], Mesh] = read_source
) -> Geometry:
    """Serial."""
    if isinstance(shape, Shape):
        return geometry_of_shape(shape)
    return geometry_of_mesh(read(shape), source_name(shape))


def load_geometry(comm: Comm, domain: Domain, read: Callable[[MeshSource], Mesh]) -> Geometry:
    """Read the domain on rank 0, and give the other ranks its boundary. Collective."""
    with stage("mesh", "Reading the domain"):
        geometry = on_root(comm, lambda: geometry_of(domain.shape, read))
    boundary_only = from_root(comm, lambda: held(geometry).without_mesh())
    return geometry or boundary_only


def unknowns_of(cells: float, dimension: int, order: int) -> float:
    """About so many: a cube holds dimension! cells, and order^dimension nodes."""
    return cells * order**dimension / math.factorial(dimension)


def affordable_order(geometry: Geometry, order: int, given: GivenMesh | None = None) -> int:
    """A lower order where a user's mesh makes the cells small anyway."""
    dimension, facets = geometry.dimension, len(geometry.boundary.patches)
    if given is None:
        return min([order, *(low for many, low in _ORDER_FOR_FACETS[dimension] if facets > many)])
    while order > 2 and unknowns_of(given.cells, dimension, order) > MOST_REFINED[dimension]:
        order -= 1
    return order


def build_mesh(
    comm: Comm,
    scene: RootOnly[Scene],
    waves: RootOnly[Waves],
    resolution: Resolution,
    order: int,
    patterns: int = 0,
) -> DistributedMesh:
    """Mesh a scene for elements of `order`, and spread it. Collective."""
    job = (comm.size, ranks_here(comm))

    def build(scene: Scene, waves: Waves) -> FittedMesh:
        dimension = scene.geometry.dimension

        def check(cells: float) -> None:
            check_unknowns(unknowns_of(cells, dimension, order), dimension, patterns, *job)

        check(fewest_cells(scene, waves, resolution))
        sizing = graded_sizing(scene, waves, resolution)
        fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        # A large case on many ranks still has small meshes, such as that for the inertia.
        while len(fitted.cells) < _FEWEST_PER_RANK * comm.size:
            sizing = sizing.scaled(0.7)  # twice the cells in 2D
            fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        check(len(fitted.cells))
        return fitted

    with stage("mesh"):
        return distribute(comm, on_root(comm, lambda: build(held(scene), held(waves))))
