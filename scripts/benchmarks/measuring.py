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

_IMPORTS = """
import importlib.util
if importlib.util.find_spec("dolfinx_solver"): import dolfinx_solver
import dolfinx, cvxpy, matplotlib.pyplot
"""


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

    @property
    def computing(self) -> float:
        """The seconds of the stages alone, without imports and files."""
        return sum(self.summary["seconds"].values())


def import_the_libraries() -> None:
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1", "UCX_TLS": "self,sm,tcp"}
    subprocess.run([sys.executable, "-c", _IMPORTS], env=settings, check=True)


def run_helmfx(
    arguments: Sequence[object], environment: Mapping[str, str] | None = None
) -> tuple[float, float]:
    """The command's seconds, and the peak gigabytes of its largest process."""
    command = [sys.executable, "-P", "-m", "helmfx", *map(str, arguments)]
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | dict(environment or {})
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        job = subprocess.Popen(command, env=settings, stdout=log, stderr=log)
        _, job.returncode, usage = os.wait4(job.pid, 0)
        elapsed = time.perf_counter() - start
        if job.returncode:
            log.seek(0)
            sys.exit(log.read())
    return elapsed, usage.ru_maxrss * 1024 / 1e9


def run_example(
    name: str,
    keys: Mapping[str, object] | None = None,
    environment: Mapping[str, str] | None = None,
    *,
    data: Path | None = None,
    ranks: int = 1,
) -> Finished:
    with tempfile.TemporaryDirectory() as folder:
        arguments: list[object] = ["reconstruct", "--data", data] if data else ["run"]
        arguments += [name, "-o", folder, "-n", ranks]
        for key, value in (keys or {}).items():
            arguments += ["--set", f"{key}={json.dumps(value)}"]
        costs = run_helmfx(arguments, environment)
        return Finished(*costs, json.loads(Path(folder, "summary.json").read_text()))
