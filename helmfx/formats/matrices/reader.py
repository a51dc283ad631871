"""Read the matrices in a user's data file, whichever program wrote it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.failures import ContentError, reading
from helmfx.formats.matrices.detection import read_stored
from helmfx.formats.matrices.npy import read_npz
from helmfx.formats.matrices.stored import FOR_OPEN_SPACE, Stored, Wanted
from helmfx.formats.matrices.titles import unapplied_factor
from helmfx.formats.matrices.variables import Stated, is_wave_variable, stated_for
from helmfx.formats.text import PathLike, check_file
from helmfx.model import PER_MATRIX, Floats, suggestion, warn


def read_matrix_and_rounding(
    path: PathLike, name: str | None = None, loaded: dict[str, NDArray] | None = None
) -> tuple[Floats, Floats | float | None, Stated]:
    """A file's real N×N matrix or K×N×N stack, not symmetrised, its rounding and its frequencies.

    The rounding bounds, for each matrix, the Frobenius norm of the error in printed or
    single-precision values, and is None for double precision and for whole numbers. `name` picks
    among many matrices. If the caller has `loaded` the file's arrays already, it is not read again.
    """
    with reading(path, "data"):
        arrays = [Stored(*a) for a in loaded.items()] if loaded else read_stored(Path(path))[1]
        array = _chosen(*_of_sheet(arrays, name), Path(path))
        return array.matrices(), array.rounding_error(), _stated(array, arrays, path, loaded)


def read_array(
    path: PathLike, name: str | None, wanted: Wanted, loaded: dict[str, NDArray] | None = None
) -> tuple[Stored, Stated]:
    """The array of any shape in a file, whose `numbers` can be had, and its frequencies.

    Blocks of one shape in a text file are a stack, unless `name` picks one.
    """
    with reading(path, "data"):
        arrays = [Stored(*a) for a in (loaded or {}).items()] or read_stored(Path(path), wanted)[1]
        arrays, name = _of_sheet(arrays, name)
        if name is None and wanted.kind != "points":
            arrays = _stacked(arrays)
        choices = candidates(arrays)
        if name is None and not choices:
            raise ContentError(
                f"it holds no matrix of numbers, only {_listed(arrays) or 'other things'}; save "
                "the data with two axes, or three for several frequencies"
            )
        array = _named(arrays, choices, name) if name is not None else choices[0]
        if name is None and len(choices) > 1:
            other = ", or remove the lines between them if they are one" * bool(array.origins)
            raise ContentError(_several(choices, path) + other)
        array.numbers()
        return array, Stated() if wanted.kind == "points" else _stated(array, arrays, path, loaded)


def _stated(
    array: Stored, arrays: list[Stored], path: PathLike, loaded: dict[str, NDArray] | None
) -> Stated:
    """In an `.npz` file, the names in `PER_MATRIX` are helmfx's own, and are left to the caller."""
    if line := unapplied_factor(array.origin.header):
        warn(
            "data-file",
            f"{path}: the numbers are taken as they stand, though its header says '{line[:60]}'; "
            "apply the factor if they lack it, and remove that line",
        )
    others = [each for each in arrays if not loaded or each.name not in PER_MATRIX]
    return stated_for(array, others, path)


def _of_sheet(arrays: list[Stored], name: str | None) -> tuple[list[Stored], str | None]:
    """A sheet that is named stands for the whole file."""
    own = [each for each in arrays if name is not None and each.sheet == name]
    return (own, None) if own else (arrays, name)


def candidates(arrays: list[Stored]) -> list[Stored]:
    """The arrays that may be data. Vectors and single numbers count only if there is no other."""
    numeric = [
        array
        for array in arrays
        if array.values.dtype.kind in "iufc" and array.values.ndim in (1, 2, 3)
        if array.values.size and (not _describes(array) or len(arrays) == 1)
    ]
    axes = [min(2, sum(length > 1 for length in array.values.shape)) for array in numeric]
    return [
        array
        for array, count in zip(numeric, axes, strict=True)
        if array.origins or count == max(axes)
    ]


def _describes(array: Stored) -> bool:
    return array.name in PER_MATRIX or is_wave_variable(array)


def _stacked(arrays: list[Stored]) -> list[Stored]:
    origins = tuple(origin for array in arrays for origin in array.origins)
    if len(origins) < 2 or len({(array.values.shape, array.sheet) for array in arrays}) > 1:
        return arrays
    return [Stored("1", np.array([array.values for array in arrays]), origins)]


def read_arrays(path: PathLike, *, skip_objects: bool = False) -> dict[str, NDArray]:
    """All arrays of an `.npz` file. One of Python objects is refused, or else skipped."""
    check_file(path)
    with reading(path, ".npz"):
        return read_npz(Path(path), skip_objects=skip_objects)


def square_matrices(arrays: list[Stored]) -> list[Stored]:
    """The square arrays. MATLAB saves a number as 1×1, so those count only if there is no other."""
    squares = [array for array in arrays if array.is_matrix and not is_wave_variable(array)]
    return [array for array in squares if max(array.values.shape[1:2]) > 1] or squares


def _named(arrays: list[Stored], matrices: list[Stored], name: str) -> Stored:
    for array in arrays:
        # MATLAB's s.V is s/V in version 7.3, and HDF5 names may start with a slash.
        if array.name.replace("/", ".") == name.strip("/").replace("/", "."):
            return array
    if name.isdecimal() and 0 < int(name) <= len(matrices):  # by its place, as in a text file
        return matrices[int(name) - 1]
    choices = [array.name for array in matrices]
    raise ContentError(f"it holds no matrix '{name}'; {suggestion(name, choices)}")


def _chosen(arrays: list[Stored], name: str | None, path: Path) -> Stored:
    matrices = square_matrices(arrays)
    if name is not None:
        return _named(arrays, matrices, name)
    if len(matrices) > 1:
        raise ContentError(_several(matrices, path))
    if not matrices:
        raise ContentError(
            f"it holds no square matrix of numbers, only {_listed(arrays) or 'other things'}; "
            f"the data is N×N for N patterns; {FOR_OPEN_SPACE}"
        )
    return matrices[0]


def _several(matrices: list[Stored], path: PathLike) -> str:
    return (
        f"it holds {len(matrices)} matrices: {_listed(matrices)}; choose one as FILE:NAME, "
        f"as in {path}:{matrices[0].name}"
    )


def _listed(arrays: list[Stored]) -> str:
    shown = ", ".join(f"{array.name} ({array.shape})" for array in arrays[:20])
    return shown + (", ..." if len(arrays) > 20 else "")
