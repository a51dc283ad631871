"""The one place where speed, attenuation and conductivity become the index q, and back."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from helmfx.model.arrays import Floats, Numbers
from helmfx.model.errors import InputError

REAL_KEYS, LOSS_KEYS = ("index", "speed"), ("absorption", "attenuation", "conductivity")
"""The alternatives that give the real part of a material's index, and those for its losses."""
MATERIAL_KEYS = (*REAL_KEYS, *LOSS_KEYS, "density")

METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "μm": 1e-6}
METRES |= {"nm": 1e-9, "micron": 1e-6, "microns": 1e-6}
METRES |= {"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048}
_SPELT_OUT = {"": "m", "kilo": "km", "centi": "cm", "milli": "mm", "micro": "um", "nano": "nm"}
_SPEED_OF_LIGHT = 299792458.0  # m/s
_VACUUM_PERMITTIVITY = 8.8541878128e-12  # F/m
_DECIBELS_PER_NEPER = 20 / math.log(10)


def metres_in(unit: str) -> float | None:
    """The size of a unit of length; None if the word names none."""
    spelt = re.fullmatch(r"(.*)met(?:er|re)s?", unit.lower())
    return METRES.get(_SPELT_OUT.get(spelt[1], "") if spelt else unit.lower())


@dataclass(frozen=True)
class Units:
    """A domain's `wave_speed` c, in its `length_unit` a second. Either may be unknown."""

    wave_speed: float | None
    length_unit: str | None

    @property
    def metres(self) -> float | None:
        """The size of the unit of length, if it is named or the speed of light implies it."""
        if self.length_unit:
            return metres_in(self.length_unit)
        return next(filter(self._is_light_in, (1.0, 1e-2, 1e-3, 1e-6)), None)

    @property
    def is_light(self) -> bool:
        """Whether c is the speed of light in vacuum, so that q is the relative permittivity."""
        return self._is_light_in(self.metres or 0)

    def check(self, keys: Collection[str]) -> None:
        """Refuse any of a material's keys that these units cannot convert."""
        for key in (key for key in keys if key not in ("index", "absorption")):
            if self.wave_speed is None:
                raise InputError(
                    f"{key} needs domain.wave_speed, the speed at the index 1 in your unit of "
                    "length a second; add it"
                )
            if key in LOSS_KEYS and self.metres is None:
                raise InputError(
                    f'{key} needs to know the unit of length; set domain.length_unit to "m", "cm", '
                    '"mm" or the like'
                )
            if key == "conductivity" and not self.is_light:
                raise InputError(
                    f"{key} needs the speed of light in vacuum as domain.wave_speed; set that to "
                    f"{_SPEED_OF_LIGHT / (self.metres or 1):.9g}, and give permittivities as index"
                )

    def real_index(self, speed: Any) -> Any:
        """Re q = (c/speed)²."""
        return (self.wave_speed / speed) ** 2

    def index(self, material: Mapping[str, Any], wavenumber: float) -> Any:
        """q for a material's keys, whose values are numbers or arrays. It is real without losses.

        With β = Im √q, a plane wave decays like exp(−kβx), and Im q = 2β√(Re q + β²).
        """
        real = self.real_index(material["speed"]) if "speed" in material else material["index"]
        if "attenuation" in material:
            beta = material["attenuation"] / self._attenuation_unit
            return real + 2j * beta * (real + beta**2) ** 0.5
        if "conductivity" in material:
            return real + 1j * (material["conductivity"] / self._conductivity_unit(wavenumber))
        return real + 1j * material["absorption"] if "absorption" in material else real

    def quantity(self, key: str, index: Numbers, wavenumber: float) -> Floats:
        """The "speed", "attenuation" or "conductivity" for which `index` gives these q."""
        if key == "attenuation":
            return self._attenuation_unit * np.sqrt(np.asarray(index, complex)).imag
        if key == "conductivity":
            return self._conductivity_unit(wavenumber) * np.asarray(index).imag
        with np.errstate(divide="ignore"):
            return np.divide(self.wave_speed or math.nan, np.sqrt(np.maximum(np.real(index), 0)))

    @property
    def _attenuation_unit(self) -> float:
        """The attenuation in dB/cm/MHz at which Im √q = 1: the wavenumber at 1 MHz, in dB/cm."""
        assert self.wave_speed and self.metres
        return _DECIBELS_PER_NEPER * 2e6 * math.pi / (100 * self.metres * self.wave_speed)

    def _conductivity_unit(self, wavenumber: float) -> float:
        """ωε0, the conductivity in S/m at which Im q = 1."""
        assert self.wave_speed
        return wavenumber * self.wave_speed * _VACUUM_PERMITTIVITY

    def _is_light_in(self, metres: float) -> bool:
        return abs((self.wave_speed or 0) * metres / _SPEED_OF_LIGHT - 1) < 1e-3


def scaled_losses(contrast: Any, factor: float) -> Any:
    """A contrast with its imaginary part times the `factor`, such as `loss_factor` gives.

    For the real inner product this map is its own adjoint, so it serves for gradients too.
    """
    if factor == 1 or not np.iscomplexobj(contrast):
        return contrast
    return contrast.real + 1j * factor * contrast.imag
