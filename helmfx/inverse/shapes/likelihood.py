"""How unlikely a residual is, for noise of roughly known size and errors of the model."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from helmfx.model import Data, Floats

# An error of the rig or the model looks like signal. At each wavenumber it counts as only so many
# independent values, however many entries there are. It is a choice, for about the gains and phases
# of a ring of antennas.
_ERROR_FREEDOM = 20
# What noise may leave, as a multiple of its stated norm. Symmetrising leaves 0.72 of it.
_SYMMETRIC_NOISE, _COMPLEX_NOISE = 0.85, 1.1


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For each wavenumber: the `counts` of independent real values, and squared norms.

    A residual's square is white noise up to `noise`, and an error beyond it. The model's own error
    `floor` always counts as one.
    """

    counts: Floats
    noise: Floats
    floor: Floats

    @classmethod
    def of(cls, data: Data, model_error: Floats | float) -> Self:
        floor: Floats = np.square(model_error * data.norms + data.errors)
        if data.white_noise is None:
            return cls(data._counts, (_SYMMETRIC_NOISE * data.deltas) ** 2, floor)
        return cls(data._counts, (_COMPLEX_NOISE * data.white_noise) ** 2, floor)

    def variances(self, squares: Floats) -> Floats:
        """Of the data's error along any one signal. They are the inverse slopes of `deviance`."""
        white = np.clip(squares, self.noise / 4, self.noise) / self.counts
        return white + (self.floor + (squares - self.noise).clip(0)) / self._freedom

    def white_variances(self, squares: Floats) -> Floats:
        """The same if the whole residual were independent from entry to entry."""
        return np.maximum(squares, self.noise / 4 + self.floor) / self.counts

    def deviance(self, squares: Floats) -> float:
        """−2 log likelihood of the residuals with these squared norms, up to a constant."""
        least, edge = self.noise / 4, self.noise
        below = (np.minimum(squares, least) - least) / self.variances(least)
        white = self.counts * np.log(
            self.variances(squares.clip(least, edge)) / self.variances(edge)
        )
        error = self._freedom * np.log(self.variances(squares.clip(edge)) / self.variances(edge))
        return float(np.sum(below + white + error))

    def has_errors(self, squares: Floats) -> bool:
        """Whether errors count for more than the noise does."""
        return bool(np.sum(self.variances(squares) / self.variances(self.noise)) > 2 * len(squares))

    @property
    def _freedom(self) -> Floats:
        return np.minimum(self.counts, _ERROR_FREEDOM)
