"""A result in the user's units: which quantities a case defines, and their values and names."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from helmfx.model.arrays import Numbers
from helmfx.model.choices import absorbing_key, reference_wavenumber
from helmfx.model.media import loss_key, units_of
from helmfx.model.settings import CONDUCTIVITY
from helmfx.model.survey import Survey

QUANTITIES = {"speed": "speeds", "attenuation": "attenuations", "conductivity": "conductivities"}
"""The quantities, each with its plural."""
PICTURE_ERRORS = {"index": "rms_error"} | {k: f"rms_{k}_error" for k in (*QUANTITIES, "density")}
"""For each quantity of a picture, the key of its RMS error in a summary."""


def quantities_of(case: Survey, index: Numbers) -> dict[str, Any]:
    """Those of the `QUANTITIES` that the case defines, for q at its reference wavenumber."""
    units = units_of(case.domain)
    if units.is_light:
        is_sought = case.prior is not None and case.prior.absorbing == CONDUCTIVITY
        keys = [loss_key(case.domain), *map(loss_key, case.background)]
        defined = [CONDUCTIVITY] if is_sought or CONDUCTIVITY in keys else []
    else:
        defined = ["speed"] if units.wave_speed else []
        if defined and units.metres and (absorbing_key(case) or np.imag(index).any()):
            defined.append("attenuation")
    return {key: units.quantity(key, index, reference_wavenumber(case)) for key in defined}


def with_quantities(case: Survey, region: Mapping[str, Any]) -> dict[str, Any]:
    """A component with the quantities and intervals that its fitted index and absorption give."""
    if "index" not in region:
        return dict(region)
    real, imag = (
        np.array([region.get(key, 0.0), *(region.get(f"{key}_interval") or (np.nan, np.nan))])
        for key in ("index", "absorption")
    )
    speeds = {k: v for k, v in quantities_of(case, real).items() if k == "speed"}
    losses = quantities_of(case, real[0] + 1j * imag) if "absorption" in region else {}
    added: dict[str, Any] = {}
    for key, values in (losses | speeds).items():
        added |= {key: finite(values[0]), f"{key}_interval": finite(np.sort(values[1:]))}
    return {**region, **added}


def finite(values: Any) -> Any:
    """Numbers for JSON, with None for an infinite one such as the speed at the index 0."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def unit_of(case: Survey, key: str) -> str:
    """The unit of a quantity. It is empty for an index, and for a speed in an unnamed unit."""
    speed = f"{case.domain.length_unit}/s" if case.domain.length_unit else ""
    return {"speed": speed, "attenuation": "dB/cm/MHz", "conductivity": "S/m"}.get(key, "")


def frequencies_at(case: Survey, wavenumbers: Any) -> Any:
    """In Hz. Without a `wave_speed`, they are periods to a unit of length at the index 1."""
    return np.multiply(wavenumbers, case.domain.wave_speed or 1) / (2 * math.pi)


def waves_named(case: Survey, wavenumbers: Sequence[float]) -> str:
    """The range of some of the case's wavenumbers, as frequencies if the case gives those."""
    ends = np.array([min(wavenumbers), max(wavenumbers)])
    if case.frequency is None:
        return "k = " + " to ".join(dict.fromkeys(f"{k:.4g}" for k in ends))
    ends = frequencies_at(case, ends)
    power = int(np.clip(math.log10(ends[1] * (1 + 1e-9)) // 3, 0, 4))
    numbers = dict.fromkeys(f"{each / 1000**power:.4g}" for each in ends)
    return f"{' to '.join(numbers)} {('', 'k', 'M', 'G', 'T')[power]}Hz"
