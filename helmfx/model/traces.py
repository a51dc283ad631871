"""Time traces: the pulse that was sent, and what is kept of a capture beside its spectra."""

import math
from dataclasses import dataclass

import numpy as np

from helmfx.model.arrays import Floats, Ints
from helmfx.model.checks import positive, settle, wrong

_HALF_HEIGHT = math.sqrt(2 * math.log(2))  # of a Gaussian, in standard deviations


@dataclass(frozen=True, kw_only=True)
class Pulse:
    """The pulse in time traces: a cosine under a Gaussian, whose peak is sent at the time 0.

    Attributes:
        frequency: Its centre frequency, in Hz.
        bandwidth: The width of its spectrum within 6 dB of the peak, as a share of that frequency.

    Example:
        >>> helmfx.Pulse(frequency=5e6).spectrum(np.array([5e6, 6.5e6])).round(2)
        array([1. , 0.5])
    """

    frequency: float
    bandwidth: float = 0.6

    def __post_init__(self) -> None:
        settle(self, frequency=positive, bandwidth=positive)
        if not 0.05 <= self.bandwidth <= 1.5:
            raise wrong("bandwidth", self.bandwidth, "a share from 0.05 to 1.5, such as 0.6")

    def spectrum(self, frequencies: Floats) -> Floats:
        """Its amplitudes, which are 1 at the centre.

        Args:
            frequencies: In Hz.
        """
        return np.exp(-(((frequencies - self.frequency) / _deviation(self)) ** 2) / 2)


def _deviation(pulse: Pulse) -> float:
    return pulse.bandwidth * pulse.frequency / 2 / _HALF_HEIGHT


def band_of(pulse: Pulse, least: float) -> tuple[float, float]:
    """The frequencies between which the pulse's spectrum exceeds this share of its peak."""
    reach = _deviation(pulse) * math.sqrt(-2 * math.log(least))
    return max(pulse.frequency - reach, pulse.frequency / 20), pulse.frequency + reach


def duration_of(band: tuple[float, float]) -> float:
    """About how long a measured pulse with this band rings on each side of its peak."""
    return 2.5 / max(band[1] - band[0], band[1] / 10)


@dataclass(frozen=True, eq=False, kw_only=True)
class Capture:
    """How spectra were taken from time traces. Times are in s, and frequencies in Hz.

    Attributes:
        sampling_rate, start_time, samples: Those of each trace.
        delay: The pulse's own, if an interface's echo told it. It is taken out of the spectra.
        band, window: The frequencies that were used, and the times that any pair used.
        spectrum: Two rows: frequencies, and the root mean square of the spectra within the window.
        noise: The same for the noise alone.
        source: The number of one source, counted from 0.
        traces: Its traces, with a column for each receiver.
        windows: The first and the last time that was used of each of those.
        clipped: The share of the traces with clipped samples: within the window, and anywhere.
        dead_receivers, dead_sources: The numbers of those that hold no signal, counted from 0.
        positions, widths: The elements' centres and their common size, if the file gave those.
    """

    sampling_rate: float
    start_time: float
    samples: int
    delay: float
    band: tuple[float, float]
    window: tuple[float, float]
    spectrum: Floats
    noise: float
    source: int
    traces: Floats
    windows: Floats
    clipped: tuple[float, float]
    dead_receivers: Ints
    dead_sources: Ints
    positions: Floats | None = None
    widths: Floats | None = None

    @property
    def times(self) -> Floats:
        return self.start_time + np.arange(self.samples) / self.sampling_rate
