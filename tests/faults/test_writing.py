"""Files appear whole or not at all."""

import os
import signal
import sys

import pytest
from support.commands import error_of
from support.jobs import HELMFX, execute, wait_until

from helmfx.formats.atomic import check_writable, staged
from helmfx.model.errors import InputError

WRITER = """
import os, signal, sys
from pathlib import Path
from helmfx.formats.atomic import staged

def replace(self, target, original=Path.replace):
    os.kill(os.getpid(), signal.SIGTERM)
    return original(self, target)

Path.replace = replace
with staged(Path(sys.argv[1]), seal="b") as staging:
    for name in "abc":
        (staging / name).write_text("new")
    if sys.argv[2] == "kill":
        os.killpg(0, signal.SIGKILL)
"""


def test_a_killed_writer_leaves_nothing(tmp_path):
    assert execute([sys.executable, "-c", WRITER, tmp_path, "kill"]).returncode == -signal.SIGKILL
    wait_until(lambda: not any(tmp_path.iterdir()))


def test_a_signal_waits_until_all_files_are_in_place(tmp_path):
    assert execute([sys.executable, "-c", WRITER, tmp_path, "stop"]).returncode == -signal.SIGTERM
    assert [(tmp_path / name).read_text() for name in "abc"] == ["new"] * 3


def test_only_abandoned_staging_folders_are_removed(tmp_path):
    old, recent, other = (tmp_path / n for n in (".helmfx-writing-1", ".helmfx-writing-2", "mine"))
    for folder in (old, recent, other):
        folder.mkdir()
    for folder in (old, other):
        os.utime(folder, (0, 0))
    with staged(tmp_path):
        pass
    assert set(tmp_path.iterdir()) == {recent, other}


def test_checking_a_place_creates_nothing(tmp_path):
    check_writable(tmp_path / "new" / "folder", is_folder=True)
    assert not any(tmp_path.iterdir())
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write"):
        check_writable(tmp_path / "file" / "folder", is_folder=True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_to_a_full_disk_is_an_error():
    done = execute(["sh", "-c", '"$@" >/dev/full', "sh", *HELMFX, "example", "pear"])
    assert "No space left" in error_of(done)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
