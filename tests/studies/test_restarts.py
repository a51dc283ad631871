"""However a study is split, stopped or doubled, its table is the same, digit for digit."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import psutil
import pytest
from support.commands import error_of
from support.commands import helmfx as command
from support.studies import finished, table, write_study

import helmfx

pytestmark = pytest.mark.usefixtures("no_report")

SEEDS = {"noise.seed": list(range(9))}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The study file, and its table from one go on one rank."""
    folder = tmp_path_factory.mktemp("unbroken")
    file = write_study(folder / "study.toml", SEEDS)
    with mock.patch("helmfx.studies.page.write_study_report"):
        helmfx.study(file, folder / "out")
    return file, table(folder / "out")


@contextmanager
def started(file, folder, *options):
    arguments = [sys.executable, "-P", "-m", "helmfx", "study", file, "-o", folder, *options]
    with subprocess.Popen(
        arguments,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def wait_for(pattern, folder, process):
    while not any(folder.glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.002)


@pytest.mark.slow
def test_three_ranks_give_the_same_table(unbroken, tmp_path):
    process = command("study", unbroken[0], "-o", tmp_path, "-n", 3)
    assert process.returncode == 0, process.stderr
    assert table(tmp_path) == unbroken[1]
    assert process.stdout.count("results.csv") == 1 and " left" in process.stderr


def test_shards_in_their_own_folders_merge(unbroken, tmp_path):
    file, whole = unbroken
    for number in (2, 1):
        helmfx.study(file, tmp_path / str(number), shard=(number, 2))
        assert table(tmp_path / str(number)) == whole[number - 1 :: 2]
    with mock.patch("helmfx.studies.worker.run_with", side_effect=AssertionError):
        helmfx.study(file, tmp_path / "all", merge=[tmp_path / "1", tmp_path / "2"])
    assert table(tmp_path / "all") == whole
    with pytest.raises(helmfx.InputError, match="no run of this study"):
        helmfx.study(file, tmp_path / "x", overrides={"wavenumber": 2}, merge=[tmp_path / "1"])


@pytest.mark.slow
def test_a_shard_and_the_whole_study_at_once_share_one_folder(unbroken, tmp_path):
    file, whole = unbroken
    with started(file, tmp_path, "--shard", "2/2") as shard:
        wait_for("study.json", tmp_path, shard)
        helmfx.study(file, tmp_path)
        assert table(tmp_path) == whole
        assert shard.wait() == 0, shard.stderr.read()
    assert table(tmp_path) == whole
    assert sum(row["seconds_forward"] > 0 for row in helmfx.load_study(tmp_path).rows) == 1


@pytest.mark.slow
def test_a_killed_study_resumes(unbroken, tmp_path):
    with started(unbroken[0], tmp_path) as process:
        wait_for("runs/*/summary.json", tmp_path, process)
        process.kill()
    before = finished(tmp_path)
    assert len(before) < len(unbroken[1])
    helmfx.study(unbroken[0], tmp_path)
    assert table(tmp_path) == unbroken[1]
    assert before.items() < finished(tmp_path).items()


class Killed(BaseException):
    pass


def test_a_study_resumes_from_a_death_before_each_file_that_it_writes(unbroken, tmp_path):
    """Files appear only by renaming, so these are all the states that a kill can leave."""
    file = write_study(tmp_path / "study.toml", {"noise.seed": [0]})
    folder, rename, seen = tmp_path / "out", Path.replace, set()

    def die_once_at_each(source, target):
        if ".helmfx" not in str(target) and target not in seen:
            seen.add(target)
            raise Killed
        return rename(source, target)

    with mock.patch.object(Path, "replace", die_once_at_each):
        while not (folder / "results.csv").exists():
            before = finished(folder)
            try:
                helmfx.study(file, folder)
            except Killed:
                assert before.items() <= finished(folder).items()
    assert len(seen) >= 10
    assert table(folder) == unbroken[1][:1]


@pytest.mark.parametrize(("stop", "ranks"), [(signal.SIGTERM, "1"), (signal.SIGINT, "2")])
@pytest.mark.slow
def test_a_signal_stops_all_ranks_and_leaves_whole_runs(tmp_path, stop, ranks):
    file = write_study(tmp_path / "study.toml", {"noise.seed": {"first": 0, "last": 499}})
    with started(file, tmp_path / "out", "-n", ranks) as process:
        wait_for("out/runs/*/summary.json", tmp_path, process)
        children = psutil.Process(process.pid).children(recursive=True)
        os.kill(process.pid, stop)
        assert process.wait() in (-stop, 128 + stop)
        assert "Traceback" not in process.stderr.read()
    left = psutil.wait_procs(children, timeout=10)[1]
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    outcome = helmfx.load_study(tmp_path / "out")
    assert 0 < len([outcome.result(row) for row in outcome.rows]) < 250


def test_the_command_refuses_a_misspelt_shard(tmp_path):
    process = command("study", "study.toml", "-o", tmp_path, "--shard", "one")
    assert process.returncode == 2 and "from 1 to N" in error_of(process)
