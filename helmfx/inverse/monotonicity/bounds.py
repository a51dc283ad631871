"""The monotonicity test: how much contrast each pixel can hold without contradicting the data."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.checks import factored, symmetric_data
from helmfx.model import Floats, InputError, Ints, Sensitivities, finite_nonnegative, warn

_CHUNK = 512  # pixels at a time, which bounds the temporary arrays; the result is the same for any
# Stands in for the eigenvalues if V + δI is 0. It is near the root of the least double, so that
# dividing by it does not overflow.
_TINY = 1e-150


def monotonicity_bounds(
    V: ArrayLike, sensitivities: Sensitivities | ArrayLike, delta: float, negative_eigenvalues: int
) -> Floats:
    """Bound the contrast of each pixel by the monotonicity test.

    The bound β_m is the largest α ≥ 0 for which V − αS_m + δI has at most d negative eigenvalues.
    For scatterers whose index is at least q_min, above the background's q0, every pixel inside
    them has β_m ≥ q_min − q0. The test does not hold for an index below q0.

    Args:
        V: The data F(q) − F(q0), with shape (N, N) for N patterns, in the unit of length. Only
            its symmetric part is used.
        sensitivities: The derivatives S_m of V with respect to the index of each of the M pixels:
            a `Sensitivities`, or an array or list with shape (M, N, N). An array is factorised
            on every call by `Sensitivities.from_matrices`, which states its limits.
        delta: δ, a bound on the Frobenius norm of the noise in V, in the unit of V.
        negative_eigenvalues: d, the number of negative eigenvalues that the test allows.
            `helmfx.negative_eigenvalues` computes it for a case.

    Returns:
        β, with shape (M,). Like the index, it has no unit. Where no α is too large, β_m is
        infinite.

    Raises:
        InputError: The shapes do not agree, an entry is not finite, δ or d is negative, or an
            S_m is not symmetric and positive semidefinite.

    Warns:
        HelmfxWarning: The test says nothing. Either V + δI has more than d negative eigenvalues
            already, and every β_m is 0, or d is so large that every β_m is infinite.

    Example:
        >>> S = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
        >>> V = 3 * S[0]
        >>> helmfx.inverse.monotonicity_bounds(V, S, delta=0.01, negative_eigenvalues=0)
        array([3.01, 0.01])
    """
    sensitivities = factored(sensitivities)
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
            "no-pixel-passes",
            f"the data has {present} eigenvalues below −δ, but d = {allowed}, so every pixel fails "
            "the monotonicity test: the noise level or d is too small",
        )
        return np.zeros(pixels)
    if allowed >= patterns:
        warn(
            "no-pixel-bounded",
            f"d = {allowed} is not below the number of patterns, {patterns}, so the monotonicity "
            "test bounds no pixel: use more patterns or a smaller support",
        )
        return np.full(pixels, np.inf)
    if spare >= points:
        warn(
            "no-pixel-bounded",
            f"d = {allowed} is not below the rank of the sensitivities, {points}, so the "
            "monotonicity test bounds no pixel: use a smaller support, or factors with more "
            "quadrature points",
        )
        return np.full(pixels, np.inf)
    rates = np.concatenate([each[:, -1 - spare] for each in _rates(values, vectors, sensitivities)])
    with np.errstate(divide="ignore", over="ignore"):
        return np.where(rates > 0, 1 / rates, np.inf)


def negative_counts(
    V: ArrayLike, sensitivities: Sensitivities | ArrayLike, delta: float, alpha: float
) -> Ints:
    """Count the negative eigenvalues of V − αS_m + δI, for every pixel m.

    A pixel passes the monotonicity test at the contrast α if its count is at most d; see
    `monotonicity_bounds`.

    Args:
        V: The data F(q) − F(q0), with shape (N, N) for N patterns, in the unit of length. Only
            its symmetric part is used.
        sensitivities: The derivatives S_m of V with respect to the index of each of the M pixels:
            a `Sensitivities`, or an array or list with shape (M, N, N). An array is factorised
            on every call by `Sensitivities.from_matrices`, which states its limits.
        delta: δ, a bound on the Frobenius norm of the noise in V, in the unit of V.
        alpha: α, the contrast q − q0 to test. It has no unit, and may have either sign.

    Returns:
        The counts, as integers with shape (M,).

    Raises:
        InputError: The shapes do not agree, a number is not finite, δ is negative, or an S_m is
            not symmetric and positive semidefinite.

    Example:
        >>> S = np.array([np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
        >>> helmfx.inverse.negative_counts(3 * S[0], S, delta=0.01, alpha=2.0)
        array([0, 1])
    """
    sensitivities = factored(sensitivities)
    values, vectors = _spectrum(V, sensitivities, delta)
    if not np.isfinite(alpha):
        raise InputError(f"alpha is {alpha}; give a finite contrast")
    crossed = [(alpha * each > 1).sum(axis=1) for each in _rates(values, vectors, sensitivities)]
    return (values < 0).sum() + int(np.sign(alpha)) * np.concatenate(crossed)


def _spectrum(V: ArrayLike, sensitivities: Sensitivities, delta: float) -> tuple[Floats, Floats]:
    """V + δI = QΛQᵀ. An eigenvalue that is exactly 0 counts as barely positive."""
    values, vectors = np.linalg.eigh(symmetric_data(V, sensitivities))
    values += finite_nonnegative("delta", delta)
    values[values == 0] = np.finfo(float).eps * abs(values).max() or _TINY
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
