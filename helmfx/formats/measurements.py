"""Read and write measurements: our own `.npz`, and bare matrices in any format."""

import json
import os
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.atomic import staged_file
from helmfx.formats.matrices.reader import read_arrays, read_matrix_and_rounding
from helmfx.formats.setup import check_same_setup, checked_setup
from helmfx.formats.text import PathLike
from helmfx.formats.versions import FORMAT_VERSION, check_version
from helmfx.model import InputError, Measurements, SurfaceModes, naming, squeezed

_PER_MATRIX = ("wavenumber", "delta", "forward_error")


def check_destination(path: Path, wavenumbers: int) -> None:
    if path.suffix.lower() not in (".npz", ".csv"):
        raise InputError(f"cannot write measurements to {path}; end its name in .npz or .csv")
    if path.suffix.lower() == ".csv" and wavenumbers > 1:
        raise InputError(f"{path} can hold one matrix, not {wavenumbers}; end its name in .npz")


def save_measurements(measurements: Measurements, path: PathLike) -> None:
    """Write everything to an `.npz` file, or the bare matrix to a `.csv` file.

    Args:
        measurements: The data, with `V` of shape (N, N) for N patterns, or (K, N, N) for K
            wavenumbers. Values are written in the units that they have, with all their digits.
        path: The file to write or replace; its suffix chooses the format. A `.csv` file holds
            one (N, N) matrix, without its wavenumber, noise or setup.

    Raises:
        InputError: If the suffix is neither of these, or K > 1 for a `.csv` file.
    """
    path = Path(path)
    check_destination(path, len(measurements.matrices))
    with staged_file(path) as staging, staging.open("wb") as file:
        if path.suffix.lower() == ".csv":
            np.savetxt(file, measurements.matrices[0], fmt="%.17g", delimiter=",")
        else:
            np.savez(file, **_arrays(measurements))


def _arrays(measurements: Measurements) -> dict[str, Any]:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "V": measurements.V}
    for key in _PER_MATRIX:
        if getattr(measurements, key) is not None:
            arrays[key] = getattr(measurements, key)
    if measurements.setup is not None:
        arrays["setup"] = json.dumps(measurements.setup)
    if measurements.surface_modes is not None:
        for entry in fields(SurfaceModes):
            arrays[f"surface_{entry.name}"] = getattr(measurements.surface_modes, entry.name)
    return arrays


def load_measurements(source: PathLike, *more: PathLike) -> Measurements:
    """Read one file, or one for each wavenumber.

    Args:
        source: An `.npz` file that helmfx wrote, or a NumPy, MATLAB, HDF5 or text file with a
            real (N, N) matrix for N patterns, or a (K, N, N) or (N, N, K) stack for K
            wavenumbers. `FILE:NAME` picks one of a file's matrices.
        *more: Files for further wavenumbers, with the same patterns, stacked in this order.

    Returns:
        The data, with `V` of shape (N, N) or (K, N, N) in the file's units. `wavenumber` is in
        radians per unit of the domain's length, and the noise `delta` is in the units of `V`;
        each is None unless every file gives it. `forward_error` is relative to the norm of `V`;
        for a bare matrix it bounds the rounding of printed or single-precision values.

    Raises:
        InputError: If a file is unreadable or ambiguous, or the files do not belong together.
    """
    parts = [_load(*split_source(each)) for each in (source, *more)]
    first = parts[0]
    if not more:
        return first
    for part in parts[1:]:
        with naming(part.source):
            _check_alike(part, first)
    known = {key: [value for part in parts for value in part._each(key)] for key in _PER_MATRIX}
    known["forward_error"] = [error or 0.0 for error in known["forward_error"]]
    return Measurements(
        np.concatenate([part.matrices for part in parts]),
        **{key: values for key, values in known.items() if None not in values},
        setup=first.setup,
        surface_modes=first.surface_modes,
        source=", ".join(part.source for part in parts),
    )


def _check_alike(part: Measurements, first: Measurements) -> None:
    if part.V.shape[-1] != first.V.shape[-1]:
        raise InputError(
            f"it has {part.V.shape[-1]} patterns, but {first.source} has {first.V.shape[-1]}; "
            "use the same patterns at every wavenumber"
        )
    if part.setup is not None and first.setup is not None:
        check_same_setup(part.setup, first.setup, first.source)
    elif part.setup is not first.setup:
        raise InputError(
            f"only one of it and {first.source} says how it was measured; give all the data as "
            "helmfx's .npz files, or all as bare matrices"
        )


def split_source(source: PathLike) -> tuple[Path, str | None]:
    """The file and the matrix's name in `FILE:NAME`."""
    file, colon, name = str(source).rpartition(":")
    if colon and not os.path.exists(source) and os.path.exists(file):  # noqa: PTH110 - never raises
        return Path(file), name
    return Path(source), None


def _load(path: Path, name: str | None) -> Measurements:
    arrays = read_arrays(path) if name in (None, "V") and zipfile.is_zipfile(path) else {}
    if "format_version" in arrays:
        with naming(str(path)):
            return _stored(arrays, str(path))
    matrix, bound = read_matrix_and_rounding(path, name, arrays)
    rounding = (bound or 0) / (np.linalg.norm(matrix) or 1)
    facts = {
        key: arrays[key].squeeze().tolist() for key in ("wavenumber", "delta") if key in arrays
    }
    with naming(str(path)):
        return Measurements(matrix, forward_error=float(rounding), source=str(path), **facts)


def _stored(arrays: dict[str, Any], source: str) -> Measurements:
    check_version(arrays["format_version"].tolist())
    if "V" not in arrays:
        raise InputError("it holds no matrix V; give the measurements.npz of a run or simulation")
    try:
        setup = checked_setup(json.loads(str(arrays["setup"]))) if "setup" in arrays else None
        modes = None
        if "surface_values" in arrays:
            modes = SurfaceModes(*(arrays[f"surface_{e.name}"] for e in fields(SurfaceModes)))
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"its description is damaged ({error}); copy or write it again") from error
    facts = {key: squeezed(arrays[key].ravel().tolist()) for key in _PER_MATRIX if key in arrays}
    return Measurements(arrays["V"], setup=setup, surface_modes=modes, source=source, **facts)
