"""The Neumann patterns g_j that excite the domain. Each set is orthonormal in L²(∂Ω)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from helmfx.model.arrays import Floats, Ints
from helmfx.model.checks import (
    label,
    listed,
    not_both,
    number,
    optional,
    positive,
    settle,
    whole,
    wrong,
)
from helmfx.model.errors import InputError

type PointFunction = Callable[[Floats], Any]
"""A function of position, as in DOLFINx: x[0], x[1] and, in 3D, x[2] are arrays of coordinates."""


class Patterns(ABC):
    """The base of all sets of patterns g_1 … g_N, which excite the domain Ω at its boundary.

    Pattern j gives the Neumann condition ∂u_j/∂ν = g_j, where ν is the outward normal, and
    belongs to row and column j of the data. helmfx scales every set to be orthonormal in L²(∂Ω).
    A set cannot be changed once it is made, and a bad argument raises `InputError`.

    Attributes:
        kind: The name of the set in a case file, such as "fourier".
    """

    kind: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int:
        """N, the number of patterns. The data has the shape (N, N)."""


@dataclass(frozen=True, kw_only=True)
class Fourier(Patterns):
    """The patterns 1, sin θ, cos θ, sin 2θ, cos 2θ, … on the outer boundary of a 2D domain.

    Here θ = 2πs/L, where L is the length of that boundary. The arc length s runs counter-clockwise
    from its rightmost point (the lowest, if several). The patterns are zero on any holes.

    Attributes:
        modes: The highest multiple of θ. There are 2·modes + 1 patterns.

    Example:
        >>> helmfx.Fourier(modes=16).size
        33
    """

    kind = "fourier"
    modes: int = 16

    def __post_init__(self) -> None:
        settle(self, modes=whole(0))

    @property
    def size(self) -> int:
        return 2 * self.modes + 1


@dataclass(frozen=True, kw_only=True)
class Cosine(Patterns):
    """The patterns cos(jπs/L) on one part of a 2D domain's boundary, and zero elsewhere.

    L is the length of the part, and s is the arc length along it. Give the part by exactly one of
    `arc` and `boundary`.

    Attributes:
        count: The number of patterns. j runs from 0 to count − 1.
        arc: The start and the end of the part, in degrees of the θ of `Fourier`. The end lies 0.01
            to 360 degrees after the start.
        boundary: The name or tag of one unbroken boundary curve in the domain's mesh.

    Example:
        >>> upper_half = helmfx.Cosine(count=16, arc=(0, 180))
        >>> upper_half.size
        16
    """

    kind = "cosine"
    count: int
    arc: Sequence[float] | None = None
    boundary: str | int | None = None

    def __post_init__(self) -> None:
        settle(self, count=whole(1), arc=optional(listed(number, 2)), boundary=optional(label))
        not_both(self, "arc", "boundary")
        if self.arc is None and self.boundary is None:
            raise InputError('arc is missing; give arc = [0, 180] in degrees, or boundary = "name"')
        if self.arc is not None and not 0.01 <= self.arc[1] - self.arc[0] <= 360:
            raise wrong("arc", self.arc, "two rising angles, 0.01 to 360 apart, such as [-90, 90]")

    @property
    def size(self) -> int:
        return self.count


@dataclass(frozen=True, kw_only=True)
class Sensors(Patterns):
    """Patterns that are constant on one patch of the boundary each, and zero elsewhere.

    Give either `boundaries`, or in 2D both `count` and `coverage`.

    Attributes:
        count: The number of equal patches, evenly spaced counter-clockwise around the outer
            boundary. The first is centred at its rightmost point (the lowest, if several).
        coverage: The share of the outer boundary that they cover together, from 0.001 to 1.
        boundaries: The names or tags of boundary parts in the domain's mesh, one for each pattern.

    Example:
        >>> helmfx.Sensors(count=12, coverage=0.5).size
        12
        >>> helmfx.Sensors(boundaries=["left", "right"]).size
        2
    """

    kind = "sensors"
    count: int | None = None
    coverage: float | None = None
    boundaries: Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        settle(self, count=optional(whole(1)), coverage=optional(positive))
        settle(self, boundaries=optional(listed(label)))
        not_both(self, "count", "boundaries")
        not_both(self, "coverage", "boundaries")
        for key in ("count", "coverage"):
            if self.boundaries is None and getattr(self, key) is None:
                raise InputError(f"{key} is missing; give count and coverage, or boundaries")
        if self.coverage is not None and not 1e-3 <= self.coverage <= 1:
            raise wrong("coverage", self.coverage, "a share of the boundary from 0.001 to 1")

    @property
    def size(self) -> int:
        return self.count or len(self.boundaries or ())


@dataclass(frozen=True, kw_only=True)
class Harmonics(Patterns):
    """The real spherical harmonics about the z axis, on a domain that is a ball.

    They are sorted by their degree l = 0, 1, …, and then by their order m = −l … l. The orders
    m < 0 give the sines, and there is no Condon–Shortley sign.

    Attributes:
        degree: The highest l. There are (degree + 1)² patterns.

    Example:
        >>> helmfx.Harmonics(degree=4).size
        25
    """

    kind = "harmonics"
    degree: int = 4

    def __post_init__(self) -> None:
        settle(self, degree=whole(0))

    @property
    def size(self) -> int:
        return (self.degree + 1) ** 2


@dataclass(frozen=True, kw_only=True)
class Surface(Patterns):
    """The lowest eigenfunctions of the Laplace–Beltrami operator on the boundary.

    They suit a domain of any shape. They are not unique, so `Measurements` keeps those that were
    used, and so does its `.npz` file.

    Attributes:
        count: The number of patterns.
        boundary: The name or tag of a boundary part in the domain's mesh, to which the patterns
            are confined. By default they cover the whole boundary.

    Example:
        >>> helmfx.Surface(count=20, boundary="top").size
        20
    """

    kind = "surface"
    count: int
    boundary: str | int | None = None

    def __post_init__(self) -> None:
        settle(self, count=whole(1), boundary=optional(label))

    @property
    def size(self) -> int:
        return self.count


def _function(key: str, value: Any) -> PointFunction:
    if not callable(value):
        raise wrong(key, value, "a list of functions of x, such as [lambda x: x[0]]")
    return value


@dataclass(frozen=True)
class Functions(Patterns):
    """Your own patterns, orthonormalised on the boundary in their order (Gram–Schmidt).

    Attributes:
        functions: One function of position for each pattern, linearly independent on the
            boundary. As in DOLFINx, each is given n points as an array x whose rows x[0], x[1]
            and, in 3D, x[2] are the coordinates. It returns their n real values. A
            `dolfinx.fem.Function` or a scalar UFL expression serves too, if its mesh covers the
            boundary.

    Example:
        >>> helmfx.Functions([lambda x: x[0], lambda x: x[0] * x[1]]).size
        2
    """

    kind = "functions"
    functions: Sequence[PointFunction] = field(hash=False)

    def __post_init__(self) -> None:
        settle(self, functions=listed(_function))

    @property
    def size(self) -> int:
        return len(self.functions)


@dataclass(frozen=True, eq=False)
class SurfaceModes:
    """The functions that a `Surface` stands for. They are not unique, so they stay with the data.

    They are quadratic on each curved facet: `facets` lists its nodes among `points`, in Basix's
    order, and `values[i, j]` is pattern j at node i.
    """

    points: Floats
    facets: Ints
    values: Floats

    def __post_init__(self) -> None:
        nodes, dimension = self.points.shape
        is_whole = (
            self.facets.dtype.kind == "i"
            and self.facets.shape[1:] == (3 * dimension - 3,)
            and 0 <= self.facets.min() <= self.facets.max() < nodes
            and self.values.shape[:-1] == (nodes,)
            and np.isfinite(self.points.sum() + self.values.sum())
        )
        if not is_whole:
            raise InputError("the surface modes' arrays do not fit together")


PATTERNS: Mapping[str, type[Patterns]] = {
    patterns.kind: patterns for patterns in (Fourier, Cosine, Sensors, Harmonics, Surface)
}
