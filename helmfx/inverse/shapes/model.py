"""What a fit of borders works on: the data, the bounds on the index, and the full model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from helmfx.forward import MODEL_ERROR, JacobianBlock, Points, Readings
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.model import Floats, Mask, Numbers, NumericalError, Prior, contrast_bounds

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_SHRINKING = (1, 0.95, 0.85, 0.7, 0.5, 0.3)  # the sizes at which a start is tried


@dataclass(eq=False)
class Tally:
    """How many media were tried."""

    solves: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """Borders of any form, which enter the operator's fixed mesh by quadrature."""

    instrument: Instrument
    data: Readings
    prior: Prior | None = None
    settings: ShapeSettings = field(default_factory=ShapeSettings)
    tally: Tally = field(default_factory=Tally)

    def at(self, numbers: ArrayLike) -> Self:
        """The model at some of the wavenumbers."""
        return replace(self, data=self.data.at(numbers))

    @property
    def forward(self) -> "ForwardOperator":
        return self.instrument.forward

    @property
    def absorbs(self) -> bool:
        """Whether the contrasts are complex."""
        return self.prior is not None and bool(self.prior.absorbing)

    def background_at(self, points: Floats) -> Numbers:
        """q0 at any points, with the drift that the waves are solved for."""
        return (1 + self.instrument.solved_drift) * self.forward.background_at(points)

    def backgrounds(self, medium: PiecewiseMedium) -> Numbers:
        """The mean of q0 inside each border."""
        if not np.ptp(self.forward.backgrounds):
            return self.instrument.backgrounds[:1].repeat(len(medium.borders))
        rules = (border.quadrature(2) for border in medium.borders)
        return np.array([np.average(self.background_at(x), weights=w) for x, w in rules])

    def bounds(self, q0: Numbers) -> tuple[Floats, Floats]:
        """The bounds on the parts of a contrast, where the background has these indices."""
        low, high = contrast_bounds(self.prior, q0)
        if self.absorbs:
            return np.c_[low, -q0.imag].ravel(), np.c_[high, np.full_like(high, np.inf)].ravel()
        return low, high

    @cached_property
    def errors(self) -> ErrorModel:
        share = self.settings.model_margin * MODEL_ERROR[self.forward.pixels.dimension]
        shares = np.minimum(share * self.data.magnification, self.settings.max_model_error)
        return ErrorModel(self.data, shares * self.data.norms)

    def limits(self, medium: PiecewiseMedium) -> tuple[Floats, Floats]:
        """The least and the greatest value of each of the medium's `parts`."""
        is_hole = np.repeat([border.is_hole for border in medium.borders], 1 + self.absorbs)
        low, high = self.bounds(self.backgrounds(medium))
        return np.where(is_hole, 0, low), np.where(is_hole, 0, high)

    def admits(self, medium: PiecewiseMedium) -> bool:
        return all(border.is_sound and self._is_inside(border) for border in medium.borders)

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """A start that the model admits, if shrinking helps: a blurred picture spills over."""
        return [self._shrunk(border, self._is_inside) or border for border in borders]

    def has_room(self, medium: PiecewiseMedium, points: Floats) -> Mask:
        """At which of the points a further border may begin."""
        return np.ones(len(points), bool)

    def solve(
        self, medium: PiecewiseMedium, probes: Floats
    ) -> tuple[Numbers, list[JacobianBlock], list[Floats]] | None:
        """The data, the Jacobian's blocks, and the quadrature weights inside each border.

        The blocks hold the points inside each border, then those on each, and then the `probes`.
        """
        self.tally.solves += 1
        highest = max(self.data.wavenumbers)
        inside = highest * np.sqrt(np.abs(self.backgrounds(medium)) + np.abs(medium.contrasts))
        pairs = zip(medium.borders, inside, strict=True)
        places, weights = zip(*(b.quadrature(_layers(b, k)) for b, k in pairs), strict=True)
        points = np.vstack([*places, *(border.points for border in medium.borders), probes])
        masses = np.concatenate(list(map(np.multiply, medium.jumps, weights)))
        try:
            masses = np.pad(masses, (0, len(points) - len(masses)))
            return *self._linearised(medium, points, masses), list(weights)
        except NumericalError:
            return None

    def _linearised(
        self, medium: PiecewiseMedium, points: Floats, masses: Numbers
    ) -> tuple[Numbers, list[JacobianBlock]]:
        wavenumbers, drift = self.data.wavenumbers, self.instrument.solved_drift
        raw, jacobian = self.forward.linearize(
            masses, wavenumbers, drift=drift, unknowns=self._unknowns(medium, points)
        )
        return raw, jacobian.blocks()

    def _unknowns(self, medium: PiecewiseMedium, points: Floats) -> Points:
        return Points(points)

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
