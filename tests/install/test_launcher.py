"""scripts/helmfx, in a copy of the checkout, with a Python whose pip only takes notes."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from support.jobs import execute, finish, program, start

ROOT = Path(__file__).parents[2]

PYTHON = """
case "$*" in
    *"-m pip install"*) echo "$*" >>"$NOTES"; sleep 0.3; echo chatter; exit "${PIP_CODE:-0}";;
    *"-m venv"*) echo venv >>"$NOTES"; mkdir "$3/bin"; cp "$0" "$3/bin/python"; : >"$3/pyvenv.cfg";;
    *"-m helmfx"*) shift 3; printf '%s\\n' "$PWD" "$@"; exit 3;;
    *find_spec*) exit "${OWN_DOLFINX:-1}";;
    *ensurepip*) echo "$0";;
esac
"""

pytestmark = pytest.mark.skipif(
    (sys.platform, os.uname().machine) != ("linux", "x86_64"), reason="it needs the binary build"
)


class Checkout:
    def __init__(self, folder):
        self.root, self.caller = folder / "a checkout", folder / "caller"
        self.caller.mkdir()
        shutil.copytree(ROOT / "scripts" / "lib", self.root / "scripts" / "lib")
        shutil.copy(ROOT / "pyproject.toml", self.root)
        self.launcher = shutil.copy(ROOT / "scripts" / "helmfx", self.root / "scripts")
        self.notes = folder / "notes"
        self.notes.touch()
        tools = program(folder / "tools" / "python3", PYTHON).parent
        path = f"{tools}{os.pathsep}{os.environ['PATH']}"
        self.settings = {"cwd": self.caller, "PATH": path, "NOTES": self.notes}
        self.settings |= {"HELMFX_VENV": None, "CC": "cc"}

    def run(self, **variables):
        return execute([self.launcher], **self.settings | variables)

    def steps(self):
        return ["pip" if "pip" in line else line for line in self.notes.read_text().splitlines()]


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path)


def test_three_at_once_set_up_once_and_run_from_the_callers_folder(checkout):
    command = [checkout.launcher, "run", "two words"]
    for done in map(finish, [start(command, **checkout.settings) for _ in range(3)]):
        assert (done.returncode, done.stdout) == (3, f"{checkout.caller}\nrun\ntwo words\n")
        assert "chatter" not in done.stderr
    assert checkout.steps() == ["venv", "pip"]
    assert f"{checkout.root}[binary]" in checkout.notes.read_text()
    assert checkout.run().stderr == ""


def test_a_failed_stale_or_broken_environment_is_set_up_again(checkout):
    failed = checkout.run(PIP_CODE=1)
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "chatter\nerror: pip failed" in failed.stderr
    checkout.run()
    with (checkout.root / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    checkout.run()
    (checkout.root / ".venv" / "bin" / "python").unlink()
    assert checkout.run().returncode == 3
    assert checkout.steps() == ["venv", "pip", "pip", "pip", "venv", "pip"]


def test_an_environment_with_its_own_dolfinx_is_adopted_and_keeps_it(checkout):
    program(checkout.caller / "mine" / "bin" / "python", PYTHON)
    assert checkout.run(HELMFX_VENV="mine", OWN_DOLFINX=0).returncode == 3
    assert checkout.steps() == ["pip"]
    assert "binary" not in checkout.notes.read_text()
    assert not (checkout.root / ".venv").exists()


def test_a_folder_that_is_no_environment_is_left_alone(checkout):
    tool = program(checkout.caller / "bin" / "tool", "")
    done = checkout.run(HELMFX_VENV=checkout.caller)
    assert (done.returncode, checkout.steps()) == (1, [])
    assert "set HELMFX_VENV" in done.stderr
    assert list(checkout.caller.rglob("*")) == [tool.parent, tool]
