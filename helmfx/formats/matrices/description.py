"""Facts about the arrays and tables in a data file, for a user who has no case yet."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, reading
from helmfx.formats.lab_columns import guessed_columns
from helmfx.formats.matrices.detection import TEXT, WORKBOOK, read_stored
from helmfx.formats.matrices.reader import candidates, square_matrices
from helmfx.formats.matrices.stored import Stored, Wanted, asymmetry, looks_like_table
from helmfx.formats.text import PathLike


def describe_matrices(path: PathLike) -> dict[str, Any]:
    """Facts about a data file, ready for JSON. For a stack, each fact of a matrix is a list."""
    with reading(path, "data"):
        format_name, arrays = _read(Path(path))
        squares = square_matrices(arrays)
        others = [array for array in candidates(arrays) if _is_data(array, squares)]
        tables = [array for array in others if array not in squares and _is_table(array)]
        # MATLAB saves a number as 1×1.
        squares = [array for array in squares if array.values.size > 1 or not others]
        matrices = [a for a in arrays if a in squares or (a in others and a not in tables)]
        return {
            "format": format_name,
            "matrices": [_matrix_facts(array) for array in matrices],
            **({"tables": [_table_facts(table) for table in tables]} if tables else {}),
            "other_arrays": {
                array.name: list(array.values.shape)
                for array in arrays
                if array not in matrices and array not in tables
            },
        }


def _read(path: Path) -> tuple[str, list[Stored]]:
    """As `load_measurements` does: text is read as square matrices if it can be."""
    try:
        format_name, arrays = read_stored(path, Wanted(), square_text=True)
    except ContentError:
        format_name, arrays = read_stored(path, Wanted())
        if all(_suits_closed(array) and not _is_table(array) for array in arrays):
            raise
        return format_name, arrays
    if format_name in (TEXT, WORKBOOK) and not all(map(_suits_closed, arrays)):
        with suppress(ContentError):
            return read_stored(path, Wanted())
    return format_name, arrays


def _suits_closed(array: Stored) -> bool:
    try:
        array.matrices()
    except ContentError:
        return False
    return True


def _is_data(array: Stored, squares: list[Stored]) -> bool:
    """Beside a square matrix, a real rectangle is more likely coordinates or the like."""
    is_alone = all(square.values.size == 1 for square in squares)
    is_text = bool(array.origins)
    return is_alone or is_text or array.values.dtype.kind == "c" or _is_table(array)


def _is_table(array: Stored) -> bool:
    values = array.values
    is_long = values.ndim == 2 and values.shape[0] > values.shape[1]
    return is_long and looks_like_table(values)


def _matrix_facts(array: Stored) -> dict[str, Any]:
    if array.problem:
        return {"name": array.name, "problem": array.problem}
    values = array.values
    facts: dict[str, Any] = {
        "name": array.name,
        "shape": list(values.shape),
        "values": "complex" if values.imag.any() else "real",
        "missing": int(np.isnan(values).sum()),
    }
    for stated in array.origin.frequencies[:1]:
        facts["frequency"] = stated.hertz
    if _suits_closed(array):
        return facts | {"values": "real"} | _square_facts(array)
    try:
        numbers = array.numbers()
    except ContentError as error:
        return facts | {"problem": str(error)}
    # Which axis of a stack has the frequencies is for a case to say, so these cover all of it.
    facts["norm"] = float(np.linalg.norm(numbers[~np.isnan(numbers)]))
    facts["rounding_error"] = float(np.linalg.norm(array.errors())) or None
    if array.is_matrix:
        needs = "absorption for complex data, such as prior.absorbing = true"
        if facts["values"] != "complex":
            needs = "data.allow_missing = true for missing entries"
        facts["problem"] = f"none in open space; a closed domain needs {needs}"
    return facts


def _square_facts(array: Stored) -> dict[str, Any]:
    values, rounding = array.matrices(), array.rounding_error()
    norms = np.linalg.norm(values, axis=(-2, -1))
    eigenvalues = np.linalg.eigvalsh((values + values.swapaxes(-1, -2)) / 2)
    zero = values.shape[-1] * np.finfo(float).eps * norms[..., None]
    return {
        "shape": list(values.shape),
        "norm": norms.tolist(),
        "asymmetry": asymmetry(values) if values.ndim == 2 else [asymmetry(v) for v in values],
        "positive_eigenvalues": np.sum(eigenvalues > zero, axis=-1).tolist(),
        "negative_eigenvalues": np.sum(eigenvalues < -zero, axis=-1).tolist(),
        "rounding_error": None if rounding is None else float(np.max(rounding)),
    }


def _table_facts(table: Stored) -> dict[str, Any]:
    values, origin = table.numbers(), table.origin
    labels, is_row = origin.labels, ~np.isnan(values).all(axis=1)
    names = guessed_columns(values, labels)
    return {
        "name": table.name,
        "rows": int(is_row.sum()),
        "columns": values.shape[1],
        "header_lines": int(origin.lines[0]) - 1 if len(origin.lines) else 0,
        "each_column": [
            _column_facts(column[is_row], labels[place] if labels else None)
            for place, column in enumerate(values.T)
        ],
        "guess": names and f"columns = {json.dumps(names)}",
    }


def _column_facts(column: NDArray, label: str | None) -> dict[str, Any]:
    """The range of a complex column is that of its magnitudes."""
    given = column[~np.isnan(column)]
    is_complex = bool(given.imag.any())
    sizes = np.abs(given) if is_complex else given.real
    return {
        "label": label,
        "values": "complex" if is_complex else "real" if given.size else "none",
        "range": [float(sizes.min()), float(sizes.max())] if given.size else None,
        "distinct": len(np.unique(given)),
        "missing": len(column) - len(given),
    }
