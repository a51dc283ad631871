"""Get out of the false minimum that a strong scatterer leads the descent into.

From the empty picture, the descent takes a delay of the wave by more than half a period for an
advance. A start that already delays the wave by about the right number of periods avoids that.
"""

import math
from contextlib import suppress

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.iterate import Iterate
from helmfx.inverse.total_variation.descent import minimised
from helmfx.inverse.total_variation.settings import VariationSettings
from helmfx.inverse.total_variation.steps import Box
from helmfx.model import ResonanceError


def restarted(
    instrument: Instrument, data: Readings, box: Box, settings: VariationSettings
) -> Iterate | None:
    """The first result that fits, from uniform balls in the middle; the weakest is tried first."""
    forward, lowest = instrument.forward, data.at(np.argmin(data.wavenumbers))
    centroids, radius = forward.pixels.centroids(), settings.restart_radius * forward.length
    middle = np.average(centroids, 0, forward.pixels.volumes())
    ball = np.linalg.norm(centroids - middle, axis=1) < radius
    periods = lowest.wavenumbers[0] * math.sqrt(forward.background) * radius / math.pi
    for delay in settings.restart_delays:
        if (ratio := (1 + delay / periods) ** 2) > settings.max_restart_index:
            break
        with suppress(ResonanceError):
            start = forward.background * (ratio - 1) * ball
            misfit = Iterate.of(ErrorModel(lowest), instrument, start).misfit
            if misfit > settings.max_restart_misfit:
                continue
            result = minimised(instrument, lowest, box, start, settings)[0]
            if result.is_explained and len(data.values) > 1:
                result = minimised(instrument, data, box, result.unknowns, settings)[0]
            if result.is_explained:
                return result
    return None
