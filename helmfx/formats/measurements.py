"""Read and write measurements: our own `.npz`, and bare matrices in any format."""

import json
import os
import traceback
import zipfile
from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.atomic import staged_file
from helmfx.formats.failures import reading, within_memory
from helmfx.formats.lab_arrays import counts_of
from helmfx.formats.lab_files import read_fields, rounding_shares, usable_facts, with_stated
from helmfx.formats.matrices.detection import is_npz
from helmfx.formats.matrices.reader import read_arrays, read_matrix_and_rounding
from helmfx.formats.matrices.stored import looks_like_table
from helmfx.formats.matrices.touchstone import is_touchstone, read_touchstone
from helmfx.formats.origins import Origin, origins_of
from helmfx.formats.setup import check_same_setup, checked_setup
from helmfx.formats.text import PathLike
from helmfx.formats.traces.blocks import arrays_in
from helmfx.formats.traces.layouts import traces_in_file
from helmfx.formats.traces.spectra import spectra_of
from helmfx.formats.versions import FORMAT_VERSION, check_version
from helmfx.model import (
    HALF_SPACE,
    PER_MATRIX,
    Capture,
    InputError,
    Measurements,
    SurfaceModes,
    Survey,
    antennas_of,
    check_closed_data,
    has_antennas,
    may_be_complex,
    naming,
    notice,
    per_matrix,
    squeezed,
    with_reader_notes,
    wrong,
)

_SAMPLING = ("sampling_rate", "start_time")


def check_destination(path: Path, wavenumbers: int) -> None:
    if path.suffix.lower() not in (".npz", ".csv"):
        raise InputError(f"cannot write measurements to {path}; end its name in .npz or .csv")
    if path.suffix.lower() == ".csv" and wavenumbers > 1:
        raise InputError(f"{path} can hold one matrix, not {wavenumbers}; end its name in .npz")


def save_measurements(measurements: Measurements, path: PathLike) -> None:
    """Write everything to an `.npz` file, or the bare matrix to a `.csv` file.

    Args:
        measurements: The data, with `V` of shape (N, N) or (receivers, sources), or a stack of K
            such matrices. Values are written in the units that they have, with all their digits.
        path: The file to write or replace; its suffix chooses the format. A `.csv` file holds
            one matrix, without its wavenumber, noise or setup; complex numbers are spelt 1+2j.

    Raises:
        InputError: If the suffix is neither of these, or K > 1 for a `.csv` file.
    """
    path = Path(path)
    check_destination(path, len(measurements.matrices))
    with staged_file(path) as staging, staging.open("wb") as file:
        if path.suffix.lower() == ".csv":
            np.savetxt(file, _spelt(measurements.matrices[0]), fmt="%s", delimiter=",")
        else:
            np.savez(file, **_arrays(measurements))


def _spelt(matrix: NDArray) -> list[list[str]]:
    """NumPy would put each complex number in brackets, which other programs do not read."""
    form = "{0.real:.17g}{0.imag:+.17g}j" if np.iscomplexobj(matrix) else "{:.17g}"
    return [["nan" if np.isnan(value) else form.format(value) for value in row] for row in matrix]


def _arrays(measurements: Measurements) -> dict[str, Any]:
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "V": measurements.V}
    for key in PER_MATRIX:
        if getattr(measurements, key) is not None:
            arrays[key] = getattr(measurements, key)
    if measurements.sampling_rate is not None:
        arrays |= {key: getattr(measurements, key) for key in _SAMPLING}
    if measurements.capture is not None:
        facts = vars(measurements.capture).items()
        arrays |= {f"capture_{key}": value for key, value in facts if value is not None}
    if measurements.setup is not None:
        arrays["setup"] = json.dumps(measurements.setup)
    if measurements.surface_modes is not None:
        for entry in fields(SurfaceModes):
            arrays[f"surface_{entry.name}"] = getattr(measurements.surface_modes, entry.name)
    return arrays


