"""Bring given measurements into the form that methods need: the data and δ for each wavenumber."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats import Setup, as_spectra, check_same_setup, with_capture
from helmfx.forward import Problem, Readings, Recording, recording_of
from helmfx.model import (
    Capture,
    Case,
    Measurements,
    Numbers,
    Survey,
    images_echoes,
    naming,
    naming_data,
    squeezed,
    wrong,
)
from helmfx.runtime import Comm, from_root, stage
from helmfx.workflows.omissions import described, exclusions, faults_in, mask_of


def as_given(measurements: Any) -> Measurements:
    """What a user passed for measurements: those, or a bare matrix."""
    if isinstance(measurements, str | os.PathLike):
        raise wrong("measurements", measurements, "the result of helmfx.load_measurements(path)")
    return measurements if isinstance(measurements, Measurements) else Measurements(measurements)


def setup_of(problem: Problem) -> Setup:
    return recording_of(problem.case).setup(problem.case, problem.experiment())


def completed(case: Case, given: Measurements, comm: Comm) -> tuple[Case, Measurements]:
    """The case with what it leaves to the data; and that data, as spectra. Collective.

    Data of another size, or for other wavenumbers, is refused.
    """
    if not isinstance(case, Case):
        return case, given

    def left() -> tuple[dict[str, Any], Measurements | None]:
        spectra = as_spectra(given, case)
        told = with_capture(case, spectra.capture) if spectra.capture else case
        whole = recording_of(told).completed(told, spectra)
        return left_to_data(whole), None if spectra is given else spectra

    with naming(case.source):
        sections, spectra = from_root(comm, left)
        return replace(case, **sections), spectra or given


def left_to_data(case: Survey) -> dict[str, Any]:
    keys = ("wavenumber", "frequency", "sources", "receivers", *["data"] * bool(case.data.axes))
    return {key: getattr(case, key) for key in keys}


def prepare_data(problem: Problem, given: Measurements) -> tuple[Recording, Readings]:
    """The data at the case's wavenumbers, without what is excluded or faulty. Collective."""
    case, comm, omissions = problem.case, problem.comm, exclusions(problem.case, given)
    if given.setup is not None:
        setup = setup_of(problem)
        with naming_data(given):
            check_same_setup(given.setup, setup, "the case")

    def empty(wavenumber: float) -> tuple[Numbers, float]:
        return (computed := problem.empty_data(wavenumber)).matrix, computed.error

    def differences() -> Any:
        return recording.differences(mask_of(omissions, recording.values.shape))

    with stage("data", "Preparing the data"):
        recording = recording_of(case)(case, problem.experiment(), given, empty)
        kept = from_root(comm, differences)
        if (
            case.data.screen
            and kept.is_plausible
            and not images_echoes(case)
            and (faults := faults_in(problem, recording, kept.values))
        ):
            omissions += faults
            kept = from_root(comm, differences)
        data = from_root(comm, lambda: recording.readings(kept))
    return recording, replace(data, left_out=described(case, omissions)).frozen()


def as_measurements(problem: Problem, data: Readings, capture: Capture | None) -> Measurements:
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
        capture=capture,
    )
