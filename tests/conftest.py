"""One suite for one rank and three: `mpiexec -n 3 pytest -m collective` reruns the marked part."""

import gc
import os
import sys
from itertools import groupby

import pytest
from hypothesis import settings

from helmfx.runtime.launch import launched_size

settings.register_profile("helmfx", derandomize=True, deadline=None, database=None)
settings.load_profile("helmfx")


def is_marked_slow(item):
    """The mark may name parts of the parameters' ids, or hold only `on_ranks` beyond the first."""
    return any(
        (not mark.args or any(part in item.name for part in mark.args))
        and (not mark.kwargs.get("on_ranks") or launched_size() > 1)
        for mark in item.iter_markers("slow")
    )


def slow_ones(items):
    """On several ranks, they include all but the first and the last parameters of each test."""
    slow = set(filter(is_marked_slow, items))
    for _, cases in groupby(items, lambda item: item.nodeid.partition("[")[0]):
        slow.update(list(cases)[1:-1] if launched_size() > 1 else ())
    return slow


def pytest_collection_modifyitems(config, items):
    """HELMFX_SLOW_TESTS is unset for the quick tests, "only" for the others, and else for all."""
    gc.freeze()  # else each collection of garbage would go through all the modules
    wanted, slow = os.environ.get("HELMFX_SLOW_TESTS"), slow_ones(items)
    left_out = {None: slow, "": slow, "only": set(items) - slow}.get(wanted, set())
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]
    for item in items:
        # Hypothesis draws on the constants of the loaded modules, which differ between the ranks.
        if item.get_closest_marker("collective") and hasattr(item.obj, "hypothesis"):
            raise pytest.UsageError(f"{item.nodeid} is collective, so give it fixed seeds")


@pytest.fixture
def comm():
    from helmfx.runtime.mpi import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """A temporary folder that is the same on all ranks."""
    return comm.bcast(tmp_path)


@pytest.fixture(autouse=True)
def _ranks_end_together():
    """PETSc's parallel objects must die on all ranks at once."""
    yield
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        gc.collect()
        mpi.COMM_WORLD.Barrier()
