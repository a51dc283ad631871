"""Given measurements on their way to becoming the `Readings` that a method gets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from helmfx.formats import Setup
from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.experiments.readings import Readings
from helmfx.model import (
    Case,
    Floats,
    InputError,
    Mask,
    Measurements,
    Noise,
    Numbers,
    Survey,
    matrix_norms,
    per_wavenumber,
    warn,
)

_BARELY_MORE = 1 + 1e-9  # so that a δ which was raised before, and stored, stays as it is
ROUNDING = 1e-13  # even exact data has errors of this share of ‖V‖_F
# Data below this share of a strong scatterer's may be mere noise, though nobody has said so. It is
# a choice: good rigs repeat a measurement to about 1 % of the incident field.
_MAX_UNSTATED_NOISE = 0.05

type EmptyData = Callable[[float], tuple[Numbers, float]]
"""Computes what is measured without scatterers at a wavenumber, and the relative error of that."""


class Differences(NamedTuple):
    """What the scatterers add to the measurements, divided by the `gains` of any calibration.

    `incident_errors` is as in `Readings`.
    """

    values: Numbers
    gains: Numbers
    is_plausible: bool = True
    incident_errors: Floats | None = None


class Level(NamedTuple):
    """δ, how it was chosen, and the part of it that is the `error` of a simulation or a file."""

    delta: float
    source: str
    error: float


class Recording(ABC):
    """The measurements for one experiment, in the case's order. Only creating it is collective.

    `values` holds them as they were read, with NaN for holes. `reference` is what is computed for
    the empty domain and subtracted, if anything is. `stored` and `errors` are the δ that came with
    the data and the norm of its own error, for each wavenumber.
    """

    kind: ClassVar[type[Readings]]
    antennas: ClassVar[str]
    """What the sources and the receivers are called in messages."""

    values: Numbers
    reference: Numbers | None = None
    stored: Sequence[float | None]
    errors: Floats

    def __init__(
        self, case: Survey, experiment: Experiment, given: Measurements, empty: EmptyData
    ) -> None:
        self.case, self.experiment, self.given = case, experiment, given

    @staticmethod
    @abstractmethod
    def completed(case: Case, given: Measurements) -> Survey:
        """The case with the waves and the counts that it leaves to the data, which must suit it."""

    @staticmethod
    @abstractmethod
    def setup(case: Survey, experiment: Experiment) -> Setup:
        """The record by which stored data is known to belong to this experiment."""

    @abstractmethod
    def differences(self, left_out: Mask) -> Differences:
        """What the scatterers add to the data, with NaN for the entries that are `left_out`."""

    @abstractmethod
    def readings(self, differences: Differences) -> Readings:
        """The differences with the size of their noise."""

    def likely_cause(self, data: Readings) -> str | None:
        """What to check if no picture fits the data, where the experiment can tell."""
        return None

    @property
    def region_key(self) -> str | None:
        """The key that sets the extent of the pixels, if scatterers could lie beyond them."""
        return None

    def _levels(self, differences: Differences, estimate: Callable[[int], float]) -> list[Level]:
        """δ at each wavenumber, where `estimate` gives that of a matrix from the data alone.

        `noise.delta` and "auto" come first, then the δ stored with the data, then `noise.level`.
        """
        case, level, levels = self.case, self.case.noise.level, []
        gains, sizes = np.abs(differences.gains), matrix_norms(differences.values)
        shares = kept_shares(self.values, differences.values) / gains
        for number, stated in enumerate(per_wavenumber(case, "noise.delta", case.noise.delta)):
            size, stored = float(sizes[number]), self.stored[number]
            stored, error = stored and stored * shares[number], self.errors[number] / gains[number]
            if level_replaces(case.noise, self.given) and not _is_share(stored, level, size):
                stored = None
            if stated is not None:
                delta, source = stated, "noise.delta"
            elif (level != "auto" and stored) or (level is None and stored == 0):
                delta, source = stored or 0.0, "stored"
            elif isinstance(level, float):
                delta, source = level * size, "noise.level"
            else:
                delta, source = estimate(number), "estimated"
            if source != "estimated":
                warn_of_forward_error(case.wavenumbers[number], error, delta)
            error = float(max(error, ROUNDING * size))
            if error > _BARELY_MORE * delta:
                delta, source = error, "forward error"
            levels.append(Level(delta, source, error))
        return levels

    def _assembled(self, values: Numbers, levels: Sequence[Level], **more: Any) -> Readings:
        deltas, sources, errors = zip(*levels, strict=True)
        return self.kind(
            values=values,
            wavenumbers=self.case.wavenumbers,
            deltas=np.array(deltas, float),
            delta_sources=sources,
            errors=np.array(errors),
            is_only_noise=False,
            reference=self.reference,
            **more,
        )


def is_only_noise(
    data: Readings, estimates: Floats, is_hidden: Callable[[Floats], Mask], strong: Floats | float
) -> bool:
    """Whether the data is noise of the stated size, or is small and looks like noise.

    `is_hidden` tells for each wavenumber whether noise of some norm accounts for the data.
    `estimates` are the norms that the data suggests, and `strong` is that of a strong scatterer's
    data. Large data that looks like noise is more likely to be in the wrong order.
    """
    sources, is_small = np.array(data.delta_sources), data.norms <= _MAX_UNSTATED_NOISE * strong
    stated = np.where(sources == "estimated", 0, data.deltas)
    # A level is a share of the data itself, so it cannot tell: ask the estimate too.
    apparent = np.maximum(data.deltas, estimates * (sources == "noise.level"))
    return bool(np.all(is_hidden(stated) | (is_small & is_hidden(apparent))))


def without(values: Numbers, left_out: Mask) -> Numbers:
    """The values with NaN for those that are left out."""
    values = np.where(left_out, np.nan, values)
    if left_out.any() and np.isnan(values).all(axis=(1, 2)).any():
        raise InputError("data.exclude leaves nothing that was measured; exclude fewer")
    return values


def kept_shares(before: Numbers, after: Numbers) -> Floats:
    """For each wavenumber, the share of the noise's norm that is left `after` omissions."""
    return np.sqrt(np.sum(~np.isnan(after), axis=(1, 2)) / np.sum(~np.isnan(before), axis=(1, 2)))


def warn_of_forward_error(wavenumber: float, error: float, delta: float) -> None:
    if error > _BARELY_MORE * delta > 0:
        warn(
            "forward-error",
            f"at k = {wavenumber:g} the error of V itself, about {error:.2g}, exceeds the noise "
            f"δ = {delta:.2g}, so δ is raised to it; lower forward.tolerance, or give the data "
            "with more digits",
        )


def level_replaces(noise: Noise, given: Measurements) -> bool:
    """Whether `noise.level` comes before a δ that was stored in the data's file."""
    is_stored = bool(given.source) and given.delta is not None
    return is_stored and bool(noise.replaces_stored) and isinstance(noise.level, float)


def _is_share(delta: Any, level: Any, size: float) -> bool:
    """Whether δ was simulated at this very level, as a share of the exact V.

    The norm of that differs from the data's by up to the level, but 30 % is the most that passes.
    """
    return bool(np.isclose(delta, level * size, rtol=min(level, 0.3), atol=0))
