"""An array that was read from text, with what the text says of it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.stored import Stored
from helmfx.formats.origins import Origin
from helmfx.model import LARGEST_ENTRY, Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class FromText(Stored):
    """A matrix or a table has one of the `origins`, and a stack has one for each matrix."""

    origins: tuple[Origin, ...]

    def numbers(self) -> NDArray:
        """The values themselves, since a copy of a long table would double its memory."""
        matrices = self.values.reshape(-1, *self.values.shape[-2:])
        for matrix, origin in zip(matrices, self.origins, strict=True):
            for place, column in enumerate(matrix.T):
                for row in np.flatnonzero(np.abs(column) >= LARGEST_ENTRY)[:1]:
                    raise ContentError(
                        f"{origin.row(row)}: column {place + 1} is "
                        f"{np.real_if_close(column[row])}; give a finite value of ordinary size, "
                        "or NaN if it was not measured"
                    )
        return self.values

    def errors(self) -> Floats:
        if self.values.ndim == 3:
            return np.array([origin.errors for origin in self.origins])
        columns = range(self.values.shape[1])
        return np.column_stack([self.origins[0].rounding(self.values, each) for each in columns])


def first_origin(array: Stored) -> Origin:
    """The origin of a text's first matrix, or an empty one for an array from a binary file."""
    return array.origins[0] if isinstance(array, FromText) else Origin()
