"""What every parallel command does first: start the ranks and read the case."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from helmfx.cli._progress import showing_progress
from helmfx.runtime._launch import check_one_job, use_ranks
from helmfx.runtime._petsc_options import check_prefixes, warn_of_unused

if TYPE_CHECKING:
    from helmfx.model._case import Case
    from helmfx.runtime._mpi import Comm


@contextmanager
def parallel_job(ranks: int | None) -> Iterator["Comm"]:
    """Yield the communicator of all ranks, with progress showing on rank 0."""
    use_ranks(ranks)
    from helmfx.runtime._mpi import communicator

    comm = communicator(None)
    check_one_job(comm.size)
    with showing_progress(enabled=comm.rank == 0):
        import helmfx.runtime._fenics  # noqa: F401 - PETSc reads its options as it loads

        check_prefixes()
        yield comm
    warn_of_unused()


def read_case(comm: "Comm", source: str, settings: list[str] | None, allow_geo: bool) -> "Case":
    """Collective."""
    from helmfx.files._case import load_case
    from helmfx.files._overrides import parse_setting
    from helmfx.runtime._ranks import from_root

    overrides = dict(parse_setting(setting) for setting in settings or ())
    return from_root(comm, lambda: load_case(source, overrides, allow_geo=allow_geo))
