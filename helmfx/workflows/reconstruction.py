"""From measurements to scatterers."""

from collections.abc import Sequence
from dataclasses import replace

from helmfx.forward import Cache, Problem, working_on
from helmfx.inverse import (
    IndexRange,
    check_solver,
    eigenvalue_limits,
    evaluate,
    fit_outlines,
    linear_step,
    measure_misfit,
    outline_stage,
    pixel_error,
    refine,
    refined_box,
    solve,
)
from helmfx.model import (
    Case,
    InputError,
    Measurements,
    Sensitivities,
    contrast_range,
    pixel_count,
    prefixed,
    prior_of,
    recorded_warnings,
)
from helmfx.runtime import (
    Comm,
    check_inversion,
    cores_of_waiting_ranks,
    from_root,
    on_root,
    stage,
    timed,
)
from helmfx.workflows.data import Channel, as_given, as_measurements, channels_of
from helmfx.workflows.diagnosis import detectable_radii
from helmfx.workflows.result import Result
from helmfx.workflows.simulation import simulate_on
from helmfx.workflows.summary import LastStage, LinearFindings, summarise


def run(case: Case, *, comm: Comm | None = None) -> Result:
    """Simulate the case and reconstruct from that. Collective; every rank gets the result."""
    cache = Cache(comm)
    return _shared(cache.comm, run_with(cache, case), case)


def reconstruct(case: Case, measurements: Measurements, *, comm: Comm | None = None) -> Result:
    """Find the scatterers in given data. Collective; every rank gets the result.

    No noise is added, and the case's own scatterers serve only to score the result.
    """
    cache = Cache(comm)
    return _shared(cache.comm, reconstruct_with(cache, case, measurements), case)


def _shared(comm: Comm, result: Result, case: Case) -> Result:
    """Rank 0's result on every rank. The case stays behind, since it may hold functions."""
    values = comm.bcast(result and vars(result) | {"case": None})
    sections = ("noise", "forward", "inversion")
    filled = comm.bcast(result and {name: getattr(result.case, name) for name in sections})
    return Result(**values | {"case": replace(case, **filled)})


def run_with(cache: Cache, case: Case) -> Result:
    """As `run`, with pieces from `cache`, and the result on rank 0 only."""
    with working_on(case, cache) as problem, recorded_warnings() as warnings:
        check_case(problem)
        return _reconstruct(problem, simulate_on(problem), warnings)


def reconstruct_with(cache: Cache, case: Case, measurements: Measurements) -> Result:
    """As `reconstruct`, with pieces from `cache`, and the result on rank 0 only."""
    measurements = as_given(measurements)
    with (
        working_on(case, cache, measurements.surface_modes) as problem,
        recorded_warnings() as warnings,
    ):
        check_case(problem)
        return _reconstruct(problem, measurements, warnings)


def check_case(problem: Problem) -> None:
    """Refuse now what would otherwise fail after the costly steps. Collective."""
    case = problem.case
    prior_of(case)
    with prefixed("inversion."):
        check_solver(case.inversion.solver)
    if case.inversion.outline and problem.geometry().dimension != 2:
        raise InputError("inversion.outline fits curves, so it needs a 2D domain; use refine")
    count = pixel_count(case, problem.geometry().dimension)
    if case.inversion.mesh is not None:
        pixels = problem.pixels()
        count = from_root(problem.comm, lambda: len(pixels.cells))
    on_root(problem.comm, lambda: check_inversion(count, case.patterns.size, len(case.wavenumbers)))
    problem.experiment()
    problem.scene()


def _reconstruct(problem: Problem, measurements: Measurements, warnings: list[str]) -> Result:
    case, comm, experiment = problem.case, problem.comm, problem.experiment()

    channels = channels_of(problem, measurements)  # V^δ and δ
    pixels = problem.pixels()  # P_m
    limits = eigenvalue_limits(problem)  # d
    sensitivities = list(map(problem.sensitivities, case.wavenumbers, limits))  # S_m

    def invert() -> LinearFindings:
        step = linear_step(case, channels, sensitivities, limits, experiment.geometry.length)  # β
        solution = solve(case, step.program)  # the SDP
        radii = detectable_radii(pixels, channels, sensitivities, contrast_range(case)[0])
        return LinearFindings(solution, step.beta, step.counts, radii, step.is_only_noise)

    with cores_of_waiting_ranks(comm):
        linear = on_root(comm, invert)
    last = _beyond_linear(problem, channels, limits, sensitivities, linear)

    truth, used = problem.scene(), as_measurements(problem, channels)
    with timed() as seconds:
        inputs = (case, experiment, truth, pixels, used, channels, limits)
        return on_root(comm, lambda: summarise(*inputs, linear, last, warnings, seconds))


def _beyond_linear(
    problem: Problem,
    channels: Sequence[Channel],
    limits: Sequence[int],
    sensitivities: Sequence[Sensitivities],
    linear: LinearFindings,
) -> LastStage:
    """Solve the full model at the linear result, and improve on it if asked. On rank 0."""
    case, comm, pixels = problem.case, problem.comm, problem.pixels()
    has_signal = comm.bcast(linear and not linear.is_only_noise)
    terms = list(zip(channels, map(problem.model, case.wavenumbers, limits), strict=True))
    with stage("misfit", "Checking the result against the full model", inclusive=True):
        fit = evaluate(terms, linear and linear.solution.contrast)  # type: ignore[arg-type]
    facts = {}
    if case.inversion.refine and has_signal:
        with stage("refine", inclusive=True):
            box = on_root(comm, lambda: refined_box(*contrast_range(case), linear.beta))
            fit, facts["refine_steps"] = refine(terms, fit, box)

    def judge() -> LastStage:
        errors = [pixel_error(pixels, fit.contrast, each) for each in sensitivities]
        predictions = [scattering.matrix for scattering in fit.scatterings]
        return LastStage(fit.contrast, measure_misfit(channels, predictions, errors), facts=facts)

    last = on_root(comm, judge)
    if not (case.inversion.outline and has_signal):
        return last
    with stage("outline", inclusive=True):
        indices = IndexRange(case.domain.index, *contrast_range(case))
        picture = (pixels, fit.contrast, sensitivities)
        outlines = fit_outlines(problem.experiment(), channels, indices, *picture)
        return on_root(comm, lambda: outline_stage(outlines, channels, pixels, last))
