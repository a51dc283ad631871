"""Which values the keys of a case take in the runs of a study."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from helmfx.model import InputError, flag, is_list, number, suggestion, whole, wrong
from helmfx.runtime import check_count

SEED = "noise.seed"
SEEDS = (SEED, "scene.seed")
FAILED, SIMULATED = "failed", "simulated"
MOST_RUNS = 100_000  # a choice, as a guard against a slip in a range or a product of sweeps

type Row = dict[str, Any]
"""One finished run: its swept keys and its findings, as in `results.csv`."""

_RANGE_KEYS = ("first", "last", "count", "log")
_DEEPEST = 8  # a case nests half as deep


@dataclass(frozen=True)
class Sweep:
    """The `values` of each dotted key. The keys of one of the `axes` move together.

    The runs are the product of the axes, and the last axis changes fastest.
    """

    values: Mapping[str, Sequence[Any]]
    axes: Sequence[Sequence[str]]

    @classmethod
    def checked(cls, table: Any, paired: Any = False) -> Self:
        """From a `[sweep]` table, and `paired`: true, a list of keys, or several such lists."""
        values = {key: _values(f"sweep: {key}", v) for key, v in dotted("sweep", table).items()}
        if not values:
            raise InputError('sweep is empty; add a line such as "noise.level" = [0.01, 0.1]')
        sweep = cls(values, _axes(values, paired))
        _check_runs(math.prod(sweep._lengths()))
        return sweep

    def __len__(self) -> int:
        return math.prod(self._lengths())

    def __getitem__(self, run: int) -> dict[str, Any]:
        """The value of each key in a run, counted from 0."""
        places: dict[str, int] = {}
        for axis, length in reversed(list(zip(self.axes, self._lengths(), strict=True))):
            run, place = divmod(run, length)
            places |= dict.fromkeys(axis, place)
        return {key: values[places[key]] for key, values in self.values.items()}

    def _lengths(self) -> list[int]:
        return [len(self.values[axis[0]]) for axis in self.axes]


def dotted(section: str, table: Any) -> dict[str, Any]:
    """A table by its dotted keys; TOML nests those that were written without quotes."""
    if not isinstance(table, Mapping):
        raise wrong(section, table, f"a section, [{section}], of dotted keys")
    flat: dict[str, Any] = {}
    for key, value in _leaves(table, ()):
        if key in flat:
            raise InputError(f"{section}: {key} is given twice; remove one")
        flat[key] = value
    return flat


def _leaves(table: Mapping[Any, Any], parents: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        path = (*parents, str(name).strip())
        is_section = (
            isinstance(value, Mapping) and value and value.keys().isdisjoint(_RANGE_KEYS[:2])
        )
        if is_section and len(path) < _DEEPEST:
            yield from _leaves(value, path)
        else:
            yield ".".join(path), value


def plain(key: str, value: Any, depth: int = 0) -> Any:
    """The value in the types of a case file."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return number(key, value)
    if value is None or isinstance(value, str | int | Path):
        return str(value) if isinstance(value, Path) else value
    if depth < _DEEPEST and is_list(value):
        return [plain(key, entry, depth + 1) for entry in value]
    if depth < _DEEPEST and isinstance(value, Mapping):
        return {str(name): plain(key, entry, depth + 1) for name, entry in value.items()}
    raise wrong(key, type(value), "made of numbers, names, lists and tables, as in a case file")


def _check_runs(count: int) -> None:
    cure = "sweep fewer values, pair some keys"
    check_count("sweep", min(count, 10**300), MOST_RUNS, "runs", cure)


def _values(key: str, given: Any) -> list[Any]:
    if isinstance(given, Mapping) and given:
        given = _range(key, given)
    if isinstance(given, range):
        _check_runs((given.stop - given.start) // given.step)
    elif not is_list(given):
        raise wrong(key, given, "a list of values in brackets; put a fixed value under [set]")
    if len(given) == 0:
        raise InputError(f"{key} has no values; give at least one")
    return [plain(key, value) for value in given]


def _range(key: str, given: Mapping[str, Any]) -> Sequence[float]:
    """The whole numbers from `first` to `last`, or `count` evenly spaced ones."""
    for name in given:
        if name not in _RANGE_KEYS:
            raise InputError(f"{key}.{name} is not a known key; {suggestion(name, _RANGE_KEYS)}")
    first, last = (number(f"{key}.{name}", given.get(name)) for name in _RANGE_KEYS[:2])
    if "count" not in given:
        if "log" in given or not (first.is_integer() and last.is_integer()):
            raise InputError(f"{key}.count is missing; say how many values to take")
        return range(int(given["first"]), int(given["last"]) + 1)
    count = whole(2)(f"{key}.count", given["count"])
    _check_runs(count)
    is_log = flag(f"{key}.log", given.get("log", False))
    if is_log and min(first, last) <= 0:
        raise InputError(f"{key}: log = true needs first and last above 0")
    values = np.geomspace(first, last, count) if is_log else np.linspace(first, last, count)
    # Rounded, so that 0.3 is the same run here as in a list.
    return [float(f"{x:.12g}") for x in values]


def _axes(values: Mapping[str, Sequence[Any]], paired: Any) -> list[list[str]]:
    if isinstance(paired, bool):
        paired = list(values) if paired else []
    if is_list(paired) and all(isinstance(key, str) for key in paired):
        paired = [paired]
    if not is_list(paired) or not all(map(is_list, paired)):
        raise wrong("paired", paired, "true, a list of swept keys, or several such lists")
    partners: dict[str, list[str]] = {}
    for group in paired:
        for key in group:
            if not isinstance(key, str) or key not in values:
                raise InputError(f"paired: {key} is not swept; {suggestion(key, values)}")
            if key in partners:
                raise InputError(f"paired: {key} is named twice; put it in one list")
            if len(values[key]) != len(values[group[0]]):
                raise InputError(
                    f"paired: {group[0]} has {len(values[group[0]])} values, but {key} has "
                    f"{len(values[key])}; give paired keys equally many"
                )
            partners[key] = [each for each in values if each in group]
    axes = (partners.get(key, [key]) for key in values)
    return [axis for key, axis in zip(values, axes, strict=True) if axis[0] == key]
