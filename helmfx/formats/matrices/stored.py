"""An array as a data file holds it, and the matrices that it stands for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.containers import Unpacked
from helmfx.formats.failures import ContentError
from helmfx.formats.origins import Origin
from helmfx.model import LARGEST_ENTRY, Floats

# Chosen some thousand times above the rounding of doubles.
NEGLIGIBLE = 1e-12  # an imaginary part this small, relative to the whole, is rounding

FOR_OPEN_SPACE = 'for fields between antennas, set domain.exterior = "open"'


@dataclass(frozen=True)
class Wanted:
    """What is known beforehand of a rectangular array. Without a `kind`, the content decides.

    A "table" has one measurement a row, an "array" one a cell, and "points" one point a row.
    """

    kind: Literal["table", "array", "points"] | None = None
    rows: int | None = None
    columns: int | None = None
    skipped: tuple[int, ...] = ()  # the columns of a table that may hold anything


@dataclass(frozen=True, eq=False)
class Stored:
    """An array from text has `origins`: one for a matrix or a table, or one for each of a stack.

    MATLAB stacks matrices along the last axis, and others along the first. A sheet that cannot be
    read has a `problem`, which counts only if that sheet is chosen. HDF5 may give a `unit`.
    """

    name: str
    values: NDArray
    origins: tuple[Origin, ...] = ()
    from_matlab: bool = False
    sheet: str | None = None
    problem: str | None = None
    unit: str = ""

    @property
    def origin(self) -> Origin:
        """That of the first matrix, or for a binary file, one with its unit as the header."""
        header = (f"Unit: {self.unit}",) if self.unit else ()
        return self.origins[0] if self.origins else Origin(header=header)

    @property
    def shape(self) -> str:
        if self.problem:
            return "not readable"
        return "×".join(map(str, self.values.shape)) or "a single number"

    @property
    def is_matrix(self) -> bool:
        """Whether it is a square matrix of numbers, or a stack of them."""
        shape = self.values.shape
        is_square = len(shape) in (2, 3) and (shape[0] == shape[1] or shape[-2] == shape[-1])
        return is_square and self.values.size > 0 and self.values.dtype.kind in "iufc"

    def numbers(self) -> NDArray:
        """The values in double precision, with NaN where there is none. A vector is a column."""
        self._check_numeric()
        if self.values.ndim not in (1, 2, 3) or self.values.size == 0:
            raise ContentError(
                f"'{self.name}' is {self.shape}; give a matrix, or a stack of them with three axes"
            )
        values = self._doubles()
        # Real values are compared as they stand, since a copy would double a long table's memory.
        sizes = np.abs(values) if values.dtype.kind == "c" else values
        for place in np.argwhere((sizes >= LARGEST_ENTRY) | (sizes <= -LARGEST_ENTRY))[:1]:
            where = f"entry ({', '.join(map(str, place + 1))}) of '{self.name}', counting from 1,"
            if self.origins:
                origin = self.origins[place[0]] if values.ndim == 3 else self.origin
                where = f"{origin.row(int(place[-2]))}: column {place[-1] + 1}"
            raise ContentError(
                f"{where} is {np.real_if_close(values[tuple(place)])}; give a finite value of "
                "ordinary size, or NaN if it was not measured"
            )
        return values[:, None] if values.ndim == 1 else values

    def _doubles(self) -> NDArray:
        return np.asarray(self.values, complex if self.values.dtype.kind == "c" else float)

    @property
    def _is_coarse(self) -> bool:
        """Whether the values were stored more coarsely than in double precision."""
        is_single = self.values.dtype.kind in "fc" and np.finfo(self.values.dtype).bits < 64
        return is_single or isinstance(self.values, Unpacked)

    def _check_numeric(self) -> None:
        if self.problem:
            raise ContentError(self.problem)
        if self.values.dtype.kind not in "iufc":
            raise ContentError(f"'{self.name}' does not hold numbers; save the matrix as numbers")

    def errors(self) -> Floats:
        """A bound on the rounding of each of the `numbers`, if printed, packed or single."""
        if self.origin.precisions:
            columns = range(self.values.shape[1])
            return np.column_stack([self.origin.rounding(self.values, each) for each in columns])
        if self.origins:
            return np.array([origin.errors for origin in self.origins]).reshape(self.values.shape)
        values = self.values[:, None] if self.values.ndim == 1 else self.values
        if not self._is_coarse:
            return np.zeros(values.shape)
        if isinstance(values, Unpacked):
            parts = 2 if values.dtype.kind == "c" else 1
            return np.where(np.isnan(values), 0, np.sqrt(parts) * values.step / 2)
        units = [np.spacing(np.abs(part)).astype(float) for part in (values.real, values.imag)]
        return np.nan_to_num(np.hypot(*units) / 2)

    def matrices(self) -> Floats:
        """The values as a real, finite N×N or K×N×N array."""
        self._check_numeric()
        if not self.is_matrix:
            raise ContentError(
                f"'{self.name}' is {self.shape}, not square; the data is N×N for N patterns; "
                f"{FOR_OPEN_SPACE}"
            )
        values = self._doubles()
        if not (is_usable := np.abs(values) < LARGEST_ENTRY).all():
            place = np.argwhere(~is_usable)[0]
            raise ContentError(
                f"entry ({', '.join(map(str, place + 1))}) of '{self.name}', counting from 1, is "
                f"{values[tuple(place)]}; every entry needs a finite value of ordinary size"
            )
        imaginary, whole = np.linalg.norm(values.imag), np.linalg.norm(values)
        if imaginary > NEGLIGIBLE * whole:
            raise ContentError(
                f"'{self.name}' is complex (the imaginary part is {imaginary / whole:.2g} of its "
                "norm), but real indices and patterns give real data; set prior.absorbing = true "
                f"if the medium absorbs, or save the real part if the rest is noise; "
                f"{FOR_OPEN_SPACE}"
            )
        return np.ascontiguousarray(np.moveaxis(values.real, self._stack_axis(), 0))

    def rounding_error(self) -> Floats | float | None:
        """The Frobenius norm of the rounding in each of the `matrices`; None if they are exact."""
        if self.origins:
            return float(np.linalg.norm(self.errors())) or None
        if not self._is_coarse:
            return None
        return np.linalg.norm(np.moveaxis(self.errors(), self._stack_axis(), 0), axis=(-2, -1))

    def _stack_axis(self) -> int:
        if self.values.ndim == 2:
            return 0
        values, axes = self.values.real.astype(float), (2, 0) if self.from_matlab else (0, 2)
        stacks = {axis: np.moveaxis(values, axis, 0) for axis in axes}
        usual, *other = [axis for axis in axes if stacks[axis].shape[1] == stacks[axis].shape[2]]
        # An N×N×N array can be read both ways, but measurements are nearly symmetric.
        # The factor 2 is a chosen margin, so that noise alone does not overturn the usual axis.
        is_other = other and asymmetry(stacks[other[0]]) < asymmetry(stacks[usual]) / 2
        return other[0] if is_other else usual


def whole_columns(values: NDArray) -> NDArray[np.bool_]:
    """Which columns of a matrix hold real, whole numbers, apart from NaN."""
    is_gap = np.isnan(values)
    return np.all(is_gap | (values == np.round(values.real)), axis=0) & ~is_gap.all(axis=0)


def looks_like_table(values: NDArray) -> bool:
    """Whether two columns could number sources and receivers, beside one of measured values."""
    is_whole = whole_columns(values)
    could_count = is_whole & ~np.any(values.real < 0, axis=0)
    has_fields = np.any(~is_whole & ~np.isnan(values).all(axis=0))
    return bool(could_count.sum() >= 2 and np.any(values[:, could_count].real > 0) and has_fields)


def asymmetry(values: Floats) -> float:
    """‖V − Vᵀ‖_F / (2‖V‖_F), the share of V that is not symmetric."""
    norm = np.linalg.norm(values)
    return float(np.linalg.norm(values - values.swapaxes(-1, -2)) / (2 * norm)) if norm else 0.0
