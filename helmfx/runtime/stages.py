"""Time the stages of a run, and tell a listener what is going on."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, field

type Listener = Callable[[str], None]


@dataclass
class _Clock:
    """Charges the time to the innermost open stage, so that the stages add up to the whole."""

    seconds: dict[str, float] = field(default_factory=dict)
    open_stages: list[str] = field(default_factory=list)
    last: float = 0.0

    def charge(self) -> None:
        now = time.perf_counter()
        if self.open_stages:
            name = self.open_stages[-1]
            self.seconds[name] = self.seconds.get(name, 0.0) + now - self.last
        self.last = now


_clock: ContextVar[_Clock | None] = ContextVar("clock", default=None)
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress reports to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def reporting_to(listener: Listener | None, rank: int) -> AbstractContextManager[None]:
    """Send rank 0's reports to a user's `listener`. Without one, they go where they went."""
    return listening(listener) if listener and rank == 0 else nullcontext()


def report_progress(text: str) -> None:
    if listener := _listener.get():
        listener(text)


@contextmanager
def timed() -> Iterator[dict[str, float]]:
    """Collect the seconds spent in each `stage`. Nested blocks share the outermost clock."""
    clock = _clock.get() or _Clock()
    token = _clock.set(clock)
    try:
        yield clock.seconds
    finally:
        _clock.reset(token)


@contextmanager
def stage(name: str, progress: str = "", *, inclusive: bool = False) -> Iterator[None]:
    """Charge the block's time to `name`; if `inclusive`, that of the stages inside it too."""
    if progress:
        report_progress(progress)
    clock = _clock.get() or _Clock()
    clock.charge()
    clock.open_stages.append(name)
    token = _clock.set(_Clock() if inclusive else clock)
    try:
        yield
    finally:
        _clock.reset(token)
        clock.charge()
        clock.open_stages.pop()
