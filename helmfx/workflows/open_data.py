"""Prepare fields from open space: the calibrated scattered field, its floor, and δ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from helmfx.model import naming_data
from helmfx.formats import Recorded, recorded_fields
from helmfx.forward import OpenSpace, Problem, for_operator
from helmfx.inverse import Finding, Transition
from helmfx.model import POINTS, Case, Complexes, Data, InputError, Measurements, matrix_norms, warn
from helmfx.runtime import from_root, report_progress, stage
from helmfx.workflows.cleaning import described, exclusions, faults_in, kept_shares, without
from helmfx.workflows.noise_level import assembled, choose_level
from helmfx.workflows.slips import check_calibrated, check_floor, check_incident, mean_surplus

# Without a floor or a noise level, this share of the data is taken for noise. It is what good
# laboratory data leaves unexplained.
_ASSUMED_NOISE = 0.1
# A signal holds more than this over √N of the squared data, for N entries. By chance, the estimate
# of pure noise is off by about 1/√N.
_LEAST_SIGNAL = 3


def open_data(problem: Problem, given: Measurements) -> Data:
    """Collective."""
    case, rigs, comm = problem.case, rigs_of(problem), problem.comm
    with stage("data", "Preparing the data"):
        recorded = from_root(comm, lambda: recorded_fields(case, given))
        reference, findings = None, exclusions(case)
        if recorded.is_total and recorded.incident is None:
            with naming_data(given):
                empty = [problem.measurements(k, empty=True).matrix for k in case.wavenumbers]
            reference = np.array(empty)

        def calibrated() -> _Calibrated:
            with naming_data(given):
                return _calibrated(rigs, recorded, reference, findings)

        fields = from_root(comm, calibrated)
        if fields.is_plausible and (faults := faults_in(problem, fields.values, reference)):
            findings += faults
            fields = from_root(comm, calibrated)
        report_progress("Fitting multipoles, to find the floor and the noise")
        data = from_root(comm, lambda: _prepared(case, rigs, given, recorded, fields))
    return replace(data, reference=reference, left_out=described(case, findings))


def rigs_of(problem: Problem) -> list[OpenSpace]:
    """The experiment at each wavenumber."""
    experiment = problem.experiment()
    assert isinstance(experiment, OpenSpace)
    return [for_operator(experiment, wavenumber) for wavenumber in problem.case.wavenumbers]


class _Calibrated(NamedTuple):
    """The scattered field, and the `gains` that it was divided by."""

    values: Complexes
    gains: Complexes
    is_plausible: bool


def _calibrated(
    rigs: Sequence[OpenSpace],
    recorded: Recorded,
    reference: Complexes | None,
    left_out: Sequence[Finding],
) -> _Calibrated:
    incident = None if recorded.incident is None else without(recorded.incident, left_out)
    recorded = replace(recorded, values=without(recorded.values, left_out), incident=incident)
    is_plausible, gains = check_incident(rigs, recorded), np.ones(len(recorded.values), complex)
    if incident is not None and recorded.case.data.calibration != "none":
        gains = _gains(rigs[0], recorded.case, incident)
    elif incident is not None and is_plausible and rigs[0].receivers.kind == POINTS:
        is_plausible = check_calibrated(_opposite_ratios(rigs[0], recorded.case, incident))
    return _Calibrated(_scattered(recorded, reference) / gains[:, None, None], gains, is_plausible)


def _prepared(
    case: Case,
    rigs: Sequence[OpenSpace],
    given: Measurements,
    recorded: Recorded,
    fields: _Calibrated,
) -> Data:
    values, gains, is_plausible = fields
    shares = kept_shares(recorded.values, values)
    sizes = matrix_norms(values)
    errors = recorded.errors * matrix_norms(recorded.values)
    fits = [rig.transition(matrix) for rig, matrix in zip(rigs, values, strict=True)]

    def estimate(number: int) -> float:
        if (noise := fits[number].noise) is not None:
            return noise
        warn(
            "there are too few sources and receivers to tell the noise from the signal, so "
            f"{100 * _ASSUMED_NOISE:g} % of noise is assumed; give noise.level"
        )
        return _ASSUMED_NOISE * sizes[number]

    levels, white = [], []
    for number, (stored, gain) in enumerate(zip(recorded.deltas, np.abs(gains), strict=True)):
        known = (sizes[number], stored and stored * shares[number] / gain, errors[number] / gain)
        levels.append(choose_level(case, given, number, *known, partial(estimate, number)))
        independent = rigs[number].white_noise(values[number], len(fits[number].T))
        white.append(min(levels[-1].delta, np.inf if independent is None else independent))
    data = replace(assembled(case, values, levels, False), white_noise=np.array(white))
    if all(fit.noise is not None for fit in fits):
        data = replace(data, floors=np.array([fit.floor for fit in fits]))
    if rigs[0].conserves_power:
        data = replace(data, lost_power=-mean_surplus(rigs, fits))
    # A slip can make a signal look like noise, and must not pass for an empty region.
    is_only_noise = _is_only_noise(data, fits)
    is_plausible = is_plausible and check_floor(rigs, data, is_only_noise=is_only_noise)
    return replace(data, is_only_noise=is_plausible and is_only_noise, is_plausible=is_plausible)


def _scattered(recorded: Recorded, reference: Complexes | None) -> Complexes:
    if not recorded.is_total:
        return recorded.values
    values = recorded.values - np.asarray(
        reference if recorded.incident is None else recorded.incident
    )
    if np.isnan(values).all(axis=(1, 2)).any():
        raise InputError(
            "at some frequency, no pair has both a total and an incident field; give both for the "
            "same pairs"
        )
    return values


def _gains(rig: OpenSpace, case: Case, incident: Complexes) -> Complexes:
    """The factor by which the data exceeds the model's fields, for each wavenumber."""
    gains = _opposite_ratios(rig, case, incident)
    if not gains.all():
        raise InputError(
            f"at k = {case.wavenumbers[np.abs(gains).argmin()]:g} the incident field opposite the "
            "sources is zero, so it cannot calibrate; check data.columns, or set "
            'data.calibration = "none"'
        )
    return gains


def _opposite_ratios(rig: OpenSpace, case: Case, incident: Complexes) -> Complexes:
    """The measured over the modelled incident field, at the receivers that face the sources."""
    means = []
    for wavenumber, measured in zip(case.wavenumbers, incident, strict=True):
        with np.errstate(invalid="ignore"):  # NaN where a receiver lies on a source
            ratios = measured / rig.at_receivers(wavenumber, "data.calibration")
        nearest = np.where(np.isnan(ratios), -np.inf, rig.facing()).argmax(axis=0)
        opposite = ratios[nearest, np.arange(len(nearest))]
        means.append(np.nanmean(opposite) if np.isfinite(opposite).any() else 0)
    return np.array(means)


def _is_only_noise(data: Data, fits: Sequence[Transition]) -> bool:
    """Whether the noise accounts for nearly all of the data, at every wavenumber."""
    # A level is a share of the data itself, so it cannot tell: ask the fit too.
    fitted = [fit.noise or 0 for fit in fits] * np.equal(data.delta_sources, "noise.level")
    counts = data.measured.sum(axis=(1, 2))
    least = np.clip(_LEAST_SIGNAL / np.sqrt(counts), 0.05, 0.5)
    return bool(np.all(np.maximum(data.deltas, fitted) ** 2 >= (1 - least) * data.norms**2))
