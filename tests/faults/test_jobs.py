"""Whole commands on three ranks that fail, are killed or are stopped.

HELMFX_ALL_FAULTS=1 tries every rank in every stage, which takes several minutes.
"""

import os
import signal
from pathlib import Path

import pytest
from support.commands import error_of
from support.jobs import (
    HELMFX,
    SMALL_CASE,
    execute,
    family_of,
    finish,
    has_ended,
    start,
    wait_until,
    without_privileges,
)

INJECTION = Path(__file__).with_name("injection")
EARLIER = {"summary.json": "earlier summary", "result.npz": "earlier result"}
EXCEPTIONS = [("1", "forward"), ("02", "inertia"), ("0", "sdp")]
KILLS = [("2", "sensitivity")]
if os.environ.get("HELMFX_ALL_FAULTS"):
    STAGES = ("mesh", "forward", "inertia", "sensitivity", "misfit", "refine")
    KILLS = [(rank, stage) for rank in "012" for stage in STAGES]
    KILLS += [("0", stage) for stage in ("bounds", "sdp", "write")]
    EXCEPTIONS = [*KILLS, ("02", "inertia"), ("12", "forward"), ("012", "sensitivity")]


@pytest.fixture
def output(tmp_path):
    """A folder with earlier results, which must be all that it holds after the test."""
    for name, text in EARLIER.items():
        (tmp_path / name).write_text(text)
    yield tmp_path
    assert sorted(file.name for file in tmp_path.iterdir()) == sorted(EARLIER)
    assert {name: (tmp_path / name).read_text() for name in EARLIER} == EARLIER


def struck(output, ranks, place, action):
    """A run on three ranks, at the moment when the fault strikes."""
    refine = ["--set=inversion.refine=true"] if place == "refine" else []
    command = [*HELMFX, "run", *SMALL_CASE, *refine, "-n", "3", "-o", output]
    job = start(command, PYTHONPATH=INJECTION, FAULT=f"{ranks}:{place}:{action}")
    seen = b""
    while not seen.endswith(b"striking\n"):
        seen += (byte := os.read(job.stderr.fileno(), 1))
        assert byte, seen.decode()
    return job


def message_of(done):
    """The error, which must be all that the job said besides progress and warnings."""
    expected = ("[", "warning: ", "striking")
    lines = [line for line in done.stderr.splitlines() if not line.startswith(expected)]
    assert (done.stdout, lines) == ("", [error_of(done)])
    return lines[0]


@pytest.mark.parametrize(("ranks", "stage"), EXCEPTIONS)
@pytest.mark.slow("inertia", "sdp")
def test_an_exception_ends_the_job_with_one_message(output, ranks, stage):
    done = finish(struck(output, ranks, stage, "raise"))
    assert "ZeroDivisionError: injected on rank" in message_of(done)
    assert done.returncode == 1


@pytest.mark.parametrize(("rank", "stage"), KILLS)
@pytest.mark.slow
def test_a_killed_rank_ends_the_job_with_one_message(output, rank, stage):
    done = finish(struck(output, rank, stage, "kill"))
    assert "a rank was killed" in message_of(done)
    assert done.returncode == 1


@pytest.mark.parametrize(
    ("send", "number", "ranks", "place"),
    [(os.killpg, signal.SIGINT, "0", "write"), (os.kill, signal.SIGTERM, "1", "forward")],
    ids=["Ctrl-C", "SIGTERM"],
)
@pytest.mark.slow("Ctrl-C")
def test_a_signal_leaves_no_process_and_no_file(output, send, number, ranks, place):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the tests were started with this signal ignored")
    job = struck(output, ranks, place, "block")
    assert (len(list(output.iterdir())) > len(EARLIER)) == (place == "write")
    processes = family_of(job)
    assert len(processes) >= 5
    send(job.pid, number)
    done = finish(job)
    assert (done.returncode, done.stdout) == (-number, "")
    assert "Traceback" not in done.stderr
    wait_until(lambda: all(map(has_ended, processes)))


@pytest.mark.slow
def test_a_full_disk_leaves_earlier_results_whole(output):
    done = finish(struck(output, "0", "misfit", "fill"))
    assert f"cannot write {output}" in message_of(done)
    assert done.returncode == 2


@pytest.mark.slow
def test_an_unwritable_folder_is_refused_before_the_work(output):
    output.chmod(0o555)
    done = execute(without_privileges(*HELMFX, "run", *SMALL_CASE, "-n", "3", "-o", output))
    output.chmod(0o755)
    assert f"cannot write {output}: Permission denied" in error_of(done)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