def load_measurements(
    source: PathLike, *more: PathLike, case: Survey | None = None
) -> Measurements:
    """Read one file, or one for each wavenumber, or several tables.

    Args:
        source: An `.npz` file that helmfx wrote, or a NumPy, MATLAB, HDF5, text or Touchstone
            file. From a closed domain it holds an (N, N) matrix for N patterns, and from open space
            a complex (receivers, sources) matrix or a table with one measurement a row. K matrices
            may be stacked on the first axis or the last. `FILE:NAME` picks one of a file's arrays.
            With a `case`, it may also hold time traces, which are read in blocks and become the
            spectra that this case needs.
        *more: Further files from the same patterns or antennas, stacked in this order.
        case: The `Case` that the data is for. It tells which of these to expect, so that what does
            not suit it is refused at once. Without it, the content decides.

    Returns:
        The data, with `V` in the file's units and its time convention; an array labelled mV or the
        like is converted to V, and a table is a matrix of rows and columns. `wavenumber` is in
        radians per unit of the domain's length, `frequency` in the file's unit, and the noise
        `delta` in the units of `V`; each is None unless every file stores it under such a name.
        `forward_error` is relative to the norm of `V`, or of a table's fields; for bare data it
        bounds the rounding of printed or single-precision values.

    Raises:
        InputError: If a file is unreadable or ambiguous, or the files do not belong together.
    """
    if case is not None and not isinstance(case, Survey):
        raise wrong("case", case, "a Survey, such as helmfx.load_case(path) returns")
    parts = []
    for each in (source, *more):
        with within_memory(each):
            parts.append(_load(*split_source(each), case))
    first = parts[0]
    if not more:
        return first
    for part in (part for part in parts if part.capture or part.sampling_rate):
        raise InputError(f"{part.source} holds time traces, which go with no other file; give one")
    origins = [origin for part in parts for origin in origins_of(part)]
    are_tables = all(_is_table(part, case) for part in parts)
    for part in parts[1:]:
        with naming(part.source):
            _check_alike(part, first, are_tables, case)
    if any(origin.may_be_last for origin in origins):
        raise InputError(
            f"{', '.join(part.source for part in parts)}: stacks can be joined only once their "
            "axes are known; pass the case to load_measurements"
        )
    known = {
        key: [value for part in parts for value in per_matrix(part, key)] for key in PER_MATRIX
    }
    known["forward_error"] = [error or 0.0 for error in known["forward_error"]]
    height = max(part.V.shape[-2] for part in parts)
    fillers = [((0, 0), (0, height - part.V.shape[-2]), (0, 0)) for part in parts]
    facts: dict[str, Any] = {key: values for key, values in known.items() if None not in values}
    data = Measurements(
        np.concatenate(
            [
                np.pad(part.matrices, filler, constant_values=np.nan)
                for part, filler in zip(parts, fillers, strict=True)
            ]
        ),
        **facts,
        setup=first.setup,
        surface_modes=first.surface_modes,
        source=", ".join(part.source for part in parts),
    )
    return with_reader_notes(data, origins)


def _is_table(part: Measurements, case: Survey | None) -> bool:
    if part.setup is not None:
        return False
    return looks_like_table(part.matrices[0]) if case is None else bool(case.data.columns)


