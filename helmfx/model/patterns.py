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
    """A set of N patterns. `kind` is its name in a case file."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int:
        """N, the number of patterns."""


@dataclass(frozen=True, kw_only=True)
class Fourier(Patterns):
    """1, sin θ, cos θ, sin 2θ, … on the outer boundary, with θ = 2πs/L.

    The arc length s runs counter-clockwise from the rightmost point (the lowest, if several).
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
    """cos(jπs/L) for j < `count` on one part of the boundary, of length L, and zero elsewhere.

    The part is an `arc`, two values in degrees of the θ of `Fourier`, or a mesh's `boundary`.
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
    """Patterns that are constant on one patch each.

    The patches are a mesh's `boundaries`, or `count` equal ones that cover the share `coverage` of
    the outer boundary, evenly spaced counter-clockwise, the first centred at s = 0.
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
    """Real spherical harmonics on a ball, about the z axis: l ≤ `degree`, m = −l … l.

    m < 0 gives the sines, and there is no Condon–Shortley sign.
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
    """The lowest `count` Laplace–Beltrami modes of the boundary, or of a mesh's `boundary`."""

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
    """Your own functions of position, orthonormalised in their order (Gram–Schmidt)."""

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
