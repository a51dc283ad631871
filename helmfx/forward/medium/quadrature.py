"""Quadrature on the pixels, which the ranks share in blocks."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from helmfx.meshing import CELL_TYPES, Simplices
from helmfx.model import Ints, Mesh, Numbers, Sensitivities
from helmfx.runtime import MPI, Comm, RootOnly, basix, fetch_rows, from_root, held

# With less than this phase across a pixel, the fewest points change the data by under 1e-4. At the
# phase for rough data, they change it by 1e-4 for the Institut Fresnel's target, and 1e-3 at q = 6.
_SMALL_PHASE, _FOR_ROUGH_DATA = 0.03, 0.25
_MANY = 200_000  # pixels; with fewer, the points cost too little to give up any accuracy
_PATCH = 200  # pixels at most; from 100 to 400, products with the Jacobian take about as long
_SPARE_POINTS = 3  # beyond d, so that S_m has rank to spare for the monotonicity test


def quadrature_degree(pixels: Mesh, wavenumber: float, d: int | None, *, is_rough: bool) -> int:
    """The degree for fields that vary with `wavenumber`, with positive weights and enough points.

    The monotonicity test needs more points in a pixel than its `d`, which is None for no test.
    """
    dimension = pixels.dimension
    some = Mesh(pixels.points, pixels.cells[:: len(pixels.cells) // 2000 + 1])
    phase = wavenumber * float(np.quantile(some.volumes(), 0.9)) ** (1 / dimension)
    is_tiny = len(pixels.cells) > _MANY and phase < _SMALL_PHASE and (d or 0) < dimension
    if is_tiny or (is_rough and d is None and phase < _FOR_ROUGH_DATA):
        return 2  # its points give a field's value and gradient
    # Empirical: the degree grows with the phase across a pixel, as products of two fields do.
    lowest = min(round((4 if dimension == 2 else 2) + 2.5 * phase), 14)
    for degree in range(max(lowest, 3), 31):
        weights = basix.make_quadrature(CELL_TYPES[dimension], degree)[1]
        if len(weights) >= (d or 0) + _SPARE_POINTS and weights.min() > 0:
            break
    return degree


class PixelRule:
    """The quadrature `points` and `weights` of this rank's `own` pixels. It is all collective."""

    def __init__(self, comm: Comm, pixels: RootOnly[Mesh], degree: int) -> None:
        self.comm = comm
        count = from_root(comm, lambda: len(held(pixels).cells))
        self._starts = np.arange(comm.size + 1) * count // comm.size
        self.own = slice(*self._starts[comm.rank : comm.rank + 2])
        corners = fetch_rows(
            comm, None if pixels is None else pixels.points[pixels.cells], np.r_[self.own]
        )
        reference, points, weights = Simplices(corners, corners.shape[2], 1).quadrature(degree)
        self._per_pixel = len(reference)
        self.points, self.weights = points.reshape(-1, corners.shape[2]), weights.ravel()

    def at_points(self, values: NDArray[Any]) -> NDArray[Any]:
        """The values of all pixels, at this rank's points. Not collective."""
        return values[self.own].repeat(self._per_pixel)

    def integrals(self, values: NDArray[Any]) -> NDArray[Any]:
        """The integral over each pixel of what is given at this rank's points, on every rank."""
        own = (self.weights * values).reshape(-1, self._per_pixel).sum(axis=1)
        return np.concatenate(self.comm.allgather(own))

    @cached_property
    def averaging(self) -> Any:
        """Takes values at this rank's points to each pixel's mean, times the root of its volume."""
        weights = self.weights.reshape(-1, self._per_pixel)
        shares = (weights / np.sqrt(weights.sum(axis=1, keepdims=True))).ravel()
        starts = np.arange(len(weights) + 1) * self._per_pixel
        shape = (len(weights), weights.size)
        return sparse.csr_array((shares, np.arange(weights.size), starts), shape)

    @cached_property
    def patches(self) -> Ints:
        """This rank's pixels, in rows of neighbours. Numbers beyond the last fill the rows up."""
        places = self.points[:: self._per_pixel]
        halvings = (len(places) // _PATCH).bit_length()
        patches = np.arange(-(-len(places) // 2**halvings) * 2**halvings)[None]
        for _ in range(halvings):
            points = places[patches % len(places)]
            longest = np.ptp(points, axis=1).argmax(axis=1)
            order = points[np.arange(len(points)), :, longest].argsort(axis=1)
            patches = np.take_along_axis(patches, order, axis=1).reshape(2 * len(patches), -1)
        return patches

    def sensitivities(self, wavenumber: float, fields: Numbers) -> RootOnly[Sensitivities]:
        """S_m = k² ∫_{P_m} u_i u_j dx from the fields at this rank's points, gathered on rank 0."""
        patterns, count = fields.shape[1], len(fields) // self._per_pixel
        is_root = self.comm.rank == 0
        factors = np.empty(
            (self._starts[-1] if is_root else count, patterns, self._per_pixel),
            fields.dtype,
        )
        np.multiply(
            fields.reshape(-1, self._per_pixel, patterns).mT,
            wavenumber * np.sqrt(self.weights).reshape(-1, 1, self._per_pixel),
            out=factors[:count],
        )
        counts = np.diff(self._starts) * patterns * self._per_pixel
        self.comm.Gatherv(
            MPI.IN_PLACE if is_root else factors, (factors, counts) if is_root else None
        )
        return Sensitivities(factors) if is_root else None
