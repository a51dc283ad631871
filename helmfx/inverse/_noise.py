"""The paper's noise model, and its level read back from the data."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse._checks import nonnegative, square_matrix
from helmfx.model._arrays import Floats


def add_noise(V: ArrayLike, delta: float, seed: int | Sequence[int]) -> Floats:
    """V^δ, the symmetric part of V + δE/‖E‖_F, where E has entries uniform on (−1, 1)."""
    matrix = square_matrix(V)
    noise = np.random.default_rng(seed).uniform(-1, 1, matrix.shape)
    noisy = matrix + nonnegative("delta", delta) / np.linalg.norm(noise) * noise
    return (noisy + noisy.T) / 2


def estimate_noise(V: ArrayLike) -> float:
    matrix = square_matrix(V)
    return float(np.median(abs(np.linalg.eigvalsh(matrix + matrix.T))) * np.sqrt(len(matrix)) * 0.8)
