"""The errors and the warning that helmfx raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager


class HelmfxError(Exception):
    """The base of every error that helmfx raises on purpose.

    Its message is one line, which gives the cause and the cure.

    Attributes:
        exit_code: The status with which the `helmfx` command ends on this error. It is 2 for an
            `InputError`, 3 for a `NumericalError`, and otherwise 1.
    """

    exit_code = 1


class InputError(HelmfxError, ValueError):
    """A case, file or argument cannot be used as it is. This is also a `ValueError`.

    Example:
        >>> try:
        ...     helmfx.Disk(radius=-1)
        ... except helmfx.InputError as error:
        ...     print(error.exit_code, "radius" in str(error))
        2 True
    """

    exit_code = 2


class NumericalError(HelmfxError, RuntimeError):
    """The input is well formed, but the computation has no usable answer.

    This is also a `RuntimeError`, and the base of `ResonanceError` and `ConvergenceError`.
    """

    exit_code = 3


class ResonanceError(NumericalError):
    """The wavenumber is a Neumann resonance, so the forward problem has no unique solution.

    A wavenumber is refused within a relative distance of 1e-6 from a resonance of the domain,
    with or without its scatterers, or within the mesh's own error, up to 1e-3. Choose another one.
    """


class ConvergenceError(NumericalError):
    """A solver stopped short of its tolerance.

    For the semidefinite program, this means that the gap between the objective and its dual
    bound stayed above the tolerance, and that rounding does not account for it.
    """


class HelmfxWarning(UserWarning):
    """A result was computed, but it may not mean what it seems to.

    For example, the wavenumber may be near a resonance, or the result may not fit the data. To
    stop at such a doubt, call `warnings.simplefilter("error", helmfx.HelmfxWarning)`.
    """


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
