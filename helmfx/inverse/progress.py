"""How far an inversion has come: its steps, the share that is done, and the time that it has."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from helmfx.runtime import report_progress

_LEFT_BY_A_STEP = 0.6  # of what remained of a descent; its number of steps is not known before
_LEAST_SHARE = 0.03  # before this is done, the time that is left would be a guess


def _wavenumbers_named(wavenumbers: Sequence[float]) -> str:
    return f"k up to {max(wavenumbers):.4g}"


@dataclass
class Progress:
    """Counts the steps of a whole run. `named` gives the user's words for some wavenumbers.

    The steps end at the `deadline`, which is a time of `time.monotonic`. Once that has cut a
    descent short, the run `is_cut_short`.
    """

    named: Callable[[Sequence[float]], str] = _wavenumbers_named
    deadline: float = math.inf
    is_cut_short: bool = False
    _steps: int = 0
    _started: float = 0.0
    _shares: tuple[float, float] | None = None  # that are done now, and after this descent

    def has_time(self) -> bool:
        """Whether there is time for more work. Ask only if there is more."""
        self.is_cut_short = self.is_cut_short or time.monotonic() > self.deadline
        return not self.is_cut_short

    def planned[T](self, stages: Sequence[T], costs: Sequence[float]) -> Iterator[T]:
        """The stages in turn. Any further `costs` belong to work that follows them.

        Only a run's first plan is reported, since the share would otherwise start again from 0.
        """
        if self._steps or self._shares:
            yield from stages
            return
        self._started, whole = time.monotonic(), sum(costs)
        try:
            for number, stage in enumerate(stages):
                self._shares = sum(costs[:number]) / whole, sum(costs[: number + 1]) / whole
                yield stage
        finally:
            self._shares = None

    def report(self, title: str, wavenumbers: Sequence[float], misfit: float) -> None:
        """Tell of a step that begins."""
        self._steps += 1
        shown = f"{100 * misfit:.3g} %" if misfit < 1.005 else "over 100 %"
        text = f"{title} at {self.named(wavenumbers)}: step {self._steps}, misfit {shown}"
        if self._shares is not None:
            (done, end), now = self._shares, time.monotonic()
            text += f"; {100 * done:.0f} % done"
            if done >= _LEAST_SHARE:
                left = min((now - self._started) * (1 - done) / done, self.deadline - now)
                text += f", about {_duration(left)} left"
            self._shares = end - _LEFT_BY_A_STEP * (end - done), end
        report_progress(text)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


def progress() -> Progress:
    """The current run's `Progress`; outside a run, a new one."""
    return _progress.get() or Progress()


@contextmanager
def following(course: Progress) -> Iterator[None]:
    token = _progress.set(course)
    try:
        yield
    finally:
        _progress.reset(token)
