"""`-n`, and the launchers that start helmfx."""

import os
import subprocess
import sys

import pytest
from support.commands import error_of
from support.jobs import HELMFX, execute, program

from helmfx.model.errors import InputError
from helmfx.runtime import launch

SRUN = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3"}


@pytest.mark.parametrize(
    ("variables", "rank", "size"),
    [
        ({}, 0, 1),
        ({"PMI_RANK": "1", "PMI_SIZE": "2"}, 1, 2),
        ({"OMPI_COMM_WORLD_RANK": "2", "OMPI_COMM_WORLD_SIZE": "8"} | SRUN, 2, 8),
        (SRUN, 3, 4),
        (SRUN | {"SLURM_PTY_PORT": "1"}, 3, 4),
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 0, 1),
    ],
    ids=["alone", "MPICH", "Open MPI under Slurm", "srun", "srun from a shell", "batch script"],
)
def test_the_launchers_variables_are_understood(monkeypatch, variables, rank, size):
    monkeypatch.setattr(os, "environ", variables)
    assert (launch.launched_rank(), launch.launched_size()) == (rank, size)


@pytest.mark.parametrize(("has_terminal", "size"), [(True, 1), (False, 4)])
def test_only_the_interactive_shell_itself_is_no_task(has_terminal, size):
    """What srun starts from that shell has the same variables, but no terminal."""
    script = "from helmfx.runtime import launch; print(launch.launched_size())"
    variables = os.environ | SRUN | {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}
    ends = os.openpty()
    printed = subprocess.check_output(
        [sys.executable, "-c", script],
        env=variables,
        stdin=ends[1] if has_terminal else subprocess.DEVNULL,
        start_new_session=True,
    )
    for end in ends:
        os.close(end)
    assert int(printed) == size


@pytest.mark.parametrize(
    ("variables", "ranks", "cause"),
    [
        ({"PMI_SIZE": "2"}, 3, "use just one"),
        ({}, 10**6, "too many ranks"),
        ({"HELMFX_MPIEXEC": "no-such-mpiexec"}, 2, "not a program"),
    ],
)
def test_impossible_ranks_are_refused(monkeypatch, variables, ranks, cause):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(launch, "supervise", lambda *_: pytest.fail("ranks were started"))
    with pytest.raises(InputError, match=cause):
        launch.use_ranks(ranks)


@pytest.mark.parametrize(
    ("variables", "cure"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}, "helmfx -n 2"),
        (SRUN | {"SLURM_PROCID": "0"}, "--mpi=pmix"),
    ],
)
def test_a_copy_that_another_mpis_launcher_started_stops(variables, cure):
    done = execute([*HELMFX, "inertia", "single-disk"], **variables)
    assert cure in error_of(done)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize(
    ("code", "cause"), [(137, "a rank was killed"), (139, "SIGSEGV"), (77, "code 77")]
)
def test_a_launchers_own_exit_codes_become_a_message(tmp_path, code, cause):
    mpiexec = program(tmp_path / "mpiexec", f"printf 'one\\n\\ntwo\\n'; exit {code}")
    done = execute([*HELMFX, "inertia", "single-disk", "-n", "2"], HELMFX_MPIEXEC=mpiexec)
    assert cause in error_of(done)
    assert (done.returncode, done.stdout) == (1, "one\n\ntwo\n")


def test_loading_the_stack_leaves_signals_as_they_were():
    script = """
import signal
signal.signal(signal.SIGTERM, lambda *_: print("handled"))
signal.signal(signal.SIGHUP, signal.SIG_IGN)
import helmfx.runtime.fenics
for number in (signal.SIGHUP, signal.SIGPIPE, signal.SIGTERM):
    signal.raise_signal(number)
"""
    done = execute([sys.executable, "-c", script])
    assert (done.returncode, done.stdout) == (0, "handled\n")
