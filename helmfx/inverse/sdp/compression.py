"""The few entries of R that determine, whatever the pixels, how all the others change."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, solve_triangular

from helmfx.inverse.sdp.packing import unpack
from helmfx.inverse.sdp.rows import FactoredRows, Rows
from helmfx.model import Floats, Ints

# The rows of a sketch: the least for the first one, and the number for each column in later ones.
# Both are empirical. Too few rows hide some of the rank and spoil the steps; more cost time.
_FEWEST_ROWS, _OVERSAMPLING = 500, 4


class Compression:
    """A ≈ C·U, where `rows` (C) holds some columns of A and `basis` (U) interpolates the rest."""

    def __init__(self, rows: Floats, basis: Floats, *, is_exact: bool = False) -> None:
        self.rows, self.basis, self.is_exact = rows, basis, is_exact
        self.gram = basis @ basis.T

    @cached_property
    def matrices(self) -> Floats:
        """The rows of U, unpacked."""
        return unpack(self.basis)

    def reduce(self, multiplier: Floats) -> Floats:
        return self.basis @ multiplier

    def expand(self, entries: Floats) -> Floats:
        return entries @ self.basis


def compressions(rows: Rows, errors: Sequence[float]) -> Iterator[Compression]:
    """One compression for each error, made only when asked for, and last of all A itself.

    Each column of A is matched to within about the error times its own norm.
    """
    columns = rows.shape[1]
    size = max(columns // 2, _FEWEST_ROWS)
    for error in errors:
        kept, basis = _interpolation(_sketch(rows, size), error)
        yield Compression(rows.take(kept, axis=1), basis)
        size = _OVERSAMPLING * columns  # only the first, coarse one has a low rank
    yield Compression(np.asarray(rows), np.eye(columns), is_exact=True)


def _sketch(rows: Rows, size: int) -> Floats:
    """So many sums of rows with random signs. Their columns obey nearly the same relations."""
    pixels = len(rows)
    if pixels <= size:
        return np.asarray(rows)
    random = np.random.default_rng(0)
    signs, sums = random.choice([-1.0, 1.0], pixels), random.permutation(pixels) % size
    weights = sparse.csr_array((signs, (sums, np.arange(pixels))))
    return rows.sums(weights) if isinstance(rows, FactoredRows) else weights @ rows


def _interpolation(rows: Floats, error: float) -> tuple[Ints, Floats]:
    """The columns that pivoted Cholesky chooses, and U."""
    norms = np.linalg.norm(rows, axis=0)
    norms[norms == 0] = 1.0
    scaled = rows / norms
    factor, pivots, rank, _ = lapack.dpstrf((scaled.T @ scaled).T, tol=error**2, overwrite_a=True)
    if not rank:
        return np.array([0]), np.eye(1, len(norms))
    kept, rest = pivots[:rank] - 1, pivots[rank:] - 1
    basis = np.zeros((rank, len(norms)))
    basis[np.arange(rank), kept] = 1.0
    weights = solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    basis[:, rest] = weights * norms[rest] / norms[kept, None]
    return kept, basis
