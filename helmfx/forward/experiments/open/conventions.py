"""Recognise the usual errors of convention in a case, by trying whether the data suits their cure.

Reversing the sources and the receivers together only mirrors the picture, so no test can see it.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from helmfx.formats import Recorded
from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.experiments.open.transition import Transition
from helmfx.forward.experiments.readings import Readings
from helmfx.model import POINTS, Complexes, warn

_CONVENTION = (
    'the time convention is probably wrong; change data.time_convention between "exp(-iwt)" and '
    '"exp(+iwt)"'
)
_ROTATION = (
    "the sources and the receivers are probably counted in opposite senses of rotation; change "
    "sources.clockwise or receivers.clockwise"
)
_TOTAL = (
    'these are probably total fields, given as scattered; name them "total_real" and '
    '"total_imag" in data.columns, or set data.quantity = "total"'
)
_UNITS = "data.frequency_unit, domain.wave_speed and the unit of length"
_ALL_CHECKS = (
    f"check data.time_convention, data.calibration, {_UNITS}, the antennas' sense of rotation, "
    "that the rows and columns are in the order of the antennas, whether the fields are total or "
    "scattered, and whether the region holds the whole target"
)
_NOISE_OR_ERROR = f"if that is noise, say so with noise.level; if not, {_ALL_CHECKS}"
# Between prefixes of units, between metres and centimetres, and between ω and the frequency.
_FACTORS = [f**sign for f in (1e3, 1e6, 1e9, 100, 2 * math.pi) for sign in (1, -1)]

# A cure must raise the incident field's coherence with the model by this factor, and to this value.
# The Institut Fresnel's horns reach 0.56 to 0.86 if described rightly, and at most 0.4 if not.
_MIN_IMPROVEMENT, _MIN_COHERENCE = 1.5, 0.45
# A total field correlates with the incident one by more than this: there, by 0.85 to 0.98. With a
# scattered field the correlation is small or negative, since a scatterer casts a shadow.
_MIN_INCIDENT_CORRELATION = 0.7
# In long waves all fields are in phase, but only a total one has this share of the incident size.
_MIN_INCIDENT_SHARE = 0.5
_ENOUGH_PAIRS = 2500  # to compare two fields by; of many more, some sources stand for all
_MAX_FLOOR = 0.35  # of the data. There it is 0.03 to 0.19, and over 0.5 after the worst errors
# `OpenSpace.surplus` is below the first for right data, and above the second after such an error.
_MAX_SURPLUS, _MIN_WRONG_SURPLUS = 0.1, 0.4
_MAX_CALIBRATION_ERROR = 0.3  # in size or phase; no picture is allowed to leave a larger residual
_MIN_REGION_SIZE = 0.1  # κR; waves show no detail in a region of a thirtieth of their length


def check_incident(rig: OpenSpace, recorded: Recorded) -> bool:
    """Warn of an error of convention that the incident field shows. True if there is none."""
    if rig.receivers.kind != POINTS:
        return True
    (rig, kept), wavenumbers = rig.thinned(_ENOUGH_PAIRS), recorded.case.wavenumbers
    measured = None if recorded.incident is None else recorded.incident[:, :, kept]
    if not recorded.is_total:
        incident = _model(rig, wavenumbers) if measured is None else measured
        if _is_mostly(incident, recorded.values[:, :, kept]):
            warn("total-field", f"the scattered field looks like the incident one, so {_TOTAL}")
            return False
    if measured is None:
        return True
    cures = {
        _CONVENTION: _coherence(measured.conj(), _model(rig, wavenumbers)),
        _ROTATION: _coherence(measured, _model(rig.mirrored(), wavenumbers)),
    }
    for factor in _FACTORS:
        size = f"{max(factor, 1 / factor):.4g} times too {'small' if factor > 1 else 'large'}"
        cure = f"a unit is probably wrong, which makes the wavenumbers {size}; check {_UNITS}"
        cures[cure] = _coherence(measured, _model(rig, np.multiply(factor, wavenumbers)))
    best = max(cures, key=cures.__getitem__)
    if cures[best] < max(
        _MIN_COHERENCE, _MIN_IMPROVEMENT * _coherence(measured, _model(rig, wavenumbers))
    ):
        return True
    warn(
        "incident-field",
        f"the measured incident field does not match the sources of the case: {best}",
    )
    return False


def check_calibrated(ratios: Complexes) -> bool:
    """Warn if the measured incident field is far from the model's, by these `ratios` of the two."""
    if (
        not (worst := ratios[np.abs(ratios - 1).argmax()])
        or abs(worst - 1) <= _MAX_CALIBRATION_ERROR
    ):
        return True
    warn(
        "uncalibrated",
        f"the measured incident field is {abs(worst):.2g} times the model's, and "
        f'{np.angle(worst, deg=True):.0f}° out of phase; set data.calibration = "opposite"',
    )
    return False


