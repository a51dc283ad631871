"""The squares or cubes on which a picture of echoes is computed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from helmfx.model import Floats, Ints, Mask, Mesh


@dataclass(frozen=True, eq=False)
class Grid:
    """Cubes of the width `step`, whose first centre is the `origin`. The last axis is the depth.

    A place is a cube's number in a flattened picture. `of_pixels` holds that of each pixel.
    """

    origin: Floats
    step: float
    shape: tuple[int, ...]
    of_pixels: Ints

    @classmethod
    def of(cls, pixels: Mesh) -> Self:
        """For pixels that were cut from equal cubes."""
        step, low = float(np.ptp(pixels.points[pixels.cells[0], 0])), pixels.points.min(axis=0)
        numbers = ((pixels.centroids() - low) // step).astype(int)
        shape = tuple((numbers.max(axis=0) + 1).tolist())
        return cls(low + step / 2, step, shape, np.ravel_multi_index(tuple(numbers.T), shape))

    @cached_property
    def is_inside(self) -> Mask:
        """Which cubes hold a pixel."""
        return np.bincount(self.of_pixels, minlength=math.prod(self.shape)).reshape(self.shape) > 0

    def centers(self, places: Ints) -> Floats:
        return self.origin + self.step * np.array(np.unravel_index(places, self.shape)).T

    def on_pixels[T: np.ndarray](self, picture: T) -> T:
        return picture.take(self.of_pixels)


def spread(coarse: Floats, stride: int, shape: tuple[int, ...]) -> Floats:
    """A picture of this shape, which is linear between its values at every so many cubes."""
    for axis, count in enumerate(shape):
        lower, rest = np.divmod(np.arange(count), stride)
        below, above = (coarse.take(lower + n, axis, mode="clip") for n in (0, 1))
        coarse = below + (above - below) * (rest / stride).reshape(
            -1, *[1] * (len(shape) - axis - 1)
        )
    return coarse
