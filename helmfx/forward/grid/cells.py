"""Equal cells of a high order, which cover the region and follow the wavelength.

A cell is more than two wavelengths wide, with about five unknowns to a wavelength. The cells know
no scatterer's border. A medium enters through its moments ∫ (q − q0) L_j dx, where L_j is the
Lagrange polynomial of a cell's Gauss point j. Around the cells lies a perfectly matched layer: one
more cell on each side, whose width is complex.
"""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial import legendre
from scipy.spatial import cKDTree

from helmfx.model import Floats, Ints, Numbers, unit_ball_volume
from helmfx.runtime import basix

_MOST_PHASE = 16.5  # κh of the shortest wave in a cell of the width h; it needs the order 12 or 13
# An empty square resonates at κh = π√(m² + n²), where its interior could not be eliminated. These
# values lie in the gaps, and so does any below the last.
_SAFE_PHASES = (14.85, 12.1, 10.6, 7.95, 5.7, 3.6)
_SPARE_ORDER = 4  # beyond κh/2, from where the error falls faster than any power
# Below this κR, the field near a medium of the radius R falls off within a small part of the layer,
# which then needs a high order: at first, and at most.
_NEAR_FIELD, _NEAR_FIELD_ORDERS = 3, (8, 16)
_CLEARANCE = 0.4  # times h: polynomials follow the field of an antenna that is so far from a cell
_SINGLE_PRECISION = 5e-4  # the least tolerance for which it is enough
_LAYER = 0.6 + 1.2j  # κ times the layer's width, over the order
# In 3D the layer's decay e^−a costs the factor e^2a in rounding. So a is only this multiple of
# −ln(tolerance), with which a wave that returns is still far below the tolerance.
_DECAY_IN_3D = 0.65


class Line(NamedTuple):
    """One cell of unit length: its element's `nodes`, matrices, and values at the Gauss points."""

    nodes: Floats
    stiffness: Floats
    mass: Floats
    values: Floats


@dataclass(frozen=True)
class Cells:
    """`count` cells along each axis, with `points` Gauss points along each edge.

    They are for the background's wavenumber `kappa`, and for a medium within `radius` of the
    `center`. Only the `active` cells hold that medium: those near the `antennas` are left out. The
    data's relative error is to be about the `tolerance`.
    """

    center: tuple[float, ...]
    radius: float
    kappa: complex
    width: float
    count: int
    order: int
    points: int
    tolerance: float
    antennas: Floats = field(compare=False)

    @classmethod
    def choose(
        cls,
        center: tuple[float, ...],
        radii: tuple[float, float],
        antennas: Floats,
        waves: tuple[complex, float],
        tolerance: float,
        *,
        is_smooth: bool,
        finer: float = 1.0,
    ) -> Self:
        """The widest cells whose phase error across the medium is below the `tolerance`.

        The medium lies within the second of the `radii`. Every cell that reaches within the first
        is active, so the cells are narrow enough to keep clear of the antennas there.
        `waves` holds κ and the largest wavenumber in the medium. A medium that jumps needs more
        Gauss points than one that `is_smooth`. The cells shrink by the factor `finer`.
        """
        (reach, radius), (kappa, fastest), dimension = radii, waves, len(center)
        gap = np.linalg.norm(antennas - center, axis=1).min(initial=math.inf) - reach
        widest = min(_MOST_PHASE / fastest, radius / 2, gap / (dimension**0.5 + _CLEARANCE)) / finer
        if dimension == 2:
            phase = kappa.real * widest
            width = next((safe for safe in _SAFE_PHASES if safe <= phase), phase) / kappa.real
        else:
            width = 2 * radius / math.ceil(2 * radius / widest)
        order = math.ceil(finer * fastest * width / 2 + _SPARE_ORDER)
        if abs(kappa) * radius < _NEAR_FIELD:
            order = max(order, min(math.ceil(finer * _NEAR_FIELD_ORDERS[0]), _NEAR_FIELD_ORDERS[1]))
        while 2 * radius * fastest * dispersion(order, fastest * width) > tolerance:
            order += 1
        spare = {2: (4, order), 3: (1, 4)}[dimension][not is_smooth]
        count = math.ceil(2 * radius / width - 1e-9)
        return cls(center, radius, kappa, width, count, order, order + spare, tolerance, antennas)

    @property
    def dimension(self) -> int:
        return len(self.center)

    @property
    def unknowns(self) -> int:
        """The number of nodes in all cells and in the layer."""
        return ((self.count + 2) * self.order + 1) ** self.dimension

    @property
    def filled(self) -> float:
        """About how many cells are active, without listing them."""
        across = 2 * self.radius / self.width + 1.3
        ball = unit_ball_volume(self.dimension) * (across / 2) ** self.dimension
        return min(ball, self.count**self.dimension)

    @property
    def line(self) -> Line:
        return _line(self.order, self.points)

    @property
    def layer_width(self) -> complex:
        phase = _LAYER * self.order
        if self.dimension == 3:
            phase = complex(phase.real, min(phase.imag, -_DECAY_IN_3D * math.log(self.tolerance)))
        return phase / self.kappa

    @property
    def precision(self) -> type:
        """The type of the fields. The factors have double precision in any case."""
        return np.complex64 if self.tolerance >= _SINGLE_PRECISION else np.complex128

    @cached_property
    def origin(self) -> Floats:
        """The lowest corner of the first cell."""
        return np.subtract(self.center, self.count * self.width / 2)

    @cached_property
    def active(self) -> Ints:
        """For each active cell, its number along each axis."""
        places = np.indices((self.count,) * self.dimension).reshape(self.dimension, -1).T
        low = self.origin + self.width * places
        gaps = np.clip(self.center, low, low + self.width) - self.center
        is_active = np.linalg.norm(gaps, axis=1) < self.radius
        if len(self.antennas):
            apart = cKDTree(self.antennas).query(low + self.width / 2)[0] / self.width
            is_active &= apart > self.dimension**0.5 / 2 + _CLEARANCE
        return places[is_active]

    def positions(self, places: Ints, offsets: Floats) -> Floats:
        """The points at these `offsets` in the unit cell, for the cells at these `places`."""
        return self.origin + self.width * (places[:, None] + offsets)

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's number among the active cells or else −1, and its offset in that cell."""
        numbers = np.full((self.count + 2,) * self.dimension, -1)
        numbers[tuple(self.active.T + 1)] = np.arange(len(self.active))
        places, offsets = np.divmod((points - self.origin) / self.width, 1)
        return numbers[tuple(places.clip(-1, self.count).astype(int).T + 1)], offsets


