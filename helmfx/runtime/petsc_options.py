"""Tell users when the PETSc options that they gave our solvers are wrong or had no effect."""

import re
import sys
from typing import Any

from helmfx.model import InputError, notice, suggestion

SOLVERS = (
    "forward",
    "difference",
    "background",
    "pixels",
    "grid",
    "inertia",
    "resonance",
    "surface",
)
_PREFIXES = tuple(f"helmfx_{solver}_" for solver in SOLVERS)


def _petsc() -> Any:
    return sys.modules.get("petsc4py.PETSc")


def _given() -> dict[str, str | None]:
    options = _petsc().Options().getAll() if _petsc() else {}
    return {name: value for name, value in options.items() if name.startswith("helmfx")}


def check_prefixes() -> None:
    """Refuse an option for a solver that does not exist."""
    for name in _given():
        if not name.startswith(_PREFIXES):
            prefix = "_".join(name.split("_")[:2]) + "_"
            raise InputError(
                f"PETSc option -{name}: no solver has this prefix; {suggestion(prefix, _PREFIXES)}"
            )


def warn_of_unused() -> None:
    for name in _given():
        if not _petsc().Options().used(name):
            notice(
                f"PETSc option -{name} had no effect: it is misspelt, or that solver did not run; "
                "correct it or remove it"
            )
            _petsc().Options().delValue(name)  # or PETSc would say so again, on standard output


def blamed_on_options(error: BaseException) -> InputError | None:
    """The error to report, if PETSc caused this one after reading some of the user's options."""
    cause: BaseException | None = error
    while cause is not None and not (_petsc() and isinstance(cause, _petsc().Error)):
        cause = cause.__cause__
    read = {name: value for name, value in _given().items() if _petsc().Options().used(name)}
    if cause is None or not read:
        return None
    # PETSc's text is a code, the calls that led there, the kind of error, and then its reason.
    lines = (re.sub(r"^\[\d+\] ", "", line) for line in str(cause).splitlines())
    reason = [line for line in lines if line and not re.match(r"\w+\(\) at ", line)][-1]
    options = " ".join(f"-{name} {value or ''}".strip() for name, value in read.items())
    return InputError(
        f"PETSc failed with the options {options}: {reason.rstrip('.')}; correct them"
    )
