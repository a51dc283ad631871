"""Bring given measurements into the form that methods need: V^δ and δ for each wavenumber."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helmfx.formats import Setup, check_same_setup, describe_setup, load_measurements
from helmfx.forward import Problem
from helmfx.inverse import estimate_noise
from helmfx.model import (
    Data,
    Floats,
    Functions,
    InputError,
    Ints,
    Measurements,
    Noise,
    check_closed_data,
    naming,
    squeezed,
    warn,
    wrong,
)
from helmfx.runtime import from_root
from helmfx.workflows.diagnosis import is_only_noise

_BARELY_MORE = 1 + 1e-9  # so that a δ which was raised before, and stored, stays as it is
_ROUNDING = 1e-13  # even exact data has errors of this share of ‖V‖_F


def as_given(measurements: Any) -> Measurements:
    """What a user passed for measurements: those, or a bare matrix."""
    if isinstance(measurements, str | os.PathLike):
        raise wrong("measurements", measurements, "the result of helmfx.load_measurements(path)")
    return measurements if isinstance(measurements, Measurements) else Measurements(measurements)


def setup_of(problem: Problem) -> Setup:
    experiment, probes = problem.experiment(), None
    geometry = experiment.geometry
    if isinstance(problem.case.patterns, Functions):
        centers = geometry.boundary.patches.centers()
        probes = experiment.excitation.values(centers[:: len(centers) // 7 + 1])
    landmarks = np.vstack([geometry.bounds, geometry.centroid])
    return describe_setup(problem.case, geometry.volume, landmarks, probes)


def warn_of_forward_error(wavenumber: float, error: float, delta: float) -> None:
    if error > _BARELY_MORE * delta > 0:
        warn(
            f"at k = {wavenumber:g} the error of V itself, about {error:.2g}, exceeds the noise "
            f"δ = {delta:.2g}, so δ is raised to it; lower forward.tolerance, or give the data "
            "with more digits"
        )


def prepare_data(problem: Problem, given: Measurements) -> Data:
    """The data for each of the case's wavenumbers, in the case's order. Collective."""
    case, setup = problem.case, setup_of(problem)
    with naming(given.source or "measurements"):
        if given.setup is not None:
            check_same_setup(given.setup, setup, "the case")
        places = matrix_places(given, case.wavenumbers, case.patterns.size)
    matrices = given.matrices[places]
    errors = np.array([given._each("forward_error")[place] or 0 for place in places])
    errors = errors * np.linalg.norm(matrices, axis=(1, 2))
    if given.setup is None:
        matrices, errors = _converted(problem, matrices, errors)
    stated = case._per_wavenumber("noise.delta", case.noise.delta)
    rows = []
    for number, (wavenumber, matrix) in enumerate(zip(case.wavenumbers, matrices, strict=True)):
        stored = given._each("delta")[places[number]]
        if level_replaces(case.noise, given) and not _is_share(stored, case.noise.level, matrix):
            stored = None
        delta, source = _choose_delta(matrix, stated[number], stored, case.noise.level)
        if source != "estimated":
            warn_of_forward_error(wavenumber, errors[number], delta)
        error = float(max(errors[number], _ROUNDING * np.linalg.norm(matrix)))
        if error > _BARELY_MORE * delta:
            delta, source = error, "forward error"
        if (skew := np.linalg.norm(matrix - matrix.T) / 2) > delta:
            warn(
                f"at k = {wavenumber:g} the data is less symmetric than the noise allows "
                f"(‖V − Vᵀ‖/2 = {skew:.2g}, δ = {delta:.2g}); check the order of rows and columns, "
                'or set noise.level = "auto"'
            )
        rows.append(((matrix + matrix.T) / 2, delta, source, error))
    values, deltas, sources, floors = zip(*rows, strict=True)
    return Data(
        values=_frozen(values),
        wavenumbers=case.wavenumbers,
        deltas=_frozen(deltas),
        delta_sources=sources,
        errors=_frozen(floors),
        is_only_noise=problem.comm.bcast(all(map(is_only_noise, values, deltas, sources))),
    )


def _frozen(values: ArrayLike) -> Floats:
    """So that no method can change the data that its result is then judged by."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def as_measurements(problem: Problem, data: Data) -> Measurements:
    """The data as it was used, such that using it again changes nothing."""
    return Measurements(
        squeezed(list(data.values)),
        wavenumber=squeezed(data.wavenumbers),
        delta=squeezed(data.deltas.tolist()),
        forward_error=squeezed((data.errors / np.where(data.norms > 0, data.norms, 1)).tolist()),
        setup=setup_of(problem),
        surface_modes=problem.experiment().excitation.modes,
    )