def _check_alike(
    part: Measurements, first: Measurements, are_tables: bool, case: Survey | None
) -> None:
    (rows, columns), shape = part.V.shape[-2:], first.V.shape[-2:]
    is_closed = not has_antennas(case) if case else _suits_closed(part) and _suits_closed(first)
    if is_closed and columns != shape[1]:
        raise InputError(
            f"it has {columns} patterns, but {first.source} has {shape[1]}; "
            "use the same patterns at every wavenumber"
        )
    if columns != shape[1] or (rows != shape[0] and not are_tables):
        raise InputError(
            f"it is {rows}×{columns}, but {first.source} is {shape[0]}×{shape[1]}; use the same "
            "antennas at every frequency, and the same columns in every table"
        )
    if part.setup is not None and first.setup is not None:
        check_same_setup(part.setup, first.setup, first.source)
    elif part.setup is not first.setup:
        raise InputError(
            f"only one of it and {first.source} says how it was measured; give all the data as "
            "helmfx's .npz files, or all as bare matrices"
        )
    # Otherwise the files' order would count, against what some of them say.
    for key in () if is_closed else ("wavenumber", "frequency"):
        if (getattr(part, key) is None) != (getattr(first, key) is None):
            raise InputError(
                f"only one of it and {first.source} gives its {key}; store it in all, or in none"
            )


def _suits_closed(data: Measurements) -> bool:
    try:
        check_closed_data(data.V)
    except InputError:
        return False
    return True


def split_source(source: PathLike) -> tuple[Path, str | None]:
    """The file and the matrix's name in `FILE:NAME`."""
    file, colon, name = str(source).rpartition(":")
    if colon and not os.path.exists(source) and os.path.exists(file):  # noqa: PTH110 - never raises
        return Path(file), name
    return Path(source), None


def _load(path: Path, name: str | None, case: Survey | None) -> Measurements:
    if name in (None, "V") and _is_own(path):
        with naming(str(path)):
            data = _stored(read_arrays(path, skip_objects=True), str(path))
            if case is not None and not has_antennas(case) and not data.sampling_rate:
                check_closed_data(data.V, absorbs=may_be_complex(case), has_holes=True)
            return data
    if case is None:
        return _from_matrices(path, name, None)
    may_be_traces = case.data.axes or case.domain.exterior == HALF_SPACE
    if may_be_traces and (spectra := _from_traces(path, name, case)):
        return spectra
    if has_antennas(case):
        with naming(case.source):
            antennas_of(case)
    try:
        data = _from_matrices(path, name, case)
    except InputError:
        if spectra := _from_traces(path, name, case, is_guess=True):
            return spectra
        raise
    is_odd = has_antennas(case) and not np.iscomplexobj(data.V) and not case.data.columns
    return (is_odd and _from_traces(path, name, case)) or data


def _is_own(path: Path) -> bool:
    if not is_npz(path):
        return False
    with reading(path, "NumPy .npz"), zipfile.ZipFile(path) as archive:
        return "format_version.npy" in archive.namelist()


def _from_traces(
    path: Path, name: str | None, case: Survey, *, is_guess: bool = False
) -> Measurements | None:
    """If that `is_guess`, a file that cannot be read is left to the error of another reader."""
    try:
        kind, arrays = arrays_in(path)
    except InputError:
        if is_guess:
            return None
        raise
    with naming(str(path)):
        traces = traces_in_file(kind, arrays, name, case)
        return None if traces is None else replace(spectra_of(traces, case), source=str(path))


def _from_matrices(path: Path, name: str | None, case: Survey | None) -> Measurements:
    arrays = read_arrays(path, skip_objects=True) if is_npz(path) else {}
    if is_touchstone(path):
        return _from_analyser(path, case)
    if case is not None:
        return (read_fields if has_antennas(case) else _for_closed)(path, name, arrays, case)
    try:
        return _square(path, name, arrays, None)
    except InputError as error:
        doubt = str(error)
        # The failed reader's frames would keep the file's text in memory during the next reading.
        traceback.clear_frames((error.__context__ or error).__traceback__)
    data = read_fields(path, name, arrays, None)
    # A closed domain would accept this, so the stricter reader's doubts about it stand.
    if _suits_closed(data) and not looks_like_table(data.matrices[0]):
        raise InputError(doubt)
    return data


