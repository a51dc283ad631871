"""The program in CVXPY's terms, and the two ways to solve it."""

import warnings
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as RawSolution

from helmfx.inverse.sdp.fit import Certificate, Multipliers
from helmfx.inverse.sdp.interior_point import Progress
from helmfx.inverse.sdp.packing import layout, pack, unpack
from helmfx.inverse.sdp.scaled import STRUCTURED, ScaledProgram
from helmfx.model import ConvergenceError, InputError

_SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {"direct_solve_method": "faer"},
    # The gap is relative to the objective, which can be far below the data, so ask for more digits.
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
# Looser than that of `minimise`, since general solvers often stop short of that at low noise.
_GENERAL_TOLERANCE = 1e-4


class Statement:
    """A `ScaledProgram` in CVXPY's variables, with the objective divided by its `unit`.

    R has a variable of its own, so that the dense matrix A appears only once.
    """

    def __init__(self, scaled: ScaledProgram) -> None:
        fit, free, empty, full = scaled.fit, scaled.free, scaled.empty, scaled.full
        if isinstance(fit.rows, np.ndarray):
            # CVXPY copies what it is given. Adopting its copy keeps A in memory only once.
            rows = cp.Constant(fit.rows)
            fit = replace(fit, rows=rows.value)
        else:
            rows = cp.CallbackParam(lambda: np.asarray(fit.rows), (len(free), len(fit.data)))
        self.fit, self.scaled, self.unit = fit, replace(scaled, fit=fit), scaled.unit
        self.contrast = cp.Variable(len(empty), name="contrast")
        # x stays an expression: as a second variable, it triples the time of Clarabel.
        spans = (full - empty)[free]
        self._fill = (self.contrast[free] - empty[free]) / np.where(spans == 0, 1.0, spans)
        self._residual = cp.Variable(len(fit.data), name="residual")
        self._model = self._residual + rows.T @ self._fill == fit.data
        lower, upper = scaled.box
        self._constraints = [self.contrast >= lower, self.contrast <= upper, self._model]
        terms = [fit.weight * cp.norm(self._residual)] if fit.weight else []
        if fit.shift is not None:
            order = len(unpack(fit.data))
            _, places, weights = layout(order)
            matrix = cp.reshape((self._residual / weights)[places], (order, order), order="C")
            self._excess = cp.Variable((order, order), symmetric=True, name="excess")
            self._cover = self._excess >> matrix - fit.shift * np.eye(order)
            self._constraints += [self._excess >> 0, self._cover]
            terms.append(cp.trace(self._excess))
        self._cost = (
            np.sign(full - empty) @ (full - self.contrast)
            if scaled.is_bounds
            else sum(terms) / self.unit
        )

    def create_problem(self) -> cp.Problem:
        problem = cp.Problem(cp.Minimize(self._cost), self._constraints)
        _statements[problem] = self
        return problem

    def solve_structured(self, problem: cp.Problem, **options: Any) -> tuple[Certificate, int]:
        """Solve by the structured solver, and `store` the result."""
        certificate, steps = self.scaled.solve(**options)
        self.store(problem, certificate)
        return certificate, steps

    def store(self, problem: cp.Problem, certificate: Certificate) -> None:
        """Put an optimum into the problem and its variables."""
        residual = self.fit.residual(certificate.fill)
        values = {
            self.contrast.id: self.scaled.contrast_at(certificate.fill),
            self._residual.id: residual,
        }
        if self.fit.shift is not None:
            eigenvalues, vectors = np.linalg.eigh(self.fit.shifted(residual))
            values[self._excess.id] = (vectors * eigenvalues.clip(min=0)) @ vectors.T
        problem.unpack(RawSolution(cp.OPTIMAL, certificate.value / self.unit, values, {}, {}))

    def solve_general(
        self,
        problem: cp.Problem,
        solver: str,
        *,
        tolerance: float = _GENERAL_TOLERANCE,
        progress: Progress | None = None,
        **options: Any,
    ) -> tuple[Certificate, int]:
        """Solve by one of CVXPY's solvers, and judge its answer by the gap, not by its status."""
        if self.scaled.is_bounds:
            return self.solve_structured(problem)
        cure = f"use the solver '{STRUCTURED}'"
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                problem.solve(solver=solver.upper(), **_SETTINGS.get(solver, {}) | options)
        except cp.SolverError as error:
            raise ConvergenceError(f"{solver} found no solution; {cure}") from error
        if self.contrast.value is None or self._model.dual_value is None:
            raise ConvergenceError(f"{solver} ended as '{problem.status}'; {cure}")
        certificate = self.fit.certify_point(self._fill.value.clip(0, 1), self._multipliers())
        steps = int(problem.solver_stats.num_iters or 0)
        if progress:
            progress(steps, certificate.relative_gap)
        if not certificate.meets(tolerance):
            raise ConvergenceError(
                f"{solver} stopped at a relative gap of {certificate.relative_gap:.1e}, above the "
                f"tolerance {tolerance:g}; {cure}"
            )
        return certificate, steps

    def _multipliers(self) -> Multipliers:
        """The feasible multipliers nearest to those that the solver returned."""
        eigenvalues = np.zeros_like(self.fit.data)
        if self.fit.shift is not None:
            values, vectors = np.linalg.eigh(self.unit * np.atleast_2d(self._cover.dual_value))
            eigenvalues = pack((vectors * values.clip(0, 1)) @ vectors.T)
        norm = -self.unit * self._model.dual_value - eigenvalues
        length = float(np.linalg.norm(norm))
        if length > self.fit.weight:
            norm *= self.fit.weight / length
        return Multipliers(eigenvalues, norm)


# Problems are immutable, so one that is listed here is exactly what its statement built.
_statements: WeakKeyDictionary[cp.Problem, Statement] = WeakKeyDictionary()


def statement_of(problem: cp.Problem) -> Statement:
    """The statement behind a problem, unless the problem was altered."""
    if problem not in _statements:
        raise InputError(
            "this is not the unaltered problem of build_program; give it to a general solver "
            "directly: problem.solve(solver='CLARABEL')"
        )
    return _statements[problem]


def general_solvers() -> list[str]:
    """The installed solvers of CVXPY that can solve an SDP, in lower case."""
    return [each.lower() for each in cp.installed_solvers() if _solves_sdp(each)]


def _solves_sdp(solver: str) -> bool:
    matrix = cp.Variable((3, 3), PSD=True)
    try:
        cp.Problem(cp.Minimize(cp.trace(matrix))).get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


def _solve_method(problem: cp.Problem, **options: Any) -> float:
    statement_of(problem).solve_structured(problem, **options)
    return problem.value


cp.Problem.register_solve(STRUCTURED, _solve_method)
