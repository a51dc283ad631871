"""Compute V or F(q) to a tolerance, with an estimate of the error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from helmfx.forward.experiment import Experiment, build_mesh
from helmfx.forward.helmholtz import Helmholtz, difference_problem, forward_problem
from helmfx.forward.space import Space
from helmfx.meshing import Geometry, Resolution, Scene, Waves, points_in_part
from helmfx.model import Floats, Forward, Scatterer, SmoothShape
from helmfx.runtime import on_root, stage

_MOST_REFINED = {2: 400_000, 3: 150_000}  # unknowns; a mesh is not refined past this unasked
_ROUNDING = 1e-11  # below this estimate the higher order is down to rounding


@dataclass(frozen=True, eq=False)
class Computed:
    """A `matrix`, its estimated relative `error` in the Frobenius norm, and what it took."""

    matrix: Floats
    error: float
    order: int
    unknowns: int


def tolerance_of(
    experiment: Experiment, scatterers: Sequence[Scatterer], forward: Forward
) -> float:
    """The given tolerance, or the default for the problem's smoothness and dimension."""
    if forward.tolerance is not None:
        return forward.tolerance
    if experiment.geometry.dimension == 3:
        return 1e-5
    shapes = [experiment.geometry.shape, *(scatterer.shape for scatterer in scatterers)]
    is_smooth = all(isinstance(shape, SmoothShape) for shape in shapes)
    return 1e-12 if is_smooth and experiment.excitation.is_smooth else 1e-7


def affordable_order(geometry: Geometry, order: int) -> int:
    """A lower order where a user's mesh has so many boundary facets that cells are small anyway."""
    facets = len(geometry.boundary.patches)
    limits = {2: ((2000, 4), (20_000, 3)), 3: ((2500, 3), (12_000, 2))}
    return min([order, *(low for many, low in limits[geometry.dimension] if facets > many)])


def compute_difference(
    experiment: Experiment,
    scene: Scene,
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
) -> Computed:
    """V = F(q) − F(q0), where rank 0 holds the `scene` of the scatterers' shapes. Collective."""
    experiment.check_background(wavenumber)
    if not scatterers:
        return Computed(np.zeros((experiment.size, experiment.size)), 0.0, 0, 0)
    waves = waves_of(experiment, scene, scatterers, wavenumber, patterns=experiment.exact is None)
    forward = replace(forward, tolerance=tolerance_of(experiment, scatterers, forward))

    def solve(equation: Helmholtz) -> Floats:
        return difference_problem(equation, scatterers).matrix

    return converge(experiment, scene, waves, wavenumber, forward, solve)


def compute_measurements(
    experiment: Experiment,
    scene: Scene,
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
) -> Computed:
    """F(q), with the arguments of `compute_difference`. Collective."""
    if not scatterers and experiment.exact is not None:
        experiment.check_background(wavenumber)
        return Computed(
            experiment.exact.measurements(wavenumber * experiment.index**0.5), 0.0, 0, 0
        )
    waves = waves_of(experiment, scene, scatterers, wavenumber, patterns=True)
    # F is read on the boundary itself, where the patterns' fields are roughest.
    waves = waves and replace(waves, along_boundary=2 * waves.along_boundary, jump_weight=1.0)
    forward = replace(forward, tolerance=tolerance_of(experiment, scatterers, forward))

    def solve(equation: Helmholtz) -> Floats:
        return forward_problem(equation, scatterers)

    return converge(experiment, scene, waves, wavenumber, forward, solve)


def waves_of(
    experiment: Experiment,
    scene: Scene,
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    *,
    patterns: bool,
) -> Waves:
    """What a mesh of the scatterers must resolve, on rank 0. Collective."""

    def highest_index(number: int) -> float:
        index = scatterers[number].index
        if not callable(index):
            return index
        points = points_in_part(scene, number, experiment.geometry.length / 40)
        return float(np.abs(scatterers[number]._index_at(points)).max(initial=0))

    def waves() -> Waves:
        indices = [highest_index(number) for number in range(len(scatterers))]
        return experiment.waves(wavenumber, indices, patterns=patterns)

    return on_root(experiment.comm, waves)


def converge(
    experiment: Experiment,
    scene: Scene,
    waves: Waves,
    wavenumber: float,
    forward: Forward,
    solve: Callable[[Helmholtz], Floats],
) -> Computed:
    """Solve with two neighbouring orders on one mesh, and refine it until they agree.

    Their distance is the error of the lower order, so it errs on the safe side for the higher.
    """
    comm, geometry = experiment.comm, experiment.geometry
    dimension, tolerance = geometry.dimension, forward.tolerance
    assert tolerance is not None
    usual = 6 if dimension == 2 and tolerance < 1e-5 else 4
    order = forward.order or affordable_order(geometry, usual)
    other = order - 1 or 2
    if forward.mesh_size is None:
        resolution = Resolution.for_error(dimension, min(order, other), tolerance)
    else:
        resolution = Resolution.for_size(dimension, order, forward.mesh_size / geometry.length)
    best = None
    while True:
        with stage("forward", f"Solving the forward problem at k = {wavenumber:g}"):
            mesh = build_mesh(comm, scene, waves, resolution, max(order, 2), experiment.size)
            space = Space(mesh, order)
            matrix = solve(Helmholtz(experiment, space, wavenumber, resolution.error))
            distance = np.linalg.norm(
                matrix - solve(Helmholtz(experiment, Space(mesh, other), wavenumber))
            )
        error = comm.bcast(float(distance / (np.linalg.norm(matrix) or 1)))
        has_stalled = best is not None and error > best.error / 2
        if best is None or error < best.error:
            best = Computed(matrix, error, order, space.unknowns)
        if has_stalled or error <= max(tolerance, _ROUNDING) or forward.order or forward.mesh_size:
            return best
        shrink = np.clip((max(tolerance, _ROUNDING) / error / 3) ** (1 / (2 * other)), 0.5, 0.85)
        shrink = max(shrink, (space.unknowns / _MOST_REFINED[dimension]) ** (1 / dimension))
        if shrink > 0.85:
            return best
        resolution = Resolution(dimension, resolution.order, resolution.fineness * float(shrink))
