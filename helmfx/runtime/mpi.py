"""MPI, started once and in the order that the binary DOLFINx build needs."""

import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from helmfx.model import InputError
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


@contextmanager
def _environment_defaults(defaults: Mapping[str, str]) -> Iterator[None]:
    """MPI reads its settings as it starts, so they need not stay in the caller's environment."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


_is_binary = importlib.util.find_spec("dolfinx_solver") is not None
_settings = {"UCX_DEBUG_SIGNO": "0"} | (NO_SPINNING if is_crowded() else {})  # else SIGHUP logs
if _is_binary:
    _settings["UCX_TLS"] = "self,sm,tcp"  # probing for other hardware fails on some hosts
try:
    with _environment_defaults(_settings):
        if "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules:
            _start_under_open_mpi()
        from mpi4py import MPI

        if _is_binary:
            importlib.import_module("dolfinx_solver")
except (ImportError, RuntimeError) as error:
    require_dolfinx()
    raise InputError(f"MPI does not load ({error}); {HOW_TO_INSTALL}") from error

require_dolfinx()  # only now: the other ranks would wait for one that left before MPI started

type Comm = MPI.Intracomm

__all__ = ["MPI", "Comm", "communicator", "private_part"]


def communicator(comm: Comm | None) -> Comm:
    """The given communicator, or else all ranks."""
    return MPI.COMM_WORLD if comm is None else comm


def _free_parts(comm: Any, key: int, parts: dict[int, Comm]) -> None:
    for part in parts.values():
        part.Free()


_PARTS = MPI.Comm.Create_keyval(delete_fn=_free_parts)


def private_part(comm: Comm, groups: int = 1) -> Comm:
    """This rank's communicator among so many `groups` of neighbouring ranks. Collective.

    No user's code talks on it. MPI has a limited number of communicators, so each is made once,
    and is freed with `comm`.
    """
    parts: Any = comm.Get_attr(_PARTS)
    if parts is None:
        comm.Set_attr(_PARTS, parts := {})
    if groups not in parts:
        parts[groups] = comm.Split(comm.rank * groups // comm.size)
    return parts[groups]
