"""The files of a study that writes pairs of data and true pictures."""

import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats import FORMAT_VERSION, read_arrays
from helmfx.model import Numbers, notice

PAIR, PAIRS = "pair.npz", "pairs.npz"
_SHARED = ("format_version", "x", "y", "z", "inside")  # all runs have the same


def write_pair(arrays: Mapping[str, Any], folder: Path) -> None:
    np.savez_compressed(folder / PAIR, format_version=FORMAT_VERSION, **arrays)


def stack_pairs(runs: Mapping[int, Path], folder: Path) -> None:
    """Write the pairs in the `runs`' folders into one file, with a first axis for the run.

    It holds one run's arrays in memory at a time.
    """
    files = [each / PAIR for each in runs.values()]
    first = read_arrays(files[0])
    kinds = {name: array.dtype for name, array in first.items()}
    for run, file in zip(runs, files, strict=True):
        if name := _difference(first, arrays := read_arrays(file)):
            notice(
                f"{PAIRS} is not written, since `{name}` of run {run} does not match that of run "
                f"{min(runs)}; each run's folder holds its {PAIR}"
            )
            return
        kinds = {name: np.result_type(kind, arrays[name]) for name, kind in kinds.items()}
    shared: dict[str, Any] = {name: first[name] for name in _SHARED if name in first}
    np.savez(folder / PAIRS, run=list(runs), **shared)
    with zipfile.ZipFile(folder / PAIRS, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in sorted(kinds.keys() - shared):
            _stack(archive, name, files, kinds[name], first[name].shape)


def _difference(first: Mapping[str, Numbers], other: Mapping[str, Numbers]) -> str | None:
    """The name of an array that keeps two pairs from being stacked."""
    for name in sorted({*first, *other}):
        one, two = first.get(name), other.get(name)
        if one is None or two is None or one.shape != two.shape:
            return name
        if name in _SHARED and not np.array_equal(one, two):
            return name
    return None


def _stack(
    archive: zipfile.ZipFile, name: str, files: Sequence[Path], kind: np.dtype, shape: tuple
) -> None:
    header = {"descr": kind.str, "fortran_order": False, "shape": (len(files), *shape)}
    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(member, header)
        for file in files:
            with np.load(file) as arrays:
                member.write(arrays[name].astype(kind).tobytes())
