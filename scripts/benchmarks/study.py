"""A study of noise draws on two ranks, against a plain loop over them.

The loop is one process with one thread: it sets the case up once, reconstructs from each draw, and
writes nothing; a second one writes each run's files. The study is the whole command, with its
files, table and report. All are timed from start to exit. A shorter study comes first, for the
memory, and fills the compilation cache.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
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
for seed in range({_DRAWS}):
    result = run_with(cache, helmfx.load_case("{_CASE}", {{"noise.seed": seed}}))
    for folder in sys.argv[1:]:
        write_data_files(result, pathlib.Path(folder))
"""


def against_a_loop(repeats: int) -> Iterator[Row]:
    few_gigabytes = _study(_DRAWS // 4)[1]
    with tempfile.TemporaryDirectory() as folder:
        loops = (_loop, lambda: _loop(folder))
        pairs = [(*_study(_DRAWS), *map(seconds, loops)) for _ in range(repeats)]
    pairs.sort(key=lambda pair: pair[0] / pair[2])
    study, gigabytes, loop, _ = pairs[repeats // 2]
    yield {
        "seconds": study,
        "loop_seconds": loop,
        "ratio": study / loop,
        "least_ratio": pairs[0][0] / pairs[0][2],
        "greatest_ratio": pairs[-1][0] / pairs[-1][2],
        "ratio_to_a_loop_that_writes": median(pair[0] / pair[3] for pair in pairs),
        "gigabytes": gigabytes,
        "gigabytes_at_a_quarter_of_the_runs": few_gigabytes,
    }


def _loop(*folder: str) -> None:
    one_thread = os.environ | {"HELMFX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-P", "-c", _LOOP, *folder], env=one_thread, check=True)


def _study(draws: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.toml")
        file.write_text(tomli_w.dumps({"case": _CASE, "sweep": {"noise.seed": list(range(draws))}}))
        return run_helmfx(["study", file, "-o", folder, "-n", 2])
