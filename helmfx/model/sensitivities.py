"""The derivative of the measurements with respect to each pixel's index."""

from dataclasses import dataclass

import numpy as np

from helmfx.model.arrays import Floats

_CHUNK = 4096


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The matrices S_m = k² ∫_{P_m} u_i u_j dx, kept as S_m = B_m B_mᵀ.

    `factors[m]` is B_m, of shape (patterns, quadrature points): k times the fields at the pixel's
    quadrature points times the roots of the weights. S_m is singular in floating point, and only
    this form keeps it positive semidefinite.
    """

    factors: Floats

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, pixel: int) -> Floats:
        """S_m as an N×N matrix."""
        return self.factors[pixel] @ self.factors[pixel].T

    def combine(self, contrast: Floats) -> Floats:
        """Σ a_m S_m, the linearised V of the pixel values a."""
        patterns = self.factors.shape[1]
        total = np.zeros((patterns, patterns))
        for start in range(0, len(self), _CHUNK):
            block = self.factors[start : start + _CHUNK]
            weighted = block * contrast[start : start + _CHUNK, None, None]
            total += np.tensordot(weighted, block, axes=([0, 2], [0, 2]))
        return total

    def eigenvalues(self) -> Floats:
        """The eigenvalues of each S_m, largest first; as many as it has quadrature points."""
        return np.linalg.eigvalsh(self.factors.transpose(0, 2, 1) @ self.factors)[:, ::-1]
