"""The errors and the warning that helmfx raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar


class HelmfxError(Exception):
    """A failure whose one-line message tells the user the cause and the cure."""

    exit_code = 1


class InputError(HelmfxError, ValueError):
    """A case, file or argument cannot be used as it is."""

    exit_code = 2


class NumericalError(HelmfxError, RuntimeError):
    """The input is well formed, but the computation has no usable answer."""

    exit_code = 3


class ResonanceError(NumericalError):
    """The wavenumber is a Neumann resonance, so the forward problem has no unique solution."""


class ConvergenceError(NumericalError):
    """A solver stopped short of its tolerance."""


class HelmfxWarning(UserWarning):
    """The result may not mean what it seems to."""


_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    """Issue a `HelmfxWarning`, and note it for every enclosing `recorded_warnings`."""
    listeners = _listeners.get()
    is_new = not listeners or message not in listeners[0]
    for messages in listeners:
        if message not in messages:
            messages.append(message)
    if is_new:
        warnings.warn(message, HelmfxWarning, stacklevel=2)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Collect the messages given to `warn`, whatever the user's warning filters say."""
    messages: list[str] = []
    token = _listeners.set((*_listeners.get(), messages))
    try:
        yield messages
    finally:
        _listeners.reset(token)


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The cure for a misspelt name: the nearest choice, or else all of them."""
    names = [str(choice) for choice in choices]
    nearest = difflib.get_close_matches(str(word), names, n=1)
    nearest = nearest or difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"


@contextmanager
def prefixed(prefix: str) -> Iterator[None]:
    """Put a file's name or a section before the message of any `InputError` that lacks it."""
    try:
        yield
    except InputError as error:
        if not str(error).startswith(prefix):
            error.args = (f"{prefix}{error}",)
        raise


def naming(source: str) -> AbstractContextManager[None]:
    """Name the file that bad input came from, if it came from one."""
    return prefixed(f"{source}: " if source else "")
