"""The program in CVXPY's terms, and the two ways to solve it."""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as RawSolution

from helmfx.inverse.sdp.fit import Certificate, Fit, Multipliers
from helmfx.inverse.sdp.interior_point import Progress, minimise
from helmfx.inverse.sdp.packing import layout, pack, unpack
from helmfx.model import ConvergenceError, Floats, InputError, Ints

STRUCTURED = "structured"

_SETTINGS: dict[str, dict[str, Any]] = {
    "clarabel": {"direct_solve_method": "faer"},
    # The gap is relative to the objective, which can be far below the data, so ask for more digits.
    "scs": {"eps_abs": 1e-8, "eps_rel": 1e-8},
}
# General solvers judge a value below 1 by its absolute error, so the objective is divided by its
# likely size. But they fail on too wide a range, so that size has an empirical floor: one for the
# shifted objective, which is about wδ, and one for the others, which are about δ.
_LEAST_SHIFTED_UNIT, _LEAST_UNIT = 1e-6, 1e-4
# Looser than that of `minimise`, since general solvers often stop short of that at low noise.
_GENERAL_TOLERANCE = 1e-4


class Statement:
    """A `Fit` in CVXPY's variables, with a = empty + x·(full − empty) on the `free` pixels.

    R has a variable of its own, so that the dense matrix `rows` appears only once. The objective
    is divided by `unit`, its likely size at the relative noise level `noise`.
    """

    def __init__(
        self, fit: Fit, rows: cp.Expression, free: Ints, empty: Floats, full: Floats, noise: float
    ) -> None:
        self.fit, self._free, self._empty, self._full = fit, free, empty, full
        self._lower, self._upper = np.minimum(empty, full), np.maximum(empty, full)
        self.contrast = cp.Variable(len(empty), name="contrast")
        # x stays an expression: as a second variable, it triples the time of Clarabel.
        spans = (full - empty)[free]
        self._fill = (self.contrast[free] - empty[free]) / np.where(spans == 0, 1.0, spans)
        self._residual = cp.Variable(len(fit.data), name="residual")
        self._model = self._residual + rows.T @ self._fill == fit.data
        self._constraints = [
            self.contrast >= self._lower,
            self.contrast <= self._upper,
            self._model,
        ]
        terms = [fit.weight * cp.norm(self._residual)] if fit.weight else []
        if fit.shift is not None:
            order = len(unpack(fit.data))
            _, places, weights = layout(order)
            matrix = cp.reshape((self._residual / weights)[places], (order, order), order="C")
            self._excess = cp.Variable((order, order), symmetric=True, name="excess")
            self._cover = self._excess >> matrix - fit.shift * np.eye(order)
            self._constraints += [self._excess >> 0, self._cover]
            terms.append(cp.trace(self._excess))
        self._is_bounds = not terms
        self.unit = (
            max(noise * fit.weight, _LEAST_SHIFTED_UNIT)
            if fit.shift and fit.weight
            else max(noise, _LEAST_UNIT)
        )
        self._cost = (
            np.sign(full - empty) @ (full - self.contrast)
            if self._is_bounds
            else sum(terms) / self.unit
        )

    def create_problem(self) -> cp.Problem:
        problem = cp.Problem(cp.Minimize(self._cost), self._constraints)
        _statements[problem] = self
        return problem

    def contrast_at(self, fill: Floats) -> Floats:
        """a for the given x, within its bounds in spite of rounding."""
        if self._is_bounds:
            return self._full.copy()
        contrast = self._empty.copy()
        contrast[self._free] += fill * (self._full - self._empty)[self._free]
        return contrast.clip(self._lower, self._upper)

    def solve_structured(self, problem: cp.Problem, **options: Any) -> tuple[Certificate, int]:
        """Solve by `minimise`, and store the result in the problem and its variables."""
        if self._is_bounds:
            certificate, steps = Certificate(np.ones(self._fill.size), 0.0, 0.0, 0.0), 0
        else:
            certificate, steps = minimise(self.fit, **options)
        residual = self.fit.residual(certificate.fill)
        values = {
            self.contrast.id: self.contrast_at(certificate.fill),
            self._residual.id: residual,
        }
        if self.fit.shift is not None:
            eigenvalues, vectors = np.linalg.eigh(self.fit.shifted(residual))
            values[self._excess.id] = (vectors * eigenvalues.clip(min=0)) @ vectors.T
        problem.unpack(RawSolution(cp.OPTIMAL, certificate.value / self.unit, values, {}, {}))
        return certificate, steps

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
        if self._is_bounds:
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


def _solve_method(problem: cp.Problem, **options: Any) -> float:
    statement_of(problem).solve_structured(problem, **options)
    return problem.value


cp.Problem.register_solve(STRUCTURED, _solve_method)
