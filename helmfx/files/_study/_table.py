"""Rows of results, and CSV files in which names stay text."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from helmfx.files._versions import FORMAT_VERSION
from helmfx.model._checks import number, optional, text
from helmfx.model._sweep import FAILED, Row, value_text

_NUMBERS = ("dice", "objective", "position_error", "size_error", "misfit", "relative_gap")
_PER_WAVENUMBER = ("delta", "negative_eigenvalues")
_STAGES = (
    "mesh",
    "forward",
    "inertia",
    "sensitivity",
    "bounds",
    "sdp",
    "misfit",
    "refine",
    "outline",
)
_FINDINGS = (
    "status",
    *_NUMBERS,
    "components",
    *_PER_WAVENUMBER,
    "cause",
    "warnings",
    "seconds",
    *(f"seconds_{stage}" for stage in _STAGES),
)


def columns(keys: Iterable[str]) -> list[str]:
    return ["run", *keys, *_FINDINGS, "folder"]


def findings_of(summary: Mapping[str, Any]) -> Row:
    """The columns that a run's `summary.json` fills."""
    seconds = summary["seconds"]
    return dict.fromkeys(_FINDINGS) | {
        "status": text("status", summary["status"]),
        **{name: optional(number)(name, summary.get(name)) for name in _NUMBERS},
        "components": len(summary["components"]),
        **{name: summary[name] for name in _PER_WAVENUMBER},
        "warnings": " | ".join(summary["warnings"]) or None,
        "seconds": round(sum(seconds.values()), 3),
        **{f"seconds_{stage}": round(seconds.get(stage, 0.0), 3) for stage in _STAGES},
    }


def findings_of_failure(cause: str) -> Row:
    return dict.fromkeys(_FINDINGS) | {"status": FAILED, "cause": text("cause", cause)}


def write_csv(path: Path, names: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Numbers in full, text in quotes, and nothing where a value is missing."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        csv.writer(file, lineterminator="\n").writerow(map(_cell, [*names, "format_version"]))
        writer = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_STRINGS)
        writer.writerows([*(_cell(row[name]) for name in names), FORMAT_VERSION] for row in rows)


def _cell(value: Any) -> Any:
    if value is None or type(value) in (int, float):
        return value
    # A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
    shown = value_text(value)
    return f"'{shown}" if shown.lstrip().startswith(tuple("=+-@＝＋－＠")) else shown
