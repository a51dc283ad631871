"""Simulate time traces, as the sum of the fields at evenly spaced frequencies."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from helmfx.model import (
    Case,
    Floats,
    InputError,
    Measurements,
    Noise,
    antennas_of,
    band_of,
    echo_span,
    echo_times,
    has_antennas,
    level_to_simulate,
    pulse_of,
    simulates_traces,
    with_sampling,
)
from helmfx.runtime import check_memory

_LEAST_AMPLITUDE = 0.01  # of the pulse's spectrum
_PERIOD = 1.5  # times the span of the domain's echoes; what rings on for longer wraps round
_TOLERANCE = 5e-3
_MOST_FREQUENCIES, _LEAST_PERIODS = 5000, 0.01


@dataclass(frozen=True, eq=False)
class Synthesis:
    """A case's traces at these `times`. The earliest echo begins at the time `first`."""

    case: Case
    times: Floats
    first: float
    period: float
    frequencies: Floats
    amplitudes: Floats

    @classmethod
    def of(cls, case: Case) -> Self:
        data, pulse = case.data, pulse_of(case)
        if not has_antennas(case):
            raise InputError(
                "a closed domain rings without end, so its traces are not simulated; remove "
                "[pulse] and data.axes, and give frequency"
            )
        if pulse is None:
            raise InputError("pulse is missing; add a [pulse] section with its frequency")
        if case.noise.delta is not None:
            raise InputError("noise.delta is for spectra; to simulate traces, give noise.level")
        level_to_simulate(case.noise)
        assert data.sampling_rate is not None
        if (band := band_of(pulse, _LEAST_AMPLITUDE))[1] >= data.sampling_rate / 2:
            raise InputError(
                f"the pulse reaches {band[1]:.3g} Hz, above half the sampling rate of "
                f"{data.sampling_rate:g} Hz; raise data.sampling_rate"
            )
        pairs = math.prod(each.size or 1 for each in antennas_of(case))
        echoes = echo_times(case)
        first, last = echo_span(echoes, pulse)
        end = data.window[1] if data.window else last
        if end <= data.start_time:
            raise InputError(
                f"data.start_time is {data.start_time:g} s, but the traces end at {end:.4g} s; "
                "lower it, and give it in seconds"
            )
        period = _PERIOD * (max(last, end) - first)
        cure = "check pulse.frequency, domain.wave_speed and the unit of length"
        if (count := period * (band[1] - band[0])) > _MOST_FREQUENCIES:
            raise InputError(f"these traces would take {count:.3g} frequencies; {cure}")
        if np.ptp(echoes) * band[1] < _LEAST_PERIODS:
            raise InputError(f"the pulse's waves are far longer than the domain; {cure}")
        samples = math.ceil((end - data.start_time) * data.sampling_rate) + 1
        check_memory(f"{pairs:,} traces of {samples:,} samples need", 24 * pairs * samples, 1, cure)
        frequencies = np.arange(math.ceil(band[0] * period), band[1] * period) / period
        times = data.start_time + np.arange(samples) / data.sampling_rate
        return cls(case, times, first, period, frequencies, pulse.spectrum(frequencies))

    @property
    def spectral_case(self) -> Case:
        """The case whose data, without noise, makes the `traces`."""
        case, forward = self.case, self.case.forward
        if not (forward.tolerance or forward.order or forward.mesh_size):
            forward = replace(forward, tolerance=_TOLERANCE)
        waves = {"wavenumber": None, "frequency": self.frequencies.tolist()}
        return replace(case, noise=Noise(seed=case.noise.seed), forward=forward, **waves)  # type: ignore[arg-type]

    def traces(self, spectra: Measurements) -> Measurements:
        """With white noise, whose norm is `noise.level` times that of all the samples."""
        waves = np.exp(-2j * np.pi * np.outer(self.times, self.frequencies)) * self.amplitudes
        waves[self.times < self.first] = 0
        values = np.tensordot(2 / self.period * waves, np.nan_to_num(spectra.matrices), 1).real
        noise = np.random.default_rng(self.case.noise.seed).normal(size=values.shape)
        noise *= level_to_simulate(self.case.noise) * np.linalg.norm(values) / np.linalg.norm(noise)
        return Measurements(
            values + noise * ~np.isnan(spectra.matrices).all(axis=0),
            setup=spectra.setup,
            sampling_rate=self.case.data.sampling_rate,
            start_time=self.case.data.start_time,
        )


def in_frequencies(case: Case) -> Case:
    """The case that a simulation solves: for traces, that of their spectra."""
    return Synthesis.of(with_sampling(case)).spectral_case if simulates_traces(case) else case
