"""MPI, started once and in the order that the binary DOLFINx build needs."""

import importlib
import importlib.util
import os
import sys

from helmfx.model._errors import InputError
from helmfx.runtime._abort import abort_on_uncaught_errors, running_world
from helmfx.runtime._launch import (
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


require_dolfinx()
if is_crowded():
    os.environ.update(NO_SPINNING | dict(os.environ))
try:
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules:
        _start_under_open_mpi()
    if importlib.util.find_spec("dolfinx_solver") is not None:
        # The wheel's MPICH probes for network hardware, which fails on some hosts.
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")
        os.environ.setdefault("UCX_DEBUG_SIGNO", "0")  # else SIGHUP turns on a log
        importlib.import_module("dolfinx_solver")
    from mpi4py import MPI
except (ImportError, RuntimeError) as error:
    raise InputError(f"MPI does not load ({error}); {HOW_TO_INSTALL}") from error
if running_world() is not None:
    abort_on_uncaught_errors()

type Comm = MPI.Intracomm

__all__ = ["MPI", "Comm", "communicator"]


def communicator(comm: Comm | None) -> Comm:
    """The given communicator, or else all ranks."""
    return MPI.COMM_WORLD if comm is None else comm
