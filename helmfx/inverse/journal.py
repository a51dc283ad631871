"""The costly steps of a run, kept so that the same run can pass over them after a stop.

The methods are deterministic, so they need no state of their own to go on: a second run follows
the same path, and takes each step's outcome from the journal for as long as it has one. Only
the Hessian that total variation carries from step to step is built anew.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from helmfx.model import Numbers

type Entry = Mapping[str, Any]
"""Arrays and numbers by name."""


class Sketch(NamedTuple):
    """A picture on the way, whose relative `misfit` is that at so many `wavenumbers`."""

    stage: str
    wavenumbers: int
    misfit: float
    contrast: Callable[[], Numbers]


class Journal:
    """Where the driver keeps its steps. This base class keeps nothing."""

    def recall(self, kind: str) -> Entry | None:
        """The next step of an earlier run, if it is of this kind."""
        return None

    def record(self, kind: str, entry: Entry) -> None:
        """Keep a step that `recall` did not have."""

    def show(self, sketch: Sketch) -> None:
        """Offer the picture that a step has led to."""


_journal: ContextVar[Journal | None] = ContextVar("journal", default=None)


def journal() -> Journal:
    return _journal.get() or Journal()


@contextmanager
def keeping(kept: Journal | None) -> Iterator[None]:
    token = _journal.set(kept)
    try:
        yield
    finally:
        _journal.reset(token)
