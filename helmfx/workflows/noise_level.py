"""Choose δ, the size of the noise, from what the case and the data say."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from helmfx.model import per_wavenumber
from helmfx.model import Case, Data, Measurements, Noise, Numbers, warn

_BARELY_MORE = 1 + 1e-9  # so that a δ which was raised before, and stored, stays as it is
ROUNDING = 1e-13  # even exact data has errors of this share of ‖V‖_F


class Level(NamedTuple):
    """δ, how it was chosen, and the part of it that is the `error` of a simulation or a file."""

    delta: float
    source: str
    error: float


def choose_level(
    case: Case,
    given: Measurements,
    number: int,
    size: float,
    stored: float | None,
    error: float,
    estimate: Callable[[], float],
) -> Level:
    """δ at the case's wavenumber of this `number`, where the data has the norm `size`.

    `noise.delta` and "auto" come first, then the δ `stored` with the data, then `noise.level`.
    """
    level, stated = case.noise.level, per_wavenumber(case, "noise.delta", case.noise.delta)[number]
    if level_replaces(case.noise, given) and not _is_share(stored, level, size):
        stored = None
    if stated is not None:
        delta, source = stated, "noise.delta"
    elif (level != "auto" and stored) or (level is None and stored == 0):
        delta, source = stored or 0.0, "stored"
    elif isinstance(level, float):
        delta, source = level * size, "noise.level"
    else:
        delta, source = estimate(), "estimated"
    if source != "estimated":
        warn_of_forward_error(case.wavenumbers[number], error, delta)
    error = float(max(error, ROUNDING * size))
    if error > _BARELY_MORE * delta:
        delta, source = error, "forward error"
    return Level(delta, source, error)


def assembled(case: Case, values: Numbers, levels: Sequence[Level], is_only_noise: bool) -> Data:
    deltas, sources, errors = zip(*levels, strict=True)
    return Data(
        values=values,
        wavenumbers=case.wavenumbers,
        deltas=np.array(deltas, float),
        delta_sources=sources,
        errors=np.array(errors),
        is_only_noise=is_only_noise,
    )


def warn_of_forward_error(wavenumber: float, error: float, delta: float) -> None:
    if error > _BARELY_MORE * delta > 0:
        warn(
            f"at k = {wavenumber:g} the error of V itself, about {error:.2g}, exceeds the noise "
            f"δ = {delta:.2g}, so δ is raised to it; lower forward.tolerance, or give the data "
            "with more digits"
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
