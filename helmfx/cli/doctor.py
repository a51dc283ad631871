"""`helmfx doctor`: check the installation, and name a cure for each fault."""

import json
import platform
import shutil
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from typing import NamedTuple

import typer

from helmfx._version import __version__
from helmfx.model import InputError
from helmfx.runtime import launched_size, matching_mpiexec, mpi_environment

_SECONDS = 180  # for one probe, which may have to compile forms
_ROOT_REFUSAL = "has detected an attempt to run as root"  # Open MPI's words, in versions 4 and 5
_ROOT_CURE = (
    "is Open MPI's, which refuses to start ranks as root; run as another user, or set "
    "OMPI_ALLOW_RUN_AS_ROOT=1 and OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"
)


class Check(NamedTuple):
    name: str
    verdict: str  # ok, warning, FAILED or skipped
    text: str


def doctor() -> None:
    """Check the installation, with a tiny solve on two ranks."""
    if launched_size() > 1:
        raise InputError("doctor starts its own ranks; run it without mpirun or srun")
    failed = []
    for name, verdict, text in _findings():
        heading = f"{verdict:<9}{name:<10}"
        indents = {"initial_indent": heading, "subsequent_indent": " " * len(heading)}
        lines = textwrap.wrap(text, 100, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]
        print(*lines, sep="\n", flush=True)
        failed += [name] if verdict == "FAILED" else []
    print(f"\nTo repair: {', '.join(failed)}." if failed else "\nhelmfx is ready to run.")
    raise typer.Exit(1 if failed else 0)


def _findings() -> Iterator[Check]:
    system = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    yield Check("helmfx", "ok", f"{__version__}, {system}, in {sys.prefix}")
    needed = []
    for probe in ("packages", "gmsh", "compiler", "h5py", "stack"):
        found = _probe(probe)
        needed += found if probe != "h5py" else []
        yield from found
    if any(finding.verdict == "FAILED" for finding in needed):
        yield Check("solve", "skipped", "it needs the repairs above")
        return
    try:
        mpiexec = matching_mpiexec()
    except InputError as error:
        yield Check("mpirun", "warning", str(error))
        yield from _probe("solve")
        return
    yield _mpirun_on_path(mpiexec)
    yield from _probe("solve", mpiexec)


def _mpirun_on_path(matching: str) -> Check:
    mpirun = shutil.which("mpirun")
    if mpirun is None:
        return Check("mpirun", "ok", f"none on PATH; -n uses {matching}")
    found = _probe("ranks", mpirun)[0]
    if found.verdict == "ok":
        return Check("mpirun", "ok", f"{mpirun} starts one job; -n uses {matching}")
    if found.text.endswith(_ROOT_CURE):
        return Check("mpirun", "warning", f"{found.text}; -n uses {matching}")
    return Check(
        "mpirun",
        "warning",
        f"{mpirun} does not start one job of two ranks, so it most likely belongs to another MPI; "
        f"use `helmfx -n RANKS`, or {matching}",
    )


def _probe(name: str, mpiexec: str | None = None) -> list[Check]:
    """Run a probe in a process of its own, or on two ranks: a broken library may crash or hang."""
    launcher = [mpiexec, "-n", "2"] if mpiexec else []
    with subprocess.Popen(
        [*launcher, sys.executable, "-P", "-m", "helmfx.cli.probes", name],
        env=mpi_environment(2),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
    ) as process:
        try:
            output, errors = process.communicate(timeout=_SECONDS)
        except subprocess.TimeoutExpired:
            process.terminate()  # not SIGKILL, so that mpiexec takes its ranks along
            text = f"no answer in {_SECONDS} s; see docs/troubleshooting.md"
            return [Check(name, "FAILED", text)]
    lines = [line for line in output.splitlines() if line.startswith('["')]
    findings = [Check(*json.loads(line)) for line in lines]
    if process.returncode == 0 and findings:
        return findings
    if _ROOT_REFUSAL in errors + output:
        return [Check(name, "FAILED", f"{mpiexec} {_ROOT_CURE}")]
    last = [line for line in errors.splitlines() if any(map(str.isalpha, line))][-1:]
    text = last[0].removeprefix("error: ") if last else f"crashed with code {process.returncode}"
    return [*findings, Check(name, "FAILED", text)]
