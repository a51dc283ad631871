"""Whole commands, from start to exit, with one thread."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

from measuring import Finished, Row, import_the_libraries, medians, run_example, seconds

from helmfx.runtime.limits import inversion_bytes

_FIRST_RELEASE = "163cf90"


def examples(repeats: int) -> Iterator[Row]:
    for name in ("single-disk", "pear", "two-disks"):
        warm = run_example(name)
        imports, whole = medians([import_the_libraries, partial(run_example, name)], repeats)
        yield {
            "example": name,
            "seconds": whole,
            "import_seconds": imports,
            "ratio": whole / imports,
            "gigabytes": warm.gigabytes,
        }


def first_run(repeats: int) -> Iterator[Row]:
    """An empty compilation cache; then the same cache with another k, index and mesh."""
    with tempfile.TemporaryDirectory() as cache:
        run = partial(run_example, environment={"XDG_CACHE_HOME": cache})

        def compiled() -> int:
            return sum(name.endswith(".so") for _, _, names in os.walk(cache) for name in names)

        cold, forms = seconds(partial(run, "single-disk")), compiled()
        warm = median(run("single-disk").seconds for _ in range(repeats))
        run("ellipse", {"wavenumber": 0.8, "domain.index": 1.3})
        run("plate", {"inversion.method": "monotonicity"})
        yield {
            "cold_seconds": cold,
            "warm_seconds": warm,
            "forms": forms,
            "more_forms": compiled() - forms,
        }


def refinement(repeats: int) -> Iterator[Row]:
    """The whole command, and (`stage_ratio`) the computing alone, without imports and files."""
    for k, level in ((1, 0.001), (2.5, 0.01)):
        keys = {"wavenumber": k, "noise.level": level, "prior.support_radius": 0.65}
        pairs = [
            [
                run_example("two-disks", keys | {"inversion.refine": refine})
                for refine in (False, True)
            ]
            for _ in range(repeats)
        ]
        yield {
            "wavenumber": k,
            "plain_seconds": median(plain.seconds for plain, _ in pairs),
            "ratio": median(refined.seconds / plain.seconds for plain, refined in pairs),
            "stage_ratio": median(refined.computing / plain.computing for plain, refined in pairs),
        }


def _size_row(runs: list[Finished]) -> Row:
    run = sorted(runs, key=lambda each: each.seconds)[len(runs) // 2]
    summary = run.summary
    return {
        "pixels": summary["pixels"],
        "patterns": summary["patterns"],
        "seconds": run.seconds,
        "gigabytes": run.gigabytes,
        "modelled_gigabytes": 0.35 + inversion_bytes(summary["pixels"], summary["patterns"]) / 1e9,
        "steps": summary["iterations"],
        "dice": summary["dice"],
        **{f"{stage}_seconds": value for stage, value in summary["seconds"].items()},
    }


def growth(repeats: int) -> Iterator[Row]:
    for pixels, runs in ((5224, repeats), (52_000, min(repeats, 3)), (200_000, 1)):
        yield _size_row(
            [run_example("single-disk", {"inversion.pixels": pixels}) for _ in range(runs)]
        )


def large(_: int) -> Iterator[Row]:
    yield _size_row([run_example("single-disk", {"patterns.modes": 32})])
    yield _size_row([run_example("ball", {"patterns.degree": 6, "inversion.pixels": 100_000})])


def million(_: int) -> Iterator[Row]:
    """Beside the first release, which is taken from the clone's history."""
    keys, root = {"inversion.pixels": 1_000_000}, Path(__file__).parents[2]
    yield _size_row([now := run_example("single-disk", keys)])
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.check_output(["git", "-C", root, "archive", _FIRST_RELEASE, "helmfx"])
        subprocess.run(["tar", "-xC", folder], input=files, check=True)
        then = run_example("single-disk", keys, {"PYTHONPATH": folder})
    yield _size_row([then]) | {"release": _FIRST_RELEASE, "ratio": now.seconds / then.seconds}
