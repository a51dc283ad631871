"""The sources and the receivers of an experiment in open space or on a half space."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import (
    flag,
    is_list,
    later,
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


def _one_or_two(check: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return optional(lambda key, value: (listed(check, 2) if is_list(value) else check)(key, value))


@dataclass(frozen=True, kw_only=True)
class Antennas:
    """Points, or directions to infinity. `_far` is the `kind` of the latter."""

    _far: ClassVar[str]

    kind: str = POINTS
    count: int | Sequence[int] | None = None
    radius: float | None = None
    clockwise: bool = False
    positions: Sequence[Sequence[float]] | None = None
    directions: Sequence[Sequence[float]] | None = None
    pitch: float | Sequence[float] | None = later()
    width: float | Sequence[float] | None = later()

    def __post_init__(self) -> None:
        settle(self, kind=one_of((POINTS, self._far)), clockwise=flag)
        settle(self, pitch=_one_or_two(positive), width=_one_or_two(positive))
        settle(self, count=(_one_or_two if self.pitch else optional)(whole(1, _MOST)))
        settle(
            self,
            radius=optional(positive),
            positions=optional(_vectors),
            directions=optional(_vectors),
        )
        own, other = ("positions", "directions")[:: 1 if self.kind == POINTS else -1]
        for key in (other,) if self.kind == POINTS else (other, "radius", "pitch", "width"):
            if getattr(self, key) is not None:
                raise InputError(f'{key} does not go with kind = "{self.kind}"; remove it')
        not_both(self, "count", own)
        not_both(self, "radius", own)
        not_both(self, "pitch", own)
        not_both(self, "pitch", "radius")
        if self.kind == POINTS and not (self.radius or self.positions or self.pitch):
            raise InputError(
                "radius is missing; give count and radius for a ring, count and pitch for a line, "
                "or positions"
            )
        if (self.size or 0) > _MOST:
            raise wrong("count", self.count, f"at most {_MOST} in all")
        if self.pitch and np.any(np.greater(self.width or 0, np.multiply(self.pitch, 1 + 1e-9))):
            raise wrong("width", self.width, f"at most the pitch, {self.pitch}")
        if self.clockwise and self.pitch:
            raise InputError("clockwise is for a ring; a line is counted along +x, so remove it")
        if self.clockwise and getattr(self, own) is not None:
            raise InputError(f"clockwise is for a ring; list the {own} in their order instead")
        if self.directions is not None and not np.linalg.norm(self.directions, axis=1).all():
            raise wrong("directions", self.directions, "a list of vectors that are not zero")

    @property
    def size(self) -> int | None:
        """How many there are; None if that is left to the data."""
        listed = len(self.positions or self.directions or ())
        return math.prod(np.ravel(self.count or listed).tolist()) or None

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
        if self.pitch:
            counts = np.append(self.count, 1)[:2]
            steps = np.indices(counts[::-1].tolist()).reshape(2, -1)[::-1].T - (counts - 1) / 2
            return np.pad((steps * self.pitch)[:, : dimension - 1], ((0, 0), (0, 1)))
        count = self.size or 0
        steps = np.arange(count) * (-1 if self.clockwise else 1)
        if dimension == 2:
            turns = np.exp(2j * np.pi * steps / count)
            return (self.radius or 1) * np.column_stack([turns.real, turns.imag])
        heights = 1 - (2 * np.arange(count) + 1) / count
        turns = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * steps)
        return (self.radius or 1) * np.column_stack([turns.real, turns.imag, heights])


@dataclass(frozen=True, kw_only=True)
class Sources(Antennas):
    """What sends the waves. The time factor is exp(−iωt), and κ = k√q0.

    Attributes:
        kind: "points" send (i/4)H0⁽¹⁾(κr) in 2D, and exp(iκr)/(4πr) in 3D, at the distance r.
            "plane-waves" are exp(iκ x·d), where d is the direction of travel.
        count: So many, evenly spaced about the origin. In 2D the first lies on the +x axis, and in
            3D they form a Fibonacci spiral from +z to −z. If it is left out, the data tells it.
        radius: The points' distance from the origin, in the unit of length.
        clockwise: Whether they are counted clockwise, and not counter-clockwise.
        positions: The points themselves, of shape (sources, dimension), in place of the above.
        directions: Likewise, the directions of plane waves.
        pitch: In place of `radius`, the spacing of a line along x, centred on the origin. In 3D,
            `count` and `pitch` may be pairs for x and y. That matrix is counted along x first.
        width: On a half space, the width of each element; in 3D also a pair. It sends the mean of
            the point sources across it.

    Example:
        >>> helmfx.Sources(count=4, radius=2).vectors(2)[1].round().tolist()
        [0.0, 2.0]
    """

    _far = "plane-waves"


@dataclass(frozen=True, kw_only=True)
class Receivers(Antennas):
    """What reads the scattered field u_s.

    Attributes:
        kind: "points" read u_s itself. "far-field" reads u∞, where u_s ≈ u∞·exp(iκr)/r^((n−1)/2) at
            a large distance r from the origin, in n dimensions.
        count, radius, clockwise, positions, pitch, width: As for `Sources`.
        directions: The directions in which the far field is read, of shape (receivers, dimension).
    """

    _far = "far-field"


def far_kind(antennas: Antennas) -> str:
    """The `kind` that these antennas would have at an infinite distance."""
    return antennas._far
