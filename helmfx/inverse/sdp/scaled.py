"""The program on the unit box, with the way back to the pixels. It needs no CVXPY."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from helmfx.inverse.sdp.fit import Certificate, Fit
from helmfx.inverse.sdp.interior_point import minimise
from helmfx.model import Floats, Ints

STRUCTURED = "structured"

# General solvers judge a value below 1 by its absolute error, so the objective is divided by its
# likely size. But they fail on too wide a range, so that size has an empirical floor: one for the
# shifted objective, which is about wδ, and one for the others, which are about δ.
_LEAST_SHIFTED_UNIT, _LEAST_UNIT = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """A `fit` for x, with a = empty + x·(full − empty) on the `free` pixels.

    `noise` is δ, relative to the data.
    """

    fit: Fit
    free: Ints
    empty: Floats
    full: Floats
    noise: float

    @property
    def is_bounds(self) -> bool:
        """Whether nothing is minimised, so that a is `full`."""
        return not self.fit.weight and self.fit.shift is None

    @property
    def unit(self) -> float:
        """The likely size of the objective."""
        if self.fit.shift and self.fit.weight:
            return max(self.noise * self.fit.weight, _LEAST_SHIFTED_UNIT)
        return max(self.noise, _LEAST_UNIT)

    @property
    def box(self) -> tuple[Floats, Floats]:
        """The least and the greatest a."""
        return np.minimum(self.empty, self.full), np.maximum(self.empty, self.full)

    def contrast_at(self, fill: Floats) -> Floats:
        """a for the given x, within its bounds in spite of rounding."""
        if self.is_bounds:
            return self.full.copy()
        contrast = self.empty.copy()
        contrast[self.free] += fill * (self.full - self.empty)[self.free]
        return contrast.clip(*self.box)

    def solve(self, **options: Any) -> tuple[Certificate, int]:
        """The optimum by the structured solver, and the number of its steps."""
        if self.is_bounds:
            return Certificate(np.ones(len(self.free)), 0.0, 0.0, 0.0), 0
        return minimise(self.fit, **options)
