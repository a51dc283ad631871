"""The faults of an instrument, and how a case names some of its sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from helmfx.model.checks import flag, is_list, nonnegative, number, one_of, settle, whole, wrong
from helmfx.model.errors import InputError

SIDES = ("receivers", "sources")

type Selection = Sequence[int] | Mapping[str, Sequence[int]]
"""Numbers of sensors, from 1; or such a list for "sources" and for "receivers"."""


def selection(key: str, value: Any) -> Selection:
    if isinstance(value, Mapping):
        return {
            one_of(SIDES)(f"{key}: a key", side): _numbers(f"{key}.{side}", each)
            for side, each in value.items()
        }
    return _numbers(key, value)


def _numbers(key: str, value: Any) -> tuple[int, ...]:
    numbers = [whole(0)(key, each) for each in (value if is_list(value) else [value])]
    if 0 in numbers:
        raise InputError(
            f"{key} holds 0, but sensors and antennas are counted from 1; add 1 to each"
        )
    return tuple(sorted(set(numbers)))


@dataclass(frozen=True, kw_only=True)
class Faults:
    """What is wrong with the instrument in a simulation. It has no effect on given data.

    Sensors are counted from 1. In open space, name antennas as {"sources": [2], "receivers": [5]}.
    The seed of the case's `Noise` chooses all that is random.

    Attributes:
        dead: Sensors that give nothing but noise.
        reversed: Sensors that are wired with the wrong sign.
        noisy: Sensors whose entries get further noise, as large as a typical entry of the data.
        spikes: How many entries at each wavenumber are off by five times that size.
        gains: The standard deviation of the sensors' gains about 1, such as 0.05. If the data is
            complex, their phases vary by as much, in radians.
        drift: The share by which the background's index has risen since the measurement without
            scatterers, such as 0.01.
        missing_diagonal: Whether a sensor cannot listen while it sends.

    Example:
        >>> helmfx.Faults(dead=[5], gains=0.05).dead
        (5,)
    """

    dead: Selection = field(default=(), hash=False)
    reversed: Selection = field(default=(), hash=False)
    noisy: Selection = field(default=(), hash=False)
    spikes: int = 0
    gains: float = 0.0
    drift: float = 0.0
    missing_diagonal: bool = False

    def __post_init__(self) -> None:
        settle(self, dead=selection, reversed=selection, noisy=selection, spikes=whole(0))
        settle(self, gains=nonnegative, drift=number, missing_diagonal=flag)
        for key in ("gains", "drift"):
            if abs(getattr(self, key)) > 0.5:
                raise wrong(key, getattr(self, key), "a share of at most 0.5, such as 0.01 for 1 %")
