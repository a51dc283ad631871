"""Shapes for domains and scatterers. Points are passed one a row."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from helmfx.model.arrays import Floats, Mask
from helmfx.model.checks import listed, number, positive, settle, whole, wrong
from helmfx.model.errors import InputError

_MOST_STAR_TERMS = 64  # the highest order of a term; a choice, as a guard against a slip
_MOST_VERTICES = 5000  # a choice; the check for crossings compares every pair of sides


class Shape(ABC):
    """The base of all shapes: a bounded open set that serves as a domain or as a scatterer.

    Lengths may be in any unit, as long as the whole case uses the same one. A shape cannot be
    changed once it is made, and a bad argument raises `InputError`.

    Attributes:
        kind: The name of the shape in a case file, such as "disk".
        dimension: The dimension of its space, 2 or 3.

    Example:
        >>> disk = helmfx.Disk(radius=1.0)
        >>> disk.kind, disk.dimension
        ('disk', 2)
    """

    kind: ClassVar[str]
    dimension: ClassVar[int]

    @abstractmethod
    def contains(self, points: Floats) -> Mask:
        """Tell which points lie inside the shape.

        Args:
            points: The coordinates of n points, with shape (n, dimension).

        Returns:
            Booleans with shape (n,). A point on the boundary may fall on either side.
        """

    @property
    @abstractmethod
    def volume(self) -> float:
        """The area in 2D or the volume in 3D, in the unit of length squared or cubed."""


class SmoothShape(Shape):
    """The image of the unit disk or ball under a smooth map."""

    center: Sequence[float]

    @abstractmethod
    def surface_points(self, directions: Floats) -> Floats:
        """Map points of the unit circle or sphere to the boundary of the shape.

        Args:
            directions: n unit vectors, with shape (n, dimension).

        Returns:
            The points on the boundary, with shape (n, dimension).
        """


class FlatSidedShape(Shape):
    """A polygon or a box."""

    @property
    @abstractmethod
    def corners(self) -> Floats:
        """The n vertices, with shape (n, dimension). In 2D they run counter-clockwise."""


def unit_ball_volume(dimension: int) -> float:
    return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)


class _Quadric(SmoothShape):
    """The image of the unit disk or ball under a linear map."""

    @property
    @abstractmethod
    def _axes(self) -> Floats:
        """The semi-axes, one a row."""

    def contains(self, points: Floats) -> Mask:
        return np.linalg.norm((points - self.center) @ np.linalg.inv(self._axes), axis=1) < 1

    @property
    def volume(self) -> float:
        return unit_ball_volume(self.dimension) * float(np.linalg.det(self._axes))

    def surface_points(self, directions: Floats) -> Floats:
        return self.center + directions @ self._axes


class _Round(_Quadric):
    radius: float

    def __post_init__(self) -> None:
        settle(self, center=listed(number, self.dimension), radius=positive)

    @property
    def _axes(self) -> Floats:
        return self.radius * np.eye(self.dimension)


@dataclass(frozen=True, kw_only=True)
class Disk(_Round):
    """A disk in the plane.

    Attributes:
        center: The point (x, y) at its centre, by default the origin.
        radius: Its radius, a positive length.

    Example:
        >>> disk = helmfx.Disk(center=(-0.2, 0.0), radius=0.1)
        >>> disk.contains(np.array([[-0.2, 0.05], [0.0, 0.0]]))
        array([ True, False])
    """

    kind, dimension = "disk", 2
    center: Sequence[float] = (0.0, 0.0)
    radius: float


@dataclass(frozen=True, kw_only=True)
class Ball(_Round):
    """A ball in space.

    Attributes:
        center: The point (x, y, z) at its centre, by default the origin.
        radius: Its radius, a positive length.

    Example:
        >>> round(helmfx.Ball(radius=1.0).volume, 4)
        4.1888
    """

    kind, dimension = "ball", 3
    center: Sequence[float] = (0.0, 0.0, 0.0)
    radius: float


@dataclass(frozen=True, kw_only=True)
class Ellipse(_Quadric):
    """An ellipse in the plane.

    Attributes:
        center: The point (x, y) at its centre, by default the origin.
        semi_axes: Half the lengths of its first and its second axis.
        angle: The angle from the x axis to its first axis, in degrees and counter-clockwise.

    Example:
        >>> upright = helmfx.Ellipse(semi_axes=(0.3, 0.1), angle=90)
        >>> upright.contains(np.array([[0.0, 0.2], [0.2, 0.0]]))
        array([ True, False])
    """

    kind, dimension = "ellipse", 2
    center: Sequence[float] = (0.0, 0.0)
    semi_axes: Sequence[float]
    angle: float = 0.0

    def __post_init__(self) -> None:
        settle(self, center=listed(number, 2), semi_axes=listed(positive, 2), angle=number)

    @property
    def _axes(self) -> Floats:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return np.diag(self.semi_axes) @ np.array([[cos, sin], [-sin, cos]])


@dataclass(frozen=True, kw_only=True)
class Ellipsoid(_Quadric):
    """An ellipsoid with its axes along x, y and z.

    Attributes:
        center: The point (x, y, z) at its centre, by default the origin.
        semi_axes: Half the lengths of its axes along x, y and z.

    Example:
        >>> helmfx.Ellipsoid(semi_axes=(3, 2, 1)).surface_points(np.array([[0.0, 1.0, 0.0]]))
        array([[0., 2., 0.]])
    """

    kind, dimension = "ellipsoid", 3
    center: Sequence[float] = (0.0, 0.0, 0.0)
    semi_axes: Sequence[float]

    def __post_init__(self) -> None:
        settle(self, center=listed(number, 3), semi_axes=listed(positive, 3))

    @property
    def _axes(self) -> Floats:
        return np.diag(self.semi_axes)


def _fourier_terms(key: str, terms: Any) -> dict[int, float]:
    if not isinstance(terms, Mapping):
        raise wrong(key, terms, "a table of orders and amplitudes, such as { 3 = 0.03 }")
    order = whole(1, _MOST_STAR_TERMS)
    return dict(
        sorted(
            (
                order(f"{key}: each order", int(n) if str(n).isdecimal() else n),
                number(f"{key}.{n}", amplitude),
            )
            for n, amplitude in terms.items()
        )
    )


@dataclass(frozen=True, kw_only=True)
class Star(SmoothShape):
    """A star-shaped set in the plane, whose radius is a Fourier series in the angle.

    At the angle t, counter-clockwise from the x axis, its boundary lies at the distance
    r(t) = radius + Σ cos[n]·cos nt + Σ sin[n]·sin nt from the centre. r(t) must stay positive.

    Attributes:
        center: The point (x, y) that r is measured from, by default the origin.
        radius: The mean of r, a positive length.
        cos: The amplitude of cos nt for each order n from 1 to 64 that occurs. These are lengths,
            not shares of the radius.
        sin: The amplitudes of sin nt, in the same form.

    Example:
        >>> pear = helmfx.Star(radius=0.2, cos={3: 0.03})
        >>> pear.surface_points(np.array([[1.0, 0.0], [-1.0, 0.0]]))[:, 0]
        array([ 0.23, -0.17])
    """

    kind, dimension = "star", 2
    center: Sequence[float] = (0.0, 0.0)
    radius: float
    cos: Mapping[int, float] = field(default_factory=dict, hash=False)
    sin: Mapping[int, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        settle(self, center=listed(number, 2), radius=positive)
        settle(self, cos=_fourier_terms, sin=_fourier_terms)
        least = self._radii(np.linspace(0, 2 * np.pi, 4096)).min()
        if least <= 1e-3 * self.radius:
            raise InputError(
                f"radius plus the cos and sin terms falls to {least:.3g}, but must stay positive; "
                "raise radius or lower the terms"
            )

    @property
    def _highest_order(self) -> int:
        return max([0, *self.cos, *self.sin])

    def _radii(self, angles: Floats) -> Floats:
        radii = np.full_like(angles, self.radius)
        for terms, wave in ((self.cos, np.cos), (self.sin, np.sin)):
            for order, amplitude in terms.items():
                radii += amplitude * wave(order * angles)
        return radii

    def contains(self, points: Floats) -> Mask:
        x, y = (points - self.center).T
        return np.hypot(x, y) < self._radii(np.arctan2(y, x))

    @property
    def volume(self) -> float:
        squares = sum(amplitude**2 for amplitude in (*self.cos.values(), *self.sin.values()))
        return math.pi * (self.radius**2 + squares / 2)

    def surface_points(self, directions: Floats) -> Floats:
        radii = self._radii(np.arctan2(directions[:, 1], directions[:, 0]))
        return self.center + radii[:, None] * directions


class _Cuboid(FlatSidedShape):
    corner: Sequence[float]
    size: Sequence[float]
    _unit_corners: ClassVar[Floats]

    def __post_init__(self) -> None:
        settle(self, corner=listed(number, self.dimension), size=listed(positive, self.dimension))

    def contains(self, points: Floats) -> Mask:
        offsets = points - self.corner
        return np.all((offsets > 0) & (offsets < self.size), axis=1)

    @property
    def volume(self) -> float:
        return math.prod(self.size)

    @property
    def corners(self) -> Floats:
        return self.corner + self._unit_corners * self.size


@dataclass(frozen=True, kw_only=True)
class Rectangle(_Cuboid):
    """A rectangle with its sides along the axes.

    Attributes:
        corner: Its lower left corner (x, y).
        size: Its positive lengths along x and y.

    Example:
        >>> helmfx.Rectangle(corner=(-1, 0), size=(2, 1)).corners.tolist()
        [[-1.0, 0.0], [1.0, 0.0], [1.0, 1.0], [-1.0, 1.0]]
    """

    kind, dimension = "rectangle", 2
    _unit_corners = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])
    corner: Sequence[float]
    size: Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Box(_Cuboid):
    """A box with its edges along the axes.

    Attributes:
        corner: The corner (x, y, z) at which all three coordinates are least.
        size: Its positive lengths along x, y and z.

    Example:
        >>> helmfx.Box(corner=(0, 0, 0), size=(1, 2, 3)).volume
        6.0
    """

    kind, dimension = "box", 3
    _unit_corners = np.array(list(np.ndindex(2, 2, 2)), dtype=float)
    corner: Sequence[float]
    size: Sequence[float]


def highest_order(shape: Shape) -> int:
    """That of the Fourier terms of a shape's border, if it has any."""
    return getattr(shape, "_highest_order", 0)