def level_replaces(noise: Noise, given: Measurements) -> bool:
    """Whether `noise.level` comes before a δ that was stored in the data's file."""
    is_stored = bool(given.source) and given.delta is not None
    return is_stored and bool(noise.replaces_stored) and isinstance(noise.level, float)


def _is_share(delta: float, level: Any, matrix: Floats) -> bool:
    """Whether δ was simulated at this very level, as a share of the exact V.

    The norm of that differs from the data's by up to the level, but 30 % is the most that passes.
    """
    return bool(np.isclose(delta, level * np.linalg.norm(matrix), rtol=min(level, 0.3), atol=0))


def _choose_delta(
    matrix: Floats, stated: float | None, stored: float | None, level: float | str | None
) -> tuple[float, str]:
    """`noise.delta` and "auto" come first, then the δ stored with the data, then `noise.level`."""
    if stated is not None:
        return stated, "noise.delta"
    if level != "auto" and stored:
        return stored, "stored"
    if isinstance(level, float):
        return level * float(np.linalg.norm(matrix)), "noise.level"
    if level is None and stored == 0:
        return 0.0, "stored"
    return estimate_noise(matrix), "estimated"


def matrix_places(given: Measurements, wavenumbers: Sequence[float], patterns: int) -> list[int]:
    """Which of the given matrices belongs to each wavenumber."""
    check_closed_data(given.V)
    count, size = given.matrices.shape[:2]
    modes = given.surface_modes
    if size != patterns or (modes is not None and modes.values.shape[1] != patterns):
        raise InputError(
            f"the matrix is {size}×{size}, but the case has {patterns} patterns; "
            "make the [patterns] section match the measurement"
        )
    if given.wavenumber is None:
        if count != len(wavenumbers):
            raise InputError(
                f"there are {count} matrices for {len(wavenumbers)} wavenumber(s); "
                "give one --data for each entry of wavenumber, in its order"
            )
        return list(range(count))
    stored = np.array(given._each("wavenumber"))
    if len(set(stored)) < count:
        raise InputError("two matrices have the same wavenumber; give one for each")
    places = [int(np.argmin(np.abs(stored - wavenumber))) for wavenumber in wavenumbers]
    if not np.allclose(stored[places], wavenumbers, rtol=1e-9, atol=0):
        raise InputError(
            f"the data was stored for wavenumber = {squeezed(stored.tolist())}, but the case has "
            f"{squeezed(wavenumbers)}; set wavenumber to match"
        )
    return places


def _converted(problem: Problem, matrices: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """V in our patterns from bare matrices, as the case's `data` section describes them."""
    case, data = problem.case, problem.case.data
    if data.background is not None:
        path = data.background
        empty = from_root(problem.comm, lambda: load_measurements(path))
        with naming(f"data.background: {empty.source}"):
            places = matrix_places(empty, case.wavenumbers, case.patterns.size)
        matrices = matrices - empty.matrices[places]
        shares = [empty._each("forward_error")[place] or 0 for place in places]
        errors = errors + shares * np.linalg.norm(empty.matrices[places], axis=(1, 2))
    rows = np.argsort(_pattern_numbers(data.order, case.patterns.size))
    matrices = matrices[:, rows][:, :, rows]
    if not data.normalized_constant:
        geometry = problem.geometry()
        perimeter = geometry.boundary.patches[: geometry.loops[1]].volumes().sum()
        matrices[:, 0, :] /= math.sqrt(perimeter)
        matrices[:, :, 0] /= math.sqrt(perimeter)
    if data.quantity == "F" and data.background is None:
        computed = [problem.measurements(wavenumber, empty=True) for wavenumber in case.wavenumbers]
        matrices = matrices - [each.matrix for each in computed]
        shares = [max(each.error, _ROUNDING / 10) for each in computed]
        errors = errors + shares * np.linalg.norm([each.matrix for each in computed], axis=(1, 2))
    return matrices, errors


def _pattern_numbers(order: str | Sequence[int] | None, size: int) -> Ints:
    """Our number of the pattern in each row of a file."""
    if not isinstance(order, str):
        return np.arange(size) if order is None else np.array(order)
    sines, cosines = np.arange(1, size, 2), np.arange(2, size, 2)
    pairs = np.array([sines, cosines] if order.startswith("sin") else [cosines, sines])
    return np.append(0, pairs if order.endswith("first") else pairs.T)
