"""Bring given measurements into the form that methods need: V^δ and δ for each wavenumber."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.model import has_antennas, naming_data
from helmfx.formats import (
    Setup,
    check_same_setup,
    describe_antennas,
    describe_setup,
    recorded_fields,
)
from helmfx.forward import Problem
from helmfx.model import (
    Case,
    Data,
    Functions,
    InputError,
    Measurements,
    naming,
    squeezed,
    wrong,
)
from helmfx.runtime import MPI, Comm, from_root
from helmfx.workflows.closed_data import closed_data, matrices_for, with_waves
from helmfx.workflows.open_data import open_data


def as_given(measurements: Any) -> Measurements:
    """What a user passed for measurements: those, or a bare matrix."""
    if isinstance(measurements, str | os.PathLike):
        raise wrong("measurements", measurements, "the result of helmfx.load_measurements(path)")
    return measurements if isinstance(measurements, Measurements) else Measurements(measurements)


def setup_of(problem: Problem) -> Setup:
    experiment, probes = problem.experiment(), None
    geometry = experiment.geometry
    if has_antennas(problem.case):
        return describe_antennas(problem.case, geometry.dimension)
    if isinstance(problem.case.patterns, Functions):
        centers = geometry.boundary.patches.centers()
        probes = experiment.excitation.values(centers[:: len(centers) // 7 + 1])
    landmarks = np.vstack([geometry.bounds, geometry.centroid])
    return describe_setup(problem.case, geometry.volume, landmarks, probes)


def completed(case: Case, given: Measurements, comm: Comm) -> Case:
    """The case with the frequencies and the counts that it leaves to the data. Collective."""
    if not isinstance(case, Case):
        return case
    if not has_antennas(case):
        with naming(case.source):
            return with_waves(case, given)

    def read() -> dict[str, Any]:
        if given.setup is not None and "patterns" in given.setup:
            raise InputError(
                f"{given.source or 'the data'} was stored for a closed domain, but the case has "
                'domain.exterior = "open"; use the case that it was made with'
            )
        return left_to_data(recorded_fields(case, given).case)

    with naming(case.source):
        return replace(case, **from_root(comm, read))


def left_to_data(case: Case) -> dict[str, Any]:
    return {key: getattr(case, key) for key in ("wavenumber", "frequency", "sources", "receivers")}


def check_data(case: Case, given: Measurements) -> None:
    """Refuse data of another size, or for other wavenumbers, than the case has. Serial."""
    if has_antennas(case):
        completed(case, given, MPI.COMM_SELF)
    else:
        case = with_waves(case, given)
        with naming_data(given):
            matrices_for(case, given)


def prepare_data(problem: Problem, given: Measurements) -> Data:
    """The data for each of the case's wavenumbers, in the case's order. Collective."""
    if given.setup is not None:
        setup = setup_of(problem)
        with naming_data(given):
            check_same_setup(given.setup, setup, "the case")
    return (open_data if has_antennas(problem.case) else closed_data)(problem, given)._frozen()


def as_measurements(problem: Problem, data: Data) -> Measurements:
    """The data as it was used, such that using it again changes nothing."""
    is_estimated = has_antennas(problem.case) and "estimated" in data.delta_sources
    return Measurements(
        squeezed(list(data.values)),
        wavenumber=squeezed(data.wavenumbers),
        # In open space the data stays as it is, so an estimate comes out the same again.
        delta=None if is_estimated else squeezed(data.deltas.tolist()),
        forward_error=squeezed((data.errors / np.where(data.norms > 0, data.norms, 1)).tolist()),
        setup=setup_of(problem),
        surface_modes=problem.experiment().excitation.modes,
    )
