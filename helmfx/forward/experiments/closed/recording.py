"""Prepare the matrices of a closed domain: V^δ in our patterns, and δ."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from helmfx.formats import (
    Setup,
    describe_setup,
    is_touchstone,
    load_measurements,
    matched,
    origins_of,
    stacked_first,
    stored_waves,
)
from helmfx.forward.experiments.closed.completion import completed, symmetrised
from helmfx.forward.experiments.closed.readings import SymmetricReadings
from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.experiments.noise import estimate_noise
from helmfx.forward.experiments.readings import Readings
from helmfx.forward.experiments.recording import (
    ROUNDING,
    Differences,
    EmptyData,
    Recording,
    is_only_noise,
    kept_shares,
    without,
)
from helmfx.model import (
    Case,
    Floats,
    Functions,
    InputError,
    Ints,
    Mask,
    Measurements,
    Numbers,
    Prior,
    Survey,
    absorbing_key,
    check_closed_data,
    has_waves,
    matrix_norms,
    may_be_complex,
    naming,
    naming_data,
    needs_conjugation,
    patterns_of,
    per_matrix,
    prefixed,
    warn,
)
from helmfx.runtime import from_root

_FEWEST_TO_ESTIMATE = 9  # patterns, below which a spectrum says little about the noise


class MatrixRecording(Recording):
    """N×N matrices of N patterns, which are complex only where something absorbs."""

    kind, antennas = SymmetricReadings, "patterns"

    def __init__(
        self, case: Survey, experiment: Experiment, given: Measurements, empty: EmptyData
    ) -> None:
        with naming_data(given):
            given, places = matrices_for(case, given)
        super().__init__(case, experiment, given, empty)
        self.values, self.errors = _chosen(given, places)
        self.stored = [per_matrix(given, "delta")[place] for place in places]
        if absorbing_key(case):
            self.values = self.values.astype(complex)
        if given.setup is None:
            self._convert(empty)

    @staticmethod
    def completed(case: Case, given: Measurements) -> Survey:
        filled: Survey = case
        with naming_data(given):
            if not has_waves(case):
                filled = matched(case, stored_waves(case, given), len(given.matrices))[0]
            matrices_for(filled, given, is_lossless=not may_be_complex(case))
        return filled

    @staticmethod
    def setup(case: Survey, experiment: Experiment) -> Setup:
        geometry, probes = experiment.geometry, None
        if isinstance(case.patterns, Functions):
            centers = geometry.boundary.patches.centers()
            probes = experiment.excitation.values(centers[:: len(centers) // 7 + 1])
        landmarks = np.vstack([geometry.bounds, geometry.centroid])
        return describe_setup(case, geometry.volume, landmarks, probes)

    def differences(self, left_out: Mask) -> Differences:
        return Differences(without(self.values, left_out), np.ones(len(self.values)))

    def readings(self, differences: Differences) -> Readings:
        matrices, length = differences.values, self.experiment.geometry.length
        values = symmetrised(matrices)
        levels = self._levels(differences, lambda n: _noise_in(matrices[n]))
        for wavenumber, matrix, level in zip(self.case.wavenumbers, matrices, levels, strict=True):
            if (skew := matrix_norms(matrix - matrix.T) / 2) > level.delta:
                warn(
                    "unsymmetric-data",
                    f"at k = {wavenumber:g} the data is less symmetric than the noise allows "
                    f"(‖V − Vᵀ‖/2 = {skew:.2g}, δ = {level.delta:.2g}); check the order of rows "
                    'and columns, or set noise.level = "auto"',
                )
        # An entry without its mirror image stands for both, and its noise is not averaged.
        levels = [
            level if level.source == "estimated" else level._replace(delta=level.delta * share**2)
            for level, share in zip(levels, kept_shares(matrices, values), strict=True)
        ]
        data = self._assembled(values, levels, length=length)
        whole = [completed(V).matrix for V in values]
        peaks = np.array([np.linalg.norm(V, 2) for V in whole])
        can_tell = "noise.level" in data.delta_sources
        estimates = np.array(
            [_noise_in(V) if can_tell and len(V) >= _FEWEST_TO_ESTIMATE else 0 for V in whole]
        )
        if is_only_noise(data, estimates, lambda deltas: peaks <= deltas, length):
            return replace(data, is_only_noise=True)
        if np.all(peaks <= data.deltas):
            warn(
                "noise-like-data",
                "the data is large, but looks like noise, which no scatterer could explain; check "
                "the order of its rows and columns, or if it is noise, give noise.delta",
            )
            return replace(data, is_plausible=False)
        _check_decay(data, whole, length)
        return data

    def _convert(self, empty: EmptyData) -> None:
        """Bring bare matrices to V in our patterns, as the case's `data` section describes them."""
        case, data, matrices = self.case, self.case.data, self.values
        if (path := data.background) is not None:
            # The file may be complex if the measurement with scatterers is.
            prior = Prior(absorbing=True) if np.iscomplexobj(matrices) else None
            reader = replace(case, prior=prior or case.prior)
            with prefixed("data.background: "):
                given = from_root(
                    self.experiment.comm, lambda: load_measurements(path, case=reader)
                )
                with naming(given.source):
                    background, errors = _chosen(*matrices_for(case, given, is_lossless=not prior))
            matrices, self.errors = matrices - background, self.errors + errors
        if needs_conjugation(data, is_touchstone=is_touchstone(self.given.source)):
            matrices = matrices.conj()
        rows = np.argsort(_pattern_numbers(data.order, patterns_of(case).size))
        matrices = matrices[:, rows][:, :, rows]
        if not data.normalized_constant:
            geometry = self.experiment.geometry
            perimeter = geometry.boundary.patches[: geometry.loops[1]].volumes().sum()
            matrices[:, 0, :] /= math.sqrt(perimeter)
            matrices[:, :, 0] /= math.sqrt(perimeter)
        if data.quantity == "F" and data.background is None:
            computed, errors = map(np.array, zip(*map(empty, case.wavenumbers), strict=True))
            matrices, self.reference = matrices - computed, computed
            self.errors = self.errors + errors.clip(ROUNDING / 10) * matrix_norms(computed)
        self.values = matrices


