"""What the operator asks of a wave solver. A solver knows neither pixels, borders nor methods."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.medium.unknowns import Medium
from helmfx.model import Numbers

MODEL_ERROR = {2: 1e-4, 3: 1e-3}
"""By dimension, the relative error of the data that the operator's solver may have."""


class Solution(NamedTuple):
    """The `data` of a medium, with a row for each receiver, and the N fields that belong to it.

    The fields of the receivers and of the sources are `mixtures` of those. `fields()` gives them
    with a row for each of this rank's points of the medium. A solver that has a quicker way to
    their means over each cell offers `mean_fields()`, and one that has a mesh offers
    `functions(is_scattered)`: each source's field as a DOLFINx Function. All three are collective.
    """

    data: Numbers
    mixtures: Mixtures
    fields: Callable[[], Numbers]
    mean_fields: Callable[[], Numbers] | None = None
    functions: Callable[[bool], list[Any]] | None = None


class WaveSolver(Protocol):
    """One experiment at one wavenumber, on one group of ranks. Its methods are collective."""

    def solve(self, medium: Medium) -> Solution:
        """The data is the difference from that of the background."""

    def empty_data(self, drift: float) -> Numbers:
        """What is read without scatterers, after the background has risen by the share `drift`."""

    @property
    def known_matrix(self) -> Numbers | None:
        """What known structure adds to V of the N fields, if the experiment leaves it out."""
