"""The columns of `results.csv`, and the row of each run."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from helmfx.model import PICTURE_ERRORS, number, optional, text
from helmfx.studies.sweep import FAILED, SIMULATED, Row

_NUMBERS = (
    "dice",
    "objective",
    "position_error",
    "size_error",
    "misfit",
    "relative_gap",
    "overlap",
)
_ERRORS = ("relative_error", *PICTURE_ERRORS.values())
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
    "data",
    "total_variation",
    "shapes",
    "factorization",
    "waveform",
    "method",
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
    *_ERRORS,
)


def columns(keys: Iterable[str]) -> list[str]:
    return ["run", *keys, *_FINDINGS, "folder"]


def findings_of(summary: Mapping[str, Any]) -> Row:
    """The columns that a run's `summary.json` fills."""
    seconds = {re.sub(r"\W", "_", stage): time for stage, time in summary["seconds"].items()}
    return dict.fromkeys(_FINDINGS) | {
        "status": text("status", summary["status"]),
        **{name: optional(number)(name, summary.get(name)) for name in (*_NUMBERS, *_ERRORS)},
        "components": len(summary["components"]),
        **{name: summary[name] for name in _PER_WAVENUMBER},
        "warnings": " | ".join(summary["warnings"]) or None,
        "seconds": round(sum(seconds.values()), 3),
        **{f"seconds_{stage}": round(seconds.get(stage, 0.0), 3) for stage in _STAGES},
    }


def findings_of_pair() -> Row:
    return dict.fromkeys(_FINDINGS) | {"status": SIMULATED}


def findings_of_failure(cause: str) -> Row:
    return dict.fromkeys(_FINDINGS) | {"status": FAILED, "cause": text("cause", cause)}
