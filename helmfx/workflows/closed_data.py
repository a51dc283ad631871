"""Prepare the matrices of a closed domain: V^δ in our patterns, and δ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from helmfx.model import needs_conjugation, naming_data, has_waves, per_matrix
from helmfx.formats import (
    is_touchstone,
    load_measurements,
    matched,
    origins_of,
    stacked_first,
    stored_waves,
)
from helmfx.forward import Problem
from helmfx.inverse import completed, estimate_noise, symmetrised
from helmfx.model import (
    Case,
    Data,
    Floats,
    InputError,
    Ints,
    Measurements,
    Numbers,
    absorbing_key,
    check_closed_data,
    matrix_norms,
    naming,
    patterns_of,
    prefixed,
    warn,
)
from helmfx.runtime import from_root, on_root
from helmfx.workflows.cleaning import described, exclusions, faults_in, kept_shares, without
from helmfx.workflows.noise_level import ROUNDING, Level, assembled, choose_level

_FEWEST_TO_ESTIMATE = 9  # patterns, below which a spectrum says little about the noise


def closed_data(problem: Problem, given: Measurements) -> Data:
    """Collective."""
    case, reference = problem.case, None
    with naming_data(given):
        given, places = matrices_for(case, given)
    matrices = given.matrices[places].astype(complex if absorbing_key(case) else float)
    errors = np.array([per_matrix(given, "forward_error")[place] or 0 for place in places])
    errors = errors * matrix_norms(matrices)
    if given.setup is None:
        matrices, errors, reference = _converted(problem, given, matrices, errors)
    findings = exclusions(case)
    findings += faults_in(problem, without(matrices, findings), reference)
    kept = without(matrices, findings)
    shares, matrices = kept_shares(matrices, kept), kept
    values, levels = symmetrised(matrices), []
    for number, (wavenumber, matrix) in enumerate(zip(case.wavenumbers, matrices, strict=True)):
        size, stored = float(matrix_norms(matrix)), per_matrix(given, "delta")[places[number]]
        stored, estimate = stored and stored * shares[number], partial(_estimated_noise, matrix)
        level = choose_level(case, given, number, size, stored, errors[number], estimate)
        if (skew := matrix_norms(matrix - matrix.T) / 2) > level.delta:
            warn(
                f"at k = {wavenumber:g} the data is less symmetric than the noise allows "
                f"(‖V − Vᵀ‖/2 = {skew:.2g}, δ = {level.delta:.2g}); check the order of rows and "
                'columns, or set noise.level = "auto"'
            )
        # An entry without its mirror image stands for both, and its noise is not averaged.
        mirrored = kept_shares(matrix[None], values[[number]])[0] ** 2
        levels.append(
            level._replace(delta=level.delta * (1 if level.source == "estimated" else mirrored))
        )
    whole = [completed(V).matrix for V in values]
    is_noise = problem.comm.bcast(all(map(_is_only_noise, whole, levels)))
    data = assembled(case, values, levels, is_noise)
    if not data.is_only_noise:
        on_root(problem.comm, lambda: _check_decay(data, whole, problem.geometry().length))
    return replace(data, reference=reference, left_out=described(case, findings))


def with_waves(case: Case, given: Measurements) -> Case:
    """The case with the data's frequencies, if it leaves them out."""
    with naming_data(given):
        return (
            case
            if has_waves(case)
            else matched(case, stored_waves(case, given), len(given.matrices))[0]
        )


def matrices_for(case: Case, given: Measurements) -> tuple[Measurements, list[int]]:
    """The data with its wavenumbers on the first axis, and the place of each of the case's."""
    patterns = patterns_of(case).size
    if given.V.ndim == 3 and given.V.shape[:2] == (patterns, patterns) != given.V.shape[1:]:
        given = stacked_first(case, given) if origins_of(given)[0].may_be_last else given
    has_holes = case.data.allow_missing or given.setup is not None
    check_closed_data(given.V, absorbs=bool(absorbing_key(case)), has_holes=has_holes)
    count, size = given.matrices.shape[:2]
    modes = given.surface_modes
    if size != patterns or (modes is not None and modes.values.shape[1] != patterns):
        raise InputError(
            f"the matrix is {size}×{size}, but the case has {patterns} patterns; "
            "make the [patterns] section match the measurement"
        )
    # Beside a closed domain's matrix, an array named "frequency" may mean anything.
    has_frequency = is_touchstone(given.source) or (case.frequency and not given.wavenumber)
    waves = stored_waves(case, given if has_frequency else replace(given, frequency=None))
    return given, matched(case, waves, count)[1]


