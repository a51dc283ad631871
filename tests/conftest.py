"""One suite for one rank and three: `mpiexec -n 3 pytest -m collective` reruns the marked part."""

import gc
import os
import sys

import pytest
from hypothesis import settings

from helmfx.runtime.launch import launched_size

settings.register_profile("helmfx", derandomize=True, deadline=None, database=None)
settings.load_profile("helmfx")


def is_slow(item):
    """The mark may name parts of the parameters' ids, or hold only `on_ranks` beyond the first."""
    return any(
        (not mark.args or any(part in item.name for part in mark.args))
        and (not mark.kwargs.get("on_ranks") or launched_size() > 1)
        for mark in item.iter_markers("slow")
    )


def pytest_collection_modifyitems(items):
    gc.freeze()  # else each collection of garbage would go through all the modules
    for item in items:
        if is_slow(item) and not os.environ.get("HELMFX_SLOW_TESTS"):
            item.add_marker(pytest.mark.skip(reason="slow; set HELMFX_SLOW_TESTS=1"))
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
