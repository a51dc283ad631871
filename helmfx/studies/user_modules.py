"""Tell a user's own modules from installed libraries, and find those that a function imports."""

import dis
import importlib
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
_PACKAGE_FOLDERS = {"site-packages", "dist-packages"}


def is_library(module: str) -> bool:
    """Whether the module of that name is part of Python, of helmfx or of an installed package."""
    package = module.partition(".")[0]
    if package in ("helmfx", "__main__"):
        return package == "helmfx"
    try:
        spec = importlib.util.find_spec(package)
    except ValueError:  # it was made in memory
        return False
    if spec is None:
        return False
    places = map(Path, spec.submodule_search_locations or [spec.origin or ""])
    return spec.origin in ("built-in", "frozen") or any(
        place.is_relative_to(_STANDARD_LIBRARY) or _PACKAGE_FOLDERS.intersection(place.parts)
        for place in places
    )


def library_name(value: Any) -> str | None:
    """The name of a library's module, class or function; None for any other value."""
    if isinstance(value, ModuleType):
        return value.__name__ if is_library(value.__name__) else None
    if not callable(value):
        return None
    module, name = getattr(value, "__module__", None), getattr(value, "__name__", None)
    if not (isinstance(module, str) and isinstance(name, str) and is_library(module)):
        return None
    # A wrapper may bear a library's name, and yet hold a user's code.
    is_genuine = isinstance(value, type) or getattr(sys.modules.get(module), name, None) is value
    return f"{module}.{name}" if is_genuine else None


def outside_values(function: FunctionType) -> dict[str, Any]:
    """The global values that a user's function reads, and the user's modules that it imports.

    Those are imported now, so that they count alike before and after the function's first call.
    """
    scope, steps = function.__globals__, list(_instructions(function.__code__))
    if is_library(scope.get("__name__", "__main__")):
        return {}
    names = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    values = {name: scope[name] for name in names if name in scope}
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            name = "." * level.argval + step.argval
            with suppress(Exception):  # the function cannot use it either
                name = importlib.util.resolve_name(name, scope.get("__package__"))
                if not is_library(name):
                    values[f"import {name}"] = _imported(name, members.argval)
    return values


def _imported(name: str, members: tuple[str, ...] | None) -> ModuleType:
    """What the statement gives: for `import a.b` the package a, for `from a.b import c` a.b."""
    return importlib.__import__(name, fromlist=members or ())


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the code, and of the functions and classes inside it."""
    yield from (step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