def _for_closed(path: Path, name: str | None, arrays: dict[str, Any], case: Survey) -> Measurements:
    """Only the reader of fields takes holes and complex numbers; the other checks more."""

    def unusual() -> Measurements | None:
        with suppress(InputError):
            return None if _suits_closed(data := read_fields(path, name, arrays, case)) else data
        return None

    if (case.data.allow_missing or may_be_complex(case)) and (data := unusual()):
        return data
    try:
        return _square(path, name, arrays, case)
    except InputError as error:
        if case.data.allow_missing:  # then a gap is no fault, and the other reader knows what is
            read_fields(path, name, arrays, case)
        if (data := unusual()) is None or not np.isnan(data.V).any():
            raise
        cure = "if entries were not measured, set data.allow_missing = true"
        raise InputError(f"{error}; {cure}") from error


def _from_analyser(path: Path, case: Survey | None) -> Measurements:
    with reading(path, "Touchstone"):
        arrays = read_touchstone(path)
    with naming(str(path)):
        ports, counts = arrays["S"].shape[1], counts_of(case) if case else ()
        if case is not None and case.data.columns:
            raise InputError("a Touchstone file is no table; remove data.columns")
        if other := set(counts) - {None, ports}:
            what = "[sources] and [receivers]" if case and has_antennas(case) else "[patterns]"
            raise InputError(
                f"it has {ports} ports, but the case has {other.pop()}; make {what} list every "
                "port, and leave some out with data.exclude"
            )
        frequency = squeezed(arrays["frequency"].tolist())
        return Measurements(squeezed(list(arrays["S"])), frequency=frequency, source=str(path))


def _square(
    path: Path, name: str | None, arrays: dict[str, Any], case: Survey | None
) -> Measurements:
    matrix, bound, stated = read_matrix_and_rounding(path, name, arrays)
    with naming(str(path)):
        error = rounding_shares(0.0 if bound is None else bound, matrix)
        data = Measurements(matrix, forward_error=error, source=str(path))
        facts = usable_facts(stated, case)
        if "frequency" in arrays:
            facts["frequency"] = arrays["frequency"].squeeze().tolist()
        for key, value in facts.items():
            with suppress(InputError):  # beside a closed domain's matrix, it may mean anything
                data = replace(data, **{key: value})
        for key in [key for key in ("wavenumber", "delta") if key in arrays and key != name]:
            try:
                data = replace(data, **{key: arrays[key].squeeze().tolist()})
            except InputError as problem:
                if name in (None, "V"):
                    raise
                # It may describe the file's other arrays, or be one of them.
                notice(f"{path}: its {key} is not used, since it does not suit '{name}': {problem}")
        return with_stated(data, [Origin()] * len(data.matrices), stated)


def _stored(arrays: dict[str, Any], source: str) -> Measurements:
    check_version(arrays["format_version"].tolist())
    if "V" not in arrays:
        raise InputError("it holds no matrix V; give the measurements.npz of a run or simulation")
    try:
        setup = checked_setup(json.loads(str(arrays["setup"]))) if "setup" in arrays else None
        modes = None
        if "surface_values" in arrays:
            modes = SurfaceModes(*(arrays[f"surface_{e.name}"] for e in fields(SurfaceModes)))
        capture = _capture(arrays)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError("its description is damaged; copy or write it again") from error
    facts = {key: squeezed(arrays[key].ravel().tolist()) for key in PER_MATRIX if key in arrays}
    facts |= {key: arrays[key].tolist() for key in _SAMPLING if key in arrays}
    facts |= {"setup": setup, "surface_modes": modes, "capture": capture}
    return Measurements(arrays["V"], source=source, **facts)


def _capture(arrays: dict[str, Any]) -> Capture | None:
    own = {k.removeprefix("capture_"): v for k, v in arrays.items() if k.startswith("capture_")}
    pairs: dict[str, Any] = {
        key: tuple(own[key].tolist()) for key in ("band", "window", "clipped") if own
    }
    return (
        Capture(**{k: v if v.ndim else v.item() for k, v in own.items()} | pairs) if own else None
    )
