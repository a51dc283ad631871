"""Checks that turn a user's value into a plain one, or say what the key needs.

Every message starts with its key, so that a case file's reader can put the section before it.
"""

import math
import numbers
import os
from collections.abc import Callable, Collection, Sequence
from dataclasses import Field, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from helmfx.model.errors import InputError, suggestion

# Squares and cubes of lengths must neither overflow nor vanish.
_LARGEST, _SMALLEST = 1e30, 1e-30


def settle(owner: object, **checks: Callable[[str, Any], object]) -> None:
    """Replace each named field of a frozen dataclass by its checked value."""
    for key, check in checks.items():
        object.__setattr__(owner, key, check(key, getattr(owner, key)))


def wrong(key: str, value: object, needed: str) -> InputError:
    shown = " ".join(repr(value).split())
    return InputError(f"{key} must be {needed}, not {shown[:60]}{'…' * (len(shown) > 60)}")


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def number(key: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise wrong(key, value, "a number")
    if not abs(value) <= _LARGEST:  # type: ignore[operator]
        raise wrong(key, value, f"a finite number of at most {_LARGEST:g}")
    return float(value)


def positive(key: str, value: Any) -> float:
    if number(key, value) < _SMALLEST:
        raise wrong(key, value, "a positive number")
    return float(value)


def nonnegative(key: str, value: Any) -> float:
    if number(key, value) < 0:
        raise wrong(key, value, "zero or a positive number")
    return float(value)


def whole(least: int, most: float = math.inf) -> Callable[[str, Any], int]:
    needed = f"from {least} to {most}" if most < math.inf else f"of at least {least}"

    def check(key: str, value: Any) -> int:
        if not number(key, value).is_integer() or not least <= value <= most:
            raise wrong(key, value, f"a whole number {needed}")
        return int(value)

    return check


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong(key, value, "true or false")
    return bool(value)


def text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise wrong(key, value, "a name in quotes")
    return value


def label(key: str, value: Any) -> str | int:
    """The name or tag of a mesh's group."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise wrong(key, value, "a name or a tag number from the mesh")
    return value if isinstance(value, str) else int(value)


def one_of(choices: Collection[str]) -> Callable[[str, Any], str]:
    def check(key: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{key} cannot be {value!r}; {suggestion(value, choices)}")
        return value

    return check


def optional[T](check: Callable[[str, Any], T]) -> Callable[[str, Any], T | None]:
    return lambda key, value: None if value is None else check(key, value)


def listed[T](check: Callable[[str, Any], T], *lengths: int) -> Callable[[str, Any], tuple[T, ...]]:
    """A list that is not empty, and has one of `lengths` entries if any are given."""
    count = " or ".join(map(str, lengths))
    needed = f"a list of {count} numbers" if lengths else "a list that is not empty"

    def check_all(key: str, value: Any) -> tuple[T, ...]:
        if not is_list(value) or len(value) == 0 or (lengths and len(value) not in lengths):
            raise wrong(key, value, needed)
        return tuple(check(key, entry) for entry in value)

    return check_all


def one_or_more[T](check: Callable[[str, Any], T]) -> Callable[[str, Any], T | tuple[T, ...]]:
    return lambda key, value: (listed(check) if is_list(value) else check)(key, value)


def not_both(owner: object, first: str, second: str) -> None:
    only_one([key for key in (first, second) if getattr(owner, key) is not None])


def file_path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise wrong(key, value, "a file's path in quotes")
    return Path(os.path.abspath(value))  # noqa: PTH100 - resolving would rename linked files


def later(default: Any = None, **options: Any) -> Any:
    """A field that the first release lacked. It counts only where it is set; see `set_fields`."""
    return field(default=default, metadata={"later": True}, **options)


class Derived(float):
    """A field's value that follows from another key, as an index does from a speed.

    It is not written to files, and is worked out again whenever its owner is copied.
    """


def is_given(owner: Any, key: str) -> bool:
    """Whether a dataclass's field has a value of the user's, and not its default."""
    value, default = getattr(owner, key), getattr(type(owner), key)
    return callable(value) or not (isinstance(value, Derived) or np.array_equal(value, default))


def only_one(given: Sequence[str]) -> None:
    """Refuse keys that are alternatives, if more than one of them is `given`."""
    if len(given) > 1:
        raise InputError(f"{given[0]} and {given[1]} are alternatives; give only one of them")


def set_fields(value: Any) -> list[Field[Any]]:
    """A dataclass's fields, less the `Derived` ones and the `later` ones that have their default.

    So what an earlier release stored still has the same description, and its studies resume.
    """
    return [
        entry
        for entry in fields(value)
        if not entry.metadata.get("later") or getattr(value, entry.name) != entry.default
        if not isinstance(getattr(value, entry.name), Derived)
    ]
