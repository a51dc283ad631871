"""Sort the rows of tables, with one measurement each, into arrays of receivers × sources."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.lab_arrays import counts_of
from helmfx.formats.lab_columns import places_of
from helmfx.formats.lab_waves import SAME_FREQUENCY, frequencies, matched, stored_waves
from helmfx.formats.origins import Origin, origins_of
from helmfx.formats.recorded import Fields, Recorded
from helmfx.formats.text import LIMIT_VARIABLE, size_limit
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
class _Rows:
    """The rows of all tables, by the names of their columns."""

    columns: dict[str, NDArray]
    errors: dict[str, Floats]
    tables: Ints
    indices: Ints  # each row's place in its table
    origins: list[Origin]

    def where(self, row: int) -> str:
        origin = self.origins[self.tables[row]]
        place = origin.row(self.indices[row])
        if len(self.origins) == 1:
            return place
        is_unique = [each.file for each in self.origins].count(origin.file) == 1
        return f"{place} of {origin.file if is_unique else f'table {self.tables[row] + 1}'}"

    def refuse(self, is_bad: Mask, message: Callable[[int], str]) -> None:
        for row in np.flatnonzero(is_bad)[:1]:
            raise InputError(f"{self.where(row)}: {message(row)}")


def sorted_tables(case: Survey, given: Measurements) -> Recorded:
    """The fields in the file's time convention. The case gains its wavenumbers, but no counts."""
    rows = _gathered(case, given)
    case, groups, places = _by_wavenumber(case, given, rows)
    receivers, sources = _antennas(case, rows)
    counts = counts_of(case)
    shape = (counts[0] or int(receivers.max()) + 1, counts[1] or int(sources.max()) + 1)
    _check_size(rows, len(places), shape, receivers, sources)
    is_chosen = np.isin(groups, places)
    is_total = any(name.startswith("total") for name in rows.columns)
    values, rounding = _field(case, rows, "total" if is_total else "scattered", is_chosen)
    fields = [values]
    if any(name.startswith("incident") for name in rows.columns):
        fields.append(_field(case, rows, "incident", is_chosen)[0])
    shares = np.array([error or 0.0 for error in per_matrix(given, "forward_error")])
    if any(origin.errors is None for origin in rows.origins):
        rounding = shares[rows.tables] * np.abs(values)

    arrays = np.full((len(fields), len(places), *shape), np.nan, dtype=complex)
    deltas, errors = [], []
    pairs = receivers * shape[1] + sources
    for number, place in enumerate(places):
        own = _without_repeats(rows, np.flatnonzero(groups == place), pairs, fields)
        for array, field in zip(arrays, fields, strict=True):
            array[number, receivers[own], sources[own]] = field[own]
        own = own[~np.isnan(values[own])]
        errors.append(np.linalg.norm(rounding[own]) / (np.linalg.norm(values[own]) or 1))
        stored = [per_matrix(given, "delta")[table] for table in np.unique(rows.tables[own])]
        deltas.append(None if None in stored else math.hypot(*stored))
    incident = arrays[1] if len(fields) > 1 else None
    return Recorded(case, arrays[0], incident, is_total, tuple(deltas), np.array(errors))


def _gathered(case: Survey, given: Measurements) -> _Rows:
    names, origins = list(case.data.columns or ()), origins_of(given)
    parts, errors, indices = [], [], []
    for table, origin in zip(given.matrices, origins, strict=True):
        with prefixed(f"in {origin.file}, " if len(origins) > 1 and origin.file else ""):
            places = places_of(names, table, origin.labels, origin.row(0), case.data.frequency_unit)
        kept = np.flatnonzero(~np.isnan(table).all(axis=1))
        indices.append(kept)
        parts.append(table[kept][:, places])
        is_known = origin.errors is not None
        errors.append(
            np.asarray(origin.errors)[kept][:, places] if is_known else 0 * parts[-1].real
        )
    rows = _Rows(
        {n: each for n, each in zip(names, np.vstack(parts).T, strict=True) if n != "skip"},
        dict(zip(names, np.vstack(errors).T, strict=True)),
        np.repeat(np.arange(len(parts)), [len(part) for part in parts]),
        np.concatenate(indices),
        origins,
    )
    for name, column in rows.columns.items():
        if np.isnan(column).all():
            raise InputError(
                f'the column that data.columns calls "{name}" holds no numbers; check the order of '
                "the names, and write numbers without units"
            )
        if name not in FIELDS:
            for row in np.flatnonzero(np.abs(column.imag) > 0)[:1]:
                raise InputError(
                    f'{rows.where(row)}: "{name}" is complex, {column[row]:g}; in data.columns, '
                    'call a column of complex numbers "scattered", "total" or "incident"'
                )
            rows.columns[name] = column.real
    return rows


def _by_wavenumber(
    case: Survey, given: Measurements, rows: _Rows
) -> tuple[Survey, Ints, list[int]]:
    """The completed case, the group of each row, and the group of each of its wavenumbers."""
    if "frequency" not in rows.columns:
        case, places = matched(case, stored_waves(case, given), len(given.matrices))
        return case, rows.tables, places
    column = rows.columns["frequency"]
    rows.refuse(
        ~(column > 0),
        lambda row: (
            f"the frequency is {_shown(column[row])}; give a positive number, or check the order "
            "of data.columns"
        ),
    )
    distinct, inverse = np.unique(column, return_inverse=True)
    is_new = np.append(True, np.diff(distinct) > SAME_FREQUENCY * distinct[1:])
    case, places = matched(case, frequencies(case, distinct[is_new]), int(is_new.sum()))
    return case, (np.cumsum(is_new) - 1)[inverse], places


