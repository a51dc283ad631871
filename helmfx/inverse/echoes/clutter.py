"""The level of a picture of echoes apart from its points: noise, grain, artefacts, and walls."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from helmfx.inverse.echoes.grid import spread
from helmfx.inverse.echoes.scan import Scan
from helmfx.model import Floats

_MOST_TILTS = 4  # to each side


class Clutter(NamedTuple):
    """A picture's median `around` each cube, and along the brightest of the `lines` through it."""

    around: Floats
    lines: Floats

    @property
    def level(self) -> Floats:
        """What a point must stand out from."""
        return np.maximum(self.around, self.lines)


def clutter_of(scan: Scan, picture: Floats) -> Clutter:
    coarse, settings, spot = picture[scan.coarse], scan.settings, scan.spot / scan.stride
    across, deep = settings.clutter_spots
    reaches = np.minimum(np.ceil(spot * [*[across] * (len(spot) - 1), deep] / 2), coarse.shape)
    level = lines = coarse
    for axis, reach in enumerate(reaches[:-1].astype(int).tolist()):
        # Between neighbouring tilts, a line's ends move by half a spot.
        count = min(math.ceil(2 * settings.max_tilt * reach / spot[-1]), _MOST_TILTS)
        tilts = np.linspace(-settings.max_tilt, settings.max_tilt, 2 * count + 1)
        lines = np.max([_along(lines, axis, reach, tilt) for tilt in tilts], axis=0)
        level = _along(level, axis, reach, 0.0)
    around = ndimage.median_filter(level, (*[1] * (level.ndim - 1), 2 * int(reaches[-1]) + 1))
    lines = ndimage.maximum_filter1d(lines, 3) if scan.stride > 1 else lines
    least = 1e-7 * (picture.max() or 1)  # the rounding of the fields
    return Clutter(*(spread(e, scan.stride, picture.shape).clip(least) for e in (around, lines)))


def _along(picture: Floats, axis: int, reach: int, tilt: float) -> Floats:
    """The median over so many cubes to each side along an axis, while the depth changes."""
    steps = np.arange(-reach, reach + 1)
    depths = np.rint(tilt * steps).astype(int)
    footprint = np.zeros((len(steps), np.ptp(depths) + 1), bool)
    footprint[steps + reach, depths - depths.min()] = True
    others = [each for each in range(picture.ndim - 1) if each != axis]
    return ndimage.median_filter(picture, footprint=np.expand_dims(footprint, others))
