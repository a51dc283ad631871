"""The monotonicity test: how much contrast each pixel can hold without contradicting the data."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.checks import finite_nonnegative, symmetric_data
from helmfx.model import Floats, InputError, Ints, Sensitivities, warn

_CHUNK = 512


def monotonicity_bounds(
    V: ArrayLike, sensitivities: Sensitivities, delta: float, negative_eigenvalues: int
) -> Floats:
    """β_m, the largest α ≥ 0 for which V − αS_m + δI has at most d negative eigenvalues.

    d is `negative_eigenvalues`. Where no α is too large, β_m is infinite.
    """
    values, vectors = _spectrum(V, sensitivities, delta)
    if negative_eigenvalues < 0 or negative_eigenvalues != int(negative_eigenvalues):
        raise InputError(
            f"negative_eigenvalues is {negative_eigenvalues}; give a whole number, 0 or more"
        )
    pixels, patterns, points = sensitivities.factors.shape
    allowed, present = int(negative_eigenvalues), int((values < 0).sum())
    spare = allowed - present
    if spare < 0:
        warn(
            f"the data has {present} eigenvalues below −δ, but d = {allowed}, so every pixel fails "
            "the monotonicity test: the noise level or d is too small"
        )
        return np.zeros(pixels)
    if allowed >= patterns:
        warn(
            f"d = {allowed} is not below the number of patterns, {patterns}, so the monotonicity "
            "test bounds no pixel: use more patterns or a smaller support"
        )
        return np.full(pixels, np.inf)
    if spare >= points:
        warn(
            f"d = {allowed} is not below the rank of the sensitivities, {points}, so the "
            "monotonicity test bounds no pixel: use a smaller support or more quadrature points"
        )
        return np.full(pixels, np.inf)
    rates = np.concatenate([each[:, -1 - spare] for each in _rates(values, vectors, sensitivities)])
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(rates > 0, 1 / rates, np.inf)


def negative_counts(V: ArrayLike, sensitivities: Sensitivities, delta: float, alpha: float) -> Ints:
    """The number of negative eigenvalues of V − αS_m + δI, for every pixel."""
    values, vectors = _spectrum(V, sensitivities, delta)
    if not np.isfinite(alpha):
        raise InputError(f"alpha is {alpha}; give a finite contrast")
    crossed = [(alpha * each > 1).sum(axis=1) for each in _rates(values, vectors, sensitivities)]
    return (values < 0).sum() + int(np.sign(alpha)) * np.concatenate(crossed)


def _spectrum(V: ArrayLike, sensitivities: Sensitivities, delta: float) -> tuple[Floats, Floats]:
    """V + δI = QΛQᵀ. An eigenvalue that is exactly 0 counts as barely positive."""
    values, vectors = np.linalg.eigh(symmetric_data(V, sensitivities))
    values += finite_nonnegative("delta", delta)
    values[values == 0] = np.finfo(float).eps * abs(values).max() or 1e-150
    return values, vectors


def _rates(values: Floats, vectors: Floats, sensitivities: Sensitivities) -> Iterator[Floats]:
    """The eigenvalues μ of B_mᵀ(V + δI)⁻¹B_m, ascending, for one chunk of pixels after another.

    An eigenvalue of V − αS_m + δI changes its sign exactly where α = 1/μ.
    """
    whitening = (vectors / np.sqrt(abs(values))).T
    signs = np.sign(values)[:, None]
    for start in range(0, len(sensitivities), _CHUNK):
        whitened = whitening @ sensitivities.factors[start : start + _CHUNK]
        yield np.linalg.eigvalsh(whitened.mT @ (signs * whitened))
