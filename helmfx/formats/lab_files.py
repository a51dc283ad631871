"""Read one file of any shape, complex or with holes, as far as that needs no interpreting."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.lab_arrays import check_counts, counts_of, stack_axis, waves_in
from helmfx.formats.lab_columns import field_columns, places_of
from helmfx.formats.matrices.reader import read_array
from helmfx.formats.matrices.stored import Stored, Wanted, looks_like_table
from helmfx.formats.matrices.variables import Stated
from helmfx.formats.origins import Origin
from helmfx.formats.units import field_scales
from helmfx.model import (
    Floats,
    InputError,
    Measurements,
    Survey,
    has_antennas,
    is_list,
    matrix_norms,
    naming,
    with_reader_notes,
)

type _Read = tuple[NDArray, Any, list[Origin]]
"""The values, their relative rounding as `Measurements` take it, and each matrix's origin."""


def read_fields(
    path: Path, name: str | None, loaded: dict[str, NDArray], case: Survey | None
) -> Measurements:
    """An array, a stack or a table. `loaded` is the content of an `.npz` file, or empty."""
    stored, stated = read_array(path, name, _wanted(case), loaded)
    facts = usable_facts(stated, case) | {
        key: loaded[key].squeeze().tolist()
        for key in ("wavenumber", "frequency", "delta")
        if key in loaded and key != name
    }
    values = stored.numbers()
    names = case.data.columns if case else None
    with naming(str(path)):
        if names or (case is None and values.ndim == 2 and looks_like_table(values)):
            values, error, origins = _tables(stored, values, case)
            if values.ndim == 2:  # a list can only repeat what the table's own column says
                facts = {k: v for k, v in facts.items() if k == "delta" or not is_list(v)}
        else:
            lists = [each for each in (*facts.values(), stated.frequencies) if is_list(each)]
            waves = next(filter(None, map(len, lists)), None)
            values, error, origins = _arrays(stored, values, waves, case)
        data = Measurements(values, forward_error=error, source=str(path), **facts)
        return with_stated(data, origins, Stated() if stored.origins else stated)


def usable_facts(stated: Stated, case: Survey | None) -> dict[str, Any]:
    """A case without a wave speed cannot be compared with a frequency, and does without it."""
    is_usable = case is None or case.domain.wave_speed is not None
    return {key: value for key, value in stated.facts.items() if key != "frequency" or is_usable}


def with_stated(data: Measurements, origins: list[Origin], stated: Stated) -> Measurements:
    """The data with its origins, which gain the file's name and the frequencies of known unit."""
    if len(stated.frequencies) not in (0, len(origins)):
        raise InputError(
            f"it gives {len(stated.frequencies)} frequencies for {len(origins)} matrices; store "
            "one for each"
        )
    origins = [replace(origin, file=data.source) for origin in origins]
    for index, frequency in enumerate(stated.frequencies):
        origins[index] = replace(origins[index], frequencies=(frequency,))
    return with_reader_notes(data, origins)


def _tables(stored: Stored, values: NDArray, case: Survey | None) -> _Read:
    tables = values.reshape(-1, *values.shape[-2:])
    origins = list(stored.origins) or [
        Origin(errors=each) for each in stored.errors().reshape(tables.shape)
    ]
    if names := case.data.columns if case else None:
        assert case is not None
        first, unit = origins[0], case.data.frequency_unit
        places = places_of(names, tables[0], first.labels, first.row(0), unit)
        if len(places) < values.shape[-1]:
            values, tables = values[..., places], tables[..., places]
            origins = [origin.of_columns(places) for origin in origins]
    fields = np.flatnonzero(field_columns(tables[0], names)).tolist()
    bounds = [
        matrix_norms(np.array([origin.rounding(table, i) for i in fields]).reshape(-1, len(table)))
        for table, origin in zip(tables, origins, strict=True)
    ]
    return values, rounding_shares(np.array(bounds), tables[..., fields]), origins


def _arrays(stored: Stored, values: NDArray, waves: int | None, case: Survey | None) -> _Read:
    """`waves` is the number of frequencies that the file gives."""
    errors, is_text = stored.errors(), bool(stored.origins)
    axis = 0 if values.ndim == 2 or is_text else _axis(values.shape, waves, case)
    if axis:
        values, errors = np.moveaxis(values, 2, 0), np.moveaxis(errors, 2, 0)
    if case:
        check_counts(values, counts_of(case), may_be_last=values.ndim == 3 and not is_text)
    if is_text:
        origins = [replace(origin, errors=None) for origin in stored.origins]
    else:
        origins = [Origin(may_be_last=axis is None)] * (len(values) if values.ndim == 3 else 1)
    if (is_text or stored.unit) and (case is None or has_antennas(case)):
        scales = np.array(field_scales(stored.origin.labels or [""], stored.origin.header))
        values, errors = values * scales, errors * scales
        origins = [replace(origin, labels=()) for origin in origins]
    error = rounding_shares(matrix_norms(np.where(np.isnan(values), 0, errors)), values)
    return values, float(np.max(error)) if axis is None else error, origins


def _wanted(case: Survey | None) -> Wanted:
    if case is None:
        return Wanted()
    if names := case.data.columns:
        skipped = tuple(place for place, name in enumerate(names) if name == "skip")
        return Wanted("table", columns=len(names), skipped=skipped)
    return Wanted("array", *counts_of(case))


def _axis(shape: tuple[int, ...], waves: int | None, case: Survey | None) -> int | None:
    """That of the wavenumbers in a stack; None if it is left until there is a case."""
    if case is not None:
        return stack_axis(shape, counts_of(case), waves or waves_in(case))
    if waves is None or shape[0] == shape[2]:
        return None
    return 2 if shape[2] == waves else 0


def rounding_shares(bounds: Floats | float, values: NDArray) -> Any:
    """The rounding of each matrix over its norm; one number if that is the same for all."""
    norms = matrix_norms(values)
    shares = np.ravel(bounds / np.where(norms > 0, norms, 1)).tolist()
    return shares[0] if len(set(shares)) == 1 else shares
