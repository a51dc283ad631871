"""The Jacobian at one wavenumber, for cells that have a density beside their index."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from helmfx.model import Numbers


@dataclass(frozen=True, eq=False)
class ChannelBlock:
    """A sum of `terms`: each has the row of the unknowns that it acts on, a sign, and a block."""

    terms: Sequence[tuple[int, float, Any]]

    def __len__(self) -> int:
        return len(self.terms[0][2])

    def with_each(self, change: Callable[[Any], Any]) -> Self:
        return type(self)([(channel, sign, change(block)) for channel, sign, block in self.terms])

    def with_losses(self, factor: float) -> Self:
        """The factor on the imaginary part of the index, whose term is the first."""
        (channel, sign, block), *others = self.terms
        return type(self)([(channel, sign, block.with_losses(factor)), *others])

    def signal(self, change: Numbers) -> Numbers:
        """The change of the data for a `change` with a row for each channel."""
        return np.sum([sign * block.signal(change[row]) for row, sign, block in self.terms], axis=0)

    def gradient(self, signal: Numbers, *, is_real: bool) -> Numbers:
        """The conjugate transpose of `signal`; or its real part, for cells with real values."""
        rows: list[Any] = [0.0, 0.0]
        for row, sign, block in self.terms:
            rows[row] = rows[row] + sign * block.gradient(signal, is_real=is_real)
        return np.array(rows)
