"""MPI, started once and in the order that the binary DOLFINx build needs."""

import importlib
import importlib.util
import os
import sys

from helmfx.model import InputError
from helmfx.runtime.abort import abort_on_uncaught_errors, running_world
from helmfx.runtime.launch import (
    HOW_TO_INSTALL,
    NO_SPINNING,
    is_crowded,
    require_dolfinx,
    wrong_launcher,
)


def _start_under_open_mpi() -> None:
    """Look at the library first: under Open MPI's launcher, MPICH crashes as it starts."""
    import mpi4py

    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI

    if "MPICH" in MPI.get_vendor()[0]:
        raise wrong_launcher()
    MPI.Init_thread()


_is_binary = importlib.util.find_spec("dolfinx_solver") is not None
if _is_binary:
    os.environ.setdefault(
        "UCX_TLS", "self,sm,tcp"
    )  # probing for other hardware fails on some hosts
    os.environ.setdefault("UCX_DEBUG_SIGNO", "0")  # else SIGHUP turns on a log
if is_crowded():
    os.environ.update(NO_SPINNING | dict(os.environ))
try:
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules:
        _start_under_open_mpi()
    from mpi4py import MPI

    if _is_binary:
        importlib.import_module("dolfinx_solver")
except (ImportError, RuntimeError) as error:
    require_dolfinx()
    raise InputError(f"MPI does not load ({error}); {HOW_TO_INSTALL}") from error
if running_world() is not None:
    abort_on_uncaught_errors()
require_dolfinx()  # only now: the other ranks would wait for one that left before MPI started

type Comm = MPI.Intracomm

__all__ = ["MPI", "Comm", "communicator"]


def communicator(comm: Comm | None) -> Comm:
    """The given communicator, or else all ranks."""
    return MPI.COMM_WORLD if comm is None else comm
