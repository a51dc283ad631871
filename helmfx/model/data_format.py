"""How the numbers in a user's data file are to be read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from helmfx.model.checks import (
    file_path,
    flag,
    is_list,
    later,
    listed,
    not_both,
    number,
    one_of,
    optional,
    positive,
    settle,
    whole,
    wrong,
)
from helmfx.model.errors import InputError
from helmfx.model.faults import Selection, selection

FOURIER_ORDERS = ("sin-cos", "cos-sin", "sines-first", "cosines-first")
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
OUR_CONVENTION, OTHER_CONVENTION = "exp(-iwt)", "exp(+iwt)"

FIELDS = ("scattered", "total", "incident")
_SPELLINGS = (
    ("",),
    ("_real", "_imag"),
    *((size, angle) for size in ("_magnitude", "_db") for angle in ("_phase", "_phase_degrees")),
)
_COLUMNS = (
    "source",
    "receiver",
    "frequency",
    "skip",
    *dict.fromkeys(name + part for name in FIELDS for parts in _SPELLINGS for part in parts),
)
AXES = ("time", "receiver", "source")
_OF_CLOSED_DOMAINS = ("background", "normalized_constant", "order")
_OF_OPEN_SPACE = (
    "columns",
    "calibration",
    "incident",
)


def _pattern_order(key: str, value: Any) -> str | tuple[int, ...]:
    if not is_list(value):
        return one_of(FOURIER_ORDERS)(key, value)
    order = listed(whole(0))(key, value)
    if min(order) > 1 or sorted(order) != list(range(min(order), min(order) + len(order))):
        raise wrong(key, value, "each pattern's number once, counted from 0 or from 1")
    return order


def _columns(key: str, value: Any) -> tuple[str, ...]:
    names = listed(one_of(_COLUMNS))(key, value)
    for name in ("source", "receiver", *names):
        if name != "skip" and names.count(name) != 1:
            raise InputError(f'{key} must name "{name}" once, not {names.count(name)} times')
    given = {
        name: {each.removeprefix(name) for each in names if each.startswith(name)}
        for name in FIELDS
    }
    for name, parts in given.items():
        if parts and parts not in map(set, _SPELLINGS):
            raise InputError(
                f'{key} does not give the {name} field whole; name "{name}_real" and '
                f'"{name}_imag", or "{name}_magnitude" and "{name}_phase"'
            )
    if bool(given["scattered"]) == bool(given["total"]):
        raise InputError(f"{key} must hold either the scattered or the total field; name one")
    return names


def _axes(key: str, value: Any) -> tuple[str, ...]:
    names = listed(one_of(AXES))(key, value)
    if sorted(names) != sorted(AXES):
        raise wrong(
            key, value, '"time", "receiver" and "source", in the order of the array\'s axes'
        )
    return names


def _range(check: Callable[[str, Any], float]) -> Callable[[str, Any], tuple[float, ...] | None]:
    def rising(key: str, value: Any) -> tuple[float, ...]:
        ends = listed(check, 2)(key, value)
        if ends[0] >= ends[1]:
            raise wrong(key, value, "two numbers of which the second is greater")
        return ends

    return optional(rising)


@dataclass(frozen=True, kw_only=True)
class DataFormat:
    """How to read data that helmfx did not write.

    Attributes:
        quantity: In a closed domain, "V" for the difference F(q) − F(q0), or "F" for the
            measurements F(q) themselves. In open space, "scattered" or "total". By default the
            data is the difference, which is the scattered field.
        background: The file of a measured F(q0) to subtract from F(q). Without it, F(q0) is
            computed.
        normalized_constant: False if the constant Fourier pattern is 1, and not of norm 1.
        order: The order of Fourier patterns, such as "cos-sin"; or the number of the pattern in
            each row.
        columns: The meaning of each column of a table with one measurement a row, such as "source",
            "receiver", "frequency", "total_real" or "skip". It is for open space, like
            `calibration` and `incident`.
        frequency_unit: The unit of the frequencies in the data's file, from "Hz" to "THz".
        time_convention: The file's time factor: "exp(-iwt)" or "exp(+iwt)". By default it is the
            second for a Touchstone file, and else the first.
        calibration: "opposite" divides the data at each frequency by the measured over the modelled
            incident field, at the receiver that faces each source. "none" leaves it as it is.
        incident: The file of the incident field, for data that is an array. Without a measured
            incident field, the modelled one is subtracted from total fields.
        allow_missing: Lets NaN or an empty cell mean that a pair was not measured.
        exclude: The sensors to leave out, counted from 1. In open space, name antennas as
            {"sources": [2], "receivers": [5, 6]}.
        screen: False keeps the sensors and entries that look faulty, which are otherwise left out.
        axes: Says that the file holds real time traces, with the axes "time", "receiver" and
            "source" in this order.
        sampling_rate: Their samples a second.
        start_time: The time of their first sample, in seconds after the pulse was sent.
        band: The lowest and the highest frequency to use, in Hz. By default, the spectrum decides.
        window: The first and the last time to use. Echoes are used only at the times at which they
            can come from the domain.
    """

    quantity: Literal["V", "F", "scattered", "total"] = "V"
    background: Path | None = None
    normalized_constant: bool = True
    order: str | Sequence[int] | None = None
    columns: Sequence[str] | None = later()
    frequency_unit: str = later("Hz")
    time_convention: str | None = later()
    calibration: Literal["none", "opposite"] = later("none")
    incident: Path | None = later()
    allow_missing: bool = later(False)
    exclude: Selection = later((), hash=False)
    screen: bool = later(True)
    axes: Sequence[str] | None = later()
    sampling_rate: float | None = later()
    start_time: float = later(0.0)
    band: Sequence[float] | None = later()
    window: Sequence[float] | None = later()

    def __post_init__(self) -> None:
        settle(
            self,
            quantity=one_of(("V", "F", "scattered", "total")),
            background=optional(file_path),
            normalized_constant=flag,
            order=optional(_pattern_order),
            columns=optional(_columns),
            frequency_unit=one_of(HERTZ),
            time_convention=optional(one_of((OUR_CONVENTION, OTHER_CONVENTION))),
            calibration=one_of(("none", "opposite")),
            incident=optional(file_path),
            allow_missing=flag,
            exclude=selection,
            screen=flag,
            axes=optional(_axes),
            sampling_rate=optional(positive),
            start_time=number,
            band=_range(positive),
            window=_range(number),
        )
        self._check_traces()
        if self.background is not None and self.quantity != "F":
            raise InputError('background is subtracted only from F(q); set quantity = "F" too')
        not_both(self, "columns", "incident")
        if self.columns is not None and self.quantity != "V":
            raise InputError("quantity is for an array; in a table, the columns' names tell it")
        has_incident = self.incident or any(n.startswith("incident") for n in self.columns or ())
        if self.calibration != "none" and not has_incident:
            raise InputError(
                "calibration needs the measured incident field; name its columns, or give its "
                "file as incident"
            )

    def _check_traces(self) -> None:
        if self.axes and self.sampling_rate is None:
            raise InputError("sampling_rate is missing; add the samples a second, such as 50e6")
        if self.sampling_rate and self.axes is None:
            raise InputError(
                'axes is missing; add their order, such as ["time", "receiver", "source"]'
            )
        for key in ("columns", "time_convention", "frequency_unit") if self.axes else ():
            if getattr(self, key) != getattr(DataFormat, key):
                raise InputError(f"{key} is for spectra, and axes for time traces; remove {key}")
        if self.band and self.sampling_rate and self.band[1] >= self.sampling_rate / 2:
            raise InputError(
                f"band reaches {self.band[1]:g} Hz, above half the sampling rate of "
                f"{self.sampling_rate:g} Hz; lower it, or check data.sampling_rate"
            )

    def _check_for(self, exterior: str) -> None:
        """Refuse the keys of the other experiment."""
        has_antennas, defaults = exterior != "closed", DataFormat()
        keys = [
            k
            for k in (_OF_CLOSED_DOMAINS if has_antennas else _OF_OPEN_SPACE)
            if getattr(self, k) != getattr(defaults, k)
        ]
        if self.quantity in (("F",) if has_antennas else ("scattered", "total")):
            keys.insert(0, f'quantity = "{self.quantity}"')
        if exterior == "half-space" and self.calibration != "none":
            keys.insert(0, "calibration")
        if keys:
            raise InputError(
                f'data.{keys[0]} does not go with domain.exterior = "{exterior}"; change one'
            )


def hertz_of(data: DataFormat) -> float:
    """The file's unit of frequency, in Hz."""
    return HERTZ[data.frequency_unit]


def needs_conjugation(data: DataFormat, *, is_touchstone: bool) -> bool:
    """Whether the file's time factor is exp(+iωt), which is the default for Touchstone."""
    usual = OTHER_CONVENTION if is_touchstone else OUR_CONVENTION
    return (data.time_convention or usual) == OTHER_CONVENTION
