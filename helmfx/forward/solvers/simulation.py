"""Compute V or F(q) to a tolerance, with an estimate of the error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from helmfx.forward.experiments.experiment import MOST_REFINED, Experiment, affordable_order
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import highest_indices
from helmfx.forward.solvers.helmholtz import (
    Helmholtz,
    Scattering,
    difference_problem,
    forward_problem,
)
from helmfx.meshing import Resolution, Scene, Waves
from helmfx.model import Forward, Numbers, Scatterer, SmoothShape
from helmfx.runtime import RootOnly, from_root, held, on_root, stage

_ROUNDING = 1e-11  # below this estimate the higher order is down to rounding

# What each kind of problem reaches in a few seconds; docs/accuracy.md has the errors.
_SMOOTH_TOLERANCE, _ROUGH_TOLERANCE, _TOLERANCE_IN_3D = 1e-12, 1e-7, 1e-5

# One refinement shrinks the cells by a factor in this range. The law of the error is not to be
# trusted over a longer step, and a shorter one gains less than a new mesh changes by chance.
_SHRINKING = (0.5, 0.85)


@dataclass(frozen=True, eq=False)
class Computed:
    """The data `matrix`, its estimated relative `error` in the Frobenius norm, and what it took."""

    matrix: Numbers
    error: float
    order: int
    unknowns: int


class Converged(NamedTuple):
    """The best matrix, with the `equation` and the solution that gave it."""

    computed: Computed
    equation: Helmholtz
    solved: Scattering


def tolerance_of(
    experiment: Experiment, scatterers: Sequence[Scatterer], forward: Forward
) -> float:
    """The given tolerance, or the default for the problem's smoothness and dimension."""
    if forward.tolerance is not None:
        return forward.tolerance
    if experiment.geometry.dimension == 3:
        return _TOLERANCE_IN_3D
    parts = [*scatterers, *experiment.structure.parts.values()]
    shapes = [experiment.geometry.shape, *(part.shape for part in parts)]
    is_smooth = all(isinstance(shape, SmoothShape) for shape in shapes)
    return _SMOOTH_TOLERANCE if is_smooth and experiment.excitation.is_smooth else _ROUGH_TOLERANCE


def compute_difference(
    experiment: Experiment,
    scene: RootOnly[Scene],
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
) -> Computed:
    """The data, such as V, where the `scene` holds the scatterers' shapes. Collective."""
    if not scatterers:
        experiment.check_background(wavenumber)
        return Computed(experiment.data(np.zeros((experiment.size, experiment.size))), 0.0, 0, 0)
    patterns = experiment.exact is None
    return solve_difference(experiment, scene, scatterers, wavenumber, forward, patterns).computed


def solve_difference(
    experiment: Experiment,
    scene: RootOnly[Scene],
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
    resolve_patterns: bool,
) -> Converged:
    """As `compute_difference`, with the scattered fields too. Collective."""
    solve = partial(difference_problem, scatterers=scatterers)
    return _scattering(experiment, scene, scatterers, wavenumber, forward, resolve_patterns, solve)


def _scattering(
    experiment: Experiment,
    scene: RootOnly[Scene],
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
    resolve_patterns: bool,
    solve: Callable[[Helmholtz], Scattering],
) -> Converged:
    experiment.check_background(wavenumber)
    waves = on_root(
        experiment.comm,
        lambda: _waves(experiment, held(scene), scatterers, wavenumber, resolve_patterns),
    )
    tolerance = tolerance_of(experiment, scatterers, forward)
    reach = from_root(experiment.comm, lambda: held(scene).reach)
    experiment = experiment.at(wavenumber, reach, tolerance).with_spares()
    return _converge(experiment, scene, waves, wavenumber, forward, tolerance, solve)


