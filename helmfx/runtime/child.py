"""Run a script in a process of its own, for libraries that may crash or hang on a damaged file.

This file is also what the child starts with. It and the scripts import nothing of helmfx, so they
start quickly and cannot start MPI.
"""

import json
import math
import os
import re
import resource
import runpy
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

# With these, a library in the child would take itself for a rank of the parent's MPI job.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "I_MPI_", "MPIR_", "SLURM_")
_REPORT, _ERRORS = "report.json", "errors.txt"
# What C, C++, Rust, HDF5, netCDF, OpenBLAS and the loader say when they are refused memory.
_NO_MEMORY = re.compile(
    r"bad_alloc|memory allocation|(?:out of|allocate) memory|MemoryError|failed to map segment",
    re.IGNORECASE,
)


def run_script(script: Path, folder: Path, seconds: float, *arguments: Any) -> Any:
    """What the script's `main(*arguments)` returns when run in `folder`; both pass as JSON.

    Raises `TimeoutError` after `seconds`, `ModuleNotFoundError` if a library is missing,
    `MemoryError` if memory runs out, and `ChildProcessError` for any other failure.
    """
    from helmfx.runtime.control_groups import machine_memory  # here, where the child never comes

    # A chosen share, which leaves the rest to the parent and to other programs.
    memory = int(machine_memory()) // 2
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path if p)
    environment["OPENBLAS_NUM_THREADS"] = "1"
    (folder / _REPORT).unlink(missing_ok=True)  # an earlier script's
    (folder / "arguments.json").write_text(json.dumps(arguments))
    with (
        (folder / _ERRORS).open("w+b") as errors,
        subprocess.Popen(
            [sys.executable, "-P", __file__, script, str(seconds), str(memory)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=folder,
            env=environment,
        ) as child,
    ):
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"no result after {seconds:g} s") from None
        finally:
            child.kill()
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - 1000))
        last_words = errors.read().decode(errors="replace")
    report = {"error": "the library that reads it stopped early"}
    if child.returncode == 0 and (folder / _REPORT).exists():
        report = json.loads((folder / _REPORT).read_text())
    if "result" in report:
        return report["result"]
    if "missing" in report:
        raise ModuleNotFoundError(name=report["missing"])
    # The kernel frees memory with SIGKILL; a library that crashes ends by another signal.
    if child.returncode == -signal.SIGKILL or _NO_MEMORY.search(report["error"] + last_words):
        raise MemoryError
    raise ChildProcessError(report["error"])


def _end_with_parent() -> None:
    os.read(0, 1)  # returns when the parent's end of the pipe closes
    os._exit(1)


def _serve(script: str, seconds: str, memory: str) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # For an orphan stuck in a library that does not let the thread run.
    # A chosen 5 s lets the parent's timeout come first; 1e8 keeps the time within a C int.
    signal.alarm(math.ceil(min(float(seconds), 1e8)) + 5)
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if soft == resource.RLIM_INFINITY:
        with suppress(ValueError, OSError):  # macOS refuses this limit
            resource.setrlimit(resource.RLIMIT_DATA, (int(memory), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    arguments = json.loads(Path("arguments.json").read_text())
    try:
        report = {"result": runpy.run_path(script)["main"](*arguments)}
    except ModuleNotFoundError as error:
        report = {"missing": error.name}
    except Exception as error:  # gmsh raises nothing more specific
        report = {"error": str(error) or type(error).__name__}
        # When an allocation fails, gmsh gives no reason. The half is a chosen margin.
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        is_near_limit = 0 < resource.getrlimit(resource.RLIMIT_DATA)[0] < 2 * peak
        if isinstance(error, MemoryError) or (is_near_limit and not str(error)):
            report = {"error": "out of memory"}
    Path(_REPORT).write_text(json.dumps(report))
    os._exit(0)  # a library's own clean-up may fail too


if __name__ == "__main__":
    _serve(*sys.argv[1:])
