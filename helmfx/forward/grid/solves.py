"""The work behind the operator, where it solves on equal cells."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from helmfx.forward.grid.ranks import ensemble_for
from helmfx.forward.grid.solver import GridSolver
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.finite_elements import finite_elements
from helmfx.forward.solves import Division, Solves
from helmfx.model import Mesh, Numbers, Sensitivities
from helmfx.runtime import RootOnly


class GridSolves(Solves):
    """This solver keeps no mesh, so the ranks divide anew for each set of wavenumbers."""

    _keeps_solutions = False  # each holds its factors

    def __init__(self, problem: Problem, pixels: Mesh) -> None:
        super().__init__(problem, GridSolver, pixels)

    def prepare(self) -> None:
        check_grid(self.problem, 1, is_smooth=False)

    def sensitivities(self, k: float, d: int) -> RootOnly[tuple[Sensitivities, Numbers | None]]:
        """They belong to the multipoles, which only the other solver has."""
        return self._of_multipoles.sensitivities(k, d)

    def built[T](self, make: Callable[..., T], *arguments: Any) -> T:
        """With the other solver's division of the ranks, which lasts."""
        return make(self.lockstep, self._of_multipoles._fixed, *arguments)

    @cached_property
    def _of_multipoles(self) -> Solves:
        return Solves(self.problem, finite_elements, self._pixels)

    def _begin(self) -> None:
        self._divisions: dict[int, Division] = {}

    def _division(self, wavenumbers: Sequence[float]) -> Division:
        ensemble = ensemble_for(self.problem.comm, self.problem.case, wavenumbers)
        if (size := ensemble.group.size) not in self._divisions:
            self._divisions[size] = Division.of(self.problem, self._solver, ensemble, self._pixels)
        return replace(self._divisions[size], ensemble=ensemble)


def check_grid(problem: Problem, kept: float, *, is_smooth: bool) -> None:
    """Refuse a problem that does not fit beside `kept` times its largest Jacobian. Collective."""
    GridSolver(problem, max(problem.case.wavenumbers)).check(kept, is_smooth=is_smooth)
