"""Run `mpiexec` so that a job stops, fails and exits as a single process would."""

import ctypes
import os
import re
import signal
import subprocess
import sys
from collections.abc import Iterable, Mapping, Sequence
from types import FrameType

from helmfx.model import HelmfxError

_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_OWN_CODES = (0, 1, 2, 3)  # a rank that exits with one of these has said why
# For the ranks to end before they are killed. It is a choice: less may cut off their last output,
# and more keeps the user waiting after Ctrl-C.
_GRACE_SECONDS = 3
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>
# MPICH's launcher opens its report of a dead rank with a blank line, a rule and a headline.
_BLANK_OR_RULE = re.compile(rb"(={70,})?\n")
_HEADLINE = b"=   BAD TERMINATION"


class _Stopped(BaseException):
    """Holds the number of the signal."""


def supervise(command: Sequence[str], environment: Mapping[str, str]) -> int:
    """The job's exit code. If a signal stops this process, the ranks end first."""
    stops = [number for number in _STOPS if signal.getsignal(number) != signal.SIG_IGN]

    def stop(number: int, _: FrameType | None) -> None:
        for each in stops:
            signal.signal(each, lambda *_: None)
        raise _Stopped(number)

    with subprocess.Popen(
        command,
        env=environment,
        # mpiexec reads its input at once, which would suspend a job in the background.
        stdin=subprocess.DEVNULL if os.isatty(0) else None,
        stdout=subprocess.PIPE,
        preexec_fn=_end_with_parent if sys.platform == "linux" else None,
    ) as job:
        try:
            for number in stops:
                signal.signal(number, stop)
            banner = _relay(job.stdout or ())
            code = job.wait()
        except _Stopped as stopped:
            _end(job)
            signal.signal(stopped.args[0], signal.SIG_DFL)
            signal.raise_signal(stopped.args[0])
            return 128 + stopped.args[0]  # the first process of a container outlives the signal
        except OSError:
            _end(job)
            raise
    if banner or code not in _OWN_CODES:
        raise HelmfxError(_cause(code))
    return code


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def _relay(lines: Iterable[bytes]) -> bool:
    """Pass the ranks' output on, without what the launcher adds. Whether it reported a death."""
    banner, held = False, b""
    for line in lines:
        banner = banner or line.startswith(_HEADLINE)
        if _BLANK_OR_RULE.fullmatch(line):  # may be the start of the banner
            held += line
        elif not banner and not line.startswith(b"[mpiexec@"):
            _print(held + line)
            held = b""
    if not banner and held.strip():
        _print(held)
    return banner


def _print(text: bytes) -> None:
    sys.stdout.buffer.write(text)
    sys.stdout.flush()


def _end(job: subprocess.Popen[bytes]) -> None:
    import psutil

    processes = psutil.Process().children(recursive=True)
    job.terminate()
    for process in psutil.wait_procs(processes, timeout=_GRACE_SECONDS)[1]:
        try:
            process.kill()
        except psutil.NoSuchProcess:
            continue


def _cause(code: int) -> str:
    number = abs(code) % 128  # MPICH gives the signal's number, and Open MPI adds 128
    if number == signal.SIGKILL:
        return (
            "a rank was killed, most often for lack of memory; use fewer ranks or pixels, "
            "or raise forward.tolerance"
        )
    if number in (*_STOPS, signal.SIGSEGV, signal.SIGBUS, signal.SIGABRT, signal.SIGILL):
        return (
            f"a rank was ended by {signal.Signals(number).name}; see `helmfx doctor` if it recurs"
        )
    return f"mpiexec ended with code {code}; run `helmfx doctor`"
