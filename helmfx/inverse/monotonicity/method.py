"""The paper's method: one linearisation, the monotonicity test, and the semidefinite program."""

from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import found_pixels
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
from helmfx.inverse.monotonicity.sign import sign_findings
from helmfx.inverse.prior import contrast_box, least_contrasts
from helmfx.inverse.sdp.program import Program, Solution, build_program, check_solver
from helmfx.model import (
    AUTO,
    NOTE,
    Finding,
    Floats,
    InputError,
    Inversion,
    Prior,
    Sensitivities,
    Survey,
    prefixed,
    prior_of,
    report,
    squeezed,
    warn,
)
from helmfx.runtime import report_progress, stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator, SymmetricProblem


class LinearStep(NamedTuple):
    """The bounds β, the `program` for the `lowest` wavenumber, and the d of each wavenumber."""

    beta: Floats
    program: Program
    lowest: "SymmetricProblem"
    allowed: list[int]


def linear_step(
    forward: "ForwardOperator", data: Readings, prior: Prior, inversion: Inversion
) -> LinearStep:
    """Bound each pixel's contrast a_m by the monotonicity test, and state the program for a."""
    least = least_contrasts(forward, prior)
    alpha = float(least[np.abs(least).argmin()])
    problems = forward.symmetric_problems(data)

    with stage("bounds", "Testing each pixel for monotonicity"):
        beta = np.full(len(forward.pixels.cells), np.inf)
        for wavenumber, V, delta, S, d in () if data.is_only_noise else problems:
            for finding in sign_findings(wavenumber, V, delta, alpha, d):
                report(finding)
            if alpha > 0:  # the test does not hold for an index below the background's
                beta = np.minimum(beta, monotonicity_bounds(V, S, delta, d))

    with stage("sdp"):
        _, V, delta, S, _ = lowest = min(problems, key=attrgetter("wavenumber"))
        lower, upper = contrast_box(least * (not data.is_only_noise), beta)
        # V and δ have the unit of length. The paper's weight δ is for the unit disk, where ℓ = 1.
        objective, penalty = objective_of(inversion, alpha), delta / forward.length
        program = build_program(
            V, S, lower, upper, delta=delta, objective=objective, penalty=penalty
        )
    return LinearStep(beta, program, lowest, [problem.d for problem in problems])


def monotonicity(
    forward: "ForwardOperator", data: Readings, prior: Prior, inversion: Inversion
) -> StageEstimate:
    """The optimum of the program of `linear_step`, with the evidence for it."""
    least = least_contrasts(forward, prior)
    alpha = float(least[np.abs(least).argmin()])
    beta, program, lowest, allowed = linear_step(forward, data, prior, inversion)
    solution = _solve(program, inversion.solver, objective_of(inversion, alpha))
    with stage("bounds"):
        S = lowest.S
        if np.ptp(least):
            S = Sensitivities(S.factors * np.sqrt(least / alpha)[:, None, None])
        counts = negative_counts(lowest.V, S, lowest.delta, alpha)
    facts = {
        "negative_eigenvalues": squeezed(allowed) if alpha > 0 else None,
        "objective": solution.objective,
        "objective_name": objective_of(inversion, alpha),
        "relative_gap": solution.relative_gap,
        "solver": solution.solver,
        "iterations": solution.iterations,
        "unique": solution.unique,
    }
    return StageEstimate(
        solution.contrast,
        found=found_pixels(solution.contrast, least),
        findings=_filled_holes(data, lowest),
        beta=beta,
        negative_counts=counts,
        facts=facts,
        is_linear=True,
    )


def _filled_holes(data: Readings, lowest: "SymmetricProblem") -> list[Finding]:
    """A note on how a symmetric matrix's holes were filled. Other data is fitted in any case."""
    number = data.wavenumbers.index(lowest.wavenumber)
    measured = data.measured[number]
    if not data.is_symmetric or measured.all():
        return []
    kept = measured.any(axis=0)
    note = "the monotonicity method needs a whole matrix, so it uses "
    note += "all patterns" if kept.all() else f"{kept.sum()} of the {len(kept)} patterns"
    if holes := np.sum(~measured[kept][:, kept]):
        note += (
            f", with {holes} entries filled in from a matrix of low rank; δ is raised by "
            f"{100 * (lowest.delta / data.deltas[number] - 1):.0f} % for that, but the test is no "
            "longer a proof"
        )
    return [Finding("filled-holes", note, NOTE)]


def objective_of(inversion: Inversion, alpha: float) -> str:
    return inversion.objective or ("frobenius" if alpha < 0 else "shifted")


def check_monotonicity_case(case: Survey, losses: str | None) -> None:
    if losses:
        raise InputError(
            f"{losses}, but the monotonicity test needs a real index; use "
            f'inversion.method = "{AUTO}"'
        )
    prior_of(case)
    with prefixed("inversion."):
        check_solver(case.inversion.solver)


def _solve(program: Program, solver: str, objective: str) -> Solution:
    def progress(step: int, gap: float) -> None:
        report_progress(f"Solving the semidefinite program: step {step}, gap {gap:.0e}")

    with stage("sdp", f"Solving the semidefinite program: {solver}"):
        solution = program.solve(solver, progress=progress)
    if not solution.unique:
        is_penalised = objective != "unpenalized"
        cure = "use more patterns" if is_penalised else "use inversion.objective = 'shifted'"
        warn(
            "not-unique",
            f"the objective '{objective}' is zero on a whole set of pictures, of which this is "
            f"just one; {cure}",
        )
    return solution
