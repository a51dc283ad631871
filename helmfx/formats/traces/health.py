"""A first reading of all traces: their levels, their band, and what is dead or clipped."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.traces.layouts import Traces
from helmfx.model import Floats, InputError, Ints, Mask

_SAMPLED_PAIRS, _SAMPLED_VALUES = 400, 2**21  # their spectra stand for all
_GOLDEN = 0.6180339887  # steps of this share spread evenly, and follow no row of the matrix
# An element is dead if its traces have less than this share of the power of the stronger ones among
# so many neighbours on each side. Where a scatterer lies beside the beam, they keep about a fifth.
_DEAD_POWER, _NEIGHBOURS = 0.05, 4
# Samples pile up at a converter's limit: the band above the first share of the peak then holds more
# of them than the four times wider one beneath it does.
_TOP, _BELOW_TOP, _FEWEST_CLIPPED = 0.98, 0.9, 8
_SMOOTHING = 5  # frequencies, whose median removes a narrow line of interference
_DISTINCT = 8  # times the noise's power: the least peak of a pulse's spectrum


@dataclass(frozen=True, eq=False)
class Levels:
    """The `means` and the `powers` of all pairs' traces, and the traces of some `sampled` pairs.

    A pair that was not measured has no power. `peaks` holds the lowest and the highest sample.
    """

    means: Floats
    powers: Floats
    peaks: tuple[float, float]
    sampled: Ints
    traces: Floats

    @classmethod
    def of(cls, traces: Traces) -> Self:
        every, samples = traces.pairs.ravel(), len(traces.times)
        count = min(_SAMPLED_PAIRS, max(_SAMPLED_VALUES // samples, 1))
        places = (np.arange(count) * _GOLDEN % 1 * len(every)).astype(int)
        sampled = np.unique(every[places] if len(every) > count else every)
        sums, kept = np.zeros((2, np.prod(traces.counts))), np.zeros((samples, len(sampled)))
        ends = np.outer([np.inf, -np.inf], np.ones(sums.shape[1]))
        for times, pairs, values in traces.blocks():
            sums[0, pairs] += values.sum(axis=0, dtype=float)
            sums[1, pairs] += np.einsum("tp,tp->p", values, values, dtype=float)
            ends[0, pairs] = np.minimum(ends[0, pairs], values.min(axis=0))
            ends[1, pairs] = np.maximum(ends[1, pairs], values.max(axis=0))
            pick(kept[times], sampled, pairs, values)
        if not np.isfinite(sums).all():
            r, s = np.divmod(np.isfinite(sums[1]).argmin(), traces.counts[1])
            raise InputError(
                f"the trace of receiver {r + 1} and source {s + 1} holds NaN or infinity; repair "
                "it, or fill it with zeros if it was not measured"
            )
        means, varies = sums[0] / samples, ends[1] > ends[0]
        powers = (sums[1] / samples - means**2).clip(1e-300) * varies
        peaks = float(ends[0].min()), float(ends[1].max())
        return cls(means, powers.reshape(traces.counts), peaks, sampled, kept - means[sampled])

    def near_peaks(self, values: NDArray) -> tuple[Mask, int]:
        """Which samples lie at the ends of the range, and how many lie just inside those."""
        middle = float(np.median(self.means[self.powers.ravel() > 0] if self.powers.any() else 0))
        beyond = [
            (values < middle + s * (self.peaks[0] - middle))
            | (values > middle + s * (self.peaks[1] - middle))
            for s in (_TOP, _BELOW_TOP)
        ]
        return beyond[0], int(np.count_nonzero(beyond[1]) - np.count_nonzero(beyond[0]))


def are_clipped(at_peaks: int, beneath: int) -> bool:
    """For the counts of `Levels.near_peaks` in all traces."""
    return at_peaks >= max(beneath, _FEWEST_CLIPPED)


def pick(into: NDArray, wanted: Ints, pairs: Ints, values: NDArray) -> None:
    """Copy the columns of those `pairs` that are `wanted`, which are in rising order."""
    is_wanted = np.isin(pairs, wanted)
    into[:, np.searchsorted(wanted, pairs[is_wanted])] = values[:, is_wanted]


def dead_elements(powers: Floats) -> tuple[Ints, Ints]:
    """The numbers of the receivers and of the sources whose traces hold nearly nothing."""
    dead = []
    for axis in (1, 0):
        own = powers.sum(axis) / np.count_nonzero(powers, axis).clip(1)
        padded = np.pad(own, _NEIGHBOURS, "reflect" if len(own) > 1 else "edge")
        around = np.lib.stride_tricks.sliding_window_view(padded, 2 * _NEIGHBOURS + 1)
        dead.append(np.flatnonzero((own < _DEAD_POWER * np.quantile(around, 0.75, 1)) | (own == 0)))
    return dead[0], dead[1]


def mean_spectrum(traces: Floats, sampling_rate: float) -> Floats:
    """The frequencies, and in a second row the root mean square of the traces' spectra."""
    spectra = np.fft.rfft(traces, axis=0) / sampling_rate
    powers = np.pad(np.mean(np.abs(spectra) ** 2, axis=1), _SMOOTHING // 2, "reflect")
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(powers, _SMOOTHING), axis=1)
    return np.array([np.fft.rfftfreq(len(traces), 1 / sampling_rate), np.sqrt(smooth)])


def noise_in(spectrum: Floats) -> float:
    """The height of its floor."""
    return float(np.quantile(spectrum[1], 0.25))


def band_in(spectrum: Floats, least: float) -> tuple[float, float] | None:
    """The frequencies around the peak that have this share of it, and stand above the noise."""
    (frequencies, heights), noise = spectrum[:, 1:], noise_in(spectrum)
    if not heights.max(initial=0) ** 2 > _DISTINCT * noise**2:
        return None
    is_strong = heights > max(least * heights.max(), 2**0.5 * noise)
    # The echoes of two scatterers cancel at some frequencies, so a narrow dip ends no band.
    strong, peak = np.flatnonzero(is_strong), heights.argmax()
    runs = np.split(strong, np.flatnonzero(np.diff(strong) > 1 + peak / 5) + 1)
    run = next(each for each in runs if peak in each)
    step = spectrum[0, 1]
    return float(frequencies[run[0]] - step / 2), float(
        frequencies[run[-1]] + step * (len(run) == 1) / 4
    )
