"""The work behind the operator, which all ranks do: each group solves at its own wavenumbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from helmfx.forward.derivatives.block import JacobianBlock
from helmfx.forward.derivatives.linearisation import Linearisation, gathered
from helmfx.forward.experiments.experiment import SymmetricProblem
from helmfx.forward.experiments.half.space import ONE_SIDED
from helmfx.forward.medium.lattice import Lattice
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.structure import Materials
from helmfx.forward.medium.unknowns import Medium, Points
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.finite_elements import fewest_unknowns, finite_elements
from helmfx.forward.solvers.solver import Solution, Solved, WaveSolver
from helmfx.model import (
    HALF_SPACE,
    Floats,
    InputError,
    Mesh,
    Numbers,
    Scatterer,
    Sensitivities,
    absorbing_key,
    gradient_key,
    images_echoes,
    loss_factor,
    reference_wavenumber,
    scaled_losses,
    uniform_index,
    warn,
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


@dataclass(frozen=True, eq=False)
class Division:
    """The ranks in groups: this rank's has the `problem`, and its `solver` and pixels' `rule`."""

    ensemble: Ensemble
    problem: Problem
    solver: Callable[[float], WaveSolver]
    rule: Callable[..., Quadrature]

    @classmethod
    def of(cls, problem: Problem, solver: Solver, ensemble: Ensemble, pixels: Mesh) -> "Division":
        if (group := problem.on_group(ensemble.group)) is not problem:
            group.use_pixels(pixels)
        return cls(ensemble, group, cache(partial(solver, group)), cache(group.rule))

    def each[T](self, work: Callable[[float], T], wavenumbers: Sequence[float]) -> dict[float, T]:
        """The outcome of some work at each wavenumber that this rank's group has been dealt."""
        with one_thread():
            outcomes = self.ensemble.map(work, wavenumbers)
        collect_garbage(self.ensemble.group)
        return outcomes

    def stacked(self, own: dict[float, Numbers], wavenumbers: Sequence[float]) -> Numbers:
        """The groups' matrices as one array. Each rank has the same, to the last digit."""
        matrices = [shares[0] for shares in self.ensemble.joined(own, wavenumbers)]
        return everywhere(self.ensemble.comm, np.array(matrices))


