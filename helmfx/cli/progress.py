"""Progress on standard error: a spinner on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from helmfx.runtime import Listener, listening

_REPEAT_SECONDS = 5


def _as_lines() -> Listener:
    """Prints each new step, and a long step's state (what follows its colon) now and then."""
    started = time.monotonic()
    topic, printed = "", started

    def listener(text: str) -> None:
        nonlocal topic, printed
        now, new_topic = time.monotonic(), text.partition(":")[0]
        if new_topic != topic or now - printed > _REPEAT_SECONDS:
            sys.stderr.write(f"[{now - started:5.1f} s] {text}\n")
            topic, printed = new_topic, now

    return listener


@contextmanager
def showing_progress(*, enabled: bool) -> Iterator[None]:
    if not (enabled and sys.stderr.isatty()):
        with listening(_as_lines() if enabled else None):
            yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True, soft_wrap=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as progress:
        console.show_cursor()  # a signal leaves no time to bring it back
        task = progress.add_task("Starting", total=None)
        with listening(lambda text: progress.update(task, description=text)):
            yield
