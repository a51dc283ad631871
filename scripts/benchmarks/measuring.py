"""Time functions and whole commands."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

type Row = dict[str, Any]


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(functions: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Each function's median time. They take turns, so that a drift of the machine hits all."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [median(column) for column in zip(*rounds, strict=True)]


@dataclass(frozen=True)
class Finished:
    """A command's time from start to exit, the peak memory of its largest process, and summary."""

    seconds: float
    gigabytes: float
    summary: dict[str, Any]


def run_example(
    name: str,
    keys: Mapping[str, object] | None = None,
    *,
    ranks: int = 1,
    environment: Mapping[str, str] | None = None,
) -> Finished:
    """`helmfx run`, with one thread a rank."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-P",
            "-m",
            "helmfx",
            "run",
            name,
            "-o",
            folder,
            "-n",
            str(ranks),
        ]
        for key, value in (keys or {}).items():
            command += ["--set", f"{key}={json.dumps(value)}"]
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | dict(environment or {})
        log = Path(folder, "log")
        with log.open("w") as output:
            start = time.perf_counter()
            job = subprocess.Popen(command, env=settings, stdout=output, stderr=output)
            _, status, usage = os.wait4(job.pid, 0)
        elapsed, job.returncode = time.perf_counter() - start, status
        if status:
            sys.exit(log.read_text())
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Finished(elapsed, usage.ru_maxrss * 1024 / 1e9, summary)
