"""Sort the rows of tables, with one measurement each, into arrays of receivers × sources."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.lab_columns import field_columns, places_of
from helmfx.formats.lab_numbering import numbered_antennas
from helmfx.formats.lab_waves import (
    SAME_FREQUENCY,
    frequencies,
    matched,
    stated_waves,
    stored_waves,
)
from helmfx.formats.origins import Origin, origins_of
from helmfx.formats.recorded import Fields, Recorded
from helmfx.formats.text import LIMIT_VARIABLE, size_limit
from helmfx.formats.units import field_scales
from helmfx.model import (
    FIELDS,
    LARGEST_ENTRY,
    Floats,
    InputError,
    Ints,
    Mask,
    Measurements,
    Survey,
    per_matrix,
    prefixed,
    warn,
)


@dataclass(frozen=True, eq=False)
class _Table:
    """One table, without its empty rows. `scales` bring its columns to units without a prefix."""

    values: NDArray
    origin: Origin
    indices: Ints | range  # each row's place before the empty ones were removed
    scales: dict[str, float]


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows of all tables on end. A column is made when it is asked for, to save memory."""

    names: list[str]
    tables: list[_Table]

    def column(self, name: str) -> NDArray:
        parts = []
        for table in self.tables:
            part, scale = table.values[:, self.names.index(name)], table.scales.get(name, 1)
            if scale != 1:
                part = part + 20 * math.log10(scale) if name.endswith("_db") else part * scale
            parts.append(part if name in FIELDS else part.real)
        return _joined(parts)

    def rounding(self, name: str) -> Floats:
        """A bound on the rounding of each entry in the `column` of this name."""
        parts = []
        for table in self.tables:
            scale = 1 if name.endswith("_db") else table.scales.get(name, 1)
            parts.append(table.origin.rounding(table.values, self.names.index(name)) * scale)
        return _joined(parts)

    def owners(self) -> Ints:
        """The number of each row's table."""
        numbers = np.arange(len(self.tables), dtype=np.min_scalar_type(len(self.tables)))
        return np.repeat(numbers, [len(table.values) for table in self.tables])

    def where(self, row: int) -> str:
        number = int(self.owners()[row])
        table, files = self.tables[number], [each.origin.file for each in self.tables]
        start = sum(len(each.values) for each in self.tables[:number])
        place = table.origin.row(table.indices[row - start])
        if len(files) == 1:
            return place
        is_unique = files.count(files[number]) == 1
        return f"{place} of {files[number] if is_unique else f'table {number + 1}'}"

    def refuse(self, is_bad: Mask, message: Callable[[int], str]) -> None:
        if is_bad.any():
            row = int(np.argmax(is_bad))
            raise InputError(f"{self.where(row)}: {message(row)}")


def _joined(parts: list[NDArray]) -> NDArray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def sorted_tables(case: Survey, given: Measurements) -> Recorded:
    """The fields in the file's time convention. The case gains its wavenumbers."""
    rows = _gathered(case, given)
    case, groups, places = _by_wavenumber(case, given, rows)
    cells, shape = _cells(case, rows, groups, places)
    del groups
    size = math.prod(shape)
    is_total = any(name.startswith("total") for name in rows.names)
    names = ["total" if is_total else "scattered"]
    names += ["incident"] * any(name.startswith("incident") for name in rows.names)
    fields = [_field(case, rows, name, cells < size) for name in names]
    cells[np.logical_and.reduce([np.isnan(field) for field in fields])] = size
    arrays = [_placed(field, cells, size) for field in fields]
    for field, array in zip(fields, arrays, strict=True):
        _refuse_repeats(rows, cells, field, array)
    rounding = _rounding(rows, names[0], fields[0], given)
    del fields, field
    values, *incident = (array[:size].reshape(shape) for array in arrays)
    bounds = _placed(rounding, cells, size)[:size].reshape(shape)
    errors = []
    for matrix, bound in zip(values, bounds, strict=True):
        is_measured = ~np.isnan(matrix)
        errors.append(
            np.linalg.norm(bound[is_measured]) / (np.linalg.norm(matrix[is_measured]) or 1)
        )
    deltas = _deltas(given, rows, cells, values)
    return Recorded(case, values, next(iter(incident), None), is_total, deltas, np.array(errors))


def _gathered(case: Survey, given: Measurements) -> _Rows:
    names, origins = list(case.data.columns or ()), origins_of(given)
    tables = []
    for values, origin in zip(given.matrices, origins, strict=True):
        with prefixed(f"in {origin.file}, " if len(origins) > 1 and origin.file else ""):
            tables.append(_table(names, values, origin, case.data.frequency_unit))
    rows = _Rows(names, tables)
    for place, name in enumerate(names):
        if name == "skip":
            continue
        column = _joined([table.values[:, place] for table in tables])
        if np.isnan(column).all():
            raise InputError(
                f'the column that data.columns calls "{name}" holds no numbers; check the order of '
                "the names, and write numbers without units"
            )
        if name not in FIELDS and np.iscomplexobj(column):
            for row in np.flatnonzero(np.abs(column.imag) > 0)[:1].tolist():
                raise InputError(
                    f'{rows.where(row)}: "{name}" is complex, {column[row]:g}; in data.columns, '
                    'call a column of complex numbers "scattered", "total" or "incident"'
                )
    return rows


