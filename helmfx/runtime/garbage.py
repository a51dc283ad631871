"""Free parallel PETSc objects, which Python's own collector may only set aside.

PETSc destroys them when all ranks clean up their communicator. A DOLFINx mesh has a private one
that dies with the mesh, so its matrices and factors would stay for ever unless we remember it.
"""

import weakref
from typing import Any, NamedTuple

from helmfx.runtime.fenics import PETSc
from helmfx.runtime.mpi import Comm


class _Watched(NamedTuple):
    comm: Comm
    mesh: weakref.ref[Any]
    anchor: Any  # a PETSc object that keeps PETSc's copy of the mesh's communicator alive


_watched: list[_Watched] = []


def watch(comm: Comm, mesh: Any) -> None:
    """Have `collect_garbage` look after a mesh that was made on `comm`. Collective."""
    if comm.size > 1:
        _watched.append(_Watched(comm, weakref.ref(mesh), PETSc.Vec().create(mesh.comm)))


def collect_garbage(comm: Comm) -> None:
    """Free what all ranks have let go of. Collective."""
    PETSc.garbage_cleanup(comm)
    for entry in [entry for entry in _watched if entry.comm is comm]:
        is_gone = all(comm.allgather(entry.mesh() is None))
        PETSc.garbage_cleanup(entry.anchor.comm)
        if is_gone:
            _watched[:] = [other for other in _watched if other is not entry]
            entry.anchor.destroy()
