"""The pulse's own delay, from the echo of the first interface beneath an array."""

import numpy as np

from helmfx.formats.traces.health import Levels
from helmfx.formats.traces.layouts import Traces
from helmfx.model import Rays, Survey, antennas_of, duration_of

_WIDEST = 0.5  # of the interface's depth: the most that a pair's two elements may lie apart


def delay_in(traces: Traces, levels: Levels, case: Survey, band: tuple[float, float]) -> float:
    """How much later than the case has it that echo's middle arrives; 0 unless it is plain to see.

    To time a part's echoes from that of its surface also makes up for a small error of its depth.
    """
    if not case.layers:
        return 0.0
    dimension, top = getattr(case.domain.shape, "dimension", 2), case.layers[0].top
    numbers = np.divmod(levels.sampled, traces.counts[1])
    back, forth = (e.vectors(dimension)[n] for e, n in zip(antennas_of(case), numbers, strict=True))
    offsets = np.linalg.norm((back - forth)[:, :-1], axis=1)
    due = np.hypot(offsets, 2 * top - back[:, -1] - forth[:, -1]) / Rays.of(case).speeds[0]
    if not (is_near := offsets < _WIDEST * top).any():
        return 0.0
    count, duration = len(traces.times), duration_of(band)
    frequencies = np.fft.rfftfreq(count, 1 / traces.sampling_rate)[:, None]
    shifts = np.exp(2j * np.pi * frequencies * (due[is_near] - due.min()))
    spectra = np.fft.rfft(levels.traces[:, is_near], axis=0) * shifts * (frequencies < 2 * band[1])
    powers = np.sum(np.abs(np.fft.ifft(spectra, count, axis=0)) ** 2, axis=1)
    delays = traces.times - due.min()
    weights = (powers - powers.max() / 4).clip(0) * (np.abs(delays) < 2 * duration)
    is_whole = weights.any() and not weights[[0, -1]].any()
    return float(np.average(delays, weights=weights)) if is_whole else 0.0
