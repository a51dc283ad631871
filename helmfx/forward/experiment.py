"""The empty domain with its patterns: what every forward computation starts from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from helmfx.forward.closed_forms import ClosedForm, closed_form
from helmfx.forward.excitation import Excitation, excite
from helmfx.forward.resonance import BACKGROUND, check_distance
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
    geometry_of,
    graded_sizing,
)
from helmfx.model import Case, Domain, SurfaceModes
from helmfx.runtime import Comm, check_patterns, check_unknowns, on_root, stage

_FEWEST_PER_RANK = 4  # cells


@dataclass(frozen=True, eq=False)
class Experiment:
    """Ω, q0 and the N patterns, on all ranks. `exact` is the fields' closed form, if any."""

    comm: Comm
    geometry: Geometry
    index: float
    size: int
    excitation: Excitation
    exact: ClosedForm | None

    def waves(self, wavenumber: float, indices: Sequence[float], *, patterns: bool) -> Waves:
        """What a mesh must resolve, for parts with these indices, and the patterns if asked."""
        waves = Waves(wavenumber * math.sqrt(self.index), [wavenumber * q**0.5 for q in indices])
        if not patterns:
            return waves
        excitation = self.excitation
        if len(excitation.jumps):
            points = ArcLength(self.geometry).points(excitation.jumps)
            waves = replace(waves, jumps=excitation.jumps, jump_points=points)
        if excitation.wavenumber:
            points = dense_samples(self.geometry.boundary, 0.6 / excitation.wavenumber)
            excited = points[np.any(excitation.values(points), axis=1)]
            waves = replace(waves, along_boundary=excitation.wavenumber, excited=excited)
        return waves

    def check_background(self, wavenumber: float) -> None:
        """Refuse a resonance of the closed form; finite elements check as they factorise."""
        if self.exact is not None:
            root, geometry = math.sqrt(self.index), self.geometry
            # No mesh has fewer unknowns than this, and the search grows with the wavenumber too.
            unknowns = geometry.volume * (wavenumber * root) ** geometry.dimension
            check_unknowns(unknowns, geometry.dimension, self.size, self.comm.size)
            resonance = self.exact.nearest_resonance(wavenumber * root) / root
            check_distance(wavenumber, resonance, BACKGROUND)


def load_geometry(comm: Comm, domain: Domain) -> Geometry:
    """Read the domain on rank 0, and give the other ranks its boundary. Collective."""
    with stage("mesh", "Reading the domain"):
        geometry = on_root(comm, lambda: geometry_of(domain.shape))
    if comm.size == 1:
        return geometry
    boundary_only = comm.bcast(geometry and geometry.without_mesh())
    return geometry or boundary_only


def prepare(
    comm: Comm, case: Case, geometry: Geometry, modes: SurfaceModes | None = None
) -> Experiment:
    """Collective."""
    check_patterns(case.patterns.size)
    excitation = excite(comm, geometry, case.patterns, modes)
    exact = (
        closed_form(geometry.shape, case.patterns) if case.forward.background == "auto" else None
    )
    return Experiment(comm, geometry, case.domain.index, case.patterns.size, excitation, exact)


def build_mesh(
    comm: Comm, scene: Scene, waves: Waves, resolution: Resolution, order: int, patterns: int = 0
) -> DistributedMesh:
    """Mesh the scene that rank 0 holds for elements of `order`, and spread it. Collective."""

    def build() -> FittedMesh:
        dimension = scene.geometry.dimension

        def check(cells: float) -> None:
            unknowns = cells * order**dimension / math.factorial(dimension)
            check_unknowns(unknowns, dimension, patterns, comm.size)

        check(fewest_cells(scene, waves, resolution))
        sizing = graded_sizing(scene, waves, resolution)
        fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        # A large case on many ranks still has small meshes, such as that for the inertia.
        while len(fitted.cells) < _FEWEST_PER_RANK * comm.size:
            sizing = sizing.scaled(0.7)
            fitted = fitted_mesh(scene, sizing, order, waves.jumps)
        check(len(fitted.cells))
        return fitted

    with stage("mesh"):
        return distribute(comm, on_root(comm, build))
