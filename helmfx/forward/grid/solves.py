"""How the ranks share the solves on equal cells."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from helmfx.forward.grid.solver import GridSolver
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.finite_elements import finite_elements
from helmfx.forward.solves import Division, Solves
from helmfx.model import Mesh, Numbers, Sensitivities, antennas_of
from helmfx.runtime import Ensemble, RootOnly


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

    @cached_property
    def _of_multipoles(self) -> Solves:
        return Solves(self.problem, finite_elements, self._pixels)

    def _begin(self) -> None:
        self._divisions: dict[int, Division] = {}

    def _division(self, wavenumbers: Sequence[float]) -> Division:
        """In 2D each rank of a group repeats the factorisation, so there are as many as can be.

        In 3D nothing is repeated, and a group has as many ranks as it has sources to give them.
        """
        comm, most = self.problem.comm, len(wavenumbers)
        if self._pixels.dimension == 3:
            most = min(most, math.ceil(comm.size / (antennas_of(self.problem.case)[1].size or 1)))
        groups = next(count for count in range(most, 0, -1) if comm.size % count == 0)
        ensemble = Ensemble(comm, groups, sorted(wavenumbers))
        if groups not in self._divisions:
            self._divisions[groups] = Division.of(self.problem, self._solver, ensemble)
        return replace(self._divisions[groups], ensemble=ensemble)


def check_grid(problem: Problem, kept: float, *, is_smooth: bool) -> None:
    """Refuse a problem that does not fit beside `kept` times its largest Jacobian. Collective."""
    GridSolver(problem, max(problem.case.wavenumbers)).check(kept, is_smooth=is_smooth)
