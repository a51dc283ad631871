"""A case's own scatterers, and their exact data. Only simulations and scores may use them."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from helmfx.forward.grid.ranks import ensemble_for
from helmfx.forward.grid.simulation import GridSimulation
from helmfx.forward.medium.structure import Materials, check_obstacles
from helmfx.forward.medium.user_objects import gathered_parts
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.simulation import Computed, Simulation
from helmfx.meshing import Scene
from helmfx.model import (
    Case,
    Floats,
    Numbers,
    reference_wavenumber,
    simulates_on_grid,
    simulates_traces,
    waves_named,
)
from helmfx.runtime import RootOnly, held, on_root, report_progress


class Truth:
    """The scatterers of a `case`, in its `problem`. Creating it and its methods are collective."""

    def __init__(self, problem: Problem, case: Case) -> None:
        self.problem, scatterers = problem, gathered_parts("scatterer", case.scatterers)
        self.case = replace(case, **vars(problem.case), scatterers=scatterers)

    def scene(self) -> RootOnly[Scene]:
        """The scatterers' shapes, checked against the domain and the known structure."""
        problem, case = self.problem, self.case
        geometry, structure = problem.geometry(), problem.structure()
        shapes = tuple(each.shape for each in case.scatterers)

        def checked() -> Scene:
            whole = structure.scene_with(scene := Scene(geometry, shapes))
            check_obstacles(whole, [*case.scatterers, *structure.parts.values()])
            return scene

        obstacles = tuple(each.obstacle for each in case.scatterers)
        key = (case.domain.shape, shapes, obstacles, case.background)
        return problem.piece("scene", key, lambda: on_root(problem.comm, checked))

    def materials(self) -> RootOnly[Callable[[Floats], list[Materials]]]:
        """The function that gives the true materials at any points, and the background's.

        Each has a value for each point, at the lowest wavenumber.
        """
        scene, structure, case = self.scene(), self.problem.structure(), self.case

        def at(points: Floats) -> list[Materials]:
            k, labels = reference_wavenumber(case), structure.scene_with(held(scene)).labels(points)
            known = structure.materials_at(points, k)
            known = known.with_arrays(lambda values: values[:, None])
            where = (labels, points[:, None], False)
            true = known.with_parts(case.scatterers, where, k, "scatterer")
            return [each.with_arrays(np.ravel).filled(len(points)) for each in (true, known)]

        return None if scene is None else at

    def simulation(self, wavenumber: float, drift: float = 0.0) -> Simulation | GridSimulation:
        """The simulation of the scatterers, after q0 has risen by the share `drift`."""
        return self.problem.simulation(self.scene(), self.case.scatterers, wavenumber, drift)

    def difference(self, wavenumber: float, drift: float = 0.0) -> Computed:
        """The data without noise: V = F(q) − F(q0), or the scattered field."""
        problem = self.problem

        def compute() -> Computed:
            if simulates_on_grid(self.case, self.case.scatterers) or simulates_traces(self.case):
                return self._side_by_side(drift)[wavenumber]
            return self.simulation(wavenumber, drift).difference()

        key = (
            problem.experiment_key,
            self.case.scatterers,
            wavenumber,
            problem.accuracy_key,
            drift,
        )
        return problem.per_wavenumber("difference", key, compute)

    def total(self, wavenumber: float) -> Numbers:
        """The measurements themselves: F(q), or the total field."""
        if self.problem.experiment().reads_patterns:  # F(q) exists even where F(q0) has a pole
            return self.simulation(wavenumber).measurements().matrix
        return self.problem.empty_data(wavenumber).matrix + self.difference(wavenumber).matrix

    def _side_by_side(self, drift: float) -> dict[float, Computed]:
        """The differences at all wavenumbers, which groups of ranks simulate side by side."""
        problem, wavenumbers = self.problem, self.case.wavenumbers

        def compute() -> dict[float, Computed]:
            ensemble = ensemble_for(problem.comm, self.case, wavenumbers)
            truth = Truth(problem.on_group(ensemble.group), self.case)

            def simulated(k: float) -> Computed:
                report_progress(f"Simulating at {waves_named(self.case, [k])}")
                return truth.simulation(k, drift).difference()

            own = ensemble.map(simulated, wavenumbers)
            return dict(ChainMap(*problem.comm.allgather(own)))

        return problem.piece("side by side", (problem.identity, drift), compute)