def _table(names: list[str], values: NDArray, origin: Origin, frequency_unit: str) -> _Table:
    places = places_of(names, values, origin.labels, origin.row(0), frequency_unit)
    indices: Ints | range = range(len(values))
    if (is_empty := np.isnan(values).all(axis=1)).any():
        indices = np.flatnonzero(~is_empty)
        values = values[indices]
        origin = replace(origin, errors=None if origin.errors is None else origin.errors[indices])
    if len(places) < values.shape[1]:
        values, origin = values[:, places], origin.of_columns(places)
    sizes = [i for i in np.flatnonzero(field_columns(values, names)) if "_phase" not in names[i]]
    scales = field_scales([origin.labels[i] if origin.labels else "" for i in sizes], origin.header)
    return _Table(
        values, origin, indices, {names[i]: s for i, s in zip(sizes, scales, strict=True)}
    )


def _by_wavenumber(
    case: Survey, given: Measurements, rows: _Rows
) -> tuple[Survey, Ints, list[int]]:
    """The completed case, the group of each row, and the group of each of its wavenumbers."""
    stated = [each for table in rows.tables for each in table.origin.frequencies]
    are_titled = case.domain.wave_speed and all(table.origin.frequencies for table in rows.tables)
    if "frequency" in rows.names:
        column = rows.column("frequency")
        rows.refuse(
            ~(column > 0),
            lambda row: (
                f"the frequency is {_shown(column[row])}; give a positive number, or check the "
                "order of data.columns"
            ),
        )
        waves = frequencies(case, column)
    elif are_titled and given.frequency is None and given.wavenumber is None:
        waves = replace(stated_waves(stated), values=_joined(list(map(_titled, rows.tables))))
    else:
        case, places = matched(case, stored_waves(case, given), len(given.matrices))
        return case, rows.owners(), places
    distinct = np.unique(waves.values)
    distinct = distinct[np.append(True, np.diff(distinct) > SAME_FREQUENCY * distinct[1:])]
    if len(distinct) < (declared := rows.tables[0].origin.counts.get("frequencies", 0)):
        raise InputError(
            f"its header declares {declared} frequencies, but the rows hold {len(distinct)}; "
            "export it again if it was cut short, or correct that line"
        )
    case, places = matched(case, replace(waves, values=distinct), len(distinct))
    return case, np.searchsorted(distinct[1:], waves.values, side="right"), places


def _titled(table: _Table) -> Floats:
    """The frequency of each row in Hz, from the title above it."""
    starts = [each.first_row for each in table.origin.frequencies]
    hertz = np.array([each.hertz for each in table.origin.frequencies])
    return hertz[np.searchsorted(starts[1:], table.indices, side="right")]


def _shown(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:.15g}"


def _cells(
    case: Survey, rows: _Rows, groups: Ints, places: list[int]
) -> tuple[Ints, tuple[int, int, int]]:
    """Each row's place in the flattened stack, and the stack's shape.

    The rows of frequencies that the case leaves out get the one place past the end.
    """
    columns = [_numbers(rows, name) for name in ("receiver", "source")]
    declared = rows.tables[0].origin.counts
    (receivers, sources), counts = numbered_antennas(case, columns, declared, rows.where)
    _check_size(rows, len(places), counts, receivers, sources)
    slots = np.full(max(int(groups.max()), *places) + 1, len(places))
    slots[places] = range(len(places))
    cells = slots[groups]
    for count, numbers in zip(counts, (receivers, sources), strict=True):
        cells *= count
        cells += numbers
    return np.minimum(cells, len(places) * math.prod(counts), out=cells), (len(places), *counts)


def _numbers(rows: _Rows, name: str) -> Ints:
    column = rows.column(name)
    # Past 2⁵³, a double no longer tells whole numbers apart.
    rows.refuse(
        ~((column >= 0) & (column < 2**53) & (column == np.floor(column))),
        lambda row: (
            f"the {name} is {_shown(column[row])}; give its number, as in 1, 2, 3, ..., or check "
            "the order of data.columns"
        ),
    )
    return column.astype(np.int64)


def _check_size(
    rows: _Rows, waves: int, shape: tuple[int, int], receivers: Ints, sources: Ints
) -> None:
    """One wrong number could ask for an array of any size."""
    if 16 * waves * shape[0] * shape[1] > size_limit():
        row = int(np.argmax(np.maximum(receivers, sources)))
        raise InputError(
            f"{rows.where(row)}: {waves} frequencies, {shape[0]} receivers and {shape[1]} sources "
            f"pass the limit of {size_limit():,} bytes; check its numbers and the order of "
            f"data.columns, or raise {LIMIT_VARIABLE}"
        )


