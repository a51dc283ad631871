"""MPI, started once and in the order that the binary DOLFINx build needs."""

import importlib
import importlib.util
import os

from helmfx.model._errors import InputError

HOW_TO_INSTALL = (
    "DOLFINx is not installed; on Linux x86-64 run `pip install '.[binary]'` in the helmfx folder, "
    "or use conda-forge's fenics-dolfinx with slepc4py"
)

if importlib.util.find_spec("dolfinx") is None:
    raise InputError(HOW_TO_INSTALL)
if importlib.util.find_spec("dolfinx_solver") is not None:
    # The wheel's MPICH probes for network hardware, which fails on some hosts.
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")
    importlib.import_module("dolfinx_solver")

from mpi4py import MPI  # noqa: E402

type Comm = MPI.Intracomm

__all__ = ["MPI", "Comm", "communicator"]


def communicator(comm: Comm | None) -> Comm:
    """The given communicator, or else all ranks."""
    return MPI.COMM_WORLD if comm is None else comm
