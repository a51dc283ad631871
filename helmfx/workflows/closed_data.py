"""Prepare the matrices of a closed domain: V^δ in our patterns, and δ."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from helmfx.formats import load_measurements
from helmfx.forward import Problem
from helmfx.inverse import estimate_noise
from helmfx.model import (
    Data,
    Floats,
    InputError,
    Ints,
    Measurements,
    check_closed_data,
    naming,
    patterns_of,
    squeezed,
    warn,
)
from helmfx.runtime import from_root, on_root
from helmfx.workflows.noise_level import ROUNDING, Level, assembled, choose_level

_FEWEST_TO_ESTIMATE = 9  # patterns, below which a spectrum says little about the noise


def closed_data(problem: Problem, given: Measurements) -> Data:
    """Collective."""
    case = problem.case
    with naming(given.source or "measurements"):
        places = matrix_places(given, case.wavenumbers, patterns_of(case).size)
    matrices = given.matrices[places]
    errors = np.array([given._each("forward_error")[place] or 0 for place in places])
    errors = errors * np.linalg.norm(matrices, axis=(1, 2))
    if given.setup is None:
        matrices, errors = _converted(problem, matrices, errors)
    levels = []
    for number, (wavenumber, matrix) in enumerate(zip(case.wavenumbers, matrices, strict=True)):
        size, stored = float(np.linalg.norm(matrix)), given._each("delta")[places[number]]
        estimate = partial(estimate_noise, matrix)
        levels.append(choose_level(case, given, number, size, stored, errors[number], estimate))
        if (skew := np.linalg.norm(matrix - matrix.T) / 2) > (delta := levels[-1].delta):
            warn(
                f"at k = {wavenumber:g} the data is less symmetric than the noise allows "
                f"(‖V − Vᵀ‖/2 = {skew:.2g}, δ = {delta:.2g}); check the order of rows and columns, "
                'or set noise.level = "auto"'
            )
    values = (matrices + matrices.mT) / 2
    is_noise = all(map(_is_only_noise, values, levels))
    data = assembled(case, values, levels, problem.comm.bcast(is_noise))
    if not data.is_only_noise:
        on_root(problem.comm, lambda: _check_decay(data, problem.geometry().length))
    return data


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
            places = matrix_places(empty, case.wavenumbers, patterns_of(case).size)
        matrices = matrices - empty.matrices[places]
        shares = [empty._each("forward_error")[place] or 0 for place in places]
        errors = errors + shares * np.linalg.norm(empty.matrices[places], axis=(1, 2))
    rows = np.argsort(_pattern_numbers(data.order, patterns_of(case).size))
    matrices = matrices[:, rows][:, :, rows]
    if not data.normalized_constant:
        geometry = problem.geometry()
        perimeter = geometry.boundary.patches[: geometry.loops[1]].volumes().sum()
        matrices[:, 0, :] /= math.sqrt(perimeter)
        matrices[:, :, 0] /= math.sqrt(perimeter)
    if data.quantity == "F" and data.background is None:
        computed = [problem.measurements(wavenumber, empty=True) for wavenumber in case.wavenumbers]
        matrices = matrices - [each.matrix for each in computed]
        shares = [max(each.error, ROUNDING / 10) for each in computed]
        errors = errors + shares * np.linalg.norm([each.matrix for each in computed], axis=(1, 2))
    return matrices, errors


def _pattern_numbers(order: str | Sequence[int] | None, size: int) -> Ints:
    """Our number of the pattern in each row of a file."""
    if not isinstance(order, str):
        return np.arange(size) if order is None else np.array(order)
    sines, cosines = np.arange(1, size, 2), np.arange(2, size, 2)
    pairs = np.array([sines, cosines] if order.startswith("sin") else [cosines, sines])
    return np.append(0, pairs if order.endswith("first") else pairs.T)


def _is_only_noise(V: Floats, level: Level) -> bool:
    """Whether no eigenvalue of V^δ stands out from the noise."""
    delta = level.delta
    # A level is a share of the data itself, so it cannot tell: ask the spectrum too.
    if level.source == "noise.level" and len(V) >= _FEWEST_TO_ESTIMATE:
        delta = max(delta, estimate_noise(V))
    return bool(np.linalg.norm(V, 2) <= delta)


def _check_decay(data: Data, length: float) -> None:
    """Warn of F(q) given as V: its eigenvalues fall like ℓ/n, and those of V far faster.

    So at least two thirds of the N eigenvalues of F(q) exceed ℓ/4N, with a wide margin.
    """
    for wavenumber, V, delta in zip(data.wavenumbers, data.values, data.deltas, strict=True):
        count, values = len(V), np.linalg.eigvalsh(V)
        if count >= _FEWEST_TO_ESTIMATE and values[count // 3] > max(delta, length / count / 4):
            warn(
                f"at k = {wavenumber:g} the data looks like F(q) itself, not like "
                'V = F(q) − F(q0); if it is, set data.quantity = "F"'
            )
