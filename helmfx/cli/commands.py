"""The list of commands, and what surrounds each of them."""

import gc
import io
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from helmfx._version import __version__
from helmfx.cli import browse, doctor, solve, study
from helmfx.cli.failure import fail
from helmfx.model import HelmfxWarning
from helmfx.runtime import launched_rank, load_blas_with_one_thread, reuse_freed_memory

# Python's own value has it search the libraries' objects for garbage again and again as they load.
_YOUNG_OBJECTS = 50_000

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
_COMMANDS: tuple[Callable[..., None], ...] = (
    solve.run,
    solve.simulate,
    solve.reconstruct,
    solve.fields,
    solve.inertia,
    study.study,
    study.reproduce,
    browse.inspect,
    browse.example,
    doctor.doctor,
)
for command in _COMMANDS:
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"helmfx {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find hidden scatterers from measurements of the Helmholtz equation.

    Start with: helmfx run single-disk -o out
    """


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    if launched_rank() == 0:
        kind = "" if issubclass(category, HelmfxWarning) else f"{category.__name__}: "
        sys.stderr.write(f"warning: {kind}{message}\n")


def main() -> None:
    """Run a command. Exit codes: 0 done, 2 bad input, 3 numerical failure, 1 anything else."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for δ on a terminal without it
    warnings.showwarning = _show_warning
    load_blas_with_one_thread()
    reuse_freed_memory()
    gc.set_threshold(_YOUNG_OBJECTS)
    # Python would act on Ctrl-C only once MUMPS or MPI returns. Unfinished files vanish either way.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        code = app(args=sys.argv[1:] or ["--help"], prog_name="helmfx", standalone_mode=False)
        sys.stdout.flush()
    except Exception as error:
        fail(error)
    gc.freeze()  # or Python takes half a second to free what the system is about to take back
    sys.exit(code or 0)
