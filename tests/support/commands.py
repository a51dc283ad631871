"""Run the `helmfx` command as a user would."""

import os
import subprocess
import sys


def helmfx(*arguments, cwd=None, env=None, timeout=300):
    """The finished process, with its output as text."""
    return subprocess.run(
        [sys.executable, "-P", "-m", "helmfx", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def error_of(process):
    """The one line that says why a command failed."""
    assert "Traceback" not in process.stderr, process.stderr
    lines = [line for line in process.stderr.splitlines() if line.startswith("error: ")]
    assert len(lines) == 1, process.stderr
    return lines[0]
