"""Run a script in a process of its own, for libraries that may crash or hang on a damaged file.

This file is also what the child starts with. It and the scripts import nothing of helmfx, so they
start quickly and cannot start MPI.
"""

import json
import math
import os
import resource
import runpy
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

# With these, a library in the child would take itself for a rank of the parent's MPI job.
_LAUNCHER_PREFIXES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "I_MPI_", "MPIR_", "SLURM_")
_REPORT = "report.json"


def run_script(script: Path, folder: Path, seconds: float, *arguments: Any) -> Any:
    """What the script's `main(*arguments)` returns when run in `folder`; both pass as JSON.

    Raises `TimeoutError` after `seconds`, `ModuleNotFoundError` if a library is missing, and
    `ChildProcessError` for any other failure.
    """
    from helmfx.runtime.control_groups import machine_memory  # here, where the child never comes

    # A chosen share, which leaves the rest to the parent and to other programs.
    memory = int(machine_memory()) // 2
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_PREFIXES)}
    environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path if p)
    environment["OPENBLAS_NUM_THREADS"] = "1"
    (folder / "arguments.json").write_text(json.dumps(arguments))
    with subprocess.Popen(
        [sys.executable, "-P", __file__, script, str(seconds), str(memory)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=folder,
        env=environment,
    ) as child:
        try:
            child.wait(seconds)
        except subprocess.TimeoutExpired:
            raise TimeoutError(f"no result after {seconds:g} s") from None
        finally:
            child.kill()
    if not (folder / _REPORT).exists():
        raise ChildProcessError("the library that reads it stopped early")
    report = json.loads((folder / _REPORT).read_text())
    if "missing" in report:
        raise ModuleNotFoundError(name=report["missing"])
    if "error" in report:
        raise ChildProcessError(report["error"])
    return report["result"]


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
        resource.setrlimit(resource.RLIMIT_DATA, (int(memory), hard))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    arguments = json.loads(Path("arguments.json").read_text())
    try:
        report = {"result": runpy.run_path(script)["main"](*arguments)}
    except ModuleNotFoundError as error:
        report = {"missing": error.name}
    except Exception as error:  # gmsh raises nothing more specific
        report = {"error": str(error) or type(error).__name__}
    Path(_REPORT).write_text(json.dumps(report))
    os._exit(0)  # a library's own clean-up may fail too


if __name__ == "__main__":
    _serve(*sys.argv[1:])