def _shown(value: float) -> str:
    return "missing" if np.isnan(value) else f"{value:.15g}"


def _antennas(case: Survey, rows: _Rows) -> tuple[Ints, Ints]:
    """Each row's receiver and source, counted from 0."""
    names = ("receiver", "source")
    for name in names:
        column = rows.columns[name]
        # Past 2⁵³, a double no longer tells whole numbers apart.
        for row in np.flatnonzero(~((column >= 0) & (column < 2**53) & (column % 1 == 0)))[:1]:
            raise InputError(
                f"{rows.where(row)}: the {name} is {_shown(column[row])}; give its number, as in "
                "1, 2, 3, ..., or check the order of data.columns"
            )
    numbers = [rows.columns[name].astype(np.int64) for name in names]
    has_zero = any(column.min() == 0 for column in numbers)
    result = []
    for name, column, count in zip(names, numbers, counts_of(case), strict=True):
        first = int(column.min() > 0)
        if first and has_zero and column.max() != count:
            # Only the other column has a 0. This one may count likewise, and lack its first.
            first = int(count is None and column.min() == 1)
            warn(
                "data-file",
                f"the table's {name}s are taken to count from {first}, though only the other "
                f"antennas have a number 0; to be sure of it, count both from 1",
            )
        for row in np.flatnonzero(column - first >= (count or np.inf))[:1]:
            raise InputError(
                f"{rows.where(row)}: the {name} is number {column[row]}, but the case has {count}, "
                f"counted from {first}; check {name}s.count and the order of data.columns"
            )
        greatest = column.max() - first + 1
        if count is None and len(np.unique(column)) < greatest:
            warn(
                "data-file",
                f"{name}s.count is taken to be {greatest}, from the greatest number in the table, "
                f"but only {len(np.unique(column))} of them occur; set it, since it places "
                "them all",
            )
        result.append(column - first)
    return result[0], result[1]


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


def _field(case: Survey, rows: _Rows, name: str, is_chosen: Mask) -> tuple[Fields, Floats]:
    """The complex field in each row, and a bound on its rounding, to first order."""
    parts = {key.removeprefix(name): key for key in rows.columns if key.startswith(name)}
    values = {part: rows.columns[key] for part, key in parts.items()}
    errors = {part: rows.errors[key] for part, key in parts.items()}
    if "" in parts:
        field, error = values[""].astype(complex), errors[""]
    elif "_real" in parts:
        field = values["_real"] + 1j * values["_imag"]
        error = np.hypot(errors["_real"], errors["_imag"])
    else:
        size, size_error = _magnitude(rows, name, values, errors)
        part, unit = ("_phase", 1) if "_phase" in parts else ("_phase_degrees", math.pi / 180)
        # Two turns are chosen to pass phases from 0 to 2π, and a little unwrapping.
        reach = np.nanmax(np.abs(values[part]))
        if part == "_phase" and 4 * math.pi < reach <= 360:
            warn(
                "data-file",
                f'"{name}_phase" is read in radians, but it reaches '
                f'{reach:.4g}; for degrees, name it "{name}_phase_degrees"',
            )
        field = size * np.exp(1j * unit * values[part])
        error = np.hypot(size_error, size * unit * errors[part])
    if not case.data.allow_missing:
        rows.refuse(
            np.isnan(field) & is_chosen,
            lambda _: (
                f"the {name} field is NaN or empty; remove the row, or set data.allow_missing = "
                "true if it was not measured"
            ),
        )
    return np.where(np.isnan(field), np.nan, field), error


def _magnitude(
    rows: _Rows, name: str, values: dict[str, Floats], errors: dict[str, Floats]
) -> tuple[Floats, Floats]:
    if "_db" in values:
        rows.refuse(
            values["_db"] >= 20 * math.log10(LARGEST_ENTRY),
            lambda row: f'"{name}_db" is {values["_db"][row]:g}; check the order of data.columns',
        )
        size = 10 ** (values["_db"] / 20)
        return size, size * errors["_db"] * math.log(10) / 20
    rows.refuse(
        values["_magnitude"] < 0,
        lambda row: (
            f'"{name}_magnitude" is negative, {values["_magnitude"][row]:g}; if it is in decibels, '
            f'name it "{name}_db" in data.columns'
        ),
    )
    return values["_magnitude"], errors["_magnitude"]


def _without_repeats(rows: _Rows, own: Ints, pairs: Ints, fields: list[Fields]) -> Ints:
    """One of the rows `own` for each pair. A repeat must agree, unless it is wholly unmeasured."""
    own = own[~np.all([np.isnan(field[own]) for field in fields], axis=0)]
    _, firsts, inverse = np.unique(pairs[own], return_index=True, return_inverse=True)
    earlier = own[firsts[inverse]]
    for field in fields:
        differs = ~np.isclose(field[own], field[earlier], rtol=0, atol=0, equal_nan=True)
        for index in np.flatnonzero(differs)[:1]:
            row = own[index]
            cure = "" if "frequency" in rows.columns else ', or name a "frequency" in data.columns'
            raise InputError(
                f"{rows.where(row)} repeats source {rows.columns['source'][row]:.0f} and receiver "
                f"{rows.columns['receiver'][row]:.0f} of {rows.where(earlier[index])} with another "
                f"value; keep one of them or their mean{cure}"
            )
    return own[firsts]
