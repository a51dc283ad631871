"""Start ranks, and tell from the environment how this process was started. Loads no MPI."""

import os
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from helmfx.model._errors import InputError

_RELAUNCHED = "HELMFX_RELAUNCHED"
_RANK = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZE = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")


def _first_number(names: Sequence[str], default: int) -> int:
    settings = (os.environ.get(name, "") for name in names)
    return next((int(setting) for setting in settings if setting.isdecimal()), default)


def launched_rank() -> int:
    """This process's rank, as its launcher gave it."""
    return _first_number(_RANK, 0)


def launched_size() -> int:
    """How many processes the launcher started."""
    return _first_number(_SIZE, 1)


def matching_mpiexec() -> str:
    """The `mpiexec` of the MPI library that mpi4py loads; another one would start serial copies."""
    candidates = [Path(sys.prefix, "bin", "mpiexec")]  # pip's MPICH, and conda
    if not candidates[0].exists():
        candidates += [place / "bin" / "mpiexec" for place in _mpi_prefixes()]
    found = next((str(path) for path in candidates if path.exists()), shutil.which("mpiexec"))
    if found is None:
        raise InputError("-n: no mpiexec was found; put your MPI's on PATH, or use srun helmfx …")
    return found


def _mpi_prefixes() -> list[Path]:
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        from mpi4py import MPI  # noqa: F401 - loads the library

        mapped = Path("/proc/self/maps").read_text().split()
    except (ImportError, RuntimeError, OSError):
        return []
    libraries = {Path(word) for word in mapped if Path(word).name.startswith("libmpi.")}
    return [prefix for library in sorted(libraries) for prefix in library.parents[1:3]]


def mpi_environment(ranks: int) -> dict[str, str]:
    """The environment for `ranks` ranks: more ranks than cores may start, and do not spin."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    crowded = {
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return (crowded if ranks > (cores or 1) else {}) | dict(os.environ)


def use_ranks(ranks: int | None) -> None:
    """Carry out `-n`: replace this process by `mpiexec`, unless the ranks are running already."""
    if ranks is None or ranks == launched_size() or os.environ.get(_RELAUNCHED):
        return
    if launched_size() > 1:
        raise InputError(f"-n {ranks} was given under mpirun -n {launched_size()}; use just one")
    _relaunch(ranks)


def _relaunch(ranks: int) -> NoReturn:
    mpiexec = matching_mpiexec()
    # -P keeps a folder named helmfx in the working directory from hiding the package.
    command = [mpiexec, "-n", str(ranks), sys.executable, "-P", "-m", "helmfx", *sys.argv[1:]]
    os.execve(mpiexec, command, mpi_environment(ranks) | {_RELAUNCHED: "1"})
