"""The program as users hold it: its objectives, its CVXPY problem and its solvers."""

import gc
import pickle
import sys
import weakref

import cvxpy as cp
import numpy as np
import pytest
from support.disk_pixels import disk_pixels, reference_matrix
from support.jobs import execute

from helmfx.inverse import add_noise, build_program
from helmfx.inverse.sdp.program import check_solver
from helmfx.model.errors import ConvergenceError, InputError

OBJECTIVES = ["shifted", "positive", "unpenalized", "frobenius"]
S = disk_pixels(5, 3)[1]
DELTA = 1e-3
V = add_noise(reference_matrix("single-disk", 3), DELTA, 0)


def as_printed(V, lower, upper, objective, penalty, sign):
    """The paper's statement, with nothing of ours in it."""
    a, X = cp.Variable(len(S)), cp.Variable(V.shape, PSD=True)
    matrices = (S.factors @ S.factors.mT).reshape(len(S), -1)
    R = sign * (V - cp.reshape(a @ matrices, V.shape, order="C"))
    shift = DELTA * (objective == "shifted") * np.eye(len(V))
    cost = {"unpenalized": cp.trace(X), "frobenius": cp.norm(R, "fro")}.get(
        objective, cp.trace(X) + penalty * cp.norm(R, "fro")
    )
    problem = cp.Problem(cp.Minimize(1e3 * cost), [a >= lower, a <= upper, X >> R - shift])
    return problem.solve(solver="CLARABEL") / 1e3


def value_at(V, contrast, objective, penalty, sign):
    values = np.linalg.eigvalsh(sign * (V - S.combine(contrast)))
    if objective == "frobenius":
        return np.linalg.norm(values)
    excess = (values - DELTA * (objective == "shifted")).clip(min=0).sum()
    return excess + penalty * np.linalg.norm(values) * (objective != "unpenalized")


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("solver", ["structured", "clarabel"])
@pytest.mark.parametrize("sign", [1, -1])
def test_optimum_is_that_of_the_printed_program(objective, solver, sign):
    random = np.random.default_rng(1)
    near = 0.01 * random.random(len(S))
    far = np.where(random.random(len(S)) < 0.3, near, 0.25)
    lower, upper = (near, far) if sign > 0 else (-far, -near)
    program = build_program(
        sign * V, S, lower, upper, delta=DELTA, objective=objective, penalty=0.05
    )
    solution = program.solve(solver)

    optimum = as_printed(sign * V, lower, upper, objective, 0.05, sign)
    assert solution.objective == pytest.approx(optimum, rel=2e-5, abs=1e-10)
    value = value_at(sign * V, solution.contrast, objective, 0.05, sign)
    assert solution.objective == pytest.approx(value, rel=1e-9, abs=1e-15)
    assert program.unit * program.problem.value == pytest.approx(value, rel=1e-4, abs=1e-10)
    assert ((lower <= solution.contrast) & (solution.contrast <= upper)).all()
    assert solution.solver == solver


def test_gap_bounds_the_distance_from_the_optimum():
    program = build_program(V, S, 0, 8, delta=DELTA, objective="positive")
    optimum = as_printed(V, 0, 8, "positive", DELTA, 1)
    rough = program.solve(tolerance=0.2)
    assert rough.objective * (1 - rough.relative_gap) < optimum < rough.objective * (1 - 1e-4)


def test_registered_method_fills_the_variables_with_a_feasible_point():
    program = build_program(V, S, 0, 8, delta=DELTA, objective="positive")
    value = program.problem.solve(method="structured")
    assert program.problem.status == cp.OPTIMAL
    assert max(np.max(each.violation()) for each in program.problem.constraints) < 1e-12
    contrast = program.contrast.value
    assert value * program.unit == pytest.approx(value_at(V, contrast, "positive", DELTA, 1))


def test_a_problem_that_is_stated_after_the_solve_holds_the_optimum():
    program = build_program(V, S, 0, 8, delta=DELTA)
    solution = program.solve()
    assert np.array_equal(program.contrast.value, solution.contrast)
    assert program.problem.value * program.unit == pytest.approx(solution.objective)


