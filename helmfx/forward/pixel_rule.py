"""Quadrature on the pixels, which the ranks share in blocks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.meshing import CELL_TYPES, Simplices
from helmfx.model import Mesh, Numbers, Sensitivities
from helmfx.runtime import MPI, Comm, RootOnly, basix, fetch_rows, from_root, held


def quadrature_degree(pixels: Mesh, wavenumber: float, least_points: int) -> int:
    """The degree for fields that vary with `wavenumber`, with positive weights and enough points.

    The monotonicity test needs more points in a pixel than there may be negative eigenvalues.
    """
    dimension = pixels.dimension
    some = Mesh(pixels.points, pixels.cells[:: len(pixels.cells) // 2000 + 1])
    width = float(np.quantile(some.volumes(), 0.9)) ** (1 / dimension)
    # Empirical: the degree grows with the phase across a pixel, as products of two fields do.
    lowest = min(round((4 if dimension == 2 else 2) + 2.5 * width * wavenumber), 14)
    for degree in range(max(lowest, 3), 31):
        weights = basix.make_quadrature(CELL_TYPES[dimension], degree)[1]
        if len(weights) >= least_points and weights.min() > 0:
            break
    return degree


class PixelRule:
    """The quadrature `points` and `weights` of this rank's pixels. Every method is collective."""

    def __init__(self, comm: Comm, pixels: RootOnly[Mesh], degree: int) -> None:
        self.comm = comm
        count = from_root(comm, lambda: len(held(pixels).cells))
        self._starts = np.arange(comm.size + 1) * count // comm.size
        self._own = np.arange(*self._starts[comm.rank : comm.rank + 2])
        corners = fetch_rows(
            comm, None if pixels is None else pixels.points[pixels.cells], self._own
        )
        reference, points, weights = Simplices(corners, corners.shape[2], 1).quadrature(degree)
        self._per_pixel = len(reference)
        self.points, self.weights = points.reshape(-1, corners.shape[2]), weights.ravel()

    def at_points(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values of all pixels, at this rank's points. Not collective."""
        return values[self._own].repeat(self._per_pixel)

    def integrals(self, values: NDArray[Any]) -> NDArray[Any]:
        """The integral over each pixel of what is given at this rank's points, on every rank."""
        own = (self.weights * values).reshape(-1, self._per_pixel).sum(axis=1)
        return np.concatenate(self.comm.allgather(own))

    def averaged(self, wavenumber: float, fields: Numbers) -> RootOnly[Sensitivities]:
        """As `sensitivities`, with each field replaced by its mean over the pixel."""
        weights = self.weights.reshape(-1, self._per_pixel)
        sums = (weights[:, None] @ fields.reshape(*weights.shape, fields.shape[1]))[:, 0]
        shares = self.comm.gather(wavenumber * sums / np.sqrt(weights.sum(axis=1, keepdims=True)))
        return None if shares is None else Sensitivities(np.concatenate(shares)[:, :, None])

    def sensitivities(self, wavenumber: float, fields: Numbers) -> RootOnly[Sensitivities]:
        """S_m = k² ∫_{P_m} u_i u_j dx from the fields at this rank's points, gathered on rank 0."""
        patterns = fields.shape[1]
        is_root = self.comm.rank == 0
        factors = np.empty(
            (self._starts[-1] if is_root else len(self._own), patterns, self._per_pixel),
            fields.dtype,
        )
        np.multiply(
            fields.reshape(-1, self._per_pixel, patterns).mT,
            wavenumber * np.sqrt(self.weights).reshape(-1, 1, self._per_pixel),
            out=factors[: len(self._own)],
        )
        counts = np.diff(self._starts) * patterns * self._per_pixel
        self.comm.Gatherv(
            MPI.IN_PLACE if is_root else factors, (factors, counts) if is_root else None
        )
        return Sensitivities(factors) if is_root else None
