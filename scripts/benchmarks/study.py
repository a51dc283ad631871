"""A study of noise draws on two ranks, against a plain loop over them.

The loop is one process with one thread: it sets the case up once, reconstructs from each draw, and
writes its files. The study is the whole command, with its files, table and report. `best_ratio` is
what this machine allows: that of two such loops side by side, with half the draws each. All are
timed from start to exit. A shorter study comes first, for the memory, and fills the caches.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import tomli_w
from measuring import Row, run_helmfx, seconds

_CASE, _DRAWS = "single-disk", 40
_LOOP = f"""
import pathlib, sys
import helmfx
from helmfx.formats.result import write_data_files
from helmfx.forward.cache import Cache
from helmfx.workflows.reconstruction import run_with

cache = Cache()
for seed in range(int(sys.argv[1])):
    result = run_with(cache, helmfx.load_case("{_CASE}", {{"noise.seed": seed}}))
    write_data_files(result, pathlib.Path(sys.argv[2]))
"""


def against_a_loop(repeats: int) -> Iterator[Row]:
    few_gigabytes = _study(_DRAWS // 4)[1]
    rounds = [(*_study(_DRAWS), _loops(1), _loops(2)) for _ in range(repeats)]
    ratios = [study / loop for study, _, loop, _ in rounds]
    yield {
        "seconds": median(study for study, *_ in rounds),
        "ratio": median(ratios),
        "least_ratio": min(ratios),
        "greatest_ratio": max(ratios),
        "best_ratio": median(halves / loop for *_, loop, halves in rounds),
        "gigabytes": rounds[0][1],
        "gigabytes_at_a_quarter_of_the_runs": few_gigabytes,
    }


def _loops(count: int) -> float:
    """The seconds in which so many loops side by side do all draws."""
    one_thread = os.environ | {"HELMFX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def loop(_: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-P", "-c", _LOOP, str(_DRAWS // count), folder]
            subprocess.run(command, env=one_thread, check=True)

    with ThreadPoolExecutor() as pool:
        return seconds(lambda: list(pool.map(loop, range(count))))


def _study(draws: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.toml")
        file.write_text(tomli_w.dumps({"case": _CASE, "sweep": {"noise.seed": list(range(draws))}}))
        return run_helmfx(["study", file, "-o", folder, "-n", 2])
