"""Users' own scripts under mpiexec."""

import sys

import pytest
from support.jobs import execute, on_three_ranks

SCRIPT = """
import sys
from helmfx.runtime._mpi import MPI

if str(MPI.COMM_WORLD.rank) in sys.argv[1]:
    raise ValueError("the user's own mistake")
MPI.COMM_WORLD.Barrier()
"""


@pytest.mark.parametrize("ranks", ["12", "012"])
def test_an_uncaught_exception_ends_the_job_with_one_traceback(ranks):
    done = execute(on_three_ranks(sys.executable, "-c", SCRIPT, ranks))
    assert done.returncode == 1
    assert done.stderr.count("Traceback") == 1
    assert done.stderr.endswith("ValueError: the user's own mistake\n")
