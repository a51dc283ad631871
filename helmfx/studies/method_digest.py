"""Name a user's method by its code and all that it refers to, so that an edit renews its runs."""

import copyreg
import pickle
import sys
import types
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.model import warn
from helmfx.runtime import MPI
from helmfx.studies.digests import digest
from helmfx.studies.user_modules import library_name, outside_values

# What Python notes in a module or a class. It tells where that is, or repeats what its code says.
_BOOKKEEPING = {
    *("__builtins__", "__cached__", "__file__", "__loader__", "__path__", "__spec__"),
    *("__dict__", "__doc__", "__firstlineno__", "__module__", "__weakref__"),
    *("__annotations__", "__orig_bases__", "__parameters__", "__type_params__"),
    *("__dataclass_fields__", "__dataclass_params__", "_abc_impl"),
    *("__annotate__", "__annotate_func__", "__annotations_cache__", "__classdictcell__"),
    *("__slotnames__", "__warningregistry__"),
}
_PROTOCOL = 4  # of pickle; the last whose arrays are plain bytes


def method_digest(method: Callable[..., Any]) -> str:
    """Installed libraries count by name, and the user's modules that it imports are loaded.

    A method that holds something unreadable gets a warning and a new digest each time, so its runs
    are computed again rather than taken for those of another method.
    """
    while True:
        reader, modules = _Reader(), len(sys.modules)
        try:
            found = digest(reader.read(method))
        except Exception:  # an object may refuse in any way, or be nested too deeply
            warn(
                "unreadable-method",
                f"inversion.method: {reader.place()} cannot be read to tell if it has changed, so "
                "the method's runs are computed anew at each start; to let the study resume, "
                "create that value inside the method",
            )
            return uuid.uuid4().hex
        if len(sys.modules) == modules:  # else an import may have added to a package already read
            return found


class _Reader:
    """Follows the references of a value, and reads each object once."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}  # holds each object, so that no id is reused
        self._trail: list[tuple[str | None, type]] = []

    def read(self, value: Any, name: str | None = None) -> Any:
        """A plain value itself, and the digest of any other."""
        if type(value) in (types.NoneType, bool, int, float, str, bytes):
            return value
        if id(value) not in self._known:
            self._known[id(value)] = value, f"object {len(self._trail)} on the way here"
            self._trail.append((name, type(value)))
            self._known[id(value)] = value, digest([type(value).__name__, self._content(value)])
            self._trail.pop()
        return self._known[id(value)][1]

    def place(self) -> str:
        """The value at which reading stopped, with the first names that lead to it."""
        names = [name for name, _ in self._trail if name][:3]
        kind = self._trail[-1][1].__name__
        return f"the {kind} in `{' → '.join(names)}`" if names else f"the {kind} that it holds"

    def _content(self, value: Any) -> Any:
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return value
        if type(value) in (dict, types.MappingProxyType):
            return [
                (self.read(key), self.read(each, key if isinstance(key, str) else None))
                for key, each in list(value.items())
            ]
        if type(value) in (set, frozenset):
            return sorted(map(self.read, value), key=repr)
        return library_name(value) or [self.read(part) for part in _parts(value)]


def _parts(value: Any) -> Sequence[Any]:
    """What determines how a value behaves."""
    if type(value) in (list, tuple):
        return value
    match value:
        case MPI.Comm():  # the number of ranks changes only the rounding
            return []
        case types.MethodType():
            return value.__func__, value.__self__
        case types.BuiltinFunctionType() | types.MethodWrapperType():
            return value.__name__, value.__self__
        case types.CodeType():
            arguments = value.co_varnames, value.co_argcount, value.co_kwonlyargcount
            return (
                value.co_code,
                value.co_exceptiontable,
                value.co_consts,
                value.co_names,
                arguments,
            )
        case types.FunctionType():
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, vars(value), _closure(value), outside_values(value)
        case types.ModuleType():
            file = vars(value).get("__file__") or ""
            is_compiled = file.endswith(tuple(EXTENSION_SUFFIXES))
            return [Path(file).read_bytes() if is_compiled else _members(value)]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return value.fget, value.fset, value.fdel
        case type():
            return type(value), value.__bases__, _members(value)
    return _state(value)


def _closure(function: types.FunctionType) -> dict[str, Any]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # the variable has no value yet
            values[name] = cell.cell_contents
    return values


def _members(owner: type | types.ModuleType) -> dict[str, Any]:
    return {name: each for name, each in vars(owner).items() if name not in _BOOKKEEPING}


def _state(value: Any) -> Sequence[Any]:
    """What pickle would store. Unlike `vars`, that has slots and compiled state, or else raises."""
    reduce = copyreg.dispatch_table.get(type(value))
    state = reduce(value) if reduce else value.__reduce_ex__(_PROTOCOL)
    if isinstance(state, str):  # a global, which pickle only names
        return [vars(value) if hasattr(value, "__wrapped__") else pickle.dumps(value, _PROTOCOL)]
    return [list(part) if isinstance(part, Iterator) else part for part in state]
