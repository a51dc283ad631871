"""Use gmsh, whose state is global, without leaving a trace in the caller's program."""

import ctypes
import locale
import signal
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from helmfx.model import InputError

_SIGACTION_BYTES = 512  # more than `struct sigaction` takes on any platform


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """Yield the `gmsh` module with an empty model and default options, silent and on one thread.

    If gmsh is in use already, its current model and its options are back in place afterwards.
    """
    gmsh = import_gmsh()
    with _borrowed(gmsh) if gmsh.isInitialized() else _started(gmsh):
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("General.AbortOnError", 2)  # raise exceptions
        gmsh.option.setNumber("General.NumThreads", 1)
        gmsh.model.add(f"helmfx-{len(gmsh.model.list())}")
        yield gmsh


def import_gmsh() -> Any:
    """The `gmsh` module, or an error that says how to get it."""
    try:
        import gmsh
    except ImportError as error:
        raise InputError(f"gmsh is missing ({error}); run: pip install gmsh") from error
    except OSError as error:
        raise InputError(
            f"gmsh needs a system library ({error}); on Debian or Ubuntu run: sudo apt-get install "
            "libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libgomp1"
        ) from error
    return gmsh


@contextmanager
def _started(gmsh: Any) -> Iterator[None]:
    language, encoding = map(locale.setlocale, (locale.LC_ALL, locale.LC_CTYPE))
    with _signal_handlers_kept():
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    locale.setlocale(locale.LC_CTYPE, encoding)  # the rest stays gmsh's, which needs decimal points
    try:
        yield
    finally:
        with _signal_handlers_kept():
            gmsh.finalize()
        locale.setlocale(locale.LC_ALL, language)


@contextmanager
def _borrowed(gmsh: Any) -> Iterator[None]:
    models, current = gmsh.model.list(), gmsh.model.getCurrent()
    terminal = gmsh.option.getNumber("General.Terminal")
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder:
        options = str(Path(folder, "options.opt"))
        gmsh.write(options)
        _restore_defaults(gmsh)
        try:
            yield
        finally:
            for model in set(gmsh.model.list()) - set(models):
                gmsh.model.setCurrent(model)
                gmsh.model.remove()
            _restore_defaults(gmsh)
            gmsh.model.setCurrent(current)
            gmsh.parser.parse(options)
            gmsh.option.setNumber("General.Terminal", terminal)


def _restore_defaults(gmsh: Any) -> None:
    # gmsh also deletes the user's two configuration files here, so it is given other names.
    for option in ("General.SessionFileName", "General.OptionsFileName"):
        gmsh.option.setString(option, f"helmfx-{uuid.uuid4()}")
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Terminal", 0)


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    """Restore the signal handlers, which gmsh and the PETSc inside it reset.

    Python's `signal` module neither sees handlers set from C nor works outside the main thread.
    """
    sigaction = ctypes.CDLL(None).sigaction
    actions = {
        int(number): ctypes.create_string_buffer(_SIGACTION_BYTES)
        for number in signal.valid_signals()
    }
    saved = [number for number, action in actions.items() if sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in saved:
            sigaction(number, actions[number], None)
