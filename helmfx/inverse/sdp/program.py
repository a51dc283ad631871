"""The semidefinite program of the method, from the data to the pixel values.

CVXPY is slow to load, so it is imported only once a program is needed in its terms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.checks import factored, pixel_box, symmetric_data
from helmfx.inverse.sdp.fit import Certificate, Fit
from helmfx.inverse.sdp.packing import eigenbasis, pack, packed_size, rotated
from helmfx.inverse.sdp.rows import FactoredRows, Rows
from helmfx.inverse.sdp.scaled import STRUCTURED, ScaledProgram
from helmfx.model import Floats, InputError, Sensitivities, finite_nonnegative, suggestion

if TYPE_CHECKING:
    import cvxpy as cp

    from helmfx.inverse.sdp.statement import Statement

_MOST_ENTRIES = 125_000_000  # a gigabyte; a larger A stays in its factors, if those are far smaller


@dataclass(frozen=True, eq=False)
class Solution:
    """The pixel values that solve a `Program`, and the evidence that they are optimal.

    Attributes:
        contrast: The a_m, with shape (M,) for M pixels: each pixel's index less the background's.
            They lie within their bounds.
        objective: The value of the objective at `contrast`, without the scaling of
            `Program.problem`.
        relative_gap: The optimum lies at most this fraction of `objective` below it. This comes
            from a dual bound, whichever solver was used.
        solver: The name of the solver, in lower case.
        iterations: The number of steps that the solver took.
        unique: False if the objective is 0 on a whole set, so that it chooses no picture.
    """

    contrast: Floats
    objective: float
    relative_gap: float
    solver: str
    iterations: int
    unique: bool


class Program:
    """The semidefinite program for one set of data. Get one from `build_program`.

    Call `solve` to solve it as it stands. To change it, build a new `cvxpy.Problem` from the
    objective and the constraints of `problem`, and give that to a general solver.

    Args:
        scaled: The program on the unit box. It is private to `build_program`.
        size: The number that the data was divided by in `scaled`, in the unit of V.

    Attributes:
        problem: The `cvxpy.Problem`. Its value times `unit` is the objective.
        contrast: The `cvxpy.Variable` of the pixel values a, with shape (M,) and not scaled.
        unit: The true size of an objective that has the value 1 in `problem`. Divide any term
            that you add to the objective by it.

    Example:
        >>> import cvxpy as cp
        >>> S = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
        >>> program = helmfx.inverse.build_program(3 * S[0], S, 0, 8, delta=0.01)
        >>> stated, a = program.problem, program.contrast
        >>> altered = cp.Problem(stated.objective, [*stated.constraints, a[0] <= 2])
        >>> _ = altered.solve(solver="CLARABEL")
        >>> round(float(a.value[0]), 3)
        2.0
    """

    def __init__(self, scaled: ScaledProgram, size: float) -> None:
        self._scaled, self._size = scaled, size
        self._optimum: Certificate | None = None  # if it was found before `problem` was stated
        self.unit: float = size * scaled.unit

    @cached_property
    def problem(self) -> "cp.Problem":
        """The `cvxpy.Problem`, which is stated on first use."""
        return self._stated[1]

    @cached_property
    def contrast(self) -> "cp.Variable":
        """The variable of the pixel values in `problem`."""
        return self._stated[0].contrast

    @cached_property
    def _stated(self) -> tuple["Statement", "cp.Problem"]:
        from helmfx.inverse.sdp.statement import Statement

        statement = Statement(self._scaled)
        self._scaled, problem = statement.scaled, statement.create_problem()
        if self._optimum is not None:
            statement.store(problem, self._optimum)
        return statement, problem

    def solve(self, solver: str = STRUCTURED, **options: Any) -> Solution:
        """Solve, fill the variables of `problem`, and check the result against its dual bound.

        Args:
            solver: "structured" for helmfx's own interior-point method, or the name of an
                installed CVXPY solver of semidefinite programs, such as "clarabel".
            **options: Every solver takes `tolerance` and `progress`. The first is the relative
                gap to reach, by default 1e-6 for "structured" and 1e-4 for the others. The second
                is a function that is called with the step and the gap; a general solver calls it
                only at the end. "structured" also takes `max_steps`, by default 300. A general
                solver is passed all other options.

        Returns:
            The pixel values, with their objective and their gap.

        Raises:
            InputError: The solver is not installed, or `problem` was replaced.
            ConvergenceError: The gap stays above the tolerance, and rounding does not explain it.
        """
        name = check_solver(solver)
        if name == STRUCTURED and not {"_stated", "problem"} & vars(self).keys():
            scaled = self._scaled
            certificate, steps = scaled.solve(**options)
            self._optimum = certificate
        else:
            from helmfx.inverse.sdp.statement import statement_of

            scaled = (statement := statement_of(self.problem)).scaled
            if name == STRUCTURED:
                certificate, steps = statement.solve_structured(self.problem, **options)
            else:
                certificate, steps = statement.solve_general(self.problem, name, **options)
        fit = scaled.fit
        if fit.weight:
            is_flat = certificate.is_exact and bool(certificate.fill.any())
        else:
            is_flat = fit.shift is not None and certificate.bound <= 0
        return Solution(
            contrast=scaled.contrast_at(certificate.fill),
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
    from helmfx.inverse.sdp.statement import general_solvers

    usable = [STRUCTURED, *general_solvers()]
    if solver not in usable:
        raise InputError(
            f"solver '{name}' is not an installed solver of semidefinite programs; "
            + suggestion(solver, usable)
        )
    return solver


def build_program(
    V: ArrayLike,
    sensitivities: Sensitivities | ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    delta: float,
    objective: str = "shifted",
    penalty: float | None = None,
) -> Program:
    """State the semidefinite program for the pixel values a, with lower ≤ a ≤ upper.

    R = V − Σ a_m S_m is the residual of the linearised model. In the table, λ⁺ stands for the
    positive eigenvalues, ‖·‖_F for the Frobenius norm, and w for `penalty`.

    | `objective`   | Minimises                            |
    |---------------|--------------------------------------|
    | `shifted`     | Σ λ⁺(R − δI) + w‖R‖_F                |
    | `positive`    | Σ λ⁺(R) + w‖R‖_F                     |
    | `unpenalized` | Σ λ⁺(R)                              |
    | `frobenius`   | ‖R‖_F                                |
    | `bounds`      | Nothing: a is its upper bound        |

    For an index below the background's (upper ≤ 0 everywhere, lower < 0 somewhere), −R takes the
    place of R, and `bounds` gives the lower bound.

    Args:
        V: The data F(q) − F(q0), with shape (N, N) for N patterns, in the unit of length. Only
            its symmetric part is used.
        sensitivities: The derivatives S_m of V with respect to the index of each of the M pixels:
            a `Sensitivities`, or an array or list with shape (M, N, N). An array is factorised
            on every call by `Sensitivities.from_matrices`, which states its limits.
        lower: The least contrast q − q0 of each pixel: one finite number, or shape (M,).
        upper: The greatest contrast, in the same form. The method takes the smaller of the
            scatterers' least contrast and the pixel's `monotonicity_bounds`.
        delta: δ, a bound on the Frobenius norm of the noise in V, in the unit of V.
        objective: One of the names in the table.
        penalty: The weight w, by default δ. `helmfx.reconstruct` takes δ over the domain's
            radius, so that its picture does not depend on the unit of length.

    Returns:
        The program, not yet solved.

    Raises:
        InputError: The shapes do not agree, a number is not finite, δ or w is negative, the
            bounds cross, the objective is unknown, or an S_m is not symmetric and positive
            semidefinite.

    Example:
        >>> S = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
        >>> V = 3 * S[0]
        >>> beta = helmfx.inverse.monotonicity_bounds(V, S, 0.01, negative_eigenvalues=0)
        >>> program = helmfx.inverse.build_program(V, S, 0, np.minimum(2, beta), delta=0.01)
        >>> program.solve().contrast.round(1)
        array([2., 0.])
    """
    sensitivities = factored(sensitivities)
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
    is_free = high - low > np.finfo(float).tiny
    free = np.flatnonzero(is_free) if is_free.any() else np.array([0])
    rotation, packed = eigenbasis(sign * data / size)
    blocks = rotated(rotation, sensitivities.factors, free, (high - low)[free] / size)
    rows = _rows(blocks, len(free), *sensitivities.factors.shape[1:])
    fit = Fit(rows, packed, shift and shift / size, weight)
    return Program(ScaledProgram(fit, free, empty, full, noise=delta / size), size)


def _rows(blocks: Iterator[tuple[slice, Floats]], pixels: int, order: int, rank: int) -> Rows:
    """A, from the blocks of its factors."""
    shape = (pixels, packed_size(order))
    if math.prod(shape) > _MOST_ENTRIES and 2 * order * rank < shape[1]:
        transposed = np.empty((pixels, rank, order))
        for part, block in blocks:
            transposed[part] = block.mT
        return FactoredRows(transposed)
    rows = np.empty(shape)
    for part, block in blocks:
        rows[part] = pack(block @ block.mT.copy())
    return rows
