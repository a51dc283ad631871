"""End the whole job with one message, whichever ranks failed."""

import os
import sys
import time
import traceback
from typing import NoReturn

from helmfx.model._errors import HelmfxError
from helmfx.runtime._launch import launched_rank

_PATIENCE = 2.0  # seconds for the other ranks to fail too


def describe(error: BaseException) -> tuple[str, int]:
    """The message and the exit code."""
    if isinstance(error, HelmfxError):
        return f"error: {' '.join(str(error).split())}", error.exit_code
    if hasattr(error, "format_message"):  # Typer's own errors
        return f"error: {error.format_message()} See --help.", 2
    if os.environ.get("HELMFX_TRACEBACK"):
        return "".join(traceback.format_exception(error)), 1
    return f"error: unexpected {error!r}; set HELMFX_TRACEBACK=1 to see where", 1


def fail(error: BaseException) -> NoReturn:
    message, code = describe(error)
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        request, deadline = mpi.COMM_WORLD.Ibarrier(), time.monotonic() + _PATIENCE
        while not request.Test():
            if time.monotonic() > deadline:
                print(message, file=sys.stderr, flush=True)
                mpi.COMM_WORLD.Abort(code)
            time.sleep(0.01)
    if launched_rank() == 0:
        print(message, file=sys.stderr)
    sys.exit(code)
