"""What the columns of a table with one measurement a row are, by their labels and their values."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.matrices.stored import whole_columns
from helmfx.model import DataFormat, InputError, Mask

KEYS = ("source", "receiver", "frequency")

_WORDS = {
    "source": "source src tx transmitter emitter view",
    "receiver": "receiver rx rec rcv recv",
    "frequency": "frequency freq f hz khz mhz ghz thz",
    "scattered": "scattered scat sca sct es",
    "total": "total tot etot et",
    "incident": "incident inc einc ei",
    "real": "real re",
    "imag": "imag im imaginary",
    "db": "db",
    "magnitude": "magnitude mag abs amplitude amp",
    "phase": "phase arg",
    "degrees": "degrees degree deg",
    "radians": "radians rad",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
_UNIT = re.compile(r"(?:(?<![A-Za-z])[mgt]|[kKMGT])?(?i:hz)")
# Meanings that exclude one another.
_RIVALS = (
    {*KEYS, "real", "imag", "magnitude", "phase"},
    {*KEYS, "scattered", "total", "incident"},
    {*KEYS, "real", "imag", "db", "phase"},
)


def _meanings(label: str) -> set[str]:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", label).lower())
    return {_MEANINGS[word] for word in words if word in _MEANINGS}


def places_of(
    names: Sequence[str], table: NDArray, labels: Sequence[str], row: str, unit: str | None = None
) -> list[int]:
    """The column of each of the names. Columns without any number need not be named.

    The label of the frequencies must not contradict their `unit`.
    """
    places = list(range(table.shape[1]))
    if len(places) != len(names):
        places = np.flatnonzero(~np.isnan(table).all(axis=0)).tolist()
    if len(places) != len(names):
        raise InputError(
            f"{row} and the others have {table.shape[1]} columns, but data.columns names "
            f'{len(names)}; name each column once, with "skip" for those to leave out'
        )
    for place, name in zip(places, names, strict=True):
        if labels and _contradicts(labels[place], name):
            raise InputError(
                f"column {place + 1} is labelled '{labels[place]}', but data.columns calls it "
                f'"{name}"; list the columns as the file has them, or correct the label'
            )
        if labels and unit and name == "frequency":
            _check_unit(labels[place], unit)
    return places


def _check_unit(label: str, unit: str) -> None:
    if re.search(r"rad/s|omega|ω", label, re.IGNORECASE):
        raise InputError(
            f"the frequencies are labelled '{label}', which is an angular frequency; divide them "
            "by 2π, or correct the label"
        )
    if (said := _UNIT.search(label)) and said[0].lower() != unit.lower():
        raise InputError(
            f"the frequencies are labelled '{label}', but data.frequency_unit is \"{unit}\"; set "
            "it to the file's unit, or correct the label"
        )


def _contradicts(label: str, name: str) -> bool:
    said, meant = _meanings(label), _meanings(name)
    if "phase" in meant and said & {"degrees", "radians"}:
        said, meant = said | {"phase"}, meant if "degrees" in meant else meant | {"radians"}
        if not said & meant & {"degrees", "radians"}:
            return True
    if "magnitude" in meant and "db" in said:
        return True
    return any(said & each and meant & each and not said & meant & each for each in _RIVALS)


def field_columns(table: NDArray, names: Sequence[str] | None = None) -> Mask:
    """Which columns hold fields. Without `names`: those that neither count nor keep repeating."""
    if names is not None:
        return np.array([name not in (*KEYS, "skip") for name in names])
    measured = ~whole_columns(table) & ~np.isnan(table).all(axis=0)
    varied = measured.copy()
    for place in np.flatnonzero(measured):
        varied[place] = len(np.unique(table[:, place])) ** 2 > len(table)
    return varied if varied.any() else measured


def guessed_columns(table: NDArray, labels: Sequence[str]) -> list[str] | None:
    """A value for `data.columns`, if the labels or a usual layout make it plain."""
    for guess in (lambda: _by_labels(labels), lambda: _by_values(table)):
        names = guess()
        try:
            DataFormat(columns=names)
            places_of(names, table, labels, "")
        except InputError:
            continue
        return names
    return None


def _by_labels(labels: Sequence[str]) -> list[str]:
    meanings = [_meanings(label) for label in labels]
    names = []
    for said in meanings:
        field = next((name for name in ("total", "incident", "scattered") if name in said), None)
        part = next((p for p in ("real", "imag", "db", "magnitude", "phase") if p in said), None)
        if field is None and part is None:
            names.append(next((key for key in KEYS if key in said), "skip"))
        else:
            unit = "_degrees" if part == "phase" and "degrees" in said else ""
            names.append(f"{field or 'scattered'}{f'_{part}' if part else ''}{unit}")
    return names


def _by_values(table: NDArray) -> list[str]:
    """Two or three columns that identify the rows, and then one or two fields."""
    is_used = ~np.isnan(table).all(axis=0)
    used = table if is_used.all() else table[:, is_used]
    is_field = field_columns(used)
    count = int(np.argmax(is_field))
    if count not in (2, 3) or not is_field[count:].all():
        return []
    keys, is_whole = used[:, :count].real, whole_columns(used[:, :count])
    distinct = [np.unique(column) for column in keys.T]
    # Frequencies are the likelier to be fractions, or to start above 1; else they come third.
    odd = [i for i in range(count) if not is_whole[i] or distinct[i][0] > 1e3]
    odd = odd or [i for i in range(count) if distinct[i][0] > 1]
    frequency = [odd[0] if len(odd) == 1 else 2] if count == 3 else []
    pair = sorted(set(range(count)) - set(frequency), key=lambda i: (len(distinct[i]), i))
    if not is_whole[pair].all():
        return []
    names = [KEYS[[*pair, *frequency].index(i)] for i in range(count)]
    spellings = _spellings(used[:, count:])
    fields = {1: ["scattered"], 2: ["total", "incident"]}.get(len(spellings), [])
    names += [f + part for f, parts in zip(fields, spellings, strict=False) for part in parts]
    remaining = iter(names)
    return [next(remaining, "") if is_kept else "skip" for is_kept in is_used]


def _spellings(values: NDArray) -> list[tuple[str, ...]]:
    if values.imag.any(axis=0).all():
        return [("",)] * values.shape[1]
    if values.imag.any() or values.shape[1] % 2:
        return []
    spellings: list[tuple[str, ...]] = []
    for size, angle in zip(values.real.T[::2], values.real.T[1::2], strict=True):
        # A real part changes its sign, and a phase goes most of the way round.
        reach = np.nanmax(np.abs(angle))
        phase = "_phase" if 2 < reach < 6.3 else "_phase_degrees" if 90 < reach <= 360 else None
        if np.nanmin(size) < 0 < np.nanmax(size):
            spellings.append(("_real", "_imag"))
        elif phase:
            spellings.append(("_db" if np.nanmin(size) < 0 else "_magnitude", phase))
        else:
            return []
    return spellings
