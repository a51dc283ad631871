"""Prepare fields from open space: the calibrated scattered field, its floor, and δ."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from helmfx.forward.experiments.antennas import AntennaRecording, is_hidden
from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.experiments.open import conventions
from helmfx.forward.experiments.open.reciprocity import reciprocal_noise
from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.experiments.readings import Readings
from helmfx.forward.experiments.recording import (
    Differences,
    EmptyData,
    is_only_noise,
    without,
)
from helmfx.model import (
    POINTS,
    Complexes,
    Floats,
    InputError,
    Mask,
    Measurements,
    Survey,
    has_empty_data,
    is_large,
    matrix_norms,
    naming_data,
)
from helmfx.runtime import report_progress

_MIDDLE = 0.5  # of the region's radius; a beam's edge beyond it hardly reaches a target


def _filled_in(white: Floats, data: Readings) -> Floats:
    """The independent noise. Where it does not show, it has the share of δ that it has nearby."""
    shares, wavenumbers = (
        np.minimum(white / data.deltas.clip(1e-300), 1),
        np.array(data.wavenumbers),
    )
    if (
        not (known := np.flatnonzero(~np.isnan(shares))).size
        or "estimated" not in data.delta_sources
    ):
        return np.fmin(data.deltas, white)
    nearest = np.abs(wavenumbers[:, None] - wavenumbers[known]).argmin(axis=1)
    return data.deltas * shares[known[nearest]]


class FieldRecording(AntennaRecording):
    """Fields in open space, which can be calibrated, and whose multipoles tell their errors."""

    def __init__(
        self, case: Survey, experiment: Experiment, given: Measurements, empty: EmptyData
    ) -> None:
        super().__init__(case, experiment, given, empty)
        assert isinstance(experiment, OpenSpace)
        self._space = experiment
        self._with_structure: Complexes | None = None
        has_incident = self._recorded.incident is not None and experiment.receivers.kind == POINTS
        if has_incident and experiment.structure.varies:
            with naming_data(given):
                self._with_structure = np.array([empty(k)[0] for k in case.wavenumbers])

    def differences(self, left_out: Mask) -> Differences:
        recorded, rig, gains = self._recorded, self._space, np.ones(len(self.values), complex)
        with naming_data(self.given):
            values = without(recorded.values, left_out)
            incident = None if recorded.incident is None else without(recorded.incident, left_out)
            is_plausible = conventions.check_incident(
                rig, replace(recorded, values=values, incident=incident)
            )
            calibrates, errors = self.case.data.calibration != "none", None
            if incident is not None and (calibrates or rig.receivers.kind == POINTS):
                errors = self._incident_errors(ratios := self._ratios(incident))
                if calibrates:
                    gains = self._gains(ratios)
                elif is_plausible:
                    is_plausible = conventions.check_calibrated(self._opposite(ratios))
            values = self._scattered(values, incident)
        return Differences(values / gains[:, None, None], gains, is_plausible, errors)

    def readings(self, differences: Differences) -> Readings:
        values, fits = differences.values, None
        if is_large(self.case):
            report_progress("Estimating the noise")
            noise = white = self._noise_without_multipoles(values)
        else:
            report_progress("Fitting multipoles, to find the floor and the noise")
            each = list(zip(self._rigs, values, strict=True))
            fits = [rig.transition(matrix) for rig, matrix in each]
            noise = [fit.noise for fit in fits]
            white = [
                rig.white_noise(V, len(fit.T)) for (rig, V), fit in zip(each, fits, strict=True)
            ]

        def estimate(number: int) -> float:
            norm = noise[number]
            return self._assumed_noise(values[number]) if norm is None else norm

        is_calibrated = self.case.data.calibration != "none"
        data = self._assembled(
            values,
            self._levels(differences, estimate),
            is_calibrated=is_calibrated,
            has_empty_data=has_empty_data(self.case),
            incident_errors=differences.incident_errors,
        )
        data = replace(data, white_noise=_filled_in(np.array(white, float), data))
        if fits is not None and None not in noise:
            data = replace(data, floors=np.array([fit.floor for fit in fits]))
        if fits is not None and self._space.conserves_power:
            data = replace(data, lost_power=-conventions.mean_surplus(self._rigs, fits))

        estimates = np.array([norm or 0 for norm in noise])
        is_noise = bool(
            is_hidden(data, np.maximum(data.deltas, estimates)).all()
        ) and is_only_noise(
            data,
            estimates,
            partial(is_hidden, data),
            np.array([rig.strong_signal for rig in self._rigs]),
        )
        # A wrong convention can make a signal look like noise, which is not an empty region.
        is_plausible = differences.is_plausible and (
            is_noise or conventions.check_estimate(data)
            if fits is None
            else conventions.check_floor(self._rigs, data, is_only_noise=is_noise)
        )
        return replace(data, is_only_noise=is_plausible and is_noise, is_plausible=is_plausible)

    def likely_cause(self, data: Readings) -> str:
        return conventions.likely_error(self._rigs, data)

    @cached_property
    def _rigs(self) -> list[OpenSpace]:
        """The experiment with the multipoles of each wavenumber."""
        return list(map(self._space.for_operator, self.case.wavenumbers))

    def _noise_without_multipoles(self, values: Complexes) -> list[float | None]:
        """The norm of the noise at each wavenumber, where fitting all the data would take too long.

        It comes from reciprocity, or else from the waves that the antennas sample more densely than
        they need to. A wavenumber with neither has the share of the nearest one that has.
        """
        space, wavenumbers = self._space, np.array(self.case.wavenumbers)
        totals = values if self.reference is None else values + self.reference
        counts, sizes = np.sum(~np.isnan(values), axis=(1, 2)), matrix_norms(values)
        shares = {}
        for number, (k, matrix) in enumerate(zip(wavenumbers, totals, strict=True)):
            each = reciprocal_noise(matrix, space.emitters)
            if each is None:
                each = space.for_operator(k).oversampled_noise(values[number])
            if each is not None:
                shares[k] = each * counts[number] ** 0.5 / (sizes[number] or 1)
        nearest = (min(shares, key=lambda own: abs(own - k), default=None) for k in wavenumbers)
        return [k and float(shares[k] * size) for k, size in zip(nearest, sizes, strict=True)]

    def _gains(self, ratios: Complexes) -> Complexes:
        """The factor by which the data exceeds the model's fields, for each wavenumber."""
        gains = self._opposite(ratios)
        if not gains.all():
            raise InputError(
                f"at k = {self.case.wavenumbers[np.abs(gains).argmin()]:g} the incident field "
                "opposite the sources is zero, so it cannot calibrate; check data.columns, or set "
                'data.calibration = "none"'
            )
        return gains

    def _ratios(self, incident: Complexes) -> Complexes:
        """The measured over the modelled incident field, which includes any known structure."""
        with np.errstate(invalid="ignore"):  # NaN where a receiver lies on a source
            if self._with_structure is not None:
                return incident / self._with_structure
            model = (self._space.at_receivers(k, "data.calibration") for k in self.case.wavenumbers)
            return incident / np.array(list(model))

    def _opposite(self, ratios: Complexes) -> Complexes:
        """The mean of the `_ratios` at the receivers that face the sources."""
        means, facing = [], self._space.facing()
        for each in ratios:
            nearest = np.where(np.isnan(each), -np.inf, facing).argmax(axis=0)
            opposite = each[nearest, np.arange(len(nearest))]
            means.append(np.nanmean(opposite) if np.isfinite(opposite).any() else 0)
        return np.array(means)

    def _incident_errors(self, ratios: Complexes) -> Floats:
        """The spread of the `_ratios`, where the direct wave crosses the region's middle."""
        crossing = ratios[:, self._space.passing() < _MIDDLE * self._space.geometry.length]
        samples = (each[np.isfinite(each)] for each in crossing)
        spreads = [
            each.std() / np.sqrt(np.mean(np.abs(each) ** 2)) if each.any() else 0
            for each in samples
        ]
        return np.array(spreads, float)
