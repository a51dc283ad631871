"""A case's own scatterers, and their exact data. Only simulations and scores may use them."""

from dataclasses import replace
from functools import partial

from helmfx.forward.medium.user_objects import gathered_parts
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.simulation import Computed, compute_difference, compute_measurements
from helmfx.meshing import Scene
from helmfx.model import Case
from helmfx.runtime import RootOnly, on_root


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
            structure.scene_with(scene := Scene(geometry, shapes))
            return scene

        key = (case.domain.shape, shapes, case.background)
        return problem.piece("scene", key, lambda: on_root(problem.comm, checked))

    def difference(self, wavenumber: float, drift: float = 0.0) -> Computed:
        """The data without noise: V = F(q) − F(q0), or the scattered field.

        Both are measured after q0 has risen by the share `drift`.
        """
        problem, inputs = self.problem, (self.case.scatterers, wavenumber, self.case.forward)
        compute = partial(
            compute_difference, problem.experiment().drifted(drift), self.scene(), *inputs
        )
        return problem.per_wavenumber(
            "difference", (problem.experiment_key, *inputs, drift), compute
        )

    def total(self, wavenumber: float) -> Computed:
        """The measurements themselves: F(q), or the total field."""
        experiment, inputs = (
            self.problem.experiment(),
            (self.case.scatterers, wavenumber, self.case.forward),
        )
        if experiment.reads_patterns:  # then F(q) exists even at a resonance of the empty domain
            return compute_measurements(experiment, self.scene(), *inputs)
        empty, difference = self.problem.empty_data(wavenumber), self.difference(wavenumber)
        return replace(difference, matrix=empty.matrix + difference.matrix)
