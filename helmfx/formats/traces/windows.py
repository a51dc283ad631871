"""Which times of each pair's trace are used."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from helmfx.formats.traces.layouts import Traces
from helmfx.model import Floats, InputError, Ints, Survey, duration_of, echo_times, images_echoes

_FEWEST_SAMPLES = 8
_STEEPEST_RISE = 20  # a window over the whole record rises within this part of it


@dataclass(frozen=True, eq=False)
class Windows:
    """The `limits` of all traces, and for a picture of echoes each pair's `echoes` from the domain.

    Those are widened by the pulse's `duration`, over which a window also rises.
    """

    limits: tuple[float, float]
    echoes: Floats | None
    duration: float = 0.0

    @classmethod
    def of(cls, case: Survey, traces: Traces) -> Self:
        first, last = traces.times[[0, -1]].tolist()
        start, end = case.data.window or (first, last)
        limits = max(start, first), min(end, last)
        if (limits[1] - limits[0]) * traces.sampling_rate < _FEWEST_SAMPLES:
            given = f"data.window is {start:g} to {end:g} s, but " * bool(case.data.window)
            cure = "give it in seconds" if given else "check the order of data.axes"
            raise InputError(
                f"{given}the {len(traces.times)} samples run from {first:g} to {last:g} s; {cure}, "
                "and check data.start_time and data.sampling_rate"
            )
        echoes = echo_times(case).reshape(2, -1) if images_echoes(case) else None
        if echoes is not None and not np.any((echoes[0] < limits[1]) & (echoes[1] > limits[0])):
            key = "data.window" if case.data.window else "data.start_time and data.sampling_rate"
            raise InputError(
                f"the window from {limits[0]:.4g} to {limits[1]:.4g} s misses the domain, whose "
                f"echoes arrive from {echoes.min():.4g} to {echoes.max():.4g} s; check {key}, and "
                "that the domain, the layers and the speeds have the array's unit of length"
            )
        if echoes is not None and np.ptp(echoes) * traces.sampling_rate < 1:
            raise InputError(
                f"all the domain's echoes arrive within {np.ptp(echoes):.2g} s, which is less than "
                "one sample; give data.sampling_rate in Hz, and check the unit of length"
            )
        return cls(limits, echoes)

    def for_band(self, band: tuple[float, float], delay: float = 0.0) -> Self:
        echoes = None if self.echoes is None else self.echoes + delay
        return type(self)(self.limits, echoes, duration_of(band))

    def spans(self, pairs: Ints | slice = slice(None)) -> Floats:
        """The first and the last time, with a column for each pair or else one for all."""
        if self.echoes is None:
            return np.c_[self.limits,]
        return (self.echoes[:, pairs] + self.duration * np.c_[[-1, 1]]).clip(*self.limits)

    def weights(self, times: Floats, pairs: Ints) -> Floats:
        """With a row for each time, and the columns of `spans`. Smooth ends leak little."""
        parts = _STEEPEST_RISE if self.echoes is None else 4
        rise = min(self.duration, (self.limits[1] - self.limits[0]) / parts)
        start, end, steps = (
            ((each - self.limits[0]) / rise).astype(np.float32)
            for each in (*self.spans(pairs), times[:, None])
        )
        ramps = np.minimum(steps - start, end - steps).clip(0, 1)
        return ramps * ramps * (3 - 2 * ramps)
