"""Accuracy of fitted outlines and coverage of their intervals, as Markdown tables.

Usage: python scripts/accuracy/outlines.py [accuracy] [coverage]
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import helmfx
from helmfx.forward.cache import Cache
from helmfx.workflows.reconstruction import run_with

type Row = tuple[str, tuple[float, float], list[float], float]  # example, prior, k, and noise

_DISK: Row = ("single-disk", (3, 20), [1, 2.5, 4.6], 0.1)
_PEAR: Row = ("pear", (2, 10), [1, 2.5, 3.4], 0.01)
_TWO_DISKS: Row = ("two-disks", (2, 10), [1, 2.5, 3.4], 0.01)
_LONG_WAVES: list[Row] = [
    ("single-disk", (3, 20), [1], 0.1),
    ("two-disks", (2, 10), [1], 0.01),
]
_HEAD = "| Case | Prior | k | Noise |"


def results(row: Row, seeds: int, pixels: int) -> Iterator[helmfx.Result]:
    name, (low, high), wavenumbers, level = row
    keys = {
        "wavenumber": wavenumbers,
        "noise.level": level,
        "prior.index_min": low,
        "prior.index_max": high,
        "prior.support_radius": 0.65,
        "forward.tolerance": 1e-9,
        "inversion.pixels": pixels,
        "inversion.outline": True,
    }
    if name == "two-disks":
        keys["scatterer.1.index"] = 6.0
    cache = Cache()
    for seed in range(seeds):
        yield run_with(cache, helmfx.load_case(name, keys | {"noise.seed": seed}))


def matched(result: helmfx.Result) -> list[dict[str, Any]]:
    """The component nearest to each true scatterer."""
    centroids = np.array([part["centroid"] for part in result.components])
    return [
        result.components[np.argmin(np.linalg.norm(centroids - each.shape.center, axis=1))]
        for each in result.case.scatterers
    ]


def label(row: Row) -> str:
    name, (low, high), wavenumbers, level = row
    return f"| {name} | {low} to {high} | {', '.join(map(str, wavenumbers))} | {100 * level:g} % |"


def accuracy() -> None:
    print(f"{_HEAD} True index | Fitted | Error | Overlap | Linear | Solves |\n{'| --- ' * 10}|")
    for row in (_DISK, _PEAR, _TWO_DISKS):
        runs = list(results(row, seeds=5, pixels=5224))
        indices = np.array([[part["index"] for part in matched(run)] for run in runs])
        true = np.array([each.index for each in runs[0].case.scatterers])
        errors = 100 * np.median(np.abs(indices / true - 1), axis=0)
        overlap, linear, solves = (
            np.median([run.summary[key] for run in runs])
            for key in ("overlap", "linear_overlap", "outline_solves")
        )
        cells = [
            ", ".join(f"{index:g}" for index in true),
            ", ".join(f"{index:.3f}" for index in np.median(indices, axis=0)),
            ", ".join(f"{error:.2f} %" for error in errors),
            f"{overlap:.3f} | {linear:.3f} | {solves:g}",
        ]
        print(label(row), " | ".join(cells), "|", flush=True)


def coverage() -> None:
    """Of 20 noise draws, how many intervals hold the truth. The pixels give only the start."""
    print(f"{_HEAD} True index | Median interval | Index | Area | x | y |\n{'| --- ' * 10}|")
    for row in (_DISK, _PEAR, _TWO_DISKS, *_LONG_WAVES):
        runs = list(results(row, seeds=20, pixels=1000))
        for number, true in enumerate(runs[0].case.scatterers):
            parts = [matched(run)[number] for run in runs]
            intervals = np.array(
                [
                    [p["index_interval"], p["volume_interval"], *p["centroid_interval"]]
                    for p in parts
                ]
            )
            truth = np.array([true.index, true.shape.volume, *true.shape.center])
            held = np.sum((intervals[..., 0] <= truth) & (truth <= intervals[..., 1]), axis=0)
            low, high = np.median(intervals[:, 0], axis=0)
            cells = [f"{true.index:g}", f"{low:.2f} to {high:.2f}", *map(str, held)]
            print(label(row), " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    tables = {"accuracy": accuracy, "coverage": coverage}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        tables[name]()
        print()
