"""Get out of the false minimum that a strong scatterer leads the descent into.

From the empty picture, the descent takes a delay of the wave by more than half a period for an
advance. A start that already delays the wave by about the right number of periods avoids that.
"""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from helmfx.inverse.interface import Operator
from helmfx.inverse.total_variation.descent import Descent, Iterate
from helmfx.model import Data, ResonanceError

_DELAYS = (0.5, 0.75, 1.0, 1.25)  # in periods, across a uniform ball in the middle of the domain
_BALL = 0.9  # its radius, as a share of the domain's
_STRONGEST = 10  # times the background's index; waves that need more are too long to be misled
# A picture that leaves more than this is no false minimum: the data is described wrongly.
HOPELESS = 0.9


def restarted(forward: Operator, data: Data, new_descent: Callable[[], Descent]) -> Iterate | None:
    """The first result that fits, from such starts; the weakest start is tried first."""
    centroids, lowest = forward.pixels.centroids(), data.at(np.argmin(data.wavenumbers))
    middle, radius = np.average(centroids, 0, forward.pixels.volumes()), _BALL * forward.length
    ball = np.linalg.norm(centroids - middle, axis=1) < radius
    periods = lowest.wavenumbers[0] * math.sqrt(forward.background) * radius / math.pi
    for delay in _DELAYS:
        if (ratio := (1 + delay / periods) ** 2) > _STRONGEST:
            break
        with suppress(ResonanceError):
            descent = new_descent()
            result = descent.run(lowest, np.where(ball, forward.background * (ratio - 1), 0.0))
            if descent.explains(lowest, result) and len(data.values) > 1:
                result = (descent := new_descent()).run(data, result.contrast)
            if len(result.predicted) == len(data.values) and descent.explains(data, result):
                return result
    return None
