"""What every parallel command does first: start the ranks and read the case."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from helmfx.cli.progress import showing_progress
from helmfx.runtime import check_one_job, check_prefixes, use_ranks, warn_of_unused

if TYPE_CHECKING:
    from helmfx.model import Case
    from helmfx.runtime import Comm


@contextmanager
def parallel_job(ranks: int | None) -> Iterator["Comm"]:
    """Yield the communicator of all ranks, with progress showing on rank 0."""
    use_ranks(ranks)
    from helmfx.runtime import allow_rebinding, communicator

    comm = communicator(None)
    check_one_job(comm.size)
    allow_rebinding()
    with showing_progress(enabled=comm.rank == 0):
        from helmfx.runtime import PETSc  # noqa: F401 - PETSc reads its options as it loads

        check_prefixes()
        yield comm
    warn_of_unused()


def read_case(comm: "Comm", source: str, settings: list[str] | None, allow_geo: bool) -> "Case":
    """Collective."""
    from helmfx.formats import load_case, parse_setting
    from helmfx.runtime import from_root

    overrides = dict(parse_setting(setting) for setting in settings or ())
    return from_root(comm, lambda: load_case(source, overrides, allow_geo=allow_geo))
