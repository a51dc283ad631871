"""From measurements to scatterers."""

import math
import time
from collections import ChainMap
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from helmfx.formats import Unfinished
from helmfx.forward import (
    Cache,
    ForwardOperator,
    Readings,
    Truth,
    call_method,
    operator_of,
    with_operator,
    working_on,
)
from helmfx.inverse import (
    METHODS,
    Progress,
    StageEstimate,
    following,
    keeping,
    outline_stage,
    refine,
)
from helmfx.model import (
    Case,
    Finding,
    Inversion,
    Measurements,
    Survey,
    is_large,
    method_of,
    method_run,
    naming,
    prior_of,
    recorded_findings,
    simulates_traces,
    waves_named,
    with_sampling,
)
from helmfx.runtime import Comm, RootOnly, from_root, held, stage, together
from helmfx.workflows.checkpoint import Checkpoint
from helmfx.workflows.checks import check_case, check_settings
from helmfx.workflows.data import as_given, completed, left_to_data, prepare_data
from helmfx.workflows.result import Result
from helmfx.workflows.simulation import simulate_on, simulate_with
from helmfx.workflows.start import start_of
from helmfx.workflows.summary import Outcome, summarise
from helmfx.workflows.verdict.judge import evidence_on, judge

if TYPE_CHECKING:
    from helmfx.report import Drawn

_DRAWING_RANKS = 6  # a page has so many slow figures
_ROUGH_DATA = 0.02  # measurements with so high a floor have errors of several per cent


def run(case: Case, *, comm: Comm | None = None) -> Result:
    """Simulate a case's measurements, with its noise, and reconstruct from them. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Result`, on every rank.

    Example:
        >>> coarse = {"inversion.pixels": 700, "patterns.modes": 6, "forward.tolerance": 1e-6}
        >>> helmfx.run(helmfx.load_case("pear", coarse)).status
        'ok'
    """
    cache = Cache(comm)
    return _shared(cache.comm, run_with(cache, case), case)


def reconstruct(case: Case, measurements: Measurements, *, comm: Comm | None = None) -> Result:
    """Find the scatterers in given data. No noise is added. Collective.

    Args:
        case: The `Case`. Its own scatterers, if any, serve only to score the result.
        measurements: The `Measurements`; or a bare array, N×N or one N×N for each wavenumber.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Result`, on every rank.
    """
    cache = Cache(comm)
    return _shared(cache.comm, reconstruct_with(cache, case, measurements), case)


def run_with(cache: Cache, case: Case, files: Unfinished | None = None) -> RootOnly[Result]:
    """Simulate and reconstruct with pieces from `cache`, and keep or resume steps in `files`."""
    if simulates_traces(case):
        with naming(case.source):
            check_settings(case := with_sampling(case), None)
        return reconstruct_with(cache, case, simulate_with(cache, case), files)
    with working_on(case, cache) as problem, recorded_findings(for_summary=True) as findings:
        check_case(truth := Truth(problem, case))
        return _reconstruct(truth, simulate_on(truth), findings, files)


def reconstruct_with(
    cache: Cache, case: Case, measurements: Measurements, files: Unfinished | None = None
) -> RootOnly[Result]:
    """Reconstruct with pieces from `cache`, and keep or resume the steps in any `files`."""
    measurements = as_given(measurements)
    with recorded_findings(for_summary=True) as findings:
        case, measurements = completed(case, measurements, cache.comm)
        with working_on(case, cache, measurements.surface_modes) as problem:
            check_case(truth := Truth(problem, case), measurements)
            return _reconstruct(truth, measurements, findings, files)


def drawn_together(comm: Comm, result: RootOnly[Result], case: Case) -> "RootOnly[Drawn]":
    """The figures of a large result, which a few ranks share; else None. Collective."""
    if comm.size == 1 or not from_root(comm, lambda: is_large(held(result).case)):
        return None
    shared, ranks, drawn = _shared(comm, result, case), min(comm.size, _DRAWING_RANKS), {}
    with together(comm):
        if comm.rank < ranks:
            from helmfx.report import drawn_figures  # loads Matplotlib

            drawn = drawn_figures(shared, slice(ranks - 1 - comm.rank, None, ranks))
    shares = comm.gather(drawn)
    return None if shares is None else dict(ChainMap(*shares))


def _reconstruct(
    truth: Truth, measurements: Measurements, findings: list[Finding], files: Unfinished | None
) -> RootOnly[Result]:
    """The truth serves only to draw and to score. All else works on its `problem`."""
    problem, scene = truth.problem, truth.scene()
    case, experiment = problem.case, problem.experiment()
    deadline = time.monotonic() + (case.inversion.max_seconds or math.inf)
    recording, data = prepare_data(problem, measurements)
    method = method_of(case, is_complex=np.iscomplexobj(data.values))
    # Users' methods are promised the operator's full accuracy.
    is_rough = data.is_noise_a_floor and np.all(data.deltas > _ROUGH_DATA * data.norms)
    forward = operator_of(
        problem.for_rough_data() if is_rough and not callable(method) else problem
    )
    own = call_method(method, forward, data, case.prior) if callable(method) else None
    start = start_of(problem)
    inversion = replace(case.inversion, start=start)

    def find_and_judge(forward: ForwardOperator) -> Outcome:
        inputs = (truth.case, data, forward.pixels, experiment, held(scene), start)
        course = Progress(partial(waves_named, case), deadline)
        with keeping(None if files is None else Checkpoint(files, *inputs)), following(course):
            if own is None:
                name = method_run(case, str(method))
                first = METHODS[name].find(forward, data, case.prior, inversion)
            else:
                first = StageEstimate(**vars(own))
            last = first if data.is_only_noise else _later_stages(forward, data, case, first)
        evidence = evidence_on(last, forward, recording, data, findings)
        return Outcome(method, first, judge(replace(evidence, is_cut_short=course.is_cut_short)))

    return summarise(truth, data, measurements.capture, with_operator(forward, find_and_judge))


def _later_stages(
    forward: ForwardOperator, data: Readings, case: Survey, estimate: StageEstimate
) -> StageEstimate:
    for name, improve in (("refine", refine), ("outline", outline_stage)):
        if getattr(case.inversion, name):
            with stage(name, inclusive=True):
                estimate = improve(forward, data, prior_of(case), estimate)
    return estimate


def _shared(comm: Comm, result: RootOnly[Result], case: Case) -> Result:
    """Rank 0's result on every rank. Each keeps its functions and meshes, which cannot travel."""

    def portable() -> tuple[dict[str, Any], dict[str, Any], Inversion]:
        filled = held(result).case
        sections = {"noise": filled.noise, "forward": filled.forward, **left_to_data(filled)}
        inversion = filled.inversion
        inversion = replace(inversion, mesh=None, method=None if is_own else inversion.method)
        return vars(result) | {"case": None}, sections, inversion

    is_own = callable(case.inversion.method)
    values, sections, inversion = from_root(comm, portable)
    method = case.inversion.method if is_own else inversion.method
    inversion = replace(inversion, mesh=case.inversion.mesh, method=method)
    values["case"] = replace(case, inversion=inversion, **sections)
    return Result(**values)
