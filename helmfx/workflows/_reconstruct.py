"""From measurements to scatterers."""

from collections.abc import Sequence
from dataclasses import replace

from helmfx.inverse._curves import IndexRange
from helmfx.inverse._program import check_solver
from helmfx.model._case import Case, contrast_range, pixel_count, prior_of
from helmfx.model._errors import InputError, prefixed, recorded_warnings
from helmfx.model._limits import check_inversion
from helmfx.model._measurements import Measurements
from helmfx.model._sensitivities import Sensitivities
from helmfx.runtime._mpi import Comm
from helmfx.runtime._ranks import from_root, on_root
from helmfx.runtime._stages import stage, timed
from helmfx.runtime._threads import cores_of_waiting_ranks
from helmfx.workflows._bench import Bench, Store, working_on
from helmfx.workflows._data import Channel, as_given, as_measurements, channels_of
from helmfx.workflows._diagnosis import detectable_radii
from helmfx.workflows._linear import eigenvalue_limits, linear_step, solve
from helmfx.workflows._misfit import measure_misfit, pixel_error
from helmfx.workflows._outline import fit_outlines
from helmfx.workflows._outline_findings import outline_stage
from helmfx.workflows._refine import evaluate, refine, refined_box
from helmfx.workflows._result import Result
from helmfx.workflows._simulate import simulate_on
from helmfx.workflows._summary import LastStage, LinearFindings, summarise


def run(case: Case, *, comm: Comm | None = None) -> Result:
    """Simulate the case and reconstruct from that. Collective; every rank gets the result."""
    store = Store(comm)
    return _shared(store.comm, run_with(store, case), case)


def reconstruct(case: Case, measurements: Measurements, *, comm: Comm | None = None) -> Result:
    """Find the scatterers in given data. Collective; every rank gets the result.

    No noise is added, and the case's own scatterers serve only to score the result.
    """
    store = Store(comm)
    return _shared(store.comm, reconstruct_with(store, case, measurements), case)


def _shared(comm: Comm, result: Result, case: Case) -> Result:
    """Rank 0's result on every rank. The case stays behind, since it may hold functions."""
    values = comm.bcast(result and vars(result) | {"case": None})
    sections = ("noise", "forward", "inversion")
    filled = comm.bcast(result and {name: getattr(result.case, name) for name in sections})
    return Result(**values | {"case": replace(case, **filled)})


def run_with(store: Store, case: Case) -> Result:
    """As `run`, with pieces from `store`, and the result on rank 0 only."""
    with working_on(case, store) as bench, recorded_warnings() as warnings:
        check_case(bench)
        return _reconstruct(bench, simulate_on(bench), warnings)


def reconstruct_with(store: Store, case: Case, measurements: Measurements) -> Result:
    """As `reconstruct`, with pieces from `store`, and the result on rank 0 only."""
    measurements = as_given(measurements)
    with (
        working_on(case, store, measurements.surface_modes) as bench,
        recorded_warnings() as warnings,
    ):
        check_case(bench)
        return _reconstruct(bench, measurements, warnings)


def check_case(bench: Bench) -> None:
    """Refuse now what would otherwise fail after the costly steps. Collective."""
    case = bench.case
    prior_of(case)
    with prefixed("inversion."):
        check_solver(case.inversion.solver)
    if case.inversion.outline and bench.geometry().dimension != 2:
        raise InputError("inversion.outline fits curves, so it needs a 2D domain; use refine")
    count = pixel_count(case, bench.geometry().dimension)
    if case.inversion.mesh is not None:
        pixels = bench.pixels()
        count = from_root(bench.comm, lambda: len(pixels.cells))
    on_root(bench.comm, lambda: check_inversion(count, case.patterns.size, len(case.wavenumbers)))
    bench.experiment()
    bench.scene()


def _reconstruct(bench: Bench, measurements: Measurements, warnings: list[str]) -> Result:
    case, comm, experiment = bench.case, bench.comm, bench.experiment()

    channels = channels_of(bench, measurements)  # V^δ and δ
    pixels = bench.pixels()  # P_m
    limits = eigenvalue_limits(bench)  # d
    sensitivities = list(map(bench.sensitivities, case.wavenumbers, limits))  # S_m

    def invert() -> LinearFindings:
        step = linear_step(case, channels, sensitivities, limits, experiment.geometry.length)  # β
        solution = solve(case, step.program)  # the SDP
        radii = detectable_radii(pixels, channels, sensitivities, contrast_range(case)[0])
        return LinearFindings(solution, step.beta, step.counts, radii, step.is_only_noise)

    with cores_of_waiting_ranks(comm):
        linear = on_root(comm, invert)
    last = _beyond_linear(bench, channels, limits, sensitivities, linear)

    truth, used = bench.scene(), as_measurements(bench, channels)
    with timed() as seconds:
        inputs = (case, experiment, truth, pixels, used, channels, limits)
        return on_root(comm, lambda: summarise(*inputs, linear, last, warnings, seconds))


def _beyond_linear(
    bench: Bench,
    channels: Sequence[Channel],
    limits: Sequence[int],
    sensitivities: Sequence[Sensitivities],
    linear: LinearFindings,
) -> LastStage:
    """Solve the full model at the linear result, and improve on it if asked. On rank 0."""
    case, comm, pixels = bench.case, bench.comm, bench.pixels()
    has_signal = comm.bcast(linear and not linear.is_only_noise)
    terms = list(zip(channels, map(bench.model, case.wavenumbers, limits), strict=True))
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
        outlines = fit_outlines(bench.experiment(), channels, indices, *picture)
        return on_root(comm, lambda: outline_stage(outlines, channels, pixels, last))
