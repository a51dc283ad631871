"""Notice that a descent may have skipped a cycle, and offer starts that would not.

From the empty picture, a descent takes a delay of more than half a period for an advance. A start
that already delays the wave by about the right number of periods avoids that.
"""

import math
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.progress import progress
from helmfx.inverse.waveform.models import Canvas
from helmfx.inverse.waveform.penalty import Singles
from helmfx.inverse.waveform.settings import DEFAULTS, WaveformSettings
from helmfx.model import Numbers, NumericalError

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator


def is_delayed(
    forward: "ForwardOperator",
    data: Readings,
    contrast: Numbers,
    settings: WaveformSettings = DEFAULTS,
) -> bool:
    """Whether the object shifts the phase of the lowest frequency by over a quarter period.

    Far fields do not show that. It then follows from a picture's `contrast`, at evenly spread
    points of the region.
    """
    lowest = data.at(np.argmin(data.wavenumbers))
    if data.has_empty_data:
        with np.errstate(invalid="ignore"):
            ratios = 1 + lowest.values / forward.empty_data(lowest.wavenumbers)
        ratios = ratios[np.abs(ratios) > settings.min_transmission]
        return bool(np.sum(ratios.real < 0) > settings.min_delayed_share * len(ratios))
    changes = np.sqrt(np.abs(forward.background + contrast)) - forward.background**0.5
    # A false minimum holds only part of the true contrast, so half the phase is enough.
    return bool(lowest.wavenumbers[0] * np.abs(changes).mean() * 2 * forward.length > np.pi / 4)


def uniform_starts(
    canvas: Canvas, data: Readings, picture: Singles, settings: WaveformSettings
) -> list[tuple[float, Singles]]:
    """The uniform disks or balls that fit the data best, the best first, each after its misfit.

    They fill most of the region, or lie where a `picture` has its weight.
    """
    forward, nodes = canvas.forward, canvas.lattice.positions()
    dimension, weights = nodes.shape[1], np.abs(canvas.contrast(picture)) ** 2 + 1e-30
    middle = np.average(nodes, 0, weights)
    spread = np.average(np.sum((nodes - middle) ** 2, axis=1), weights=weights)
    balls = [
        (np.array(canvas.lattice.center), settings.restart_radius * forward.length),
        (middle, math.sqrt(spread * (dimension + 2) / dimension) + canvas.lattice.spacing),
    ]
    trials = []
    for center, radius in balls:
        inside = np.linalg.norm(nodes - center, axis=1) < radius
        periods = data.wavenumbers[0] * math.sqrt(forward.background) * radius / math.pi
        for delay in np.outer(settings.restart_delays, [1, -1]).ravel() / periods:
            # The delay is the relative change of the wavenumber, and a greater one is implausible.
            if -0.5 < delay < 1 and progress().has_time():
                contrast = forward.background * ((1 + delay) ** 2 - 1) * inside
                start = canvas.picture(contrast, len(picture))
                with suppress(NumericalError):
                    raw = forward(canvas.contrast(start), data.wavenumbers, unknowns=canvas.lattice)
                    trials.append((data.relative_misfit(raw), start))
    return sorted(trials, key=lambda trial: trial[0])[: settings.restarts]
