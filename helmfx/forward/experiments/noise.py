"""The paper's noise model, and its level read back from the data."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, softmax

from helmfx.model import Floats, InputError, Numbers, finite_nonnegative, square_matrix

# What `estimate_noise` expects of the signal: so many eigenvalues for each factor e in size, and
# these odds for one of them to have the sign opposite to the contrast's. Both are empirical. Larger
# values take more of the noise for signal, and so lower the estimate; smaller ones raise it.
_SIGNAL_DENSITY = 0.5
_OTHER_SIGN_ODDS = 0.1
# So many eigenvalues that look like noise, and at so many times the skew part's δ, are no
# coincidence. Both are empirical: less takes signal for noise, and more misses symmetric noise.
_CLEAR_BULK, _CLEAR_RATIO = 6, 2
# A skew part up to this, relative to the largest entry, may come from the forward solver. It is
# ten times the rounding error of the best data, 1e-13.
_ROUNDING = 1e-12


def add_noise(V: ArrayLike, delta: float, seed: int | Sequence[int]) -> Floats:
    """Add simulated noise to the data.

    The result is the symmetric part of V + δE/‖E‖_F. The entries of E are independent and uniform
    on (−1, 1), and ‖·‖_F is the Frobenius norm. Symmetrising leaves noise of norm about 0.7 δ.

    Args:
        V: The exact data, with shape (N, N) for N patterns, in the unit of length.
        delta: δ, the absolute size of the noise, in the unit of V. For 1 % of noise, give
            0.01‖V‖_F.
        seed: A whole number that is not negative, or a list of them. The same seed gives the
            same E.

    Returns:
        The noisy data V^δ, a new symmetric matrix with shape (N, N).

    Raises:
        InputError: V is not a real, finite, square matrix, or δ or the seed is not valid.

    Example:
        >>> V = np.diag([1.0, 0.1, 0.01])
        >>> noisy = helmfx.inverse.add_noise(V, delta=1e-3, seed=0)
        >>> bool(0 < np.linalg.norm(noisy - V) <= 1e-3)
        True
    """
    matrix = square_matrix(V)
    try:
        noise = np.random.default_rng(seed).uniform(-1, 1, matrix.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}; give whole numbers, 0 or more") from error
    noisy = matrix + finite_nonnegative("delta", delta) / np.linalg.norm(noise) * noise
    return (noisy + noisy.T) / 2


def add_complex_noise(fields: Numbers, delta: float, seed: int | Sequence[int]) -> Numbers:
    """Add independent complex Gaussian noise, scaled to the Frobenius norm δ."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *fields.shape))
    noise = real + 1j * imaginary
    return fields + delta / np.linalg.norm(noise) * noise


def estimate_noise(V: ArrayLike) -> float:
    """Estimate the δ of `add_noise` from the data alone.

    Exact data is symmetric, so any skew part is noise. Once the data is symmetrised, the noise
    shows only in the eigenvalues that the signal leaves free; with fewer than about eight of
    those, the estimate is rough.

    Args:
        V: The noisy data, with shape (N, N) for N patterns. Give it as it was measured, without
            symmetrising it, if you can.

    Returns:
        δ, the Frobenius norm of the noise before it was symmetrised, in the unit of V.

    Raises:
        InputError: V is not a real, finite, square matrix.

    Example:
        >>> V = np.diag(0.1 ** np.arange(33))
        >>> noisy = helmfx.inverse.add_noise(V, delta=1e-3, seed=0)
        >>> round(helmfx.inverse.estimate_noise(noisy), 3)
        0.001
    """
    matrix = square_matrix(V)
    size, order = float(abs(matrix).max()), len(matrix)
    if not size:
        return 0.0
    matrix /= size
    # For independent entries, ‖E − Eᵀ‖²_F has the mean 2(N − 1)/N times ‖E‖²_F.
    skew = float(np.linalg.norm(matrix - matrix.T) * np.sqrt(order / max(2 * order - 2, 1)))
    deviation, count = _noise_bulk(np.linalg.eigvalsh((matrix + matrix.T) / 2))
    spectral = order * deviation
    # The skew part is the more precise, but blind to symmetric noise. The spectrum overrules it
    # only on good evidence, for the least eigenvalues of a small matrix may be signal.
    is_symmetric = skew <= _ROUNDING or (spectral > _CLEAR_RATIO * skew and count >= _CLEAR_BULK)
    return size * (spectral if is_symmetric else skew)


def _noise_bulk(values: Floats) -> tuple[float, float]:
    """Posterior means of s, the deviation of the noise's diagonal entries, and of m.

    A run of m of the ascending eigenvalues, around the least in size, is taken for noise. It has
    the density of a Gaussian symmetric matrix, Π|λ_i − λ_j|·exp(−Σλ²/2s²)/Z. The others are signal,
    whose eigenvalues decay geometrically: their density is proportional to 1/|λ|.
    """
    order, tiny = len(values), np.finfo(float).eps ** 2
    sizes = np.maximum(abs(values), tiny)
    distances = np.triu(np.log(np.maximum(values - values[:, None], tiny)), 1)
    counts = np.arange(1, order + 1)
    # log(m!/Z) at s = 1, by Mehta's integral.
    constants = np.cumsum(
        np.log(counts / np.sqrt(2 * np.pi)) - gammaln(1 + counts / 2) + gammaln(1.5)
    )
    centre, candidates = int(sizes.argmin()), []
    for start, stop in product(range(centre + 1), range(centre + 1, order + 1)):
        run, count = slice(start, stop), stop - start
        entries = count * (count + 1) / 2
        deviation = float(np.sqrt(sizes[run] @ sizes[run] / entries))
        noise = (
            constants[count - 1] + distances[run, run].sum() - entries * (np.log(deviation) + 0.5)
        )
        signal = np.log(sizes[run] / _SIGNAL_DENSITY).sum()
        other_sign = min(start, order - stop) * np.log(_OTHER_SIGN_ODDS)
        candidates.append((noise + signal + other_sign, deviation, count))
    likelihoods, deviations, lengths = np.transpose(candidates)
    chances = softmax(likelihoods)
    return float(np.exp(chances @ np.log(deviations))), float(chances @ lengths)
