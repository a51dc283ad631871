"""Read one file of any shape, complex or with holes, as far as that needs no interpreting."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.lab_arrays import check_counts, counts_of, stack_axis, waves_in
from helmfx.formats.lab_columns import field_columns, places_of
from helmfx.formats.matrices.reader import read_array
from helmfx.formats.matrices.stored import Wanted, looks_like_table
from helmfx.formats.origins import Origin, with_origins
from helmfx.model import Floats, Measurements, Survey, is_list, matrix_norms, naming


def read_fields(
    path: Path, name: str | None, loaded: dict[str, NDArray], case: Survey | None
) -> Measurements:
    """An array, a stack or a table. `loaded` is the content of an `.npz` file, or empty."""
    stored = read_array(path, name, _wanted(case), loaded)
    facts: dict[str, Any] = {
        key: loaded[key].squeeze().tolist()
        for key in ("wavenumber", "frequency", "delta")
        if key in loaded and key != name
    }
    values, errors, printed = stored.numbers(), stored.errors(), stored.printed
    lines, labels = (printed.lines, printed.labels) if printed and values.ndim == 2 else ((), ())
    names = case.data.columns if case else None
    is_table = bool(names) or (case is None and values.ndim == 2 and looks_like_table(values))
    with naming(str(path)):
        if is_table:
            tables, bounds = (each.reshape(-1, *each.shape[-2:]) for each in (values, errors))
            if case and names:
                first = Origin("", lines=lines).row(0)
                places = places_of(names, tables[0], labels, first, case.data.frequency_unit)
                values, tables, bounds = (each[..., places] for each in (values, tables, bounds))
                labels = ()
            is_field = field_columns(tables[0], names)
            error = _relative(bounds[..., is_field], tables[..., is_field])
            origins = [Origin(str(path), each, lines, labels) for each in bounds]
            if values.ndim == 2:  # a list can only repeat what the table's own column says
                facts = {k: v for k, v in facts.items() if k == "delta" or not is_list(v)}
        else:
            axis = 0 if values.ndim == 2 or printed else _axis(values.shape, facts, case)
            if axis:
                values, errors = np.moveaxis(values, 2, 0), np.moveaxis(errors, 2, 0)
            if case:
                check_counts(values, counts_of(case), may_be_last=values.ndim == 3 and not printed)
            error = _relative(errors, values)
            if axis is None:
                error = float(np.max(error))
            origin = Origin(str(path), lines=lines, may_be_last=axis is None)
            if printed:
                origin = replace(origin, trimmed=printed.trimmed, padded=printed.padded)
            origins = [origin] * (len(values) if values.ndim == 3 else 1)
        data = Measurements(values, forward_error=error, source=str(path), **facts)
    return with_origins(data, origins)


def _wanted(case: Survey | None) -> Wanted:
    if case is None:
        return Wanted()
    if names := case.data.columns:
        skipped = tuple(place for place, name in enumerate(names) if name == "skip")
        return Wanted("table", columns=len(names), skipped=skipped)
    return Wanted("array", *counts_of(case))


def _axis(shape: tuple[int, ...], facts: dict[str, Any], case: Survey | None) -> int | None:
    """That of the wavenumbers in a stack; None if it is left until there is a case."""
    waves = next((len(value) for value in facts.values() if is_list(value)), None)
    if case is not None:
        return stack_axis(shape, counts_of(case), waves or waves_in(case))
    if waves is None or shape[0] == shape[2]:
        return None
    return 2 if shape[2] == waves else 0


def _relative(errors: Floats, values: NDArray) -> Any:
    return rounding_shares(matrix_norms(np.where(np.isnan(values), 0, errors)), values)


def rounding_shares(bounds: Floats | float, values: NDArray) -> Any:
    """The rounding of each matrix over its norm; one number if that is the same for all."""
    norms = matrix_norms(values)
    shares = np.ravel(bounds / np.where(norms > 0, norms, 1)).tolist()
    return shares[0] if len(set(shares)) == 1 else shares