def dispersion(order: int, phase: float) -> float:
    """About the relative error of the wavenumber over all directions, if cells hold this phase.

    It is the leading term of the error, with an empirical correction for a large phase.
    """
    logarithm = 2 * (math.lgamma(order + 1) - math.lgamma(2 * order + 1) + order * math.log(phase))
    return math.exp(logarithm - phase**2 / (4 * order + 12)) / (4 * order + 2)


@cache
def gauss(count: int, dimension: int = 1) -> tuple[Floats, Floats]:
    """The unit cell's Gauss points, one a row with the last axis fastest, and their weights."""
    points, weights = legendre.leggauss(count)
    numbers = np.indices((count,) * dimension).reshape(dimension, -1).T
    return (points[numbers] + 1) / 2, (weights[numbers] / 2).prod(axis=1)


def lagrange(count: int, x: Floats) -> Floats:
    """The Lagrange polynomials of so many Gauss points at x in [0, 1], along a new last axis."""
    return legendre.legvander(2 * x - 1, count - 1) @ _from_legendre(count)


def along_axes(matrix: Numbers, values: Numbers, dimension: int) -> Numbers:
    """The matrix applied along each of the last `dimension` axes of the values."""
    for _ in range(dimension):
        *leading, first = values.shape[: values.ndim - dimension + 1]
        rest = values.shape[values.ndim - dimension + 1 :]
        values = (values.reshape(*leading, first, -1).mT @ matrix.T).reshape(*leading, *rest, -1)
    return values


@cache
def _from_legendre(count: int) -> Any:
    return np.linalg.inv(legendre.legvander(2 * gauss(count)[0][:, 0] - 1, count - 1))


@cache
def _line(order: int, points: int) -> Line:
    """The nodes are in Basix's order: both ends, and then the Gauss–Lobatto points between."""
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType.interval, order, basix.LagrangeVariant.gll_warped
    )
    x, weights = gauss(order + 1)
    values, slopes = element.tabulate(1, x)[..., 0]
    stiffness, mass = (each.T * weights @ each for each in (slopes, values))
    at_points = element.tabulate(0, gauss(points)[0])[0, ..., 0]
    return Line(element.points[:, 0], stiffness, mass, at_points)
