"""The median overlap of the shipped examples, as a Markdown table.

Usage: python scripts/accuracy/examples.py [paper] [objectives] [settings] [refine]
"""

import sys
import warnings

import numpy as np

import helmfx
from helmfx.forward.cache import Cache
from helmfx.workflows.reconstruction import run_with

type Row = tuple[str, dict[str, object], int]  # the example, its changed keys, and the seeds


def _refined(name: str, wavenumber: object, level: float) -> Row:
    keys = {"wavenumber": wavenumber, "noise.level": level, "prior.support_radius": 0.65}
    return name, keys | {"inversion.refine": True}, 5


_PAPER = [
    ("single-disk", 0.01),
    ("single-disk", 0.1),
    ("pear", 0.1),
    ("pear", 1e-11),
    ("two-disks", 0.01),
    ("two-disks", 1e-11),
]
_OTHERS = ("low-index", "half-boundary", "sensors", "ellipse", "plate", "ball")
TABLES: dict[str, list[Row]] = {
    "paper": [(name, {"noise.level": level}, 10) for name, level in _PAPER],
    "objectives": [
        (name, {"noise.level": level, "inversion.objective": objective}, 10)
        for name, level in _PAPER
        for objective in ("positive", "frobenius")
    ],
    "settings": [
        (name, {"noise.level": 0.01, "inversion.method": "monotonicity"}, 5) for name in _OTHERS
    ],
    "refine": [
        _refined("two-disks", 1, 0.001),
        _refined("two-disks", 2.5, 0.01),
        _refined("two-disks", [1, 2.5, 3.4], 0.1),
        _refined("two-disks", [1, 2.5, 3.4, 4.6], 0.1),
        _refined("pear", [1, 2.5, 3.4], 0.1),
        _refined("pear", [1, 2.5, 3.4, 4.6], 0.1),
        _refined("pear", 4.6, 0.01),
    ],
}


def measure(name: str, keys: dict[str, object], seeds: int, cache: Cache) -> str:
    cases = [helmfx.load_case(name, keys | {"noise.seed": seed}) for seed in range(seeds)]
    summaries = [run_with(cache, case).summary for case in cases]
    overlaps = [summary["overlap"] for summary in summaries]
    linear = np.median([each.get("linear_overlap", each["overlap"]) for each in summaries])
    fitting = sum(summary["fits_data"] for summary in summaries)
    trusted = sum(summary["status"] == "ok" for summary in summaries)
    shown = ", ".join(f"{key}={value}" for key, value in keys.items())
    return (
        f"| {name} | {shown} | {np.median(overlaps):.3f} "
        f"| {min(overlaps):.3f}–{max(overlaps):.3f} "
        f"| {linear:.3f} | {fitting}/{seeds} | {trusted}/{seeds} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    print("| Example | Keys | Overlap | Range | Linear step | Fits | ok |\n" + "|---" * 7 + "|")
    shared = Cache()
    for table in sys.argv[1:] or TABLES:
        for row in TABLES[table]:
            print(measure(*row, shared), flush=True)
