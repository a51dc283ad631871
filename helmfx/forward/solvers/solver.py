"""What the operator asks of a wave solver. A solver knows neither pixels, borders nor methods."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from helmfx.forward.derivatives.block import JacobianBlock, Mixtures
from helmfx.forward.derivatives.channels import ChannelBlock
from helmfx.forward.medium.unknowns import Medium, Slope
from helmfx.model import Numbers, Sensitivities

if TYPE_CHECKING:  # it loads Basix, which the methods do without
    from helmfx.forward.medium.quadrature import Quadrature

MODEL_ERROR = {2: 1e-4, 3: 1e-3}
"""By dimension, the relative error of the data that the operator's solver may have."""
LATTICE_ERROR = 5e-3
"""The same for a medium on a lattice, which only helmfx's own methods use."""


class Solved(Protocol):
    """What a solve gives. The calls are collective."""

    @property
    def data(self) -> Numbers:
        """With a row for each receiver."""

    @property
    def functions(self) -> Callable[[bool], list[Any]] | None:
        """Gives each source's field as a DOLFINx Function: the scattered one, if that is asked."""

    def block(self, wavenumber: float, rule: Any, *, exact: bool) -> Any:
        """This rank's part of the Jacobian, for the medium's `rule`."""


class Solution(NamedTuple):
    """`Solved`, for a solver that gives N fields at the medium's own points.

    The fields of the receivers and of the sources are `mixtures` of those. `fields()` gives them
    with a row for each of this rank's points. A solver that has a quicker way to their means over
    each cell offers `mean_fields()`. One that knows the coefficient a offers `gradients(exact)`:
    for each axis, the derivative of the fields if `exact`, and else of their means. The medium's
    `slopes` then say how its unknowns act.
    """

    data: Numbers
    mixtures: Mixtures
    fields: Callable[[], Numbers]
    mean_fields: Callable[[], Numbers] | None = None
    functions: Callable[[bool], list[Any]] | None = None
    gradients: Callable[[bool], list[Numbers]] | None = None
    slopes: Sequence[Slope] = ()
    has_obstacles: bool = False

    def block(
        self, wavenumber: float, rule: "Quadrature", *, exact: bool
    ) -> JacobianBlock | ChannelBlock:
        weights = rule.weights if exact else rule.weights.sum(axis=1, keepdims=True)

        @cache
        def fields(at_points: bool) -> Numbers:
            if at_points:
                return self.fields()
            return self.mean_fields() if self.mean_fields else rule.averaging @ self.fields()

        if not self.slopes:
            return JacobianBlock.of(wavenumber, fields(exact), weights, self.mixtures)
        terms = []
        for channel, sign, of_gradients, root in self.slopes:
            at_points = exact or self.has_obstacles  # whose fields must not enter a mean
            values = (
                self._gradients(at_points) if of_gradients else [wavenumber * fields(at_points)]
            )
            values = [np.c_[root if at_points else rule.averaging @ root] * u for u in values]
            by_point = np.stack([rule.averaging @ u if at_points > exact else u for u in values], 1)
            own = by_point.reshape(-1, by_point.shape[2]), weights.repeat(len(values), axis=1)
            terms.append((channel, sign, JacobianBlock.of(1.0, *own, self.mixtures)))
        return terms[0][2] if len(terms) == 1 else ChannelBlock(terms)

    def with_gradients(self, wavenumber: float) -> JacobianBlock:
        """The block of single points, with the columns k·u and ∇u."""
        factors = np.stack([wavenumber * self.fields(), *self._gradients(True)], axis=2)
        return JacobianBlock(Sensitivities(factors), self.mixtures)

    def _gradients(self, exact: bool) -> list[Numbers]:
        assert self.gradients is not None
        return self.gradients(exact)


class WaveSolver(Protocol):
    """One experiment at one wavenumber, on one group of ranks. Its methods are collective."""

    def solve(self, medium: Medium) -> Solved:
        """The data is the difference from that of the background."""

    def empty_data(self, drift: float) -> Numbers:
        """What is read without scatterers, after the background has risen by the share `drift`."""

    @property
    def known_matrix(self) -> Numbers | None:
        """What known structure adds to V of the N fields, if the experiment leaves it out."""
