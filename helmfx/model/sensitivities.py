"""The derivative of the measurements with respect to each pixel's index."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from helmfx.model.arrays import Floats
from helmfx.model.errors import InputError

_CHUNK = 4096  # pixels at a time, which bounds the temporary arrays; any value gives the same S_m
# Rounding to six digits changes S_m by at most 5e-6‖S_m‖_F, and so S_m − S_mᵀ by twice that. A skew
# part or a negative eigenvalue beyond this share of ‖S_m‖_F is therefore a mistake.
_ROUGHEST_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The matrices S_m = k² ∫_{P_m} u_i u_j dx, one for each of the M pixels P_m.

    Here k is the wavenumber, and u_1 … u_N are the fields that the N patterns excite in the domain
    without scatterers. S_m is the derivative of the data V with respect to the index of pixel m.
    Like V, it has the shape (N, N) and the unit of length.

    S_m is singular in floating point, so it is kept as a product B_m B_mᵀ, which stays positive
    semidefinite. `len(S)` is M, `S[m]` is S_m, and `np.asarray(S)` has the shape (M, N, N).
    `helmfx.sensitivities` computes them for a case. If you have the S_m themselves, pass them to
    `from_matrices` and not to the constructor.

    Attributes:
        factors: The B_m, with shape (M, N, r) for any r. In those that helmfx computes, a column
            belongs to one of the pixel's r quadrature points. It holds k times the fields there,
            times the root of the point's weight.

    Example:
        >>> S = helmfx.Sensitivities(np.array([[[1.0], [2.0]]]))
        >>> S[0]
        array([[1., 2.],
               [2., 4.]])
        >>> len(S), np.asarray(S).shape
        (1, (1, 2, 2))
    """

    factors: Floats

    @classmethod
    def from_matrices(cls, matrices: ArrayLike) -> Self:
        """Factorise given matrices S_m, leaving out the eigenvalues that are only rounding.

        An eigenvalue of S_m counts as zero up to a threshold τ_m. That is Nε times the largest
        eigenvalue, where ε is the precision of the array's type. If S_m has negative eigenvalues,
        which show the size of its errors, τ_m is at least twice the largest of them in size.

        The factors that helmfx computes resolve eigenvalues far below τ_m, but a matrix has lost
        them. This can raise the monotonicity bound β_m as much as adding β_m τ_m to the noise
        level δ would. So β_m is accurate while it is far below δ/τ_m, and beyond that it may come
        out too large or infinite.

        Args:
            matrices: An array of shape (M, N, N), or a list of M matrices. Each must be real,
                symmetric and positive semidefinite, to about six digits or better.

        Returns:
            The sensitivities. Their r is the greatest numerical rank of any S_m, and at least 1.

        Raises:
            InputError: The shape is wrong, or a matrix is complex, not finite, clearly
                unsymmetric or clearly indefinite.

        Example:
            >>> S = helmfx.Sensitivities.from_matrices([[[1, 2], [2, 4]], [[9, 0], [0, 0]]])
            >>> S.factors.shape
            (2, 2, 1)
            >>> S[0].round(12)
            array([[1., 2.],
                   [2., 4.]])
        """
        stack = _stacked(matrices)
        starts = range(0, len(stack), _CHUNK)
        blocks = [_factorise(stack[start : start + _CHUNK], start) for start in starts]
        factors = np.zeros((*stack.shape[:2], max(1, *(block.shape[2] for block in blocks))))
        for start, block in zip(starts, blocks, strict=True):
            factors[start : start + _CHUNK, :, : block.shape[2]] = block
        return cls(factors)

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, pixel: int) -> Floats:
        """S_m as an N×N matrix."""
        return self.factors[pixel] @ self.factors[pixel].mT

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray:
        """All the S_m, with shape (M, N, N)."""
        if copy is False:
            raise ValueError("the matrices S_m are computed from their factors, so allow a copy")
        return np.asarray(self.factors @ self.factors.mT, dtype=dtype)

    def combine(self, contrast: Floats) -> Floats:
        """Compute Σ a_m S_m, the data V that the linearised model predicts.

        Args:
            contrast: The a_m, with shape (M,): each pixel's index less the background's.

        Returns:
            A matrix of shape (N, N), in the unit of length.

        Example:
            >>> S = helmfx.Sensitivities.from_matrices([np.diag([1, 0]), np.diag([0, 4])])
            >>> S.combine(np.array([3.0, 0.5]))
            array([[3., 0.],
                   [0., 2.]])
        """
        patterns = self.factors.shape[1]
        total = np.zeros((patterns, patterns), np.result_type(self.factors, contrast))
        for start in range(0, len(self), _CHUNK):
            block = self.factors[start : start + _CHUNK].mT
            weighted = block * contrast[start : start + _CHUNK, None, None]
            total += weighted.reshape(-1, patterns).T @ block.reshape(-1, patterns)
        return total

    def eigenvalues(self) -> Floats:
        """Compute the eigenvalues of each S_m, largest first.

        Returns:
            An array of shape (M, r), in the unit of length, where r is the number of columns of
            a factor. Any further eigenvalues are zero. For complex fields, as in an absorbing
            background, they are those of k² ∫ u_i ū_j dx.
        """
        return np.linalg.eigvalsh(self.factors.mT.conj() @ self.factors)[:, ::-1].astype(float)


