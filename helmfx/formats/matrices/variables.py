"""The frequencies or wavenumbers that a file stores beside an array."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from helmfx.formats.failures import ContentError
from helmfx.formats.matrices.stored import Stored, looks_like_table
from helmfx.formats.origins import StatedFrequency
from helmfx.formats.text import PathLike
from helmfx.formats.units import hertz_in, is_frequency_unit
from helmfx.model import notice, squeezed

_NAME = re.compile(
    r"(?P<scope>.*[./])?(?:(?P<wavenumber>wave_?numbers?)"
    r"|(?:frequency|frequencies|freqs?|f(?=_?[kmgt]?hz))_?(?P<unit>[kmgt]?hz)?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Stated:
    """`facts` are arguments of `Measurements`. `frequencies` are those whose unit is known."""

    facts: dict[str, Any] = field(default_factory=dict)
    frequencies: tuple[StatedFrequency, ...] = ()


def is_wave_variable(array: Stored) -> bool:
    """Whether it is a number or a vector with a name such as `frequency` or `run/freq_GHz`."""
    values = array.values
    is_vector = values.dtype.kind in "iuf" and values.size == max(values.shape, default=1) > 0
    return is_vector and not array.origins and bool(_NAME.fullmatch(array.name))


def stated_for(array: Stored, arrays: list[Stored], path: PathLike) -> Stated:
    """What the titles of a text say, or else the variables nearest to the array in its file."""
    if array.origins:
        return Stated({}, tuple(each for origin in array.origins for each in origin.frequencies))
    shape = array.values.shape
    counts = (shape[0], shape[2]) if len(shape) == 3 else (1,)
    facts: dict[str, Any] = {}
    frequencies: tuple[StatedFrequency, ...] = ()
    for key, (variable, unit) in _nearest(array, arrays).items():
        values = variable.values.ravel().astype(float)
        if len(values) not in counts or not np.all((values > 0) & np.isfinite(values)):
            if len(shape) != 2 or not looks_like_table(array.values):  # which has a column for it
                notice(
                    f"{path}: its {variable.name} is not used, since it is not one positive "
                    f"number for each matrix of '{array.name}'"
                )
        elif unit:
            frequencies = tuple(StatedFrequency(hertz_in(unit) * each) for each in values.tolist())
        else:
            facts[key] = squeezed(values.tolist())
    return Stated(facts, frequencies)


def _unit_of(variable: Stored, named: str | None) -> str | None:
    """The unit of frequency that a variable's attribute gives, or else the one in its name."""
    if not is_frequency_unit(variable.unit):
        return named
    if named and hertz_in(named) != hertz_in(variable.unit):
        raise ContentError(
            f"'{variable.name}' is labelled with the unit {variable.unit}; correct its name or that"
        )
    return variable.unit


def _nearest(array: Stored, arrays: list[Stored]) -> dict[str, tuple[Stored, str | None]]:
    """For "frequency" and "wavenumber": the variable, and any unit that it has.

    It is the one in the array's own group or structure, or in one around that. Failing these,
    it is the only one, if no matrix of that shape stands beside it.
    """
    found: dict[str, list[tuple[str, Stored, str | None]]] = {}
    for each in arrays:
        if each is not array and is_wave_variable(each) and (name := _NAME.fullmatch(each.name)):
            key = "wavenumber" if name["wavenumber"] else "frequency"
            found.setdefault(key, []).append(
                (name["scope"] or "", each, _unit_of(each, name["unit"]))
            )
    nearest = {}
    for key, variables in found.items():
        around = [v for v in variables if array.name.startswith(v[0])]
        alike = (each.name for each in arrays if each.values.shape == array.values.shape)
        if len(variables) == 1 and not any(name.startswith(variables[0][0]) for name in alike):
            around = variables
        if around:
            nearest[key] = max(around, key=lambda v: (len(v[0]), bool(v[2]), v[1].name == key))[1:]
    return nearest
