"""A scatterer as a star-shaped curve with an index, in the parameters that are fitted."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from helmfx.inverse.packing import pack
from helmfx.model import Floats, Mask, Star

# A choice. More orders follow finer detail, but the data sees it ever less, and the mesh must
# resolve it.
HIGHEST_ORDER = 12
# Over ten to a period of the highest order. The trapezoidal rule is then exact for r⁴, of order 48,
# and leaves orders to spare for the fields.
ANGLES = np.linspace(0, 2 * np.pi, 128, endpoint=False)
DIRECTIONS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])

# Where each parameter stands in `Curve.values`.
CENTER, STRENGTH, SPREAD, COEFFICIENTS = slice(0, 2), 2, 3, slice(4, None)

# There is no order 1, since it would only move the centre.
_ORDERS = np.arange(2, HIGHEST_ORDER + 1).repeat(2)
_PHASES = _ORDERS[:, None] * ANGLES - np.pi / 2 * (np.arange(len(_ORDERS)) % 2)[:, None]
_BASIS, _BASIS_SLOPES = np.cos(_PHASES), -_ORDERS[:, None] * np.sin(_PHASES)
# The prior's standard deviations. With 1/m, every order tilts the curve alike. The factor is
# empirical: less biases curves towards disks, and more lets noise into the orders it hides.
_COEFFICIENT_DEVIATIONS = 0.6 / _ORDERS
# A step in log s, and a relative one in w. It is about log 2, so it halves or doubles the area.
_SIZE_STEP = 0.7
SIZE = 4 + len(_ORDERS)


@dataclass(frozen=True)
class IndexRange:
    """q0, and the contrasts q − q0 of least and greatest size that the prior allows."""

    background: float
    least: float
    greatest: float

    @property
    def least_spread(self) -> float:
        return self.least / self.greatest

    def index(self, spread: float) -> float:
        low, high = sorted([self.least, self.greatest])
        return self.background + min(max(self.least / float(spread), low), high)


@dataclass(frozen=True, eq=False)
class Response:
    """The full model at one wavenumber: V, and all that its derivatives need.

    For curve n, `traces[n]` holds k·u_j at `ANGLES`, and `integrals[n]` is k² ∫ u_i u_j dx inside.
    """

    matrix: Floats
    traces: Floats
    integrals: Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """r(t) = ρ·(1 + Σ a_m cos mt + b_m sin mt) about a centre, for m in `orders`, and an index.

    With the least contrast α, `values` holds the centre, log s, w, and then a_2, b_2, a_3, …. The
    strength s = area·(q − q0)/α is what long waves see. The spread w = α/(q − q0) shows only in the
    second moment, to which it is proportional. So where the data cannot tell size from index, the
    cost has a straight valley along w, whereas in radius and index it would be bent.
    """

    indices: IndexRange
    values: Floats
    orders: frozenset[int] = frozenset()

    @classmethod
    def disk(cls, indices: IndexRange, center: Floats, strength: float, spread: float) -> Self:
        values = np.zeros(SIZE)
        values[CENTER], values[STRENGTH] = center, math.log(strength)
        values[SPREAD] = np.clip(spread, indices.least_spread, 1)
        return cls(indices, values)

    def with_orders(self, orders: Iterable[int]) -> Self:
        """The curve with just these terms; new ones start at zero."""
        orders, values = frozenset(m for m in orders if m <= HIGHEST_ORDER), self.values.copy()
        values[COEFFICIENTS] *= [m in orders for m in _ORDERS]
        return replace(self, values=values, orders=orders)

    @property
    def order(self) -> int:
        return max(self.orders, default=1)

    @property
    def center(self) -> Floats:
        return self.values[CENTER]

    @property
    def strength(self) -> float:
        return math.exp(self.values[STRENGTH])

    @property
    def spread(self) -> float:
        return float(self.values[SPREAD])

    @property
    def index(self) -> float:
        return self.indices.index(self.spread)

    @property
    def area(self) -> float:
        return self.strength * self.spread

    @cached_property
    def radius(self) -> float:
        """ρ, such that the Fourier coefficients leave the area as it is."""
        return math.sqrt(self.area / (np.pi * (1 + np.sum(self.values[COEFFICIENTS] ** 2) / 2)))

    @cached_property
    def radii(self) -> Floats:
        return self.radius * (1 + self.values[COEFFICIENTS] @ _BASIS)

    @property
    def points(self) -> Floats:
        """The curve at `ANGLES`."""
        return self.center + self.radii[:, None] * DIRECTIONS

    @property
    def centroid(self) -> Floats:
        return self.center + 2 * np.pi / 3 * self.radii**3 @ DIRECTIONS / (len(ANGLES) * self.area)

    def holds(self, points: Floats, scale: float = 1.0) -> Mask:
        """Which points lie inside the curve, enlarged by `scale`, to within its sampling."""
        x, y = (points - self.center).T
        radii = np.interp(np.arctan2(y, x), ANGLES, self.radii, period=2 * np.pi)
        return np.hypot(x, y) < scale * radii

    def star(self) -> Star:
        """The shape, or an `InputError` if its radius does not stay positive."""
        cos, sin = (
            {order: float(terms[order - 2]) for order in self.orders}
            for terms in self.radius * self.values[COEFFICIENTS].reshape(-1, 2).T
        )
        return Star(center=self.center.tolist(), radius=self.radius, cos=cos, sin=sin)

    @property
    def free(self) -> Mask:
        """The parameters that are fitted."""
        has_range = self.indices.least_spread < 1 - 1e-9  # wider than rounding
        return np.array([True, True, True, has_range, *(m in self.orders for m in _ORDERS)])

    @property
    def steps(self) -> Floats:
        """How far each parameter can change before the linearisation is in doubt."""
        sizes = [self.radius, self.radius, _SIZE_STEP, _SIZE_STEP * self.spread]
        return np.array([*sizes, *_COEFFICIENT_DEVIATIONS])

    @property
    def bounds(self) -> Floats:
        """The least and the greatest value of each parameter."""
        bounds = np.tile([[-np.inf], [np.inf]], SIZE)
        bounds[:, SPREAD] = self.indices.least_spread, 1
        return bounds

    @property
    def gaussian_prior(self) -> tuple[Floats, Floats]:
        """Means and inverse deviations that settle what the data leaves open, and little else."""
        means, weights, least = np.zeros(SIZE), np.zeros(SIZE), self.indices.least_spread
        weights[COEFFICIENTS] = 1 / _COEFFICIENT_DEVIATIONS
        if self.free[SPREAD]:
            # The geometric middle of w's range, and a weak deviation of twice that range.
            means[SPREAD], weights[SPREAD] = math.sqrt(least), 0.5 / (1 - least)
        return means, weights

    @cached_property
    def normal_velocities(self) -> Floats:
        """θ·ν ds at `ANGLES`, for the motion θ of the curve that each parameter causes."""
        coefficients, radii = self.values[COEFFICIENTS], self.radii
        slopes = self.radius * coefficients @ _BASIS_SLOPES
        shrinking = coefficients / (2 + coefficients @ coefficients)
        velocities = np.empty((SIZE, len(ANGLES)))
        velocities[CENTER] = radii * DIRECTIONS.T + slopes * (DIRECTIONS[:, ::-1] * [1, -1]).T
        velocities[STRENGTH] = radii**2 / 2
        velocities[SPREAD] = radii**2 / (2 * self.spread)
        velocities[COEFFICIENTS] = radii * (self.radius * _BASIS - shrinking[:, None] * radii)
        return velocities * 2 * np.pi / len(ANGLES)

    def derivatives(self, trace: Floats, integral: Floats) -> Floats:
        """The packed ∂V/∂p = k²(q − q0) ∮ u_i u_j θ·ν ds + k² ∫ u_i u_j ∂q/∂p dx, one p a row."""
        contrast = self.indices.least / self.spread
        derivatives = pack((contrast * self.normal_velocities[:, None] * trace.T) @ trace)
        derivatives[SPREAD] -= contrast / self.spread * pack(integral)
        return derivatives
