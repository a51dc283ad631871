"""End the whole job with one message, whichever ranks failed."""

import os
import sys
import time
import traceback
from contextlib import suppress
from typing import NoReturn

from helmfx.model import HelmfxError
from helmfx.runtime import (
    blamed_on_options,
    launched_rank,
    leave_together,
    running_world,
    settle_failure,
)

_HEAD_START = 1.0  # seconds for rank 0 to speak, before a launcher ends it for another's exit


def describe(error: BaseException) -> tuple[str, int]:
    """The cause with its cure, in one line, and the exit code."""
    error, code = blamed_on_options(error) or error, 1
    if isinstance(error, HelmfxError):
        text, code = str(error), error.exit_code
    elif hasattr(error, "format_message"):  # Typer's own errors
        text, code = f"{error.format_message()} See --help.", 2
    elif isinstance(error, MemoryError):
        text = "out of memory; use fewer pixels or patterns, or raise forward.tolerance"
    elif isinstance(error, OSError):
        text = f"the system refused a step: {error}"
    else:
        text = f"unexpected {type(error).__name__}: {error}; set HELMFX_TRACEBACK=1 to see where"
    return " ".join(text.split()), code


def fail(error: BaseException) -> NoReturn:
    text, code = describe(error)

    def speak() -> None:
        if os.environ.get("HELMFX_TRACEBACK"):
            traceback.print_exception(error)
        sys.stderr.write(f"error: {text}\n")  # in one piece, since other ranks may be writing

    with suppress(OSError):
        sys.stdout.flush()
    if (world := running_world()) is not None:
        leave_together(settle_failure(world, speak, code))
    if launched_rank() == 0:
        speak()
    else:
        time.sleep(_HEAD_START)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # if the output is what failed, not twice
    sys.exit(code)
