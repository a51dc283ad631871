"""What follows from a case as a whole: its sign, its losses, its method and its antennas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.model.antennas import POINTS, Receivers, Sources
from helmfx.model.arrays import Mask
from helmfx.model.equation import gradient_key
from helmfx.model.errors import InputError
from helmfx.model.faults import SIDES, Selection
from helmfx.model.media import loss_key, material_of, units_of
from helmfx.model.patterns import Patterns, Sensors
from helmfx.model.settings import CONDUCTIVITY, Prior, steering_of
from helmfx.model.survey import Survey, has_antennas
from helmfx.model.units import REAL_KEYS

MONOTONICITY, TOTAL_VARIATION = "monotonicity", "total-variation"
SHAPES_METHOD, AUTO, WAVEFORM = "shapes", "auto", "waveform"
MIGRATION, SPARSE = "migration", "sparse"


def prior_of(case: Survey) -> Prior:
    if case.prior is None or np.isinf(case.prior.index_max):
        raise InputError(
            "prior is missing; add a [prior] section with index_min and index_max, "
            "the range of the scatterers' index"
        )
    return case.prior


def _background_indices(case: Survey) -> list[float]:
    """The values of Re q0, as far as the case gives them as numbers."""
    materials = [material_of(case.domain), *map(material_of, case.layers)]
    materials += map(material_of, case.background)
    reals = ({k: v for k, v in each.items() if k in REAL_KEYS} for each in materials)
    units = units_of(case.domain)
    numbers = (each for each in reals if each and not any(map(callable, each.values())))
    return [units.index(each, math.inf) for each in numbers]


def absorbing_key(case: Survey) -> str | None:
    """The first key by which the background absorbs or the prior allows absorption, if any."""
    keys = {
        f"domain.{loss_key(case.domain)}": loss_key(case.domain),
        **{f"background.{n}.{key}": key for n, key in enumerate(map(loss_key, case.background))},
        **{f"layer.{n}.{key}": key for n, key in enumerate(map(loss_key, case.layers))},
        "prior.absorbing": case.prior and case.prior.absorbing,
    }
    return next((key for key, is_set in keys.items() if is_set), None)


def reference_wavenumber(case: Survey) -> float:
    """The wavenumber at which a contrast, and the q0 that methods see, hold their losses.

    It is the lowest. So a contrast that leaves Im q ≥ 0 there does so at the others too, unless
    the background's losses fall with the wavenumber and the contrast's do not.
    """
    return min(case.wavenumbers)


def loss_factor(case: Survey, wavenumber: float) -> float:
    """The factor on the imaginary part of an unknown contrast at a wavenumber."""
    is_conductivity = case.prior is not None and case.prior.absorbing == CONDUCTIVITY
    return reference_wavenumber(case) / wavenumber if is_conductivity else 1.0


def has_sign(case: Survey) -> bool:
    """Whether a prior puts all scatterers on one side of the background's index."""
    prior, indices = case.prior, _background_indices(case)
    return prior is not None and (prior.index_min > max(indices) or prior.index_max < min(indices))


def signed_prior(case: Survey) -> Prior:
    """The prior, for a method or a stage that needs the contrast's sign."""
    prior = prior_of(case)
    if not has_sign(case):
        others = " and of each background's index" * bool(case.background)
        others += ", as the speeds give them" * bool(prior.speed_min or prior.speed_max)
        raise InputError(
            f"prior.index_min = {prior.index_min:g} and index_max = {prior.index_max:g} must lie "
            f"on one side of domain.index = {case.domain.index:g}{others}; put both above it, or "
            f'both below it for voids, or use inversion.method = "{AUTO}" alone'
        )
    return prior


def contrast_range(prior: Prior, background: Any) -> tuple[Any, Any]:
    """The least and the greatest contrast q − q0 that the prior allows, by size, with its sign.

    The `background` is a number, or an array with one for each pixel.
    """
    ends = (prior.index_min - background, prior.index_max - background)
    return ends if np.mean(ends) > 0 else ends[::-1]


