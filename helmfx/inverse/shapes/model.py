"""What a fit of borders works on: the data, the bounds on the index, and the full model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.derivative import Probed
from helmfx.inverse.interface import Operator
from helmfx.inverse.misfit import MODEL_ERROR
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.likelihood import Likelihood
from helmfx.inverse.shapes.medium import Medium
from helmfx.model import Data, Floats, Mask, Prior, ResonanceError
from helmfx.runtime import report_progress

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

    forward: Operator
    data: Data
    prior: Prior | None = None
    tally: Tally = field(default_factory=Tally)

    def at(self, numbers: ArrayLike) -> Self:
        """At some of the wavenumbers."""
        return replace(self, data=self.data.at(numbers))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """On the contrast of a region."""
        prior, background = self.prior, self.forward.background
        low, high = (0, np.inf) if prior is None else (prior.index_min, prior.index_max)
        return low - background, high - background

    @cached_property
    def likelihood(self) -> Likelihood:
        forward, error = self.forward, _MODEL_MARGIN * MODEL_ERROR[self.forward.pixels.dimension]
        # V exceeds the domain's radius only near a resonance, which magnifies errors as much.
        magnified = np.maximum(forward.has_resonances * self.data.norms / forward.length, 1)
        return Likelihood.of(self.data, np.minimum(error * magnified, _WORST_MODEL))

    def limits(self, medium: Medium) -> tuple[Floats, Floats]:
        """The least and the greatest contrast inside each border."""
        is_hole = np.array([border.is_hole for border in medium.borders])
        return np.where(is_hole, 0, self.bounds[0]), np.where(is_hole, 0, self.bounds[1])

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
        report_progress(
            f"Fitting {len(medium.borders)} border(s) at k ≤ {highest:.4g}: "
            f"solve {self.tally.solves}"
        )
        inside = highest * np.sqrt(self.forward.background + np.abs(medium.contrasts))
        pairs = zip(medium.borders, inside, strict=True)
        places, weights = zip(*(b.quadrature(_layers(b, k)) for b, k in pairs), strict=True)
        points = np.vstack([*places, *(border.points for border in medium.borders), probes])
        masses = np.concatenate(list(map(np.multiply, medium.jumps, weights)))
        probed = self._probe(medium, points, np.pad(masses, (0, len(points) - len(masses))))
        return None if probed is None else (probed, list(weights))

    def _probe(self, medium: Medium, points: Floats, masses: Floats) -> list[Probed] | None:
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
