"""The data files of a reconstruction's folder."""

import json
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.case import load_case, save_case
from helmfx.formats.file_set import FileSet
from helmfx.formats.matrices.reader import read_arrays
from helmfx.formats.measurements import load_measurements, save_measurements
from helmfx.formats.outlines import write_outlines
from helmfx.formats.text import read_text
from helmfx.formats.versions import FORMAT_VERSION, check_version
from helmfx.formats.xdmf import write_xdmf
from helmfx.model import PER_PIXEL, InputError, Reconstruction, naming

SUMMARY, PAGE = "summary.json", "report.html"
CASE_FILE, MEASUREMENTS_FILE, RESULT_FILE = "case.toml", "measurements.npz", "result.npz"
_OPTIONAL_FILES = (
    "outlines.csv",
    "outlines.geo",
    "surfaces.stl",
    "absorption.png",
    "density.png",
    "reconstruction.h5",
)
_ARRAYS = [
    e.name for e in fields(Reconstruction) if e.name not in ("summary", "case", "measurements")
]
_OPTIONAL = [entry.name for entry in fields(Reconstruction) if entry.default is None]


def result_files(folder: Path, inputs: Iterable[Path] = ()) -> FileSet:
    """The files of a result in `folder`, which will be computed from the `inputs`."""
    return FileSet(folder / "result.sha256", seal=SUMMARY, inputs=inputs, optional=_OPTIONAL_FILES)


def write_data_files(reconstruction: Reconstruction, folder: Path) -> None:
    """Write all that `read_data_files` needs, the XDMF file, and any outlines."""
    arrays = {name: getattr(reconstruction, name) for name in _ARRAYS}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    np.savez(folder / RESULT_FILE, format_version=FORMAT_VERSION, **arrays)
    per_pixel = {name: array for name, array in arrays.items() if name in PER_PIXEL}
    write_xdmf(folder / "reconstruction.xdmf", reconstruction.pixels, per_pixel)
    write_outlines(reconstruction.components, folder)
    save_measurements(reconstruction.measurements, folder / MEASUREMENTS_FILE)
    save_case(reconstruction.case, folder / CASE_FILE)
    summary = json.dumps(reconstruction.summary, indent=2, allow_nan=False, ensure_ascii=True)
    (folder / SUMMARY).write_text(summary + "\n")


def read_data_files(folder: Path) -> dict[str, Any]:
    """The fields of a stored `Reconstruction`."""
    text, arrays = read_text(folder / SUMMARY), read_arrays(folder / RESULT_FILE)
    with naming(str(folder)):
        try:
            summary = json.loads(text)
            check_version(summary["format_version"])
            check_version(arrays["format_version"].tolist())
            values = {n: arrays.get(n) if n in _OPTIONAL else arrays[n] for n in _ARRAYS}
        except (json.JSONDecodeError, KeyError, TypeError) as error:
            raise InputError(
                "the result is damaged or incomplete; copy or compute it again"
            ) from error
    return values | {
        "summary": summary,
        "case": load_case(folder / CASE_FILE),
        "measurements": load_measurements(folder / MEASUREMENTS_FILE),
    }
