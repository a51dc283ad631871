"""What a reader knows of the data, beyond the numbers that `Measurements` holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.matrices.spelling import Precision
from helmfx.model import Floats, Measurements, reader_notes


class StatedFrequency(NamedTuple):
    """A frequency that a file gives with its unit, for the rows from `first_row` on."""

    hertz: float
    rounding: float = 0.0  # relative; a title may give only a few digits
    first_row: int = 0


@dataclass(frozen=True, eq=False)
class Origin:
    """Where one matrix or table came from, and how it was written.

    Attributes:
        errors: A bound on each entry's rounding.
        precisions: In place of `errors`, the digits of each column of a table in text.
        lines: The line of each row, in a text file.
        labels: One for each column, or none.
        header: The lines above the first row.
        trimmed: Whether empty rows, and empty columns, were dropped from the end.
        padded: Whether the first row, and the first column, are empty cells.
        may_be_last: Whether the wavenumbers may yet be along the stack's last axis.
        frequencies: One for a matrix, one for each titled block of a table, or none.
        counts: Those that the header declares, such as that of the "sources".
        coordinates: The columns x, y and z that stood beside the fields, by their labels.
    """

    file: str = ""
    errors: Floats | None = None
    precisions: tuple[Precision, ...] = ()
    lines: Sequence[int] | NDArray[np.integer] = ()
    labels: tuple[str, ...] = ()
    header: tuple[str, ...] = ()
    trimmed: tuple[bool, bool] = (False, False)
    padded: tuple[bool, bool] = (False, False)
    may_be_last: bool = False
    frequencies: tuple[StatedFrequency, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)
    coordinates: Mapping[str, Floats] = field(default_factory=dict)

    def row(self, index: int) -> str:
        """A row as the user can find it."""
        return f"line {self.lines[index]}" if index < len(self.lines) else f"row {index + 1}"

    def rounding(self, table: NDArray, column: int) -> Floats:
        """A bound on the rounding of each entry in one column of the table; 0 if it is unknown."""
        if self.precisions:
            return self.precisions[column].errors(table[:, column])
        return np.zeros(len(table)) if self.errors is None else self.errors[:, column]

    def of_columns(self, places: Sequence[int]) -> "Origin":
        """The origin of a table of which only these columns are kept."""
        return replace(
            self,
            errors=None if self.errors is None else self.errors[:, places],
            precisions=tuple(self.precisions[place] for place in places if self.precisions),
            labels=tuple(self.labels[place] for place in places if self.labels),
        )


def origins_of(data: Measurements) -> list[Origin]:
    """One for each matrix, also for data that no reader has seen."""
    return reader_notes(data) or [Origin(data.source)] * len(data.matrices)