def _converted(
    problem: Problem, given: Measurements, matrices: Numbers, errors: Floats
) -> tuple[Numbers, Floats, Numbers | None]:
    """V in our patterns from bare matrices, as the case's `data` section describes them.

    Last comes F(q0), if that was computed.
    """
    case, data = problem.case, problem.case.data
    if data.background is not None:
        path = data.background
        with prefixed("data.background: "):
            empty = from_root(problem.comm, lambda: load_measurements(path, case=case))
            with naming(empty.source):
                empty, places = matrices_for(case, empty)
        matrices = matrices - empty.matrices[places]
        shares = [per_matrix(empty, "forward_error")[place] or 0 for place in places]
        errors = errors + shares * matrix_norms(empty.matrices[places])
    if needs_conjugation(data, is_touchstone=is_touchstone(given.source)):
        matrices = matrices.conj()
    rows = np.argsort(_pattern_numbers(data.order, patterns_of(case).size))
    matrices = matrices[:, rows][:, :, rows]
    if not data.normalized_constant:
        geometry = problem.geometry()
        perimeter = geometry.boundary.patches[: geometry.loops[1]].volumes().sum()
        matrices[:, 0, :] /= math.sqrt(perimeter)
        matrices[:, :, 0] /= math.sqrt(perimeter)
    if data.quantity != "F" or data.background is not None:
        return matrices, errors, None
    computed = [problem.measurements(wavenumber, empty=True) for wavenumber in case.wavenumbers]
    reference = np.array([each.matrix for each in computed])
    shares = [max(each.error, ROUNDING / 10) for each in computed]
    return matrices - reference, errors + shares * matrix_norms(reference), reference


def _pattern_numbers(order: str | Sequence[int] | None, size: int) -> Ints:
    """Our number of the pattern in each row of a file."""
    if not isinstance(order, str):
        return np.arange(size) if order is None else np.array(order)
    sines, cosines = np.arange(1, size, 2), np.arange(2, size, 2)
    pairs = np.array([sines, cosines] if order.startswith("sin") else [cosines, sines])
    return np.append(0, pairs if order.endswith("first") else pairs.T)


def _estimated_noise(V: Numbers) -> float:
    V = completed(V).matrix
    return math.hypot(estimate_noise(V.real), estimate_noise(V.imag))


def _is_only_noise(V: Numbers, level: Level) -> bool:
    """Whether no eigenvalue of V^δ stands out from the noise."""
    delta = level.delta
    # A level is a share of the data itself, so it cannot tell: ask the spectrum too.
    if level.source == "noise.level" and len(V) >= _FEWEST_TO_ESTIMATE:
        delta = max(delta, _estimated_noise(V))
    return bool(np.linalg.norm(V, 2) <= delta)


def _check_decay(data: Data, matrices: Sequence[Numbers], length: float) -> None:
    """Warn of F(q) given as V: its eigenvalues fall like ℓ/n, and those of V far faster.

    So at least two thirds of the N eigenvalues of F(q) exceed ℓ/4N, with a wide margin.
    """
    for wavenumber, V, delta in zip(data.wavenumbers, matrices, data.deltas, strict=True):
        count, values = len(V), np.linalg.eigvalsh(V.real)
        if count >= _FEWEST_TO_ESTIMATE and values[count // 3] > max(delta, length / count / 4):
            warn(
                f"at k = {wavenumber:g} the data looks like F(q) itself, not like "
                'V = F(q) − F(q0); if it is, set data.quantity = "F"'
            )
