"""The work behind the operator, which all ranks do: each group solves at its own wavenumbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from helmfx.forward.derivatives.block import JacobianBlock
from helmfx.forward.derivatives.linearisation import Linearisation, gathered
from helmfx.forward.experiments.experiment import SymmetricProblem
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Medium, Points
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.finite_elements import fewest_unknowns, finite_elements
from helmfx.forward.solvers.solver import Solution, WaveSolver
from helmfx.model import (
    Floats,
    Mesh,
    Numbers,
    Sensitivities,
    absorbing_key,
    loss_factor,
    reference_wavenumber,
    scaled_losses,
)
from helmfx.runtime import (
    Ensemble,
    Lockstep,
    RootOnly,
    collect_garbage,
    everywhere,
    on_root,
    one_thread,
    report_progress,
    stage,
)

# In 2D, a solve with so many pixels or unknowns takes a tenth of a second or so. Further ranks
# would spend what they gain on talking to each other.
_SIZE_PER_RANK = 30_000

type Solver = Callable[[Problem, float], WaveSolver]
"""Gives a problem's wave solver at one wavenumber."""


class Solves:
    """A problem's solves on its `pixels`. All ranks call each method with the same arguments."""

    def __init__(self, problem: Problem, solver: Solver, pixels: Mesh) -> None:
        self.problem, self.lockstep = problem, Lockstep(problem.comm)
        self._ensemble = Ensemble(
            problem.comm, _group_count(problem, pixels), sorted(problem.case.wavenumbers)
        )
        self._group = group = problem.on_group(self._ensemble.group)
        self._solver, self._rule, self._count = solver, cache(group.rule), len(pixels.cells)
        self._solvers = self._each(partial(solver, group), problem.case.wavenumbers)
        self._latest: dict[float, tuple[Numbers, float, Solution]] = {}
        self.lockstep.admit(self)

    def prepare(self) -> None:
        """Mesh and compile now, and not in some later call. `fields` uses all ranks together."""
        wavenumbers = self.problem.case.wavenumbers
        self._each(lambda k: finite_elements(self._group, k).prepare(self._rule(k)), wavenumbers)
        for k in wavenumbers:
            finite_elements(self.problem, k).prepare(self.problem.rule(k))

    def data(self, values: Numbers, wavenumbers: Sequence[float], drift: float) -> Numbers:
        own = self._each(lambda k: self._on_pixels(values, k, drift).data, wavenumbers)
        return self._stacked(own, wavenumbers)

    def empty_data(self, wavenumbers: Sequence[float], drift: float) -> Numbers:
        own = self._each(lambda k: self._solvers[k].empty_data(drift), wavenumbers)
        return self._stacked(own, wavenumbers)

    def linearised(
        self,
        values: Numbers,
        wavenumbers: Sequence[float],
        drift: float,
        points: Points | None,
        exact: bool,
    ) -> Linearisation:
        at_points = points and Quadrature.at_points(self._group.comm, points.positions)
        data = {}

        def part(k: float) -> tuple[Quadrature, JacobianBlock]:
            if at_points:
                medium = Medium.of(at_points, self._at(values, k), drift, points)
                solved = self._solvers[k].solve(medium)
            else:
                solved = self._on_pixels(values, k, drift)
            data[k], rule = solved.data, at_points or self._rule(k)
            block = _block(k, rule, solved, exact=exact)
            return rule, replace(block, loss_factor=loss_factor(self.problem.case, k))

        parts, stacked = self._each(part, wavenumbers), self._stacked(data, wavenumbers)
        return Linearisation(
            self.lockstep, self._ensemble, wavenumbers, parts, stacked, len(values)
        )

    def fields(self, values: Numbers, k: float, scattered: bool) -> list[Any]:
        """The Functions lie on all ranks, so where those form groups, they solve together here."""
        with one_thread():
            if self._group is self.problem:
                solved = self._on_pixels(values, k, 0.0)
            else:
                solved = self._solver(self.problem, k).solve(
                    Medium.of(self.problem.rule(k), self._at(values, k))
                )
            assert solved.functions is not None
            return solved.functions(scattered)

    def background_at(self, points: Floats) -> Numbers:
        structure, k = self.problem.structure(), reference_wavenumber(self.problem.case)
        return self.lockstep.answer(on_root(self.problem.comm, lambda: structure.at(points, k)))

    def symmetric_problems(
        self, values: Numbers, deltas: Floats, wavenumbers: Sequence[float], counted: bool
    ) -> list[SymmetricProblem]:
        problem, stated = self.problem, []
        experiment, absorbs = problem.experiment(), absorbing_key(problem.case) is not None
        for k, V, delta in zip(wavenumbers, values, deltas.tolist(), strict=True):
            d = problem.allowed_count(k) if counted else 0
            if piece := self.sensitivities(k, d):
                form = experiment.for_operator(k).symmetric_form(V, delta, *piece, absorbs)
                stated.append(SymmetricProblem(k, *form, d))
        return self.lockstep.answer(stated)

    def sensitivities(self, k: float, d: int) -> RootOnly[tuple[Sensitivities, Numbers | None]]:
        """The empty domain's S_m for a test with this d, and the solver's `known_matrix`."""
        problem, known = self.problem, {}

        def block(k: float) -> JacobianBlock:
            rule, known[k] = self._rule(k, d), self._solvers[k].known_matrix
            return _block(k, rule, self._solvers[k].solve(Medium.of(rule, np.zeros(self._count))))

        def compute() -> RootOnly[tuple[Sensitivities, Numbers | None]]:
            report_progress(f"Integrating the sensitivities at k = {k:g}")
            whole = gathered(problem.comm, self._each(block, [k]).get(k))
            shares = self._ensemble.joined(known, [k])
            return None if whole is None else (whole.S, shares[0][0])

        with stage("sensitivity"):
            accuracy = (self._solver.__name__, problem.degree(k, d), problem.operator_mesh(k))
            key = (problem.experiment_key, problem.pixel_key, accuracy, k)
            return problem.per_wavenumber("sensitivities", key, compute)

    def _at(self, values: Numbers, k: float) -> Numbers:
        """The contrast that the unknowns' values give at a wavenumber."""
        return scaled_losses(values, loss_factor(self.problem.case, k))

    def _on_pixels(self, values: Numbers, k: float, drift: float) -> Solution:
        """The latest solution is kept, since the Jacobian is mostly wanted where the data was."""
        latest = self._latest.get(k)
        if latest is None or latest[1] != drift or not np.array_equal(latest[0], values):
            solved = self._solvers[k].solve(Medium.of(self._rule(k), self._at(values, k), drift))
            latest = self._latest[k] = values.copy(), drift, solved
        return latest[2]

    def _each[T](self, work: Callable[[float], T], wavenumbers: Sequence[float]) -> dict[float, T]:
        """The outcome of some work at each wavenumber that this rank's group has been dealt."""
        with one_thread():
            outcomes = self._ensemble.map(work, wavenumbers)
        collect_garbage(self._ensemble.group)
        return outcomes

    def _stacked(self, own: dict[float, Numbers], wavenumbers: Sequence[float]) -> Numbers:
        """The groups' matrices as one array. Each rank has the same, to the last digit."""
        matrices = [shares[0] for shares in self._ensemble.joined(own, wavenumbers)]
        return everywhere(self.problem.comm, np.array(matrices))


def _group_count(problem: Problem, pixels: Mesh) -> int:
    """Into how many groups the ranks divide, each of which solves at its own wavenumbers.

    In 3D all ranks share each solve, for their memory. A user's own mesh lies on all of them.
    """
    ranks = problem.comm.size
    if ranks == 1 or pixels.dimension == 3 or not problem.case.forward.remesh:
        return 1
    per_solve = math.ceil(max(len(pixels.cells), fewest_unknowns(problem)) / _SIZE_PER_RANK)
    if per_solve == 1:
        return ranks
    return max(1, min(ranks // per_solve, len(problem.case.wavenumbers)))


def _block(k: float, rule: Quadrature, solution: Solution, *, exact: bool = True) -> JacobianBlock:
    if exact:
        return JacobianBlock.of(k, solution.fields(), rule.weights, solution.mixtures)
    means = solution.mean_fields() if solution.mean_fields else rule.averaging @ solution.fields()
    return JacobianBlock.of(k, means, rule.weights.sum(axis=1, keepdims=True), solution.mixtures)