def matrices_for(
    case: Survey, given: Measurements, *, is_lossless: bool = False
) -> tuple[Measurements, list[int]]:
    """The data with its wavenumbers on the first axis, and the place of each of the case's."""
    patterns = patterns_of(case).size
    if given.V.ndim == 3 and given.V.shape[:2] == (patterns, patterns) != given.V.shape[1:]:
        given = stacked_first(case, given) if origins_of(given)[0].may_be_last else given
    has_holes = case.data.allow_missing or given.setup is not None
    check_closed_data(given.V, absorbs=not is_lossless, has_holes=has_holes)
    count, size = given.matrices.shape[:2]
    modes = given.surface_modes
    if size != patterns or (modes is not None and modes.values.shape[1] != patterns):
        raise InputError(
            f"the matrix is {size}×{size}, but the case has {patterns} patterns; "
            "make the [patterns] section match the measurement"
        )
    # Beside a closed domain's matrix, an array named "frequency" may mean anything.
    has_frequency = is_touchstone(given.source) or (case.frequency and not given.wavenumber)
    may_have_titles = given.frequency is None and case.domain.wave_speed
    waves = stored_waves(
        case, given if has_frequency or may_have_titles else replace(given, frequency=None)
    )
    return given, matched(case, waves, count)[1]


def _chosen(given: Measurements, places: list[int]) -> tuple[Numbers, Floats]:
    """The matrices at these places, and the norms of their own errors."""
    shares = [per_matrix(given, "forward_error")[place] or 0 for place in places]
    return given.matrices[places], shares * matrix_norms(given.matrices[places])


def _pattern_numbers(order: str | Sequence[int] | None, size: int) -> Ints:
    """Our number of the pattern in each row of a file."""
    if not isinstance(order, str):
        return np.arange(size) if order is None else np.array(order)
    sines, cosines = np.arange(1, size, 2), np.arange(2, size, 2)
    pairs = np.array([sines, cosines] if order.startswith("sin") else [cosines, sines])
    return np.append(0, pairs if order.endswith("first") else pairs.T)


def _noise_in(V: Numbers) -> float:
    V = completed(V).matrix
    return math.hypot(estimate_noise(V.real), estimate_noise(V.imag))


def _check_decay(data: Readings, matrices: Sequence[Numbers], length: float) -> None:
    """Warn of F(q) given as V: its eigenvalues fall like ℓ/n, and those of V far faster.

    So at least two thirds of the N eigenvalues of F(q) exceed ℓ/4N, with a wide margin.
    """
    for wavenumber, V, delta in zip(data.wavenumbers, matrices, data.deltas, strict=True):
        count, values = len(V), np.linalg.eigvalsh(V.real)
        if count >= _FEWEST_TO_ESTIMATE and values[count // 3] > max(delta, length / count / 4):
            warn(
                "whole-matrix",
                f"at k = {wavenumber:g} the data looks like F(q) itself, not like "
                'V = F(q) − F(q0); if it is, set data.quantity = "F"',
            )
