"""What a reader knows of the data, beyond the numbers that `Measurements` holds."""

from dataclasses import dataclass

from helmfx.model import Floats, Measurements


@dataclass(frozen=True, eq=False)
class Origin:
    """Where one matrix came from, and how it was written."""

    file: str
    errors: Floats | None = None  # a bound on each entry's rounding, kept for tables
    lines: tuple[int, ...] = ()  # the line of each row, in a text file
    labels: tuple[str, ...] = ()
    trimmed: tuple[bool, bool] = (False, False)  # as in `Printed`
    padded: tuple[bool, bool] = (False, False)
    may_be_last: bool = False  # whether the wavenumbers may yet be along the stack's last axis

    def row(self, index: int) -> str:
        """A row as the user can find it."""
        return f"line {self.lines[index]}" if index < len(self.lines) else f"row {index + 1}"


def with_origins(data: Measurements, origins: list[Origin]) -> Measurements:
    object.__setattr__(data, "_origin", origins)
    return data


def origins_of(data: Measurements) -> list[Origin]:
    """One for each matrix, also for data that no reader has seen."""
    return data._origin or [Origin(data.source)] * len(data.matrices)
