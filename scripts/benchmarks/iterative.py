"""Whole commands of the methods that iterate: against the imports, on two ranks, and as they grow.

The measured file is FoamDielExtTM.exp, in the folder that HELMFX_MEASURED names.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from measuring import Finished, Row, import_the_libraries, medians, run_example

import helmfx

sys.path.insert(0, str(Path(__file__).parents[1] / "accuracy"))
from scenes import NAMED

_VARIATION = {"inversion.method": "total-variation"}
_REFINED = {"inversion.refine": True, "prior.index_min": 1.3, "prior.index_max": 5}


@contextmanager
def _saved(case: helmfx.Case) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        helmfx.save_case(case, path := Path(folder, "case.toml"))
        yield str(path)


def against_the_imports(repeats: int) -> Iterator[Row]:
    with _saved(NAMED["c-shape"]) as case:
        commands = {"c-shape, refined": partial(run_example, case, _REFINED)}
        if folder := os.environ.get("HELMFX_MEASURED"):
            data = Path(folder, "FoamDielExtTM.exp")
            for method in ("total-variation", "auto"):
                keys = {"frequency": [2e9, 4e9, 6e9, 8e9], "inversion.method": method}
                commands[f"foam, {method}"] = partial(run_example, "fresnel-2005", keys, data=data)
        for name, command in commands.items():
            runs = []
            for _ in range(repeats):
                runs.append((medians([import_the_libraries], 3)[0], run := command()))
            yield {
                "case": name,
                "seconds": median(run.seconds for _, run in runs),
                "ratio": median(run.seconds / imports for imports, run in runs),
                "gigabytes": run.gigabytes,
                **{key: run.summary.get(key) for key in ("dice", "overlap", "fits_data")},
            }


def _stage(run: Finished) -> float:
    return run.summary["seconds"]["total variation"]


def on_two_ranks(repeats: int) -> Iterator[Row]:
    """`ceiling` is what two cores give here: the speed-up of two separate runs side by side."""
    with _saved(NAMED["c-shape"]) as case, ThreadPoolExecutor() as pool:
        run = partial(run_example, case, _VARIATION)
        rounds = [
            (run(), run(ranks=2), max(pool.map(lambda _: _stage(run()), range(2))))
            for _ in range(repeats)
        ]
    yield {
        "seconds": median(_stage(one) for one, _, _ in rounds),
        "speedup": median(_stage(one) / _stage(two) for one, two, _ in rounds),
        "ceiling": median(2 * _stage(one) / both for one, _, both in rounds),
        "overlaps_differ_by": max(
            abs(one.summary["overlap"] - two.summary["overlap"]) for one, two, _ in rounds
        ),
    }


def agreement(_: int) -> Iterator[Row]:
    """The refined c-shape, however many ranks and threads compute it."""
    with _saved(NAMED["c-shape"]) as case:
        for ranks, threads in ((1, "1"), (1, "2"), (2, "1")):
            summary = run_example(case, _REFINED, {"HELMFX_THREADS": threads}, ranks=ranks).summary
            facts = {key: f"{summary[key]:.5f}" for key in ("overlap", "misfit")}
            yield {"ranks": ranks, "threads": threads, **facts}


def growth(_: int) -> Iterator[Row]:
    wavenumbers = [k * (1 + step / 200) for k in NAMED["c-shape"].wavenumbers for step in range(4)]
    larger: dict[str, dict[str, object]] = {
        "10 times the pixels": {"inversion.pixels": 52_240},
        "4 times the wavenumbers": {"wavenumber": wavenumbers},
    }
    with _saved(NAMED["c-shape"]) as case:
        usual = run_example(case, _VARIATION)
        for name, keys in larger.items():
            run = run_example(case, _VARIATION | keys)
            yield {
                "case": name,
                "time_ratio": run.seconds / usual.seconds,
                "memory_ratio": run.gigabytes / usual.gigabytes,
                **{key: run.summary[key] for key in ("overlap", "status")},
            }


def frequencies(_: int) -> Iterator[Row]:
    """Each method's time at ten times the frequencies in one band, and four times the antennas.

    The times are those of the stages, without the start-up and the report.
    """
    usual = helmfx.Case(
        wavenumber=[2, 4, 6],
        domain=helmfx.Domain(helmfx.Disk(radius=1), exterior="open"),
        sources=helmfx.Sources(kind="points", count=12, radius=3),
        receivers=helmfx.Receivers(kind="points", count=24, radius=3.5),
        scatterers=[
            helmfx.Scatterer(helmfx.Ellipse(center=(0.2, 0.1), semi_axes=(0.4, 0.25)), 1.5)
        ],
        noise=helmfx.Noise(level=0.02),
        inversion=helmfx.Inversion(pixels=2000),
    )
    larger: dict[str, dict[str, object]] = {
        "frequencies": {"wavenumber": np.linspace(2, 6, 30).tolist()},
        "antennas": {"sources.count": 48, "receivers.count": 96},
    }
    with _saved(usual) as case:
        for method in ("factorization", "total-variation", "shapes", "auto"):
            first = run_example(case, chosen := {"inversion.method": method})
            row: Row = {
                "method": method,
                "seconds": first.computing,
                "overlap": first.summary["overlap"],
            }
            for name, keys in larger.items():
                other = run_example(case, chosen | keys)
                row[f"{name}_ratio"] = other.computing / first.computing
                row[f"{name}_overlap"] = other.summary["overlap"]
            yield row


def in_space(_: int) -> Iterator[Row]:
    """The two bodies in open space, between 30 plane waves and 60 directions of the far field."""
    case = replace(
        NAMED["two-bodies"],
        wavenumber=[2, 3, 4],
        domain=helmfx.Domain(helmfx.Ball(radius=1), exterior="open"),
        patterns=None,
        sources=helmfx.Sources(kind="plane-waves", count=30),
        receivers=helmfx.Receivers(kind="far-field", count=60),
    )
    with _saved(case) as path:
        run = run_example(path, {"inversion.pixels": 50_000})
    facts = {key: run.summary[key] for key in ("pixels", "overlap", "stage", "status")}
    yield {"seconds": run.seconds, "gigabytes": run.gigabytes, **facts}