def contrast_bounds(prior: Prior | None, background: Any) -> tuple[Any, Any]:
    """The lowest and the highest real contrast of a scatterer. An index is not negative."""
    low, high = (0, np.inf) if prior is None else (max(prior.index_min, 0), prior.index_max)
    return low - np.real(background), high - np.real(background)


def stated_range(case: Survey) -> tuple[float, float]:
    """The `contrast_range` over all of the background."""
    least, greatest = contrast_range(prior_of(case), np.array(_background_indices(case)))
    return float(min(least, key=abs)), float(max(greatest, key=abs))


def patterns_of(case: Survey) -> Patterns:
    """The patterns of a closed domain."""
    assert case.patterns is not None
    return case.patterns


def antennas_of(case: Survey) -> tuple[Receivers, Sources]:
    """The receivers and the sources, in the order of the data's rows and columns."""
    if case.receivers is None or case.sources is None:
        raise InputError(
            "sources is missing; add a [sources] section with count and pitch, unless the data is "
            "a file in BRAIN's layout, which describes its array"
        )
    return case.receivers, case.sources


def with_counts(case: Survey, counts: Sequence[int]) -> Survey:
    """The case with the data's numbers of receivers and sources, where it leaves those open."""
    each = zip(antennas_of(case), counts, strict=True)
    sides: list[Any] = [own if own.size else replace(own, count=count) for own, count in each]
    return replace(case, receivers=sides[0], sources=sides[1])


def method_of(case: Survey, *, is_complex: bool = False) -> str | Callable[..., Any]:
    """The case's method, or else the default. That also depends on whether the data is complex."""
    if case.inversion.method is not None:
        return case.inversion.method
    is_lossy = is_complex or absorbing_key(case)
    is_steered = set(steering_of(case.inversion)) - {"max_seconds"}
    is_beyond_paper = has_antennas(case) or is_lossy or case.inversion.estimate or is_steered
    return MONOTONICITY if has_sign(case) and not (is_beyond_paper or gradient_key(case)) else AUTO


def has_empty_data(case: Survey) -> bool:
    """Whether something is measured without scatterers, as it is not in the far field."""
    return case.receivers is None or case.receivers.kind == POINTS


def has_sensors(case: Survey) -> bool:
    """Whether the rows and columns of the data belong to sensors or antennas, and not to modes."""
    return has_antennas(case) or isinstance(case.patterns, Sensors)


def are_one_set(case: Survey) -> bool:
    """Whether source j and receiver j are the same sensor or antenna."""
    if not has_antennas(case):
        return True
    receivers, sources = antennas_of(case)
    places = [each.vectors(case.domain.shape.dimension) for each in (receivers, sources)]  # type: ignore[union-attr]
    if receivers.kind != sources.kind or places[0].shape != places[1].shape:
        return False
    return bool(np.abs(places[0] - places[1]).max() <= 1e-9 * np.abs(places).max())


def chosen(case: Survey, key: str, selection: Selection) -> tuple[Mask, Mask]:
    """Which receivers and which sources a key names."""
    sizes = (
        [a.size or 0 for a in antennas_of(case)]
        if has_antennas(case)
        else [patterns_of(case).size] * 2
    )
    if isinstance(selection, Mapping) and not has_antennas(case):
        raise InputError(f"{key}: a closed domain has sensors, so give a plain list such as [3, 7]")
    if selection and not isinstance(selection, Mapping) and not are_one_set(case):
        raise InputError(
            f"{key}: the sources are not the receivers, so say which are meant, as in "
            f"{{ receivers = {list(selection)} }}"
        )
    masks = []
    for side, size in zip(SIDES, sizes, strict=True):
        numbers = selection.get(side, ()) if isinstance(selection, Mapping) else selection
        if max(numbers, default=0) > size:
            what = side if has_antennas(case) else "patterns"
            raise InputError(
                f"{key} holds {max(numbers)}, but there are {size} {what}; count from 1"
            )
        masks.append(np.isin(np.arange(1, size + 1), numbers))
    return masks[0], masks[1]
