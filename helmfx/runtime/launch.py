"""Start ranks, and tell from the environment how this process was started. Starts no MPI."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from helmfx.model import InputError
from helmfx.runtime.cores import own_cores, within_quota
from helmfx.runtime.supervisor import supervise

HOW_TO_INSTALL = (
    "on Linux x86-64 run `pip install '.[binary]'` in the helmfx folder; elsewhere use "
    "`conda env create` there, which takes DOLFINx and slepc4py from conda-forge, or the Dockerfile"
)
NO_SPINNING = {
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
    "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "256",
}
"""For MPICH with more ranks than cores. Open MPI yields by itself, and ignores these."""

_RELAUNCHED = "HELMFX_RELAUNCHED"
_RANK = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZE = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_ALLOCATIONS = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "PE_HOSTFILE")
_MOST_RANKS_A_CORE = 8  # a choice: it allows some oversubscription, and stops a slip in -n


def _first_number(names: Sequence[str], default: int) -> int:
    settings = (os.environ.get(name, "") for name in names)
    return next((int(setting) for setting in settings if setting.isdecimal()), default)


def _in_srun() -> bool:
    """Whether this is a task of srun; a batch script or an interactive shell is none.

    Whatever is started from such a shell inherits its variables, so those cannot tell.
    """
    if "SLURM_STEP_NUM_TASKS" not in os.environ:
        return False
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return True
    return not _has_terminal() and not _in_batch_script()


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY))
    except OSError:
        return os.isatty(0)
    return True


def _in_batch_script() -> bool:
    """Slurm's daemon for a step calls itself "slurmstepd: [JOB.STEP]"."""
    import psutil

    with suppress(psutil.Error):
        titles = (" ".join(each.cmdline()) for each in psutil.Process().parents())
        return ".batch]" in next((each for each in titles if each.startswith("slurmstepd")), "")
    return False


def launched_rank() -> int:
    """This process's rank, as its launcher gave it."""
    return _first_number((*_RANK, "SLURM_PROCID") if _in_srun() else _RANK, 0)


def launched_size() -> int:
    """How many processes the launcher started."""
    return _first_number((*_SIZE, "SLURM_STEP_NUM_TASKS") if _in_srun() else _SIZE, 1)


def is_crowded() -> bool:
    """Whether MPICH's launcher put more ranks on this machine than it has cores."""
    return _first_number(("MPI_LOCALNRANKS",), 1) > within_quota(os.cpu_count() or 1)


def require_dolfinx() -> None:
    if importlib.util.find_spec("dolfinx") is None:
        raise InputError(f"DOLFINx is not installed; {HOW_TO_INSTALL}")


def check_one_job(size: int) -> None:
    """Refuse to be one of several copies that each take themselves for a job of `size` ranks."""
    if launched_size() > size:
        raise wrong_launcher()


def wrong_launcher() -> InputError:
    cure = f"use `helmfx -n {launched_size()}` without mpirun, or the mpirun of mpi4py's own MPI"
    if os.environ.get(_RELAUNCHED):
        cure = "set HELMFX_MPIEXEC to the mpiexec of mpi4py's own MPI"
    elif _in_srun():
        cure = "give srun --mpi=pmix or --mpi=pmi2, whichever your MPI speaks"
    return InputError(
        "the launcher belongs to another MPI than mpi4py's, so it starts separate copies in place "
        f"of one job; {cure}"
    )


def matching_mpiexec() -> str:
    """The `mpiexec` of the MPI library that mpi4py loads; another one would start serial copies."""
    if chosen := os.environ.get("HELMFX_MPIEXEC"):
        if found := shutil.which(chosen):
            return found
        raise InputError(f"HELMFX_MPIEXEC = {chosen} is not a program; correct it or unset it")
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


def mpi_environment(ranks: int, launcher: str | None = None) -> dict[str, str]:
    """The environment for `ranks` ranks: more ranks than cores may start, and do not spin."""
    crowded = NO_SPINNING if ranks > within_quota(len(own_cores())) else {}
    return _oversubscription(launcher) | crowded | dict(os.environ)


def _oversubscription(known: str | None) -> dict[str, str]:
    """Else Open MPI refuses more ranks than physical cores. Version 6 warns of the older names."""
    with suppress(InputError, OSError):
        if (launcher := Path(known or matching_mpiexec())).with_name("ompi_info").exists():
            said = subprocess.run([launcher, "--version"], capture_output=True, check=False).stdout
            if (found := re.search(rb"Open MPI\) (\d+)", said)) and int(found[1]) >= 6:
                return {"PRTE_MCA_mapby": ":oversubscribe"}
    return {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }


def use_ranks(ranks: int | None) -> None:
    """Carry out `-n`: run this command under `mpiexec` and exit, unless the ranks run already."""
    if ranks is None or ranks == launched_size() or os.environ.get(_RELAUNCHED):
        return
    if launched_size() > 1:
        raise InputError(f"-n {ranks} was given under mpirun -n {launched_size()}; use just one")
    require_dolfinx()
    cores = len(own_cores())
    if ranks > _MOST_RANKS_A_CORE * cores and not any(name in os.environ for name in _ALLOCATIONS):
        raise InputError(
            f"-n {ranks}: too many ranks for the {cores} cores here; use -n {cores}, "
            "or start the ranks with mpiexec yourself"
        )
    # -P keeps a folder named helmfx in the working directory from hiding the package.
    rank = [sys.executable, "-P", "-m", "helmfx", *sys.argv[1:]]
    command = [matching_mpiexec(), "-n", str(ranks), *rank]
    sys.exit(supervise(command, mpi_environment(ranks, command[0]) | {_RELAUNCHED: "1"}))
