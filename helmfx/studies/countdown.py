"""Tell how many runs are done, and how long the rest will take."""

import time
from contextvars import copy_context

from helmfx.runtime import report_progress


class Countdown:
    """Counts the `total` runs that are left to do. It may be told from another thread."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total, self._done = title, total, 0
        self._started, self._context = time.monotonic(), copy_context()

    def count(self) -> None:
        self._done += 1
        left = (time.monotonic() - self._started) * (self._total / self._done - 1)
        text = f"Running {self._title}: {self._done} of {self._total} done, {duration(left)} left"
        self._context.run(report_progress, text)


def duration(seconds: float) -> str:
    if seconds < 99.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
