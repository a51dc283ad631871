"""The `WaveSolver` on equal cells. It keeps nothing of a solve, so its memory is that of one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.grid.cells import Cells
from helmfx.forward.grid.fields import Fields, check_solve, own_cells
from helmfx.forward.grid.functions import as_functions
from helmfx.forward.grid.jacobian import GridBlock, block_bytes
from helmfx.forward.grid.moments import LatticeMoments, Moments, PointMoments
from helmfx.forward.grid.scenes import own_moments
from helmfx.forward.medium.lattice import Lattice
from helmfx.forward.medium.unknowns import Medium
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.solver import LATTICE_ERROR, MODEL_ERROR
from helmfx.model import Complexes, Numbers
from helmfx.runtime import MPI

_REACH = 0.9  # of the region's radius; beyond it, the cells near an antenna may be left out


@dataclass(frozen=True, eq=False)
class GridSolution:
    """The `data` of a medium, with the `fields` and the `moments` that its Jacobian needs."""

    data: Complexes
    fields: Fields
    moments: Moments
    functions: Callable[[bool], list[Any]]

    def block(self, wavenumber: float, rule: object, *, exact: bool) -> GridBlock:
        return GridBlock.of(wavenumber, self.moments, self.fields, exact=exact)


class GridSolver:
    """A problem in open space at one wavenumber. Its cells follow the medium's highest index."""

    known_matrix = None

    def __init__(self, problem: Problem, wavenumber: float) -> None:
        self._problem, self._comm, self._wavenumber = problem, problem.comm, wavenumber
        self._known: tuple[Cells, Numbers | float, Numbers | float] | None = None

    def solve(self, medium: Medium) -> GridSolution:
        comm, rule, values = self._comm, medium.rule, medium.contrast
        highest = comm.allreduce(float(values.real.max(initial=0)), MPI.MAX)
        cells = self._cells(medium.drift, highest, is_smooth=isinstance(rule, Lattice))
        check_solve(comm, cells, self._experiment.emitters.count)
        moments: Moments
        if isinstance(rule, Lattice):
            moments = LatticeMoments(cells, own_cells(comm, cells), rule)
        else:
            own = (rule.points, rule.weights, values[:: rule.weights.shape[1]])
            points, weights, values = map(np.concatenate, zip(*comm.allgather(own), strict=True))
            moments = PointMoments(cells, own_cells(comm, cells), points, weights)
        known, known_data = self._structure(cells, medium.drift)
        fields = self._fields(cells, known + moments(values))

        def functions(is_scattered: bool) -> list[Any]:
            has_structure = is_scattered and self._experiment.structure.varies
            background = self._fields(cells, known) if has_structure else None
            return as_functions(fields, background, is_scattered=is_scattered)

        return GridSolution(fields.data - known_data, fields, moments, functions)

    def empty_data(self, drift: float) -> Numbers:
        incident = self._experiment.drifted(drift).at_receivers(self._wavenumber, "a total field")
        return incident + self._structure(self._cells(drift, 0, is_smooth=True), drift)[1]

    def check(self, kept: float, *, is_smooth: bool) -> None:
        """Refuse a weak medium's solve if it does not fit beside so many `kept` Jacobians."""
        cells, emitters = self._cells(0, 0, is_smooth=is_smooth), self._experiment.emitters.count
        self._experiment.check_background(self._wavenumber)
        blocks = kept * block_bytes(cells, emitters) / self._comm.size
        check_solve(self._comm, cells, emitters, blocks)

    @cached_property
    def _experiment(self) -> OpenSpace:
        experiment = self._problem.experiment()
        assert isinstance(experiment, OpenSpace)
        return experiment

    def _cells(self, drift: float, highest: float, *, is_smooth: bool) -> Cells:
        """The cells for a medium whose contrast is at most the `highest`."""
        experiment, k = self._experiment.drifted(drift), self._wavenumber
        region, structure = experiment.multipoles.region, experiment.structure
        index = structure.scale * max(structure.highest(k)) + highest
        return Cells.choose(
            tuple(region.center),
            (max(_REACH * region.radius, structure.reach), region.radius),
            experiment.emitters.places,
            (complex(experiment.kappa(k)), k * index**0.5),
            LATTICE_ERROR if is_smooth else MODEL_ERROR[region.dimension],
            is_smooth=is_smooth,
        )

    def _fields(self, cells: Cells, moments: Any) -> Fields:
        strengths = np.asarray(self._wavenumber**2 * moments, np.complex128)
        return Fields(self._comm, cells, strengths, self._experiment.emitters)

    def _structure(self, cells: Cells, drift: float) -> tuple[Numbers | float, Numbers | float]:
        """The moments and the data of the known structure, which are kept for the latest cells."""
        experiment = self._experiment.drifted(drift)
        if not experiment.structure.varies:
            return 0.0, 0.0
        if self._known is None or self._known[0] != cells:
            moments = own_moments(experiment, cells, self._wavenumber)
            self._known = cells, moments, self._fields(cells, moments).data
        return self._known[1:]
