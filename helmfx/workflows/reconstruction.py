"""From measurements to scatterers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from helmfx.model import has_antennas
from helmfx.formats import Unfinished
from helmfx.forward import Cache, ForwardOperator, Problem, call_method, with_operator, working_on
from helmfx.inverse import METHODS, Operator, StageEstimate, keeping, outline_stage, refine
from helmfx.model import (
    Case,
    Data,
    Estimate,
    Inversion,
    Measurements,
    method_of,
    prior_of,
    recorded_findings,
)
from helmfx.runtime import Comm, RootOnly, from_root, held, stage
from helmfx.workflows.checkpoint import Checkpoint
from helmfx.workflows.checks import check_case
from helmfx.workflows.data import as_given, completed, left_to_data, prepare_data
from helmfx.workflows.open_data import rigs_of
from helmfx.workflows.result import Result
from helmfx.workflows.simulation import simulate_on
from helmfx.workflows.slips import likely_slip
from helmfx.workflows.summary import Outcome, summarise
from helmfx.workflows.verdict import judge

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
    """As `run`, with pieces from `cache`. It keeps its steps in any `files`, or resumes them."""
    with working_on(case, cache) as problem, recorded_findings() as warnings:
        check_case(problem)
        return _reconstruct(problem, simulate_on(problem), warnings, files)


def reconstruct_with(
    cache: Cache, case: Case, measurements: Measurements, files: Unfinished | None = None
) -> RootOnly[Result]:
    """As `reconstruct`, with the `cache` and `files` of `run_with`."""
    measurements = as_given(measurements)
    with recorded_findings() as warnings:
        case = completed(case, measurements, cache.comm)
        with working_on(case, cache, measurements.surface_modes) as problem:
            check_case(problem)
            return _reconstruct(problem, measurements, warnings, files)


def _reconstruct(
    problem: Problem, measurements: Measurements, warnings: list[str], files: Unfinished | None
) -> RootOnly[Result]:
    method = method_of(problem.case)
    inversion = replace(problem.case.inversion, method=method)
    case = replace(problem.case, scatterers=(), faults=None, inversion=inversion)
    data = prepare_data(problem, measurements)
    is_rough = data._is_noise_a_floor and bool(np.all(data.deltas > _ROUGH_DATA * data.norms))
    forward = ForwardOperator._of(problem, is_rough=is_rough and not callable(method))
    # A user's method runs on every rank, like any FEniCSx program. Ours run on rank 0.
    own = call_method(method, forward, data, case.prior) if callable(method) else None
    suspect = partial(likely_slip, rigs_of(problem), data) if has_antennas(case) else None
    experiment, scene = problem.experiment(), problem.scene()

    def find_and_judge(operator: Operator) -> Outcome:
        inputs = (case, data, forward.pixels, experiment, held(scene))
        with keeping(None if files is None else Checkpoint(files, *inputs)):
            first, last = _invert(operator, data, case, own)
        return Outcome(first, last, judge(operator, data, case, last, warnings, suspect))

    outcome = with_operator(forward, find_and_judge)
    return summarise(problem, data, outcome, warnings)


def _invert(
    forward: Operator, data: Data, case: Case, own: Estimate | None
) -> tuple[StageEstimate, StageEstimate]:
    """The estimate of the method, unless the user's `own` has run, and that of the last stage."""
    settings, has_signal = case.inversion, not data.is_only_noise
    if own is None:
        first = METHODS[str(method_of(case))].find(forward, data, case.prior, settings)
    else:
        first = StageEstimate(**vars(own))
    last = first
    if settings.refine and has_signal:
        with stage("refine", inclusive=True):
            last = refine(forward, data, prior_of(case), last)
    if settings.outline and has_signal:
        with stage("outline", inclusive=True):
            last = outline_stage(forward, data, prior_of(case), last)
    return first, last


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
