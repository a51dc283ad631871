"""Name a user's method by its code and all that it refers to, so that an edit renews its runs."""

import sys
import sysconfig
import types
import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.studies.digests import digest

_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 30  # references; anything deeper counts as unreadable


def method_digest(method: Callable[..., Any]) -> str:
    """Installed libraries count by name. A method that holds something unreadable gets a new digest
    each time, so its runs are computed again rather than taken for those of another method."""
    return digest(_described(method, []))


def _described(value: Any, seen: list[Any]) -> Any:
    """The value as nested lists of numbers, text and arrays. `seen` holds what led to it."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value
    if isinstance(value, complex | range | slice | Path | types.EllipsisType):
        return repr(value)
    if any(value is each for each in seen):
        return "itself"
    if isinstance(value, types.ModuleType | types.FunctionType | type) and _is_installed(value):
        return [getattr(value, name, "") for name in ("__module__", "__name__")]
    if isinstance(value, types.BuiltinFunctionType | np.ufunc):
        return value.__name__
    parts = _parts(value) if len(seen) < _DEEPEST else None
    if parts is None:
        return uuid.uuid4().hex
    return [_described(part, [*seen, value]) for part in parts]


def _parts(value: Any) -> Iterable[Any] | None:
    """What determines how a value behaves; None if that cannot be read."""
    match value:
        case list() | tuple():
            return value
        case set() | frozenset():
            return sorted(value, key=repr)
        case Mapping():
            return value.items()
        case partial():
            return value.func, value.args, value.keywords
        case types.MethodType():
            return value.__func__, value.__self__
        case types.CodeType():
            return value.co_code, value.co_consts, value.co_names
        case types.FunctionType():
            closure = [cell.cell_contents for cell in value.__closure__ or ()]
            used = {
                n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__
            }
            return value.__code__, value.__defaults__, value.__kwdefaults__, closure, used
        case types.ModuleType():
            return [{name: each for name, each in vars(value).items() if not name.startswith("__")}]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case type():
            own = vars(value).items()
            return value.__bases__, {n: each for n, each in own if n == "__call__" or n[:2] != "__"}
    return (type(value), vars(value)) if hasattr(value, "__dict__") else None


def _names(code: types.CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _is_installed(value: Any) -> bool:
    module = value if isinstance(value, types.ModuleType) else sys.modules.get(value.__module__)
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    return (
        file is None
        or file.startswith(_LIBRARY_FOLDERS)
        or module.__name__.split(".")[0] == "helmfx"
    )
