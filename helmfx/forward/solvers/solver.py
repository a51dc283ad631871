"""What the operator asks of a wave solver. A solver knows neither pixels, borders nor methods."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from helmfx.forward.derivatives.block import JacobianBlock, Mixtures
from helmfx.forward.medium.unknowns import Medium
from helmfx.model import Numbers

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
    each cell offers `mean_fields()`.
    """

    data: Numbers
    mixtures: Mixtures
    fields: Callable[[], Numbers]
    mean_fields: Callable[[], Numbers] | None = None
    functions: Callable[[bool], list[Any]] | None = None

    def block(self, wavenumber: float, rule: "Quadrature", *, exact: bool) -> JacobianBlock:
        if exact:
            return JacobianBlock.of(wavenumber, self.fields(), rule.weights, self.mixtures)
        means = self.mean_fields() if self.mean_fields else rule.averaging @ self.fields()
        volumes = rule.weights.sum(axis=1, keepdims=True)
        return JacobianBlock.of(wavenumber, means, volumes, self.mixtures)


class WaveSolver(Protocol):
    """One experiment at one wavenumber, on one group of ranks. Its methods are collective."""

    def solve(self, medium: Medium) -> Solved:
        """The data is the difference from that of the background."""

    def empty_data(self, drift: float) -> Numbers:
        """What is read without scatterers, after the background has risen by the share `drift`."""

    @property
    def known_matrix(self) -> Numbers | None:
        """What known structure adds to V of the N fields, if the experiment leaves it out."""
