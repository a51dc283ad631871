"""Prepare fields from open space: the calibrated scattered field, its floor, and δ."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from helmfx.formats import Recorded, recorded_fields
from helmfx.forward import OpenSpace, Problem, for_operator
from helmfx.inverse import Transition
from helmfx.model import POINTS, Case, Complexes, Data, InputError, Measurements, naming, warn
from helmfx.runtime import from_root, stage
from helmfx.workflows.noise_level import assembled, choose_level
from helmfx.workflows.slips import check_floor, check_incident

# Without a floor or a noise level, this share of the data is taken for noise. It is what good
# laboratory data leaves unexplained.
_ASSUMED_NOISE = 0.1
# A signal holds more than this over √N of the squared data, for N entries. By chance, the estimate
# of pure noise is off by about 1/√N.
_LEAST_SIGNAL = 3
_CALIBRATED = 0.3  # a larger error in size or phase is more than any picture is allowed to leave


def open_data(problem: Problem, given: Measurements) -> Data:
    """Collective."""
    case, rigs = problem.case, rigs_of(problem)
    with stage("data", "Preparing the data"):
        return from_root(problem.comm, lambda: _prepared(case, rigs, given))


def rigs_of(problem: Problem) -> list[OpenSpace]:
    """The experiment at each wavenumber."""
    experiment = problem.experiment()
    assert isinstance(experiment, OpenSpace)
    return [for_operator(experiment, wavenumber) for wavenumber in problem.case.wavenumbers]


def _prepared(case: Case, rigs: Sequence[OpenSpace], given: Measurements) -> Data:
    recorded = recorded_fields(case, given)
    with naming(given.source or "measurements"):
        is_plausible = check_incident(rigs, recorded)
        gains = _gains(rigs[0], recorded, is_plausible=is_plausible)
        values = _scattered(rigs[0], recorded) / gains[:, None, None]
    sizes = np.linalg.norm(np.nan_to_num(values), axis=(1, 2))
    errors = recorded.errors * np.linalg.norm(np.nan_to_num(recorded.values), axis=(1, 2))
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
        known = (sizes[number], stored and stored / gain, errors[number] / gain)
        levels.append(choose_level(case, given, number, *known, partial(estimate, number)))
        independent = rigs[number].white_noise(values[number], len(fits[number].T))
        white.append(min(levels[-1].delta, np.inf if independent is None else independent))
    data = replace(assembled(case, values, levels, False), white_noise=np.array(white))
    if all(fit.noise is not None for fit in fits):
        data = replace(data, floors=np.array([fit.floor for fit in fits]))
    # A slip can make a signal look like noise, and must not pass for an empty region.
    is_only_noise = _is_only_noise(data, fits)
    is_plausible = is_plausible and check_floor(rigs, data, is_only_noise=is_only_noise)
    return replace(data, is_only_noise=is_plausible and is_only_noise, is_plausible=is_plausible)


def _scattered(rig: OpenSpace, recorded: Recorded) -> Complexes:
    if not recorded.is_total:
        return recorded.values
    incident = recorded.incident
    if incident is None:
        purpose, wavenumbers = "a total field", recorded.case.wavenumbers
        incident = np.array([rig.at_receivers(wavenumber, purpose) for wavenumber in wavenumbers])
    values = recorded.values - incident
    if np.isnan(values).all(axis=(1, 2)).any():
        raise InputError(
            "at some frequency, no pair has both a total and an incident field; give both for the "
            "same pairs"
        )
    return values


def _gains(rig: OpenSpace, recorded: Recorded, *, is_plausible: bool) -> Complexes:
    """The factor by which the data exceeds the model's fields, for each wavenumber."""
    case, ones = recorded.case, np.ones(len(recorded.values), complex)
    if recorded.incident is None:
        return ones
    if case.data.calibration == "none":
        if is_plausible and rig.receivers.kind == POINTS:
            _check_calibrated(_opposite_ratios(rig, case, recorded.incident))
        return ones
    gains = _opposite_ratios(rig, case, recorded.incident)
    if not gains.all():
        raise InputError(
            f"at k = {case.wavenumbers[np.abs(gains).argmin()]:g} the incident field opposite the "
            "sources is zero, so it cannot calibrate; check data.columns, or set "
            'data.calibration = "none"'
        )
    return gains


def _check_calibrated(ratios: Complexes) -> None:
    if (worst := ratios[np.abs(ratios - 1).argmax()]) and abs(worst - 1) > _CALIBRATED:
        warn(
            f"the measured incident field is {abs(worst):.2g} times the model's, and "
            f'{np.angle(worst, deg=True):.0f}° out of phase; set data.calibration = "opposite"'
        )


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