class Solves:
    """A problem's solves on its `pixels`. All ranks call each method with the same arguments."""

    _keeps_solutions = True

    def __init__(self, problem: Problem, solver: Solver, pixels: Mesh) -> None:
        self.problem, self.lockstep = problem, Lockstep(problem.comm)
        self._solver, self._pixels = solver, pixels
        self._latest: dict[float, tuple[Numbers, float, Solved]] = {}
        self._begin()
        self.lockstep.admit(self)

    def prepare(self) -> None:
        """Mesh and compile now, and not in some later call. `fields` uses all ranks together."""
        wavenumbers, ranks = self.problem.case.wavenumbers, self._fixed
        ranks.each(lambda k: finite_elements(ranks.problem, k).prepare(ranks.rule(k)), wavenumbers)
        for k in wavenumbers:
            finite_elements(self.problem, k).prepare(self.problem.rule(k))

    def data(
        self, values: Numbers, wavenumbers: Sequence[float], drift: float, lattice: Lattice | None
    ) -> Numbers:
        ranks = self._division(wavenumbers)
        own = ranks.each(lambda k: self._solved(ranks, values, k, drift, lattice).data, wavenumbers)
        return ranks.stacked(own, wavenumbers)

    def empty_data(self, wavenumbers: Sequence[float], drift: float) -> Numbers:
        ranks = self._division(wavenumbers)
        own = ranks.each(lambda k: ranks.solver(k).empty_data(drift), wavenumbers)
        return ranks.stacked(own, wavenumbers)

    def linearised(
        self,
        values: Numbers,
        wavenumbers: Sequence[float],
        drift: float,
        unknowns: Points | Lattice | None,
        exact: bool,
    ) -> Linearisation:
        ranks, data = self._division(wavenumbers), {}
        points = unknowns if isinstance(unknowns, Points) else None
        own = Quadrature.at_points(ranks.problem.comm, points.positions) if points else unknowns

        def part(k: float) -> tuple[Any, Any]:
            solved = self._solved(ranks, values, k, drift, own, points)
            data[k], rule = solved.data, own or ranks.rule(k)
            if points and points.gradients:
                assert isinstance(solved, Solution)
                block = solved.with_gradients(k)
            else:
                block = solved.block(k, rule, exact=exact)
            return rule, block.with_losses(loss_factor(self.problem.case, k))

        parts, stacked = ranks.each(part, wavenumbers), ranks.stacked(data, wavenumbers)
        sizes = len(values), 1 if unknowns else len(values) // len(self._pixels.cells)
        return Linearisation(self.lockstep, ranks.ensemble, wavenumbers, parts, stacked, *sizes)

    def fields(self, values: Numbers, k: float, scattered: bool) -> list[Any]:
        """The Functions lie on all ranks, so where those form groups, they solve together here."""
        with one_thread():
            if (ranks := self._division([k])).problem is self.problem:
                solved = self._solved(ranks, values, k, 0.0)
            else:
                medium = self._on_pixels(self.problem, self.problem.rule(k), values, k)
                solved = self._solver(self.problem, k).solve(medium)
            assert solved.functions is not None
            return solved.functions(scattered)

    def built[T](self, make: Callable[..., T], *arguments: Any) -> T:
        """Something that takes steps of its own, from the lockstep and the ranks' division."""
        return make(self.lockstep, self._fixed, *arguments)

    def background_at(self, points: Floats, key: str = "index") -> Numbers:
        """One of the background's `Materials` at the points."""
        structure, k = self.problem.structure(), reference_wavenumber(self.problem.case)

        def values() -> Numbers:
            return np.full(len(points), getattr(structure.materials_at(points, k), key))

        return self.lockstep.answer(on_root(self.problem.comm, values))

    def symmetric_problems(
        self, values: Numbers, deltas: Floats, wavenumbers: Sequence[float], counted: bool
    ) -> list[SymmetricProblem]:
        problem, stated = self.problem, []
        if problem.case.domain.exterior == HALF_SPACE:
            raise InputError(ONE_SIDED)
        experiment, absorbs = problem.experiment(), absorbing_key(problem.case) is not None
        for k, V, delta in zip(wavenumbers, values, deltas.tolist(), strict=True):
            d = problem.allowed_count(k) if counted else 0
            if piece := self.sensitivities(k, d):
                form = experiment.for_operator(k).symmetric_form(V, delta, *piece, absorbs)
                stated.append(SymmetricProblem(k, *form, d))
        if counted and stated and (share := experiment.coverage(~np.isnan(values[0]))) < 0.5:
            warn(
                "narrow-aperture",
                "the monotonicity test needs sources and receivers all round, but these cover "
                f'only {100 * share:.0f} % of the pairs of directions; add some, or use "auto"',
            )
        return self.lockstep.answer(stated)

    def sensitivities(self, k: float, d: int) -> RootOnly[tuple[Sensitivities, Numbers | None]]:
        """The empty domain's S_m for a test with this d, and the solver's `known_matrix`.

        Where the prior allows obstacles, they are ∫ a∇u_i·∇u_j dx.
        """
        problem, ranks, known = self.problem, self._fixed, {}
        for_obstacles = bool(problem.case.prior and problem.case.prior.obstacles)

        def block(k: float) -> JacobianBlock:
            rule, known[k] = ranks.rule(k, d), ranks.solver(k).known_matrix
            empty = self._on_pixels(ranks.problem, rule, np.zeros(len(self._pixels.cells)), k)
            if for_obstacles:
                empty = empty.with_stiffness(known_materials(ranks.problem, rule, k, 0.0))
            return ranks.solver(k).solve(empty).block(k, rule, exact=True)

        def compute() -> RootOnly[tuple[Sensitivities, Numbers | None]]:
            report_progress(f"Integrating the sensitivities at k = {k:g}")
            whole = gathered(problem.comm, ranks.each(block, [k]).get(k))
            shares = ranks.ensemble.joined(known, [k])
            return None if whole is None else (whole.S, shares[0][0])

        with stage("sensitivity"):
            accuracy = (self._solver.__name__, problem.degree(k, d), problem.operator_mesh(k))
            key = (problem.experiment_key, problem.pixel_key, accuracy, k, for_obstacles)
            return problem.per_wavenumber("sensitivities", key, compute)

    def _at(self, values: Numbers, k: float) -> Numbers:
        """The contrast that the unknowns' values give at a wavenumber."""
        return scaled_losses(values, loss_factor(self.problem.case, k))

    def _parts_at(self, parts: Sequence[Scatterer], k: float) -> list[Scatterer]:
        """Scatterers at a wavenumber, whose absorption is given at the lowest."""
        case = self.problem.case
        then, now = (uniform_index(case.domain, e).imag for e in (reference_wavenumber(case), k))

        def at(part: Any) -> Scatterer:
            added = loss_factor(case, k) * (part.absorption - then)
            return part if part.obstacle else replace(part, absorption=max(now + added, 0.0))

        return list(map(at, parts))

    def _on_pixels(
        self, problem: Problem, rule: Quadrature, values: Numbers, k: float, drift: float = 0.0
    ) -> Medium:
        """The medium for the pixels' contrast, which those of their density may follow."""
        channels = self._at(values, k).reshape(-1, len(self._pixels.cells))
        if len(channels) == 1 and not gradient_key(problem.case):
            return Medium.of(rule, channels[0], drift)
        return Medium.over(known_materials(problem, rule, k, drift), rule, channels, drift)

    def _begin(self) -> None:
        """Divide the ranks for good, since each group keeps its meshes; and look for resonances."""
        problem, wavenumbers = self.problem, self.problem.case.wavenumbers
        groups = _group_count(problem, self._pixels)
        ensemble = Ensemble(problem.comm, groups, sorted(wavenumbers))
        self._fixed = Division.of(problem, self._solver, ensemble, self._pixels)
        self._fixed.each(self._fixed.solver, wavenumbers)

    def _division(self, wavenumbers: Sequence[float]) -> Division:
        """How the ranks divide the solves at these wavenumbers."""
        return self._fixed

    def _solved(
        self,
        ranks: Division,
        values: Numbers,
        k: float,
        drift: float,
        rule: Any = None,
        points: Points | None = None,
    ) -> Solved:
        """For values on the pixels, unless they belong to another `rule`.

        On the pixels the latest solution is kept: the Jacobian is mostly wanted where the data was.
        """
        latest = None if rule else self._latest.get(k)
        if latest is None or latest[1] != drift or not np.array_equal(latest[0], values):
            if rule is None:
                medium = self._on_pixels(ranks.problem, ranks.rule(k), values, k, drift)
            else:
                medium = Medium.of(rule, self._at(values, k), drift, points)
                if points:
                    medium = replace(medium, scatterers=self._parts_at(points.scatterers, k))
            latest = values.copy(), drift, ranks.solver(k).solve(medium)
            if rule is None and self._keeps_solutions:
                self._latest[k] = latest
        return latest[2]


def known_materials(problem: Problem, rule: Quadrature, k: float, drift: float) -> Materials:
    """The background at this rank's points of a rule."""
    structure, key = problem.experiment().drifted(drift).structure, problem.experiment_key
    compute = partial(structure.at_own, problem.comm, rule.points, k)
    return problem.per_wavenumber("materials", (key, rule, k, drift), compute)


def _group_count(problem: Problem, pixels: Mesh) -> int:
    """Into how many groups the ranks divide, each of which solves at its own wavenumbers.

    In 3D all ranks share each solve, for their memory. A user's own mesh lies on all of them.
    """
    ranks = problem.comm.size
    if images_echoes(problem.case):
        return ranks
    if ranks == 1 or pixels.dimension == 3 or not problem.case.forward.remesh:
        return 1
    per_solve = math.ceil(max(len(pixels.cells), fewest_unknowns(problem)) / _SIZE_PER_RANK)
    if per_solve == 1:
        return ranks
    return max(1, min(ranks // per_solve, len(problem.case.wavenumbers)))
