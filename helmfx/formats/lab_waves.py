"""Match the frequencies or wavenumbers that data was stored for with those of a case."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from helmfx.formats.matrices.touchstone import is_touchstone
from helmfx.formats.origins import Origin, StatedFrequency, origins_of
from helmfx.model import (
    Floats,
    InputError,
    Measurements,
    Survey,
    has_antennas,
    has_waves,
    hertz_of,
    per_matrix,
    squeezed,
    warn,
    wave_key,
)

# Chosen above the rounding of single precision and of seven printed digits.
SAME_FREQUENCY = 1e-6
# Chosen: a region this small against the wavelength is far below what any method resolves.
_LEAST_SIZE = 1e-4


@dataclass(frozen=True, eq=False)
class Waves:
    """What each matrix was measured at: a frequency in the `unit`, or else a wavenumber."""

    values: Floats
    unit: str | None = None
    hertz: float = 1.0
    is_certain: bool = False  # whether the file itself gives the unit
    tolerance: float = SAME_FREQUENCY  # relative, to a frequency of the case

    def wavenumbers(self, case: Survey) -> Floats:
        if self.unit is None:
            return self.values
        if case.domain.wave_speed is None:
            raise InputError(
                "it gives frequencies, but domain.wave_speed is missing, which turns them into "
                "wavenumbers; add it, such as 299792458.0 for radio waves with lengths in metres"
            )
        return 2 * math.pi * self.hertz / case.domain.wave_speed * self.values

    def place_of(self, case: Survey, wavenumber: float) -> int | None:
        """Which of the `values` is nearest to a wavenumber; None if beyond the `tolerance`."""
        gaps = np.abs(self.wavenumbers(case) - wavenumber)
        return None if gaps.min() > self.tolerance * wavenumber else int(gaps.argmin())


def frequencies(case: Survey, values: Floats) -> Waves:
    return Waves(values, case.data.frequency_unit, hertz_of(case.data))


def stated_waves(stated: Sequence[StatedFrequency]) -> Waves:
    tolerance = max(SAME_FREQUENCY, *(each.rounding for each in stated))
    return Waves(np.array([each.hertz for each in stated]), "Hz", 1.0, True, tolerance)


def stored_waves(case: Survey, given: Measurements) -> Waves | None:
    """Those that are stored beside the matrices or in their titles, if any."""
    plain = None if given.wavenumber is None else Waves(np.array(per_matrix(given, "wavenumber")))
    stated = [origin.frequencies for origin in origins_of(given)]
    if given.frequency is not None and (case.domain.wave_speed or not plain):
        values = np.array(per_matrix(given, "frequency"))
        is_in_hertz = given.setup or given.capture or is_touchstone(given.source)
        waves = Waves(values, "Hz", is_certain=True) if is_in_hertz else frequencies(case, values)
    elif case.domain.wave_speed and all(len(each) == 1 for each in stated):
        waves = stated_waves([each[0] for each in stated])
    else:
        if not plain and case.domain.wave_speed and has_waves(case):
            _check_order(case, origins_of(given))
        return plain
    if plain and not np.allclose(waves.wavenumbers(case), plain.values, SAME_FREQUENCY, 0):
        raise InputError(
            f"its frequency, {_listed(waves.values)} {waves.unit}, does not give its wavenumber, "
            f"{_listed(plain.values)}; check data.frequency_unit and domain.wave_speed, or store "
            "only one of them"
        )
    return waves


def _check_order(case: Survey, origins: Sequence[Origin]) -> None:
    """If only some files give their frequency, all go by their order, which must suit those."""
    for number, (origin, asked) in enumerate(zip(origins, case.wavenumbers, strict=False), 1):
        if len(origin.frequencies) == 1:
            waves = stated_waves(origin.frequencies)
            if waves.place_of(case, asked) is None:
                raise InputError(
                    f"{origin.file} gives {_listed(waves.values)} Hz, which is not entry {number} "
                    f"of {wave_key(case)}; put the files in that order, or give each its frequency"
                )


def matched(case: Survey, waves: Waves | None, count: int) -> tuple[Survey, list[int]]:
    """The case with its wavenumbers, and which of the `count` matrices belongs to each."""
    if waves is None:
        _check_count(case, count)
        return case, list(range(count))
    ordered = np.sort(waves.wavenumbers(case))
    if np.any(np.diff(ordered) <= SAME_FREQUENCY * ordered[1:]):
        raise InputError(
            f"two matrices have the same {'frequency' if waves.unit else 'wavenumber'}; "
            "give one for each"
        )
    if not has_waves(case):
        return _completed(case, waves), list(range(count))
    places = []
    for number, wavenumber in enumerate(case.wavenumbers):
        if (place := waves.place_of(case, wavenumber)) is None:
            raise _absent(case, number, waves)
        places.append(place)
    if len(set(places)) < len(places):
        raise InputError(
            f"two entries of {wave_key(case)} stand for the same frequency of the data; remove one"
        )
    return case, places


def _check_count(case: Survey, count: int) -> None:
    if not has_waves(case):
        raise InputError(
            "neither it nor the case says at which frequency it was measured; add frequency or "
            "wavenumber to the case, before the first section"
            + ', or name a "frequency" in data.columns'
            * bool(case.data.columns)
        )
    if count != len(case.wavenumbers):
        what = 'table(s) without a "frequency" in data.columns' if case.data.columns else "matrices"
        raise InputError(
            f"there are {count} {what} for {len(case.wavenumbers)} wavenumber(s); give one for "
            f"each entry of {wave_key(case)}, in its order"
        )


def _completed(case: Survey, waves: Waves) -> Survey:
    if waves.unit is None:
        return replace(case, wavenumber=squeezed(waves.values.tolist()))
    # Rounded, so that 4.1 GHz is 4.1e9 Hz and not its neighbour.
    hertz = [float(f"{value * waves.hertz:.15g}") for value in waves.values]
    case = replace(case, frequency=squeezed(hertz))
    if max(case.wavenumbers) * getattr(case.domain.shape, "radius", math.inf) < _LEAST_SIZE:
        warn(
            "data-file",
            f"the data's frequencies, {_listed(waves.values)} {waves.unit}, give waves far longer "
            "than the domain; check data.frequency_unit",
        )
    return case


def _absent(case: Survey, number: int, waves: Waves) -> InputError:
    key = wave_key(case)
    asked = f"{np.ravel(getattr(case, key))[number]:.9g}" + " Hz" * (key == "frequency")
    has = f"wavenumber {_listed(waves.wavenumbers(case))}"
    if waves.unit:
        has = f"{_listed(waves.values)} {waves.unit}" + f" ({has})" * (key == "wavenumber")
    if len(waves.values) > 1:
        has += _neighbours(case, number, waves)
    cure = f", or leave {key} out" if has_antennas(case) or case.domain.wave_speed else ""
    if waves.unit and not waves.is_certain:
        cure = ", or check data.frequency_unit, the unit in the file"
    return InputError(
        f"the case asks for {key} = {asked}, but the data has only {has}; choose among those{cure}"
    )


def _neighbours(case: Survey, number: int, waves: Waves) -> str:
    """The stored values on either side of the case's, as the case would give them."""
    stored, asked = waves.wavenumbers(case), case.wavenumbers[number]
    nearest = np.array(
        [*np.sort(stored[stored < asked])[-1:], *np.sort(stored[stored > asked])[:1]]
    )
    key = wave_key(case)
    shown = [f"{value:.9g}" for value in nearest * np.ravel(getattr(case, key))[number] / asked]
    verb = "are" if len(shown) > 1 else "is"
    return f", of which the nearest {verb} {' and '.join(shown)}" + " Hz" * (key == "frequency")


def _listed(values: Sequence[float] | Floats) -> str:
    shown = [f"{value:.9g}" for value in values]
    return ", ".join(shown if len(shown) <= 30 else [*shown[:20], "...", shown[-1]])