def cross(first: Floats, second: Floats) -> Floats:
    """The cross product of plane vectors."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def signed_area(vertices: Floats) -> float:
    """The area of a polygon: positive if it runs counter-clockwise."""
    offsets = vertices - vertices[0]
    return float(cross(offsets, np.roll(offsets, -1, axis=0)).sum() / 2)


@dataclass(frozen=True, kw_only=True)
class Polygon(FlatSidedShape):
    """A polygon that neither crosses nor touches itself.

    Attributes:
        vertices: Its 3 to 5,000 corners (x, y), in order around it in either direction. If the
            last repeats the first, it is dropped.

    Example:
        >>> helmfx.Polygon(vertices=[(0, 0), (2, 0), (0, 1)]).volume
        1.0
    """

    kind, dimension = "polygon", 2
    vertices: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        settle(self, vertices=listed(listed(number, 2)))
        if len(self.vertices) > 3 and self.vertices[0] == self.vertices[-1]:
            object.__setattr__(self, "vertices", self.vertices[:-1])
        if not 3 <= len(self.vertices) <= _MOST_VERTICES:
            raise wrong("vertices", self.vertices, f"a list of 3 to {_MOST_VERTICES} points")
        if self.volume <= 1e-12 * np.ptp(self.corners, axis=0).max() ** 2 or self._meets_itself():
            raise InputError(
                "vertices give a polygon that is flat, or crosses or touches itself; "
                "list each corner once, in order around the outline"
            )

    def _meets_itself(self) -> bool:
        starts = self.corners
        ends = np.roll(starts, -1, axis=0)
        for side, (a, b) in enumerate(zip(starts, ends, strict=True)):
            others = slice(side + 2, len(starts) - (side == 0))
            c, d = starts[others], ends[others]
            straddle = (cross(b - a, c - a) * cross(b - a, d - a) <= 0) & (
                cross(d - c, a - c) * cross(d - c, b - c) <= 0
            )
            near = (np.minimum(c, d) <= np.maximum(a, b)) & (np.maximum(c, d) >= np.minimum(a, b))
            if np.any(straddle & near.all(axis=1)):
                return True
        return False

    def contains(self, points: Floats) -> Mask:
        inside = np.zeros(len(points), dtype=bool)
        corners = self.corners
        for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True):
            spans_height = (a[1] > points[:, 1]) != (b[1] > points[:, 1])
            inside ^= spans_height & ((cross(b - a, points - a) > 0) == (b[1] > a[1]))
        return inside

    @property
    def volume(self) -> float:
        return abs(signed_area(np.array(self.vertices)))

    @property
    def corners(self) -> Floats:
        corners = np.array(self.vertices)
        return corners if signed_area(corners) > 0 else corners[::-1]


SHAPES: Mapping[str, type[Shape]] = {
    shape.kind: shape for shape in (Disk, Ball, Ellipse, Ellipsoid, Star, Rectangle, Box, Polygon)
}