def _phase_of(rows: _Rows, name: str) -> tuple[str, float]:
    """The name of a field's column of phases, and its unit in radians."""
    is_in_degrees = f"{name}_phase_degrees" in rows.names
    return (f"{name}_phase_degrees", math.pi / 180) if is_in_degrees else (f"{name}_phase", 1)


def _field(case: Survey, rows: _Rows, name: str, is_chosen: Mask) -> Fields:
    """The complex field in each row."""
    if name in rows.names:
        field = rows.column(name).astype(complex)
    elif f"{name}_real" in rows.names:
        field = rows.column(f"{name}_real").astype(complex)
        field.imag = rows.column(f"{name}_imag")
    else:
        size, (key, unit) = _magnitude(rows, name), _phase_of(rows, name)
        # Two turns are chosen to pass phases from 0 to 2π, and a little unwrapping.
        reach = np.nanmax(np.abs(rows.column(key)))
        if unit == 1 and 4 * math.pi < reach <= 360:
            warn(
                "data-file",
                f'"{name}_phase" is read in radians, but it reaches '
                f'{reach:.4g}; for degrees, name it "{name}_phase_degrees"',
            )
        field = 1j * unit * rows.column(key)
        np.multiply(np.exp(field, out=field), size, out=field)
    is_gap = np.isnan(field)
    if not case.data.allow_missing:
        rows.refuse(
            is_gap & is_chosen,
            lambda _: (
                f"the {name} field is NaN or empty; remove the row, or set data.allow_missing = "
                "true if it was not measured"
            ),
        )
    field[is_gap] = np.nan
    return field


def _magnitude(rows: _Rows, name: str) -> Floats:
    if f"{name}_db" in rows.names:
        decibels = rows.column(f"{name}_db")
        rows.refuse(
            decibels >= 20 * math.log10(LARGEST_ENTRY),
            lambda row: f'"{name}_db" is {decibels[row]:g}; check the order of data.columns',
        )
        return 10 ** (decibels / 20)
    size = rows.column(f"{name}_magnitude")
    rows.refuse(
        size < 0,
        lambda row: (
            f'"{name}_magnitude" is negative, {size[row]:g}; if it is in decibels, '
            f'name it "{name}_db" in data.columns'
        ),
    )
    return size


def _rounding(rows: _Rows, name: str, field: Fields, given: Measurements) -> Floats:
    """A bound on the rounding of the field in each row, to first order."""
    if any(t.origin.errors is None and not t.origin.precisions for t in rows.tables):
        shares = np.array([error or 0.0 for error in per_matrix(given, "forward_error")])
        return shares[rows.owners()] * np.abs(field)
    if name in rows.names:
        return rows.rounding(name)
    if f"{name}_real" in rows.names:
        along, across = rows.rounding(f"{name}_real"), rows.rounding(f"{name}_imag")
    else:
        key, unit = _phase_of(rows, name)
        across = np.abs(field) * unit * rows.rounding(key)
        if f"{name}_db" in rows.names:
            along = np.abs(field) * (math.log(10) / 20) * rows.rounding(f"{name}_db")
        else:
            along = rows.rounding(f"{name}_magnitude")
    return np.hypot(along, across, out=along)


def _placed(column: NDArray, cells: Ints, size: int) -> NDArray:
    """The flattened stack, and one entry more for the rows that are left out."""
    array = np.full(size + 1, np.nan, column.dtype)
    array[cells] = column
    return array


def _refuse_repeats(rows: _Rows, cells: Ints, field: Fields, array: Fields) -> None:
    """Rows for the same pair and frequency must agree with the one that the `array` has kept."""
    differs = np.zeros(len(cells), bool)
    for part, kept in ((field.real, array.real), (field.imag, array.imag)):
        kept = kept[cells]
        differs |= (part != kept) & ~(np.isnan(part) & np.isnan(kept))
    for cell in cells[differs & (cells < len(array) - 1)][:1]:
        own = np.flatnonzero(cells == cell)
        is_same = np.isclose(field[own], field[own[0]], rtol=0, atol=0, equal_nan=True)
        row = int(own[np.argmin(is_same)])
        cure = "" if "frequency" in rows.names else ', or name a "frequency" in data.columns'
        raise InputError(
            f"{rows.where(row)} repeats source {rows.column('source')[row]:.0f} and receiver "
            f"{rows.column('receiver')[row]:.0f} of {rows.where(int(own[0]))} with another "
            f"value; keep one of them or their mean{cure}"
        )


def _deltas(
    given: Measurements, rows: _Rows, cells: Ints, values: Fields
) -> tuple[float | None, ...]:
    """For each wavenumber, the δ of the tables that its entries come from, taken together."""
    if given.delta is None:
        return (None,) * len(values)
    owners = _placed(rows.owners().astype(float), cells, values.size)[:-1].reshape(values.shape)
    return tuple(
        math.hypot(*(per_matrix(given, "delta")[int(n)] for n in np.unique(own[~np.isnan(matrix)])))
        for own, matrix in zip(owners, values, strict=True)
    )
