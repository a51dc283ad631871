"""Users' own scripts, and their own mpiexec."""

import sys

import pytest
from support.commands import error_of
from support.jobs import HELMFX, execute, on_three_ranks

SCRIPT = """
import sys
import helmfx
from helmfx.runtime.mpi import MPI

helmfx.abort_on_uncaught_errors()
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


def test_a_rank_on_a_machine_without_dolfinx_ends_the_job(tmp_path):
    hide = "sys.modules['dolfinx'] = None"
    code = (
        f"import sys\nfrom helmfx.runtime.launch import launched_rank\nif launched_rank(): {hide}"
    )
    (tmp_path / "sitecustomize.py").write_text(code)
    done = execute(on_three_ranks(*HELMFX, "inertia", "single-disk"), PYTHONPATH=tmp_path)
    assert "DOLFINx is not installed" in error_of(done)
    assert done.returncode == 2
