"""What a fit of borders works on: the data, the bounds on the index, and the full model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.derivative import Probed
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.interface import Operator
from helmfx.inverse.misfit import MODEL_ERROR
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.likelihood import Likelihood
from helmfx.inverse.shapes.medium import Medium
from helmfx.model import Data, Floats, Mask, Numbers, Prior, ResonanceError, contrast_bounds

_MODEL_MARGIN = 3  # times `MODEL_ERROR`, since sharp borders are harder on the mesh than pixels
_WORST_MODEL = 0.02  # no more than this share of the data is put down to the model
_SHRINKING = (1, 0.95, 0.85, 0.7, 0.5, 0.3)  # the sizes at which a start is tried


@dataclass(eq=False)
class Tally:
    """How many media were tried."""

    solves: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """Borders of any form, which enter the operator's fixed mesh by quadrature."""

    instrument: Instrument
    data: Data
    prior: Prior | None = None
    tally: Tally = field(default_factory=Tally)

    def at(self, numbers: ArrayLike) -> Self:
        """At some of the wavenumbers."""
        return replace(self, data=self.data.at(numbers))

    @property
    def forward(self) -> Operator:
        return self.instrument.forward

    @property
    def absorbs(self) -> bool:
        """Whether the contrasts are complex."""
        return self.prior is not None and self.prior.absorbing

    def backgrounds(self, medium: Medium) -> Numbers:
        """The mean of q0 inside each border."""
        if not np.ptp(self.forward.backgrounds):
            return self.forward.backgrounds[:1].repeat(len(medium.borders))
        rules = (border.quadrature(2) for border in medium.borders)
        return np.array([np.average(self.forward.background_at(x), weights=w) for x, w in rules])

    def bounds(self, q0: Numbers) -> tuple[Floats, Floats]:
        """On the parts of a contrast, where the background has these indices."""
        low, high = contrast_bounds(self.prior, q0)
        if self.absorbs:
            return np.c_[low, -q0.imag].ravel(), np.c_[high, np.full_like(high, np.inf)].ravel()
        return low, high

    @cached_property
    def likelihood(self) -> Likelihood:
        forward, error = self.forward, _MODEL_MARGIN * MODEL_ERROR[self.forward.pixels.dimension]
        # V exceeds the domain's radius only near a resonance, which magnifies errors as much.
        magnified = np.maximum(forward.has_resonances * self.data.norms / forward.length, 1)
        return Likelihood.of(self.data, np.minimum(error * magnified, _WORST_MODEL))

    def limits(self, medium: Medium) -> tuple[Floats, Floats]:
        """The least and the greatest value of each of the medium's `parts`."""
        is_hole = np.repeat([border.is_hole for border in medium.borders], 1 + self.absorbs)
        low, high = self.bounds(self.backgrounds(medium))
        return np.where(is_hole, 0, low), np.where(is_hole, 0, high)

    def admits(self, medium: Medium) -> bool:
        return all(border.is_sound and self._is_inside(border) for border in medium.borders)

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """A start that the model admits, if shrinking helps: a blurred picture spills over."""
        return [self._shrunk(border, self._is_inside) or border for border in borders]

    def has_room(self, medium: Medium, points: Floats) -> Mask:
        """At which of the points a further border may begin."""
        return np.ones(len(points), bool)

    def solve(self, medium: Medium, probes: Floats) -> tuple[list[Probed], list[Floats]] | None:
        """The fields inside each border, on each, and at the `probes`; and the weights inside."""
        self.tally.solves += 1
        highest = max(self.data.wavenumbers)
        inside = highest * np.sqrt(np.abs(self.backgrounds(medium)) + np.abs(medium.contrasts))
        pairs = zip(medium.borders, inside, strict=True)
        places, weights = zip(*(b.quadrature(_layers(b, k)) for b, k in pairs), strict=True)
        points = np.vstack([*places, *(border.points for border in medium.borders), probes])
        masses = np.concatenate(list(map(np.multiply, medium.jumps, weights)))
        probed = self._probe(medium, points, np.pad(masses, (0, len(points) - len(masses))))
        return None if probed is None else (probed, list(weights))

    def _probe(self, medium: Medium, points: Floats, masses: Numbers) -> list[Probed] | None:
        try:
            return self.forward.probe(points, masses, self.data.wavenumbers)
        except ResonanceError:
            return None

    def _is_inside(self, border: Border) -> bool:
        return bool(self.forward.contains(border.points).all())

    @staticmethod
    def _shrunk(border: Border, fits: Callable[[Border], bool]) -> Border | None:
        return next(filter(fits, map(border.scaled, _SHRINKING)), None)


def _layers(border: Border, wavenumber: float) -> int:
    """Gauss points on a ray. Measured: these leave the data an error of about 1e-4.

    They are many, since the finite elements would otherwise see them as separate scatterers.
    """
    reach = np.linalg.norm(border.points - border.shape[: border.dimension], axis=1).max()
    return min(math.ceil(4 + (6 if border.dimension == 2 else 3) * wavenumber * reach), 64)
