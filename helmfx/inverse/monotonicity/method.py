"""The paper's method: one linearisation, the monotonicity test, and the SDP."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from helmfx.forward import Problem
from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
from helmfx.inverse.sdp.program import Program, Solution, build_program
from helmfx.model import (
    Case,
    Floats,
    Ints,
    Sensitivities,
    contrast_range,
    objective_of,
    prior_of,
    warn,
)
from helmfx.runtime import report_progress, stage
from helmfx.workflows import Channel, check_decay, check_sign, is_only_noise


@dataclass(frozen=True, eq=False)
class LinearStep:
    """β and the counts of the monotonicity test, and the SDP for the lowest wavenumber."""

    beta: Floats
    counts: Ints
    program: Program
    is_only_noise: bool


def eigenvalue_limits(problem: Problem) -> list[int]:
    """d for each wavenumber: the prior's, or else d(q̃). A low index has no test, and gets 0."""
    case, prior = problem.case, prior_of(problem.case)
    if contrast_range(case)[0] < 0:
        return [0] * len(case.wavenumbers)
    stated = case._per_wavenumber("prior.negative_eigenvalues", prior.negative_eigenvalues)
    limits = []
    for wavenumber, limit in zip(case.wavenumbers, stated, strict=True):
        if limit is None:
            limit = problem.negative_eigenvalues(wavenumber)
        elif limit < (least := problem.negative_eigenvalues(wavenumber, support=False)):
            warn(
                f"prior.negative_eigenvalues = {limit} is below d(q0) = {least} at k = "
                f"{wavenumber:g}, so the monotonicity test may reject true pixels; raise it, or "
                "set prior.support_radius to have it computed"
            )
        limits.append(limit)
    return limits


def linear_step(
    case: Case,
    channels: Sequence[Channel],
    sensitivities: Sequence[Sensitivities],
    limits: Sequence[int],
    length: float,
) -> LinearStep:
    """Bound each pixel by the monotonicity test and state the SDP, for a domain of radius ℓ."""
    alpha = contrast_range(case)[0]
    lowest = int(np.argmin(case.wavenumbers))
    V, delta, S = channels[lowest].V, channels[lowest].delta, sensitivities[lowest]
    only_noise = all(is_only_noise(channel) for channel in channels)

    with stage("bounds", "Testing each pixel for monotonicity"):
        beta = np.full(len(S), np.inf)
        for channel, each, limit in zip(channels, sensitivities, limits, strict=True):
            if not only_noise:
                check_decay(channel, length)
                check_sign(channel, alpha, limit)
            if alpha > 0 and not only_noise:
                beta = np.minimum(beta, monotonicity_bounds(channel.V, each, channel.delta, limit))
        counts = negative_counts(V, S, delta, alpha)

    with stage("sdp"):
        lower, upper = contrast_box(0.0 if only_noise else alpha, beta)
        # δ is a length, so the paper's weight δ is δ/ℓ in any unit, with ℓ = 1 for its disk.
        objective, penalty = objective_of(case), delta / length
        program = build_program(
            V, S, lower, upper, delta=delta, objective=objective, penalty=penalty
        )
    return LinearStep(beta, counts, program, only_noise)


def contrast_box(contrast: float, beta: Floats) -> tuple[Floats, Floats]:
    """0 ≤ a ≤ min(contrast, β), or contrast ≤ a ≤ 0 for a low index."""
    return np.full_like(beta, min(contrast, 0)), np.minimum(max(contrast, 0), beta)


def solve(case: Case, program: Program) -> Solution:
    def progress(step: int, gap: float) -> None:
        report_progress(f"Solving the semidefinite program: step {step}, gap {gap:.0e}")

    with stage("sdp", f"Solving the semidefinite program: {case.inversion.solver}"):
        solution = program.solve(case.inversion.solver, progress=progress)
    if not solution.unique:
        is_penalised = objective_of(case) != "unpenalized"
        cure = "use more patterns" if is_penalised else "use inversion.objective = 'shifted'"
        warn(
            f"the objective '{objective_of(case)}' is zero on a whole set of pictures, of which "
            f"this is just one; {cure}"
        )
    return solution
