"""The few entries of R that determine, whatever the pixels, how all the others change."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack, solve_triangular

from helmfx.inverse._packing import unpack
from helmfx.model._arrays import Floats


class Compression:
    """A ≈ C·U, where `rows` (C) holds some columns of A and `basis` (U) interpolates the rest."""

    def __init__(self, rows: Floats, basis: Floats) -> None:
        self.rows, self.basis = rows, basis
        self.gram = basis @ basis.T

    @cached_property
    def matrices(self) -> Floats:
        """The rows of U, unpacked."""
        return unpack(self.basis)

    def reduce(self, multiplier: Floats) -> Floats:
        return self.basis @ multiplier

    def expand(self, entries: Floats) -> Floats:
        return entries @ self.basis


def uncompressed(rows: Floats) -> Compression:
    return Compression(rows, np.eye(rows.shape[1]))


def compress(rows: Floats, relative: float, absolute: float = 0.0) -> Compression:
    """Choose columns by pivoted Cholesky, until each of the rest is matched within its error.

    A column's error is the larger of `absolute` and `relative` times its norm.
    """
    gram = rows.T @ rows
    errors = np.maximum(relative * np.sqrt(gram.diagonal()), absolute)
    errors[errors == 0] = 1.0
    factor, pivots, rank, _ = lapack.dpstrf(gram / errors / errors[:, None], tol=1.0)
    rank = max(rank, 1)
    kept, rest = pivots[:rank] - 1, pivots[rank:] - 1
    basis = np.zeros((rank, len(gram)))
    basis[np.arange(rank), kept] = 1.0
    weights = solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    basis[:, rest] = weights * errors[rest] / errors[kept, None]
    return Compression(rows.take(kept, axis=1), basis)
