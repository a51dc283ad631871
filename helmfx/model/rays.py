"""Travel times through flat layers. They choose time windows and pixels; no picture needs them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from helmfx.model.antennas import POINTS, Antennas, Sources
from helmfx.model.arrays import Floats
from helmfx.model.data_format import AXES
from helmfx.model.media import layer_at, strata_of
from helmfx.model.shapes import Shape
from helmfx.model.survey import Survey, has_antennas
from helmfx.model.traces import Pulse, band_of, duration_of

_HALVINGS = 24  # of a ray's slowness; the time is stationary in it, and so twice as exact
_SAMPLES_ALONG = {2: 25, 3: 7}  # each axis of a domain, to find its earliest and latest echoes
_PAIRS_AT_A_TIME = 2000
_SAMPLES_A_PERIOD = 10


@dataclass(frozen=True, eq=False)
class Rays:
    """Layers that begin at the depths `tops`, with their `speeds`. Depth is the last coordinate."""

    tops: Floats
    speeds: Floats

    @classmethod
    def of(cls, case: Survey) -> Self:
        """Without a `wave_speed`, the times are lengths at the index 1."""
        strata = strata_of(case.domain, case.layers, math.inf)
        return cls(strata.tops, (case.domain.wave_speed or 1) / np.sqrt(strata.indices.real))

    def layer_at(self, depths: Any) -> Any:
        return layer_at(self.tops, depths)

    def times(self, antennas: Antennas, points: Floats) -> Floats:
        """From each antenna, one point a row. Those at infinity count from the origin."""
        vectors = antennas.vectors(points.shape[1])
        if antennas.kind != POINTS:
            return points @ vectors.T / self.speeds[0] * (-1, 1)[isinstance(antennas, Sources)]
        offsets = np.linalg.norm(points[:, None, :-1] - vectors[:, :-1], axis=2)
        ends = points[:, None, -1], vectors[:, -1]
        if len(self.tops) == 1:
            return np.hypot(offsets, np.subtract(*ends)) / self.speeds[0]
        bounds = self.tops[:, None, None], np.append(self.tops[1:], np.inf)[:, None, None]
        crossed = np.abs(np.subtract(*(each.clip(*bounds) for each in ends)))
        slownesses = 1 / self.speeds[:, None, None]
        most = np.where(crossed > 0, slownesses, np.inf).min(axis=0)
        step = slowness = np.where(np.isfinite(most), most, slownesses[0]) / 2
        for _ in range(_HALVINGS):
            downwards, step = np.sqrt((slownesses**2 - slowness**2).clip(1e-300)), step / 2
            is_short = slowness * np.sum(crossed / downwards, axis=0) < offsets
            slowness = slowness + np.where(is_short, step, -step)
        downwards = np.sqrt((slownesses**2 - slowness**2).clip(0))
        return slowness * offsets + np.sum(crossed * downwards, axis=0)


def bounds_of(shape: Any) -> Floats:
    """The lowest and the highest corner of the box around a domain with antennas."""
    if hasattr(shape, "corner"):
        return np.array([shape.corner, np.add(shape.corner, shape.size)])
    return shape.center + shape.radius * np.array([[-1], [1]])


def echo_times(case: Survey) -> Floats:
    """The earliest and the latest echo from the domain, for each receiver and source."""
    shape, rays = case.domain.shape, Rays.of(case)
    assert isinstance(shape, Shape) and case.receivers is not None and case.sources is not None
    count, (low, high) = _SAMPLES_ALONG[shape.dimension], bounds_of(shape)
    shares = np.indices((count,) * shape.dimension).reshape(shape.dimension, -1).T / (count - 1)
    if not hasattr(shape, "corner"):
        shares = 0.5 + (shares - 0.5) / np.linalg.norm(2 * shares - 1, axis=1)[:, None].clip(1)
    points = low + shares * (high - low)
    back, forth = (rays.times(each, points) for each in (case.receivers, case.sources))
    parts = np.array_split(back, math.ceil(back.shape[1] * forth.shape[1] / _PAIRS_AT_A_TIME), 1)
    sums = (part[:, :, None] + forth[:, None] for part in parts)
    return np.hstack([[each.min(axis=0), each.max(axis=0)] for each in sums])


def recorded_times(case: Survey) -> tuple[float, float] | None:
    """The times of a case's traces that matter: its window, or those of the domain's echoes."""
    if case.data.axes and case.data.window:
        return case.data.window[0], case.data.window[1]
    if not (case.data.axes and has_antennas(case)) or (pulse := pulse_of(case)) is None:
        return None
    return echo_span(echo_times(case), pulse)


def echo_span(times: Floats, pulse: Pulse) -> tuple[float, float]:
    """When the first echo of a pulse begins and the last ends, if they peak at these times."""
    duration = duration_of(band_of(pulse, 0.1))
    return float(times.min() - duration), float(times.max() + duration)


def simulates_traces(case: Any) -> bool:
    return isinstance(case, Survey) and bool(case.pulse or case.data.axes)


def with_sampling[T: Survey](case: T) -> T:
    """A case with a pulse, with the keys of its traces filled in."""
    if case.data.axes or case.pulse is None:
        return case
    rate = _SAMPLES_A_PERIOD * case.pulse.frequency
    return replace(case, data=replace(case.data, axes=AXES, sampling_rate=rate))


def pulse_of(case: Survey) -> Pulse | None:
    """The case's, or else one that fills its `data.band` to within 12 dB."""
    if case.pulse is not None or case.data.band is None:
        return case.pulse
    low, high = case.data.band
    share = np.clip(2**0.5 * (high - low) / (high + low), 0.05, 1.5)
    return Pulse(frequency=(low + high) / 2, bandwidth=float(share))