def check_floor(rigs: Sequence[OpenSpace], data: Readings, *, is_only_noise: bool) -> bool:
    """Warn if much of the data can come from no scatterer. True if noise is the likely reason."""
    if data.floors is None or (floor := _share(data, data.floors)) < _MAX_FLOOR:
        return True
    each = zip(rigs, data.values, strict=True)
    floors = [rig.mirrored().transition(values).floor for rig, values in each]
    if _MIN_IMPROVEMENT * _share(data, floors) < floor:
        cause = _ROTATION
    elif _holds_incident(rigs[0], data):
        cause = _TOTAL
    elif is_only_noise or not data.is_noise_a_floor:
        return True
    else:
        cause = _NOISE_OR_ERROR
    _warn_of_floor(floor, cause)
    return False


def check_estimate(data: Readings) -> bool:
    """Warn if the estimate of the noise is so large that more likely the case is wrong."""
    if "estimated" not in data.delta_sources or (share := _share(data, data.deltas)) < _MAX_FLOOR:
        return True
    _warn_of_floor(min(share, 1), _NOISE_OR_ERROR)
    return False


def _warn_of_floor(share: float, cause: str) -> None:
    warn(
        "unexplained-data",
        f"no scatterer in the region can explain {100 * share:.0f} % of the data: {cause}",
    )


def mean_surplus(rigs: Sequence[OpenSpace], fits: Sequence[Transition]) -> float:
    """The mean of `OpenSpace.surplus` over the wavenumbers."""
    return float(np.mean([rig.surplus(fit.T) for rig, fit in zip(rigs, fits, strict=True)]))


def likely_error(rigs: Sequence[OpenSpace], data: Readings) -> str:
    """What to check when no picture fits. With a wrong convention, the target gives off power."""

    def surplus(rigs: Sequence[OpenSpace], values: Complexes) -> float:
        fits = [rig.transition(each) for rig, each in zip(rigs, values, strict=True)]
        return mean_surplus(rigs, fits)

    if not data.is_plausible:
        return "mend what the earlier warning names"
    if max(map(_size, rigs)) < _MIN_REGION_SIZE:
        return f"the region is tiny beside the wavelength, so check {_UNITS}"
    if -(data.lost_power or 0) > _MIN_WRONG_SURPLUS:
        mirrored = [rig.mirrored() for rig in rigs]
        cures = {
            _CONVENTION: surplus(rigs, data.values.conj()),
            _ROTATION: surplus(mirrored, data.values),
        }
        if passive := [cure for cure in cures if cures[cure] < _MAX_SURPLUS]:
            return "; or else ".join(passive)
    return f"{_ALL_CHECKS}; a strong target without low frequencies fails too"


def _is_mostly(incident: Complexes, values: Complexes) -> bool:
    """Whether the values have both the form and the size of the incident field."""
    shared = ~np.isnan(incident + values)
    own, other = (np.linalg.norm(np.where(shared, x, 0), axis=(1, 2)) for x in (values, incident))
    is_alike = np.mean(_correlations(incident, values).real) > _MIN_INCIDENT_CORRELATION
    return bool(is_alike and np.any(own > _MIN_INCIDENT_SHARE * other))


def _holds_incident(rig: OpenSpace, data: Readings) -> bool:
    """Whether the data has the incident field's phases, in waves too short to have them anyway."""
    if rig.receivers.kind != POINTS or _size(rig) < 1:
        return False
    return _coherence(data.values, _model(rig, data.wavenumbers)) > _MIN_COHERENCE


def _size(rig: OpenSpace) -> float:
    """κR: the background's wavenumber times the region's radius."""
    return abs(rig.multipoles.wavenumber) * rig.geometry.length


def _model(rig: OpenSpace, wavenumbers: Any) -> Complexes:
    return np.array([rig.at_receivers(wavenumber, "a check") for wavenumber in wavenumbers])


def _share(data: Readings, norms: Any) -> float:
    """The root mean square, over the wavenumbers, of these norms over the data's."""
    return float(np.sqrt(np.mean(np.square(norms / data.norms.clip(1e-100)))))


def _coherence(measured: Complexes, model: Complexes) -> float:
    """From 0 to 1, how well the phases agree. The sizes differ, since real antennas have a beam."""
    same_size = np.abs(measured) * np.exp(1j * np.angle(model))
    return float(np.mean(np.abs(_correlations(measured, same_size))))


def _correlations(one: Complexes, other: Complexes) -> Complexes:
    """The correlation of two fields at each wavenumber, over the pairs that both have."""
    one, other = (np.where(np.isnan(one + other), 0, each) for each in (one, other))
    sizes = np.linalg.norm(one, axis=(1, 2)) * np.linalg.norm(other, axis=(1, 2))
    return np.sum(one.conj() * other, axis=(1, 2)) / sizes.clip(1e-300)
