"""Prepare fields between antennas where no multipoles tell their noise, as on a half space."""

from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats import Setup, describe_antennas, recorded_fields
from helmfx.forward.experiments.experiment import AntennaExperiment, Experiment
from helmfx.forward.experiments.open.reciprocity import reciprocal_noise
from helmfx.forward.experiments.readings import Readings
from helmfx.forward.experiments.recording import Differences, EmptyData, Recording, without
from helmfx.model import (
    Case,
    Complexes,
    Floats,
    InputError,
    Mask,
    Measurements,
    Survey,
    has_empty_data,
    images_echoes,
    matrix_norms,
    naming_data,
    warn,
)
from helmfx.runtime import from_root

# Without a floor or a noise level, this share of the data is taken for noise. It is what good
# laboratory data leaves unexplained.
_ASSUMED_NOISE = 0.1
# A signal holds more than this over √N of the squared data, for N entries. By chance, the estimate
# of pure noise is off by about 1/√N.
_LEAST_SIGNAL = 3


class AntennaRecording(Recording):
    """Total or scattered fields between antennas, perhaps with the measured incident field."""

    kind, antennas = Readings, "antennas"

    def __init__(
        self, case: Survey, experiment: Experiment, given: Measurements, empty: EmptyData
    ) -> None:
        super().__init__(case, experiment, given, empty)
        # The case may hold functions, which cannot travel between the ranks.
        nothing: Any = None
        sent = from_root(
            experiment.comm, lambda: replace(recorded_fields(case, given), case=nothing)
        )
        self._recorded = recorded = replace(sent, case=case)
        self.values, self.stored = recorded.values, recorded.deltas
        self.errors = recorded.errors * matrix_norms(recorded.values)
        # Without its pulse the direct wave cannot be modelled, and the windows leave it out.
        is_windowed = given.capture is not None and images_echoes(case)
        if recorded.is_total and recorded.incident is None and not is_windowed:
            with naming_data(given):
                self.reference = np.array([empty(k)[0] for k in case.wavenumbers])

    @staticmethod
    def completed(case: Case, given: Measurements) -> Survey:
        if given.setup is not None and "patterns" in given.setup:
            raise InputError(
                f"{given.source or 'the data'} was stored for a closed domain, but the case has "
                f'domain.exterior = "{case.domain.exterior}"; use the case that it was made with'
            )
        return recorded_fields(case, given).case

    @staticmethod
    def setup(case: Survey, experiment: Experiment) -> Setup:
        return describe_antennas(case, experiment.geometry.dimension)

    def differences(self, left_out: Mask) -> Differences:
        with naming_data(self.given):
            values = self._scattered(without(self.values, left_out), self._recorded.incident)
        return Differences(values, np.ones(len(values)))

    def readings(self, differences: Differences) -> Readings:
        values, case, capture = differences.values, self.case, self.given.capture
        assert isinstance(self.experiment, AntennaExperiment)
        emitters, is_echoes = self.experiment.emitters, images_echoes(case)

        def estimate(number: int) -> float:
            each = capture.noise if capture and is_echoes else None
            if each is None and (each := reciprocal_noise(values[number], emitters)) is None:
                return self._assumed_noise(values[number])
            return each * np.sum(~np.isnan(values[number])) ** 0.5

        levels = self._levels(differences, estimate)
        data = self._assembled(values, levels, has_empty_data=has_empty_data(case))
        # A picture of echoes sums so many samples that it finds what lies far below the noise.
        return replace(
            data, is_only_noise=not is_echoes and bool(is_hidden(data, data.deltas).all())
        )

    def likely_cause(self, data: Readings) -> str:
        return (
            "check domain.wave_speed, domain.surface and the layers, that the domain holds all "
            "scatterers, and that the data is calibrated"
        )

    @property
    def region_key(self) -> str:
        key = "domain.radius" if self.case.is_open else "domain.size"
        return "inversion.mesh" if self.case.inversion.mesh else key

    def _scattered(self, values: Complexes, incident: Complexes | None) -> Complexes:
        """The values less the measured or else the modelled incident field, if they hold one."""
        incident = self.reference if incident is None else incident
        if not self._recorded.is_total or incident is None:
            return values
        if np.isnan(scattered := values - incident).all(axis=(1, 2)).any():
            raise InputError(
                "at some frequency, no pair has both a total and an incident field; give both for "
                "the same pairs"
            )
        if self.given.capture and np.all(matrix_norms(scattered) < 1e-9 * matrix_norms(values)):
            raise InputError("data.incident holds the same traces; give a shot without the object")
        return scattered

    @staticmethod
    def _assumed_noise(values: Complexes) -> float:
        warn(
            "assumed-noise",
            "there are too few sources and receivers to tell the noise from the signal, so "
            f"{100 * _ASSUMED_NOISE:g} % of noise is assumed; give noise.level",
        )
        return _ASSUMED_NOISE * float(matrix_norms(values))


def is_hidden(data: Readings, deltas: Floats) -> Mask:
    """For each wavenumber, whether noise of this norm accounts for the data."""
    least = np.clip(_LEAST_SIGNAL / np.sqrt(data.measured.sum(axis=(1, 2))), 0.05, 0.5)
    return deltas**2 >= (1 - least) * data.norms**2
