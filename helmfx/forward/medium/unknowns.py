"""Unknowns at any points, and the medium that their values give."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from helmfx.forward.medium.lattice import Lattice
from helmfx.model import Floats, Numbers, Scatterer

if TYPE_CHECKING:  # it loads Basix, which the methods do without
    from helmfx.forward.medium.quadrature import Quadrature


@dataclass(frozen=True, eq=False)
class Points:
    """Unknowns at any points, in place of the pixels. Borders enter the waves in this way.

    The value of a point is the contrast times the volume that the point stands for. If the same
    medium is also given as star-shaped `scatterers`, a solver may follow those with its mesh. That
    mesh suits the relative `error` of the data, with its cells shrunk by the factor `finer`.
    """

    positions: Floats
    scatterers: Sequence[Scatterer] = ()
    error: float = 0.0
    finer: float = 1.0


@dataclass(frozen=True, eq=False)
class Medium:
    """What a wave solver gets: the contrast q − q0 at this rank's points of a `rule`.

    On a lattice, each rank has the values of all nodes. The background q0 has risen by the share
    `drift`. The medium `is_empty` if the contrast is zero on all ranks. `exact` holds its exact
    shapes, where the unknowns have them.
    """

    rule: "Quadrature | Lattice"
    contrast: Numbers
    drift: float
    is_empty: bool
    exact: Points | None

    @classmethod
    def of(
        cls,
        rule: "Quadrature | Lattice",
        values: Numbers,
        drift: float = 0.0,
        points: Points | None = None,
    ) -> Self:
        """The medium with these `values` on all pixels, or else on all `points`."""
        exact = points if points and points.scatterers else None
        own = values if isinstance(rule, Lattice) else rule.spread(values)
        return cls(rule, own, drift, not values.any(), exact)
