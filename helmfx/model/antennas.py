"""The sources and the receivers of an experiment in open space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import (
    flag,
    listed,
    not_both,
    number,
    one_of,
    optional,
    positive,
    settle,
    whole,
    wrong,
)
from helmfx.model.errors import InputError

POINTS = "points"
_MOST = 1_000_000  # far beyond any rig; a case places them all as soon as it is made


def _vectors(key: str, value: Any) -> tuple[tuple[float, ...], ...]:
    vectors = listed(listed(number, 2, 3))(key, value)
    if len(set(map(len, vectors))) > 1:
        raise wrong(key, value, "a list of points that all have 2, or all have 3, coordinates")
    return vectors


@dataclass(frozen=True, kw_only=True)
class Antennas:
    """Points, or directions to infinity. `_far` is the `kind` of the latter."""

    _far: ClassVar[str]

    kind: str = POINTS
    count: int | None = None
    radius: float | None = None
    clockwise: bool = False
    positions: Sequence[Sequence[float]] | None = None
    directions: Sequence[Sequence[float]] | None = None

    def __post_init__(self) -> None:
        settle(
            self, kind=one_of((POINTS, self._far)), count=optional(whole(1, _MOST)), clockwise=flag
        )
        settle(
            self,
            radius=optional(positive),
            positions=optional(_vectors),
            directions=optional(_vectors),
        )
        own, other = ("positions", "directions")[:: 1 if self.kind == POINTS else -1]
        for key in (other,) if self.kind == POINTS else (other, "radius"):
            if getattr(self, key) is not None:
                raise InputError(f'{key} does not go with kind = "{self.kind}"; remove it')
        not_both(self, "count", own)
        not_both(self, "radius", own)
        if self.kind == POINTS and self.radius is None and self.positions is None:
            raise InputError("radius is missing; give count and radius, or positions")
        if self.clockwise and getattr(self, own) is not None:
            raise InputError(f"clockwise is for a ring; list the {own} in their order instead")
        if self.directions is not None and not np.linalg.norm(self.directions, axis=1).all():
            raise wrong("directions", self.directions, "a list of vectors that are not zero")

    @property
    def size(self) -> int | None:
        """How many there are; None if that is left to the data."""
        return self.count or len(self.positions or self.directions or ()) or None

    def vectors(self, dimension: int) -> Floats:
        """The points, or the unit directions, with one a row.

        Args:
            dimension: 2 or 3. It decides how a `count` is spread.
        """
        if self.positions is not None:
            return np.array(self.positions)
        if self.directions is not None:
            return self.directions / np.linalg.norm(self.directions, axis=1, keepdims=True)
        if self.count is None:
            raise InputError("count is missing; add it, since no data tells it")
        steps = np.arange(self.count) * (-1 if self.clockwise else 1)
        if dimension == 2:
            turns = np.exp(2j * np.pi * steps / self.count)
            return (self.radius or 1) * np.column_stack([turns.real, turns.imag])
        heights = 1 - (2 * np.arange(self.count) + 1) / self.count
        turns = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * steps)
        return (self.radius or 1) * np.column_stack([turns.real, turns.imag, heights])


@dataclass(frozen=True, kw_only=True)
class Sources(Antennas):
    """What sends the waves in open space. The time factor is exp(−iωt), and κ = k√q0.

    Attributes:
        kind: "points" send (i/4)H0⁽¹⁾(κr) in 2D, and exp(iκr)/(4πr) in 3D, at the distance r.
            "plane-waves" are exp(iκ x·d), where d is the direction of travel.
        count: So many, evenly spaced about the origin. In 2D the first lies on the +x axis, and in
            3D they form a Fibonacci spiral from +z to −z. If it is left out, the data tells it.
        radius: The points' distance from the origin, in the unit of length.
        clockwise: Whether they are counted clockwise, and not counter-clockwise.
        positions: The points themselves, of shape (sources, dimension), in place of the above.
        directions: Likewise, the directions of plane waves.

    Example:
        >>> helmfx.Sources(count=4, radius=2).vectors(2)[1].round().tolist()
        [0.0, 2.0]
    """

    _far = "plane-waves"


@dataclass(frozen=True, kw_only=True)
class Receivers(Antennas):
    """What reads the scattered field u_s in open space.

    Attributes:
        kind: "points" read u_s itself. "far-field" reads u∞, where u_s ≈ u∞·exp(iκr)/r^((n−1)/2) at
            a large distance r from the origin, in n dimensions.
        count, radius, clockwise, positions: As for `Sources`.
        directions: The directions in which the far field is read, of shape (receivers, dimension).
    """

    _far = "far-field"


def far_kind(antennas: Antennas) -> str:
    """The `kind` that these antennas would have at an infinite distance."""
    return antennas._far