def _stacked(matrices: ArrayLike) -> NDArray:
    """The matrices as one array of numbers with shape (M, N, N)."""
    cure = "give one dense N×N matrix S_m for each of the M pixels, with shape (M, N, N)"
    try:
        stack = np.asarray(matrices)
    except ValueError as error:
        raise InputError(f"the sensitivities differ in shape; {cure}") from error
    if stack.dtype.kind not in "biufc":
        raise InputError(f"the sensitivities are not an array of numbers; {cure}")
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2] or not stack.size:
        raise InputError(f"the sensitivities have shape {stack.shape}; {cure}")
    return stack


def _factorise(block: NDArray, first: int) -> Floats:
    """The factors of the matrices from pixel `first` on, padded with zeros to the greatest rank."""

    def refuse(is_bad: ArrayLike, complaint: str) -> None:
        if (bad := np.flatnonzero(is_bad)).size:
            raise InputError(f"sensitivities[{first + bad[0]}] {complaint}")

    refuse(~np.isfinite(block).all(axis=(1, 2)), "has infinite or NaN entries; compute it again")
    if np.iscomplexobj(block):
        refuse(block.imag.any(axis=(1, 2)), "is complex; the monotonicity test needs a real index")
    precision = np.finfo(float).eps
    if block.dtype.kind in "fc":
        precision = max(precision, np.finfo(block.dtype).eps)
    block = block.real.astype(float)

    values, vectors = np.linalg.eigh((block + block.mT) / 2)
    allowance = _ROUGHEST_ROUNDING * np.linalg.norm(block, axis=(1, 2))
    refuse(
        np.linalg.norm(block - block.mT, axis=(1, 2)) > allowance,
        "is not symmetric; put the pixels on the first axis, and use the same patterns for the "
        "rows and the columns",
    )
    refuse(
        values[:, 0] < -allowance,
        "has a negative eigenvalue, but S_m = k² ∫ u_i u_j dx has none; check its sign, and give "
        "at least six digits",
    )
    # The first threshold is that of NumPy's `matrix_rank`. Errors that spread eigenvalues below
    # zero spread others about as far above it, and the factor 2 is a margin for that.
    threshold = np.maximum(block.shape[1] * precision * values[:, -1:], -2 * values[:, :1])
    is_kept = values > threshold
    factors = vectors * np.sqrt(np.where(is_kept, values, 0.0))[:, None, :]
    # With the zero columns last, they give eigenvalues of exactly 0 in the monotonicity test.
    return factors[:, :, ::-1][:, :, : is_kept.sum(axis=1).max()].copy()
