"""Bring given measurements into the form that methods need: the data and δ for each wavenumber."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats import Setup, check_same_setup
from helmfx.forward import EXTERIORS, Problem, Readings, Recording
from helmfx.model import Case, Measurements, Numbers, Survey, naming, naming_data, squeezed, wrong
from helmfx.runtime import Comm, from_root, stage
from helmfx.workflows.omissions import described, exclusions, faults_in, mask_of


def as_given(measurements: Any) -> Measurements:
    """What a user passed for measurements: those, or a bare matrix."""
    if isinstance(measurements, str | os.PathLike):
        raise wrong("measurements", measurements, "the result of helmfx.load_measurements(path)")
    return measurements if isinstance(measurements, Measurements) else Measurements(measurements)


def setup_of(problem: Problem) -> Setup:
    return EXTERIORS[problem.case.domain.exterior].recording.setup(
        problem.case, problem.experiment()
    )


def completed(case: Case, given: Measurements, comm: Comm) -> Case:
    """The case with the frequencies and the counts that it leaves to the data. Collective.

    Data of another size, or for other wavenumbers, is refused.
    """
    if not isinstance(case, Case):
        return case
    kind = EXTERIORS[case.domain.exterior].recording
    with naming(case.source):
        return replace(case, **from_root(comm, lambda: left_to_data(kind.completed(case, given))))


def left_to_data(case: Survey) -> dict[str, Any]:
    return {key: getattr(case, key) for key in ("wavenumber", "frequency", "sources", "receivers")}


def prepare_data(problem: Problem, given: Measurements) -> tuple[Recording, Readings]:
    """The data at the case's wavenumbers, without what is excluded or faulty. Collective."""
    case, comm, omissions = problem.case, problem.comm, exclusions(problem.case)
    if given.setup is not None:
        setup = setup_of(problem)
        with naming_data(given):
            check_same_setup(given.setup, setup, "the case")

    def empty(wavenumber: float) -> tuple[Numbers, float]:
        return (computed := problem.empty_data(wavenumber)).matrix, computed.error

    def differences() -> Any:
        return recording.differences(mask_of(omissions, recording.values.shape))

    with stage("data", "Preparing the data"):
        recording = EXTERIORS[case.domain.exterior].recording(
            case, problem.experiment(), given, empty
        )
        kept = from_root(comm, differences)
        if (
            case.data.screen
            and kept.is_plausible
            and (faults := faults_in(problem, recording, kept.values))
        ):
            omissions += faults
            kept = from_root(comm, differences)
        data = from_root(comm, lambda: recording.readings(kept))
    return recording, replace(data, left_out=described(case, omissions)).frozen()


def as_measurements(problem: Problem, data: Readings) -> Measurements:
    """The data as it was used, such that using it again changes nothing."""
    is_estimated = not data.is_symmetric and "estimated" in data.delta_sources
    return Measurements(
        squeezed(list(data.values)),
        wavenumber=squeezed(data.wavenumbers),
        # Unless the data was symmetrised, an estimate of its noise comes out the same again.
        delta=None if is_estimated else squeezed(data.deltas.tolist()),
        forward_error=squeezed((data.errors / np.where(data.norms > 0, data.norms, 1)).tolist()),
        setup=setup_of(problem),
        surface_modes=problem.experiment().excitation.modes,
    )
