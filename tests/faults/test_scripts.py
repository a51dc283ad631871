"""Users' own scripts, and their own mpiexec."""

import json
import os
import sys

import pytest
from support.commands import error_of
from support.jobs import HELMFX, SMALL, execute, on_three_ranks

from helmfx.runtime import MPI
from helmfx.runtime.launch import NO_SPINNING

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


LINGERING = """
import os, time
from helmfx.cli import main
from helmfx.runtime.mpi import MPI

def linger(finalize=MPI.Finalize, rank=MPI.COMM_WORLD.rank):
    finalize()
    time.sleep(rank / 4)
    os.write(1, b"%d" % rank)

MPI.Finalize = linger
main()
"""


@pytest.mark.skipif("Open MPI" in MPI.get_vendor()[0], reason="it ends a job at the first failure")
def test_the_first_rank_to_leave_a_failed_job_does_not_get_the_others_killed():
    """Else the job's exit code is now and then that of the signal."""
    done = execute(on_three_ranks(sys.executable, "-c", LINGERING, "inertia", "no-such-case"))
    assert "no-such-case" in error_of(done)
    assert (done.returncode, sorted(done.stdout)) == (2, list("012"))


def test_a_rank_on_a_machine_without_dolfinx_ends_the_job(tmp_path):
    hide = "sys.modules['dolfinx'] = None"
    code = (
        f"import sys\nfrom helmfx.runtime.launch import launched_rank\nif launched_rank(): {hide}"
    )
    (tmp_path / "sitecustomize.py").write_text(code)
    done = execute(on_three_ranks(*HELMFX, "inertia", "single-disk"), PYTHONPATH=tmp_path)
    assert "DOLFINx is not installed" in error_of(done)
    assert done.returncode == 2


LIBRARY = """
import json, locale, os, signal, sys, warnings
import cvxpy, matplotlib.figure, scipy.linalg
from threadpoolctl import threadpool_info

rank = int(os.environ.get("PMI_RANK") or os.environ["PMIX_RANK"])
os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[-rank % 2 - 1]})
events = []
os.sched_setaffinity = lambda *given: events.append(given)

def state():
    threads = {each["filepath"]: each["num_threads"] for each in threadpool_info()}
    handlers = [signal.getsignal(number) for number in signal.valid_signals()]
    hooks = sys.excepthook, warnings.showwarning
    return dict(os.environ), hooks, handlers, locale.setlocale(locale.LC_ALL), os.getcwd(), threads

*before, threads = state()
import helmfx

case = helmfx.load_case("single-disk", json.loads(sys.argv[1]))
helmfx.run(case)
helmfx.study(case, sys.argv[2], sweep={"noise.seed": [0]})
*after, threads_now = state()
assert (after, events) == (before, []), (after, before, events)
assert threads.items() <= threads_now.items()
"""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
@pytest.mark.slow
def test_the_library_changes_nothing_in_its_callers_process(tmp_path):
    command = on_three_ranks(sys.executable, "-c", LIBRARY, json.dumps(SMALL), tmp_path)
    done = execute(command, OPENBLAS_NUM_THREADS=2, UCX_TLS=None, **dict.fromkeys(NO_SPINNING))
    assert done.returncode == 0, done.stderr


METHOD = """
import json, sys
import helmfx
from helmfx.runtime import lockstep

lockstep._GRACE = 0.5

def method(forward, data, prior):
    if forward.comm.rank > 0:
        raise ValueError("the user's own mistake")
    forward.comm.Ibarrier().Wait()

helmfx.run(helmfx.load_case("single-disk", json.loads(sys.argv[1]) | {"inversion.method": method}))
"""


@pytest.mark.slow
def test_an_exception_ends_a_method_that_waits_in_its_own_collective_call():
    done = execute(on_three_ranks(sys.executable, "-c", METHOD, json.dumps(SMALL)))
    assert (done.returncode, done.stderr.count("Traceback")) == (1, 1)
    assert "ValueError: the user's own mistake\nerror: inversion.method raised" in done.stderr
