"""Unknowns at any points, and the medium that their values give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from helmfx.forward.medium.lattice import Lattice
from helmfx.model import TE, Floats, Ints, Numbers, Scatterer, coefficient_slopes

if TYPE_CHECKING:  # they load Basix, which the methods do without
    from helmfx.forward.medium.quadrature import Quadrature
    from helmfx.forward.medium.structure import Materials


@dataclass(frozen=True, eq=False)
class Points:
    """Unknowns at any points, in place of the pixels. Borders enter the waves in this way.

    The value of a point is the contrast times the volume that the point stands for. If the same
    medium is also given as `scatterers`, a solver may follow those with its mesh. That mesh suits
    the relative `error` of the data up to the `highest` wavenumber, with its cells shrunk by the
    factor `finer`. A point on a scatterer's border has that one's number as its `side`, and is read
    from the outside. Any `polarization` takes the place of the domain's.

    With `gradients`, a point's factor in the Jacobian has the columns k·u and ∇u.
    """

    positions: Floats
    scatterers: Sequence[Scatterer] = ()
    error: float = 0.0
    finer: float = 1.0
    highest: float = 0.0
    sides: Ints | None = None
    polarization: Any = None
    gradients: bool = False


class Slope(NamedTuple):
    """A term of the Jacobian: `sign` times the product of two fields, each times the `root`.

    It belongs to the index if its `channel` is 0, and else to the density. The fields are k·u, or
    ∇u if it is `of_gradients`.
    """

    channel: int
    sign: float
    of_gradients: bool
    root: Any


@dataclass(frozen=True, eq=False)
class Medium:
    """What a wave solver gets: the `contrast` δb, and any δa, at this rank's points of a `rule`.

    Unless a differs from 1, δb is q − q0. On a lattice, each rank has the values of all nodes. The
    background q0 has risen by the share `drift`. The medium `is_empty` if the unknowns are zero on
    all ranks. `exact` holds its exact shapes, where the unknowns have them, and `scatterers` are
    those with their losses at this wavenumber, if that matters.
    """

    rule: "Quadrature | Lattice"
    contrast: Numbers
    drift: float
    is_empty: bool
    exact: Points | None
    of_a: Numbers | None = None
    slopes: Sequence[Slope] = ()
    scatterers: Sequence[Scatterer] = ()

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

    def with_stiffness(self, background: "Materials") -> Self:
        """The same medium, whose unknowns stand for the share by which a falls."""
        root = np.sqrt(background.coefficients[0]) * np.equal(background.obstacle, 0)
        return replace(
            self, slopes=[Slope(0, 1.0, True, np.broadcast_to(root, self.contrast.shape))]
        )

    @classmethod
    def over(
        cls, background: "Materials", rule: "Quadrature", channels: Numbers, drift: float
    ) -> Self:
        """The medium whose pixels add a row of `channels` to the index, and any other to ρ.

        The `background` is given at the rule's points. In its obstacles, the pixels change nothing.
        """
        is_open = np.equal(background.obstacle, 0)
        index, *density = (is_open * rule.spread(each) for each in channels)
        whole = replace(
            background,
            index=background.index + index,
            density=background.density + sum(each.real for each in density),
        )
        of_a, of_b = map(np.subtract, whole.coefficients, background.coefficients)
        by_a, by_b = coefficient_slopes(whole.domain, whole.plain, whole.index, whole.density)
        is_te = whole.domain.polarization == TE

        def root(slope: Any) -> Numbers:
            return np.broadcast_to(is_open * np.emath.sqrt(slope), index.shape)

        slopes = [Slope(0, 1.0, is_te, root(-by_a[0] if is_te else by_b[0]))]
        if density:
            slopes += [Slope(1, 1.0, True, root(-by_a[1])), Slope(1, -1.0, False, root(-by_b[1]))]
        has_a = is_te or bool(density)
        return cls(rule, of_b, drift, not channels.any(), None, of_a if has_a else None, slopes)
