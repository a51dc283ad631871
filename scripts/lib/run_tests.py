"""What `scripts/test` runs: pytest on one rank, then its collective tests on three."""

import os
import subprocess
import sys
import time

import pytest

from helmfx.runtime.abort import abort, running_world
from helmfx.runtime.cores import own_cores, within_quota
from helmfx.runtime.launch import launched_rank, matching_mpiexec, mpi_environment

RANKS = 3  # divides nothing evenly
MOST_WORKERS = 8
TEST_SECONDS = 240  # after this, a collective test counts as hung
JOB_SECONDS = 1800


class Collective:
    """A plugin that keeps the collective tests, and ends the job at any rank's first failure."""

    def __init__(self) -> None:
        self.passed = 0

    def pytest_collection_modifyitems(
        self, config: pytest.Config, items: list[pytest.Item]
    ) -> None:
        kept = [item for item in items if item.get_closest_marker("collective")]
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = kept

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        self.passed += report.passed and report.when == "call"
        if not report.failed:
            return
        # The others may be waiting for this rank. The lowest rank that failed speaks.
        time.sleep(launched_rank())
        heading = f"FAILED on rank {launched_rank()}: {report.nodeid}"
        lines = ["", report.longreprtext, report.capstderr, heading]
        print(*lines, f"{self.passed} passed, 1 failed", sep="\n", file=sys.stderr, flush=True)
        abort(running_world(), 1)


def as_rank(arguments: list[str]) -> int:
    import helmfx.runtime.mpi  # noqa: F401 - all ranks start MPI, whatever the tests import

    if launched_rank() != 0:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    # Unlike pytest-timeout, faulthandler also ends a rank that is stuck inside PETSc.
    guard = ["-o", f"faulthandler_timeout={TEST_SECONDS}", "-o", "faulthandler_exit_on_timeout=1"]
    options = [*arguments, *guard, "-p", "no:cacheprovider", "-n", "0"]
    return pytest.main(options, plugins=[Collective()])


def main(arguments: list[str]) -> int:
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the workers fill the cores
        os.environ.setdefault(name, "1")
    workers = min(within_quota(len(own_cores())), MOST_WORKERS)
    os.environ.setdefault("PYTEST_XDIST_AUTO_NUM_WORKERS", str(workers))
    spread = ["-n", "auto", "--dist", "worksteal"]
    code = subprocess.call([sys.executable, "-P", "-m", "pytest", *spread, *arguments])
    if code != 0 or {"-h", "--help", "--version", "--co", "--collect-only"} & set(arguments):
        return code

    rank = [sys.executable, "-P", __file__, "--as-rank", *arguments]
    if arguments and subprocess.run([*rank, "--co"], capture_output=True, check=False).returncode:
        return 0  # they select no collective test
    print(f"\nThe collective tests again, on {RANKS} ranks:", flush=True)
    environment = mpi_environment(RANKS) | {"MPIEXEC_TIMEOUT": str(JOB_SECONDS)}
    command = [matching_mpiexec(), "-n", str(RANKS), *rank]
    return subprocess.call(command, env=environment, stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    sys.exit(as_rank(sys.argv[2:]) if sys.argv[1:2] == ["--as-rank"] else main(sys.argv[1:]))
