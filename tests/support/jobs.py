"""Start small jobs in processes of their own, and look at what they leave behind."""

import os
import re
import shutil
import subprocess
import sys
import time

import psutil
import pytest

from helmfx.runtime.launch import matching_mpiexec, mpi_environment

HELMFX = [sys.executable, "-P", "-m", "helmfx"]
HANG = 120  # seconds after which a job counts as hung
SMALL = {"patterns.modes": 2, "forward.tolerance": 1e-5, "inversion.pixels": 150}
SMALL_CASE = ["single-disk", *(f"--set={key}={value}" for key, value in SMALL.items())]


def on_three_ranks(*command):
    return [matching_mpiexec(), "-n", "3", *command]


def without_privileges(*command):
    """The command, such that file permissions hold for it even if root runs the tests."""
    if os.geteuid() != 0:
        return list(command)
    prefix = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if not shutil.which("setpriv") or subprocess.call([*prefix, "true"]) != 0:
        pytest.skip("root may write anywhere, and setpriv cannot change that here")
    return [*prefix, *command]


def start(command, *, cwd=None, **variables):
    """The running process. A variable whose value is None is removed from its environment."""
    environment = mpi_environment(3) | variables
    return subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env={name: str(value) for name, value in environment.items() if value is not None},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
    )


def finish(process):
    """The ended process, with its output as text, less the notices that Open MPI adds."""
    try:
        output, errors = process.communicate(timeout=HANG)
    except subprocess.TimeoutExpired:
        for member in family_of(process):
            member.kill()
        raise
    errors = re.sub(r"(?s)-{74}\n\s*(?:prterun|MPI_ABORT).*?-{74}\n", "", errors)
    return subprocess.CompletedProcess(process.args, process.returncode, output, errors)


def execute(command, **settings):
    return finish(start(command, **settings))


def family_of(process):
    parent = psutil.Process(process.pid)
    return [parent, *parent.children(recursive=True)]


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(condition):
    deadline = time.monotonic() + HANG
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def program(path, body):
    """Write a shell script that stands in for another program."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)
    return path
