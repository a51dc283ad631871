"""Time a study of noise draws against a plain loop over them, and watch its memory.

    python scripts/benchmarks/study.py [--draws 40] [--ranks 2] [--case single-disk]

The loop is one process with one thread: it sets the case up once, reconstructs from each draw, and
writes nothing. The study is the whole command, with its files, table and report. Both are timed
from start to exit. A shorter study comes first, for the memory, and fills the compilation cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import tomli_w

_LOOP = """
import sys, time
import helmfx
from helmfx.workflows._bench import Store
from helmfx.workflows._reconstruct import run_with

store, started = Store(), time.perf_counter()
for seed in range(int(sys.argv[2])):
    run_with(store, helmfx.load_case(sys.argv[1], {"noise.seed": seed}))
print(time.perf_counter() - started)
"""


def run(draws: int = 40, ranks: int = 2, case: str = "single-disk") -> dict[str, Any]:
    """`ratio` is the study's time over the loop's; the target is 0.65 for 40 draws on 2 ranks."""
    few = max(draws // 4, ranks)
    _, few_bytes = _study(case, few, ranks)
    study_seconds, study_bytes = _study(case, draws, ranks)
    one_thread = os.environ | {"HELMFX_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    started = time.perf_counter()
    inner = subprocess.check_output(
        [sys.executable, "-P", "-c", _LOOP, case, str(draws)], env=one_thread
    )
    loop_seconds = time.perf_counter() - started
    return {
        "draws": draws,
        "ranks": ranks,
        "study_seconds": study_seconds,
        "loop_seconds": loop_seconds,
        "loop_seconds_without_imports": float(inner),
        "ratio": study_seconds / loop_seconds,
        f"peak_megabytes_of_a_rank_at_{few}_draws": few_bytes / 1e6,
        "peak_megabytes_of_a_rank": study_bytes / 1e6,
    }


def _study(case: str, draws: int, ranks: int) -> tuple[float, int]:
    """The seconds, and the largest resident memory that any one process had."""
    with tempfile.TemporaryDirectory() as folder:
        file, name = (
            Path(folder, "study.toml"),
            Path(case).absolute() if Path(case).is_file() else case,
        )
        file.write_text(
            tomli_w.dumps({"case": str(name), "sweep": {"noise.seed": list(range(draws))}})
        )
        command = [
            sys.executable,
            "-P",
            "-m",
            "helmfx",
            "study",
            file,
            "-o",
            folder,
            "-n",
            str(ranks),
        ]
        started, peak = time.perf_counter(), 0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
            while job.poll() is None:
                with suppress(psutil.Error, subprocess.TimeoutExpired):
                    parent = psutil.Process(job.pid)
                    family = [parent, *parent.children(recursive=True)]
                    peak = max(peak, *(each.memory_info().rss for each in family))
                    job.wait(0.25)
        seconds = time.perf_counter() - started
    if job.returncode:
        sys.exit(job.returncode)
    return seconds, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--ranks", type=int, default=2)
    parser.add_argument("--case", default="single-disk")
    for name, value in run(**vars(parser.parse_args())).items():
        print(f"{name:<45}{value:.4g}")


if __name__ == "__main__":
    main()