def test_the_structured_solver_does_without_cvxpy():
    code = """
import sys
sys.modules["cvxpy"] = None
from helmfx.inverse import build_program
print(build_program([[3.0]], [[[1.0]]], 0, 2, delta=0.01).solve().contrast.round(2))
"""
    done = execute([sys.executable, "-c", code])
    assert done.stdout == "[2.]\n", done.stderr


def test_altered_problem_needs_a_general_solver():
    program = build_program(V, S, 0, 8, delta=DELTA)
    stated, limit = program.problem, cp.sum(program.contrast) <= 5
    altered = cp.Problem(stated.objective, [*stated.constraints, limit])
    with pytest.raises(InputError, match="CLARABEL"):
        altered.solve(method="structured")
    assert program.solve().contrast.sum() > 6
    altered.solve(solver="CLARABEL")
    assert program.contrast.value.sum() == pytest.approx(5, rel=1e-4)
    program.problem = altered
    with pytest.raises(InputError, match="CLARABEL"):
        program.solve()


@pytest.mark.parametrize("solver", ["structured", "clarabel"])
@pytest.mark.parametrize(("lower", "upper", "expected"), [(0, 8, 8), (-0.6, 0, -0.6)])
def test_bounds_objective_gives_the_far_bound(solver, lower, upper, expected):
    program = build_program(V, S, lower, upper, delta=DELTA, objective="bounds")
    solution = program.solve(solver)
    assert (solution.contrast == expected).all()
    assert (solution.objective, solution.relative_gap, solution.unique) == (0, 0, True)
    program.problem.solve(solver="CLARABEL")
    np.testing.assert_allclose(program.contrast.value, expected, rtol=1e-6)


def test_optimum_of_zero_is_not_unique():
    solution = build_program(V, S, 0, 80, delta=DELTA, objective="unpenalized").solve()
    assert (solution.objective, solution.relative_gap, solution.unique) == (0, 0, False)
    assert build_program(V, S, 0, 80, delta=DELTA).solve().unique


@pytest.mark.parametrize(
    ("solver", "options"),
    [("structured", {"max_steps": 2}), ("clarabel", {"max_iter": 4}), ("scs", {"max_iters": 20})],
)
def test_stopping_short_is_an_error(solver, options):
    with pytest.raises(ConvergenceError):
        build_program(V, S, 0, 8, delta=DELTA).solve(solver, **options)


def test_progress_ends_with_the_reported_gap():
    calls = []
    solution = build_program(V, S, 0, 8, delta=DELTA).solve(progress=lambda *a: calls.append(a))
    assert [step for step, _ in calls] == list(range(1, solution.iterations + 1))
    assert calls[-1][1] == solution.relative_gap
    assert np.array_equal(pickle.loads(pickle.dumps(solution)).contrast, solution.contrast)


def test_large_matrix_is_held_once_and_freed_with_the_program():
    program = build_program(V, S, 0, 8, delta=DELTA)
    program.solve()
    rows = weakref.ref(max((each.value for each in program.problem.constants()), key=np.size))
    assert rows().any()
    gc.disable()
    try:
        del program
        assert rows() is None
    finally:
        gc.enable()


def test_solver_names():
    assert check_solver("Clarabel") == "clarabel"
    for name, cure in [("clarabell", "did you mean 'clarabel'"), ("osqp", "structured")]:
        with pytest.raises(InputError, match=cure):
            check_solver(name)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": "shiftd"}, "did you mean 'shifted'"),
        ({"lower": 9}, "lower exceeds upper"),
        ({"upper": np.inf}, "upper must be"),
        ({"upper": np.ones(3)}, "upper must be"),
        ({"delta": np.nan}, "delta"),
        ({"penalty": -1}, "penalty"),
    ],
)
def test_bad_input_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        build_program(V, S, **{"lower": 0, "upper": 8, "delta": DELTA} | changes)
