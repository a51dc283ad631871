"""Compute V or F(q) to a tolerance, with an estimate of the error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.meshes import MOST_REFINED, affordable_order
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

type Solve = Callable[[Helmholtz], Scattering]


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


@dataclass(frozen=True, eq=False)
class Simulation:
    """The `scatterers` at one wavenumber, on meshes that follow their `scene`. It is collective."""

    experiment: Experiment
    scene: RootOnly[Scene]
    scatterers: Sequence[Scatterer]
    wavenumber: float
    settings: Forward

    def difference(self) -> Computed:
        """The data without noise, such as V."""
        experiment = self.experiment
        if self.scatterers:
            return self.scattering(resolve_patterns=experiment.exact is None).computed
        experiment.check_background(self.wavenumber)
        return Computed(experiment.data(np.zeros((experiment.size,) * 2)), 0.0, 0, 0)

    def scattering(self, solve: Solve | None = None, *, resolve_patterns: bool) -> Converged:
        """The difference problem's data with its fields, or those of another problem to `solve`."""
        experiment, k = self.experiment, self.wavenumber
        experiment.check_background(k)
        waves = on_root(experiment.comm, lambda: self._waves(resolve_patterns))
        reach = from_root(experiment.comm, lambda: held(self.scene).reach)
        experiment = (experiment if resolve_patterns else experiment.around(self.scene)).at(
            k, reach, tolerance_of(experiment, self.scatterers, self.settings)
        )
        solve = solve or partial(difference_problem, scatterers=self.scatterers)
        return self._converged(experiment.with_spares(), waves, solve)

    def measurements(self) -> Computed:
        """F(q). With antennas there are no `scatterers`, and it is the background's total field."""
        experiment = self.experiment
        if not self.scatterers and experiment.exact is not None:
            experiment.check_background(self.wavenumber)
            plain = experiment.empty_data(self.wavenumber, None)
            if not experiment.structure.varies:
                return Computed(plain, 0.0, 0, 0)
            known = self.scattering(lambda e: held(e.known), resolve_patterns=False).computed
            return replace(known, matrix=plain + known.matrix)
        # F is read on the boundary itself, where the patterns' fields are roughest.
        waves = on_root(experiment.comm, lambda: self._waves(True))
        waves = waves and replace(waves, along_boundary=2 * waves.along_boundary, jump_weight=1.0)
        solve = partial(forward_problem, scatterers=self.scatterers)
        return self._converged(experiment, waves, solve).computed

    def _waves(self, patterns: bool) -> Waves:
        """What a mesh of the scatterers must resolve."""
        index = self.experiment.structure.index_of(self.wavenumber)
        indices = highest_indices(held(self.scene), self.scatterers, index)
        return self.experiment.waves(self.wavenumber, indices, self.scatterers, patterns=patterns)

    def _converged(self, experiment: Experiment, waves: RootOnly[Waves], solve: Solve) -> Converged:
        """Solve with two neighbouring orders on one mesh, and refine it until they agree.

        Their distance is the error of the lower order, so it errs on the safe side for the higher.
        """
        comm = experiment.comm
        geometry = experiment.geometry
        forward = self.settings
        k = self.wavenumber
        tolerance = tolerance_of(experiment, self.scatterers, forward)
        whole = on_root(comm, lambda: experiment.structure.scene_with(held(self.scene)))
        dimension, goal = geometry.dimension, max(tolerance, _ROUNDING)
        usual = 6 if dimension == 2 and tolerance < 1e-5 else 4  # high orders pay at high accuracy
        order = forward.order or affordable_order(geometry, usual, experiment.given)
        other = order - 1 or 2
        if forward.mesh_size is None:
            resolution = Resolution.for_error(dimension, min(order, other), tolerance)
        else:
            resolution = Resolution.for_size(dimension, order, forward.mesh_size / geometry.length)
        may_refine = not (forward.order or forward.mesh_size or experiment.given)

        best = None
        while True:
            with stage("forward", f"Solving the forward problem at k = {k:g}"):
                mesh = experiment.mesh(whole, waves, resolution, max(order, 2))
                equation = Helmholtz(experiment, Space(mesh, order), k, resolution.error)
                solved = solve(equation)
                if (detuned := experiment.detuned(solved.whole)) is not None:
                    experiment = detuned
                    continue
                rougher = solve(Helmholtz(experiment, Space(mesh, other), k))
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
            resolution = Resolution(
                dimension, resolution.order, resolution.fineness * float(shrink)
            )
