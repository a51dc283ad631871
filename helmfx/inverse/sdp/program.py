"""The semidefinite program of the method, from the data to the pixel values."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.checks import finite_nonnegative, pixel_box, symmetric_data
from helmfx.inverse.packing import pack_pixels, packed_size
from helmfx.inverse.sdp.fit import Fit
from helmfx.inverse.sdp.statement import STRUCTURED, Statement, statement_of
from helmfx.model import Floats, InputError, Sensitivities, suggestion


@dataclass(frozen=True, eq=False)
class Solution:
    """The pixel values a, and the evidence that they are optimal.

    `objective` is the value at `contrast`. The optimum lies at most `relative_gap` times that value
    below it. `unique` is false when the objective is 0 on a whole set, and so chooses no picture.
    """

    contrast: Floats
    objective: float
    relative_gap: float
    solver: str
    iterations: int
    unique: bool


class Program:
    """The SDP for one set of data. `build_program` makes it.

    Attributes:
        problem: The `cvxpy.Problem`. Its value times `unit` is the objective.
        contrast: The `cvxpy.Variable` a, with one entry a pixel, in true units.
        unit: The true size of an objective that has the value 1 in `problem`.
    """

    def __init__(self, statement: Statement, size: float) -> None:
        self._size = size
        self.problem: cp.Problem = statement.create_problem()
        self.contrast: cp.Variable = statement.contrast
        self.unit: float = size * statement.unit

    def solve(self, solver: str = STRUCTURED, **options: Any) -> Solution:
        """Solve, fill the variables of `problem`, and check the result against its dual bound.

        Every solver takes `tolerance`, the relative gap to reach, and `progress`, which
        `structured` calls with the step and the gap. `structured` also takes `max_steps`. Other
        options go to CVXPY. A solve that stops short raises `ConvergenceError`.
        """
        name, statement = check_solver(solver), statement_of(self.problem)
        if name == STRUCTURED:
            certificate, steps = statement.solve_structured(self.problem, **options)
        else:
            certificate, steps = statement.solve_general(self.problem, name, **options)
        fit = statement.fit
        if fit.weight:
            is_flat = certificate.is_exact and bool(certificate.fill.any())
        else:
            is_flat = fit.shift is not None and certificate.bound <= 0
        return Solution(
            contrast=statement.contrast_at(certificate.fill),
            objective=self._size * certificate.value,
            relative_gap=certificate.relative_gap,
            solver=name,
            iterations=steps,
            unique=not (is_flat and fit.rows.any()),
        )


def check_solver(name: str) -> str:
    """The solver's name in lower case, if it is installed and can solve an SDP."""
    solver = str(name).lower()
    if solver == STRUCTURED:
        return solver
    usable = [STRUCTURED, *(each.lower() for each in cp.installed_solvers() if _solves_sdp(each))]
    if solver not in usable:
        raise InputError(
            f"solver '{name}' is not an installed solver of semidefinite programs; "
            + suggestion(solver, usable)
        )
    return solver


def _solves_sdp(solver: str) -> bool:
    matrix = cp.Variable((3, 3), PSD=True)
    try:
        cp.Problem(cp.Minimize(cp.trace(matrix))).get_problem_data(solver)
    except cp.SolverError:
        return False
    return True


def build_program(
    V: ArrayLike,
    sensitivities: Sensitivities,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    delta: float,
    objective: str = "shifted",
    penalty: float | None = None,
) -> Program:
    """State the SDP for lower ≤ a ≤ upper, with R = V − Σ a_m S_m and w = `penalty` (default δ).

    | `objective`   | Minimises                            |
    |---------------|--------------------------------------|
    | `shifted`     | Σ λ⁺(R − δI) + w‖R‖_F                |
    | `positive`    | Σ λ⁺(R) + w‖R‖_F                     |
    | `unpenalized` | Σ λ⁺(R)                              |
    | `frobenius`   | ‖R‖_F                                |
    | `bounds`      | Nothing: a is its upper bound        |

    For an index below the background's (upper ≤ 0 everywhere, lower < 0 somewhere), −R takes the
    place of R, and `bounds` gives the lower bound.
    """
    data = symmetric_data(V, sensitivities)
    low, high = pixel_box(lower, upper, len(sensitivities))
    delta = finite_nonnegative("delta", delta)
    penalty = delta if penalty is None else finite_nonnegative("penalty", penalty)
    terms = {
        "shifted": (delta, penalty),
        "positive": (0.0, penalty),
        "unpenalized": (0.0, 0.0),
        "frobenius": (None, 1.0),
        "bounds": (None, 0.0),
    }
    if objective not in terms:
        raise InputError(f"objective '{objective}' is unknown; {suggestion(objective, terms)}")
    shift, weight = terms[objective]

    is_low_index = high.max() <= 0 and low.min() < 0
    sign, empty, full = (-1, high, low) if is_low_index else (1, low, high)
    if empty.any():
        data -= sensitivities.combine(empty)
    size = max(float(np.linalg.norm(data, 2)), delta) or 1.0

    # CVXPY has no empty arrays, so one pixel stays even if all are fixed.
    has_room = high - low > np.finfo(float).tiny
    free = np.flatnonzero(has_room) if has_room.any() else np.array([0])
    # CVXPY copies what it is given. Filling its copy keeps the largest array in memory only once.
    rows = cp.Constant(np.zeros((len(free), packed_size(len(data)))))
    scales = (high - low)[free] / size
    packed = pack_pixels(sign * data / size, sensitivities.factors, free, scales, rows.value)
    fit = Fit(rows.value, packed, shift and shift / size, weight)
    return Program(Statement(fit, rows, free, empty, full, noise=delta / size), size)
