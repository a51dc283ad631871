"""The paper's method: one linearisation, the monotonicity test, and the semidefinite program."""

from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import found_pixels
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
from helmfx.inverse.monotonicity.relations import Relation, relation_of
from helmfx.inverse.monotonicity.sign import sign_findings
from helmfx.inverse.monotonicity.solids import as_obstacles
from helmfx.inverse.prior import contrast_box
from helmfx.inverse.sdp.program import Program, Solution, build_program, check_solver
from helmfx.model import (
    AUTO,
    HARD,
    NOTE,
    SOFT,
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

_NO_PROOF = Finding(
    "unproven-test",
    "no prior bounds the resonances between sound-hard obstacles, so the monotonicity test assumes "
    "that there is at most one more than d counts; if you know better, give "
    "prior.negative_eigenvalues",
    NOTE,
)


class LinearStep(NamedTuple):
    """The bounds β, the `program` for the `lowest` wavenumber, and the d of each wavenumber."""

    beta: Floats
    program: Program
    lowest: "SymmetricProblem"
    allowed: list[int]
    relation: Relation


def linear_step(
    forward: "ForwardOperator", data: Readings, prior: Prior, inversion: Inversion
) -> LinearStep:
    """Bound each pixel's factor a_m by the monotonicity test, and state the program for a."""
    problems = sorted(forward.symmetric_problems(data), key=attrgetter("wavenumber"))
    relation = relation_of(forward, prior, problems[0])
    alpha = float(relation.tested[np.abs(relation.tested).argmin()])
    if relation.obstacle == SOFT:
        problems = [each._replace(V=-each.V) for each in problems]
    elif relation.obstacle == HARD and prior.negative_eigenvalues is None:
        problems = [each._replace(d=each.d + 1) for each in problems]
        report(_NO_PROOF)

    with stage("bounds", "Testing each pixel for monotonicity"):
        beta = np.full(len(forward.pixels.cells), np.inf)
        for wavenumber, V, delta, S, d in () if data.is_only_noise else problems:
            for finding in (
                () if relation.obstacle else sign_findings(wavenumber, V, delta, alpha, d)
            ):
                report(finding)
            if alpha > 0:  # the test does not hold for an index below the background's
                beta = np.minimum(beta, monotonicity_bounds(V, S, delta, d))

    with stage("sdp"):
        _, V, delta, S, _ = problems[0]
        if relation.obstacle:  # their monopole is no product of gradients
            V, S = _without_monopole(V, S, is_largest=relation.obstacle == SOFT)
        lower, upper = contrast_box(relation.drawn * (not data.is_only_noise), relation.bound(beta))
        # V and δ have the unit of length. The paper's weight δ is for the unit disk, where ℓ = 1.
        objective, penalty = objective_of(inversion, alpha), delta / forward.length
        program = build_program(
            V, S, lower, upper, delta=delta, objective=objective, penalty=penalty
        )
    allowed = {each.wavenumber: each.d for each in problems}
    return LinearStep(beta, program, problems[0], [allowed[k] for k in data.wavenumbers], relation)


def monotonicity(
    forward: "ForwardOperator", data: Readings, prior: Prior, inversion: Inversion
) -> StageEstimate:
    """The optimum of the program of `linear_step`, with the evidence for it."""
    beta, program, lowest, allowed, relation = linear_step(forward, data, prior, inversion)
    least = relation.tested
    alpha = float(least[np.abs(least).argmin()])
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
    values = solution.contrast * (relation.shown / relation.drawn)
    estimate = StageEstimate(
        values,
        found=found_pixels(values, relation.shown),
        findings=_filled_holes(data, lowest),
        beta=beta * (relation.shown / relation.tested),
        negative_counts=counts,
        facts=facts,
        is_linear=True,
    )
    return (
        as_obstacles(forward, data, estimate, relation.obstacle) if relation.obstacle else estimate
    )


def _without_monopole(
    V: Floats, S: Sensitivities, *, is_largest: bool
) -> tuple[Floats, Sensitivities]:
    """The matrices without the eigenvector of V's largest value in size, or else of its least."""
    values, vectors = np.linalg.eigh(V)
    vectors = np.delete(vectors, np.abs(values).argmax() if is_largest else 0, axis=1)
    return vectors.T @ V @ vectors, Sensitivities(vectors.T @ S.factors)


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
    if case.prior and case.prior.density:
        raise InputError(
            "prior.density is set, but a density changes both coefficients of the equation, and "
            "their monotonicity relations then oppose each other; use "
            f'inversion.method = "{AUTO}"'
        )
    if not (case.prior and case.prior.obstacles):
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