def compute_measurements(
    experiment: Experiment,
    scene: RootOnly[Scene],
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    forward: Forward,
) -> Computed:
    """F(q), with the arguments of `compute_difference`. Collective.

    With antennas there are no `scatterers`, and it is the total field of the background.
    """
    if not scatterers and experiment.exact is not None:
        experiment.check_background(wavenumber)
        plain = experiment.empty_data(wavenumber, None)
        if not experiment.structure.varies:
            return Computed(plain, 0.0, 0, 0)
        solved = _scattering(
            experiment, scene, (), wavenumber, forward, False, lambda e: held(e.known)
        )
        return replace(solved.computed, matrix=plain + solved.computed.matrix)

    def on_boundary() -> Waves:
        """F is read on the boundary itself, where the patterns' fields are roughest."""
        waves = _waves(experiment, held(scene), scatterers, wavenumber, True)
        return replace(waves, along_boundary=2 * waves.along_boundary, jump_weight=1.0)

    waves = on_root(experiment.comm, on_boundary)
    solve = partial(forward_problem, scatterers=scatterers)
    tolerance = tolerance_of(experiment, scatterers, forward)
    return _converge(experiment, scene, waves, wavenumber, forward, tolerance, solve).computed


def _waves(
    experiment: Experiment,
    scene: Scene,
    scatterers: Sequence[Scatterer],
    wavenumber: float,
    patterns: bool,
) -> Waves:
    """What a mesh of the scatterers must resolve."""
    return experiment.waves(wavenumber, highest_indices(scene, scatterers), patterns=patterns)


def _converge(
    experiment: Experiment,
    scene: RootOnly[Scene],
    waves: RootOnly[Waves],
    wavenumber: float,
    forward: Forward,
    tolerance: float,
    solve: Callable[[Helmholtz], Scattering],
) -> Converged:
    """Solve with two neighbouring orders on one mesh, and refine it until they agree.

    Their distance is the error of the lower order, so it errs on the safe side for the higher.
    """
    comm, geometry = experiment.comm, experiment.geometry
    whole = on_root(comm, lambda: experiment.structure.scene_with(held(scene)))
    dimension, goal = geometry.dimension, max(tolerance, _ROUNDING)
    usual = 6 if dimension == 2 and tolerance < 1e-5 else 4  # a high order pays at high accuracy
    order = forward.order or affordable_order(geometry, usual, experiment.given)
    other = order - 1 or 2
    if forward.mesh_size is None:
        resolution = Resolution.for_error(dimension, min(order, other), tolerance)
    else:
        resolution = Resolution.for_size(dimension, order, forward.mesh_size / geometry.length)
    may_refine = not (forward.order or forward.mesh_size or experiment.given)

    best = None
    while True:
        with stage("forward", f"Solving the forward problem at k = {wavenumber:g}"):
            mesh = experiment.mesh(whole, waves, resolution, max(order, 2))
            equation = Helmholtz(experiment, Space(mesh, order), wavenumber, resolution.error)
            solved = solve(equation)
            if (detuned := experiment.detuned(solved.whole)) is not None:
                experiment = detuned
                continue
            rougher = solve(Helmholtz(experiment, Space(mesh, other), wavenumber))
        data, rough = (experiment.data(each.matrix, each.known) for each in (solved, rougher))
        distance = np.linalg.norm(data - rough) / (np.linalg.norm(data) or 1)
        error, truncation = comm.bcast((float(distance), experiment.truncation(solved.whole)))
        # No finer mesh makes up for patterns that are left out.
        error, goal = max(error, truncation), max(goal, truncation)
        unknowns = equation.space.unknowns
        has_stalled = best is not None and error > best.computed.error / 2
        if best is None or error < best.computed.error:
            best = Converged(Computed(data, error, order, unknowns), equation, solved)
        if has_stalled or error <= goal or not may_refine:
            return best
        # Aim at a third of the goal, so that one refinement is usually enough.
        shrink = np.clip((goal / error / 3) ** (1 / (2 * other)), *_SHRINKING)
        shrink = max(shrink, (unknowns / MOST_REFINED[dimension]) ** (1 / dimension))
        if shrink > _SHRINKING[1]:
            return best
        resolution = Resolution(dimension, resolution.order, resolution.fineness * float(shrink))
