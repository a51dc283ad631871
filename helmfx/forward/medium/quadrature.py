"""The quadrature points through which a contrast enters the waves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from helmfx.meshing import CELL_TYPES, Simplices
from helmfx.model import Floats, Ints, Mesh, Numbers
from helmfx.runtime import Comm, RootOnly, basix, fetch_rows, from_root, held

# With less than this phase across a pixel, the fewest points change the data by under 1e-4. At the
# phase for rough data, they change it by 1e-4 for the Institut Fresnel's target, and 1e-3 at q = 6.
_SMALL_PHASE, _PHASE_FOR_ROUGH_DATA = 0.03, 0.25
_MANY_PIXELS = 200_000  # pixels; with fewer, the points cost too little to give up any accuracy
_PATCH_SIZE = 200  # pixels at most; from 100 to 400, products with the Jacobian take about as long
_SPARE_POINTS = 3  # beyond d, so that S_m has rank to spare for the monotonicity test


def quadrature_degree(pixels: Mesh, wavenumber: float, d: int | None, *, is_rough: bool) -> int:
    """The degree for fields that vary with `wavenumber`, with positive weights and enough points.

    The monotonicity test needs more points in a pixel than its `d`, which is None for no test.
    """
    dimension = pixels.dimension
    some = Mesh(pixels.points, pixels.cells[:: len(pixels.cells) // 2000 + 1])
    phase = wavenumber * float(np.quantile(some.volumes(), 0.9)) ** (1 / dimension)
    is_tiny = len(pixels.cells) > _MANY_PIXELS and phase < _SMALL_PHASE and (d or 0) < dimension
    if is_tiny or (is_rough and d is None and phase < _PHASE_FOR_ROUGH_DATA):
        return 2  # its points give a field's value and gradient
    # Empirical: the degree grows with the phase across a pixel, as products of two fields do.
    lowest = min(round((4 if dimension == 2 else 2) + 2.5 * phase), 14)
    for degree in range(max(lowest, 3), 31):
        weights = basix.make_quadrature(CELL_TYPES[dimension], degree)[1]
        if len(weights) >= (d or 0) + _SPARE_POINTS and weights.min() > 0:
            break
    return degree


@dataclass(frozen=True, eq=False)
class Quadrature:
    """This rank's share of some cells, such as the pixels, which starts at the cell `first`.

    `weights` has a row for each cell, and `points` holds their points, one cell after another.
    """

    points: Floats
    weights: Floats
    first: int

    @classmethod
    def on_pixels(cls, comm: Comm, pixels: RootOnly[Mesh], degree: int) -> Self:
        """The quadrature of some `degree` on the pixels. Collective."""
        own = share_of(comm, from_root(comm, lambda: len(held(pixels).cells)))
        corners = fetch_rows(
            comm, None if pixels is None else pixels.points[pixels.cells], np.r_[own]
        )
        _, points, weights = Simplices(corners, corners.shape[2], 1).quadrature(degree)
        return cls(points.reshape(-1, corners.shape[2]), weights, own.start)

    @classmethod
    def at_points(cls, comm: Comm, points: Floats) -> Self:
        """Each of the points is a cell of its own, with the weight 1."""
        own = share_of(comm, len(points))
        return cls(points[own], np.ones((len(points[own]), 1)), own.start)

    def spread(self, values: Numbers) -> Numbers:
        """The values of all cells, at this rank's points."""
        count, per_cell = self.weights.shape
        return values[self.first : self.first + count].repeat(per_cell)

    def means(self, function: Callable[[Floats], Numbers], cells: slice) -> Numbers:
        """The means over some cells of a `function` that gives a row for each point."""
        weights = self.weights[cells]
        points = self.points.reshape(*self.weights.shape, self.points.shape[1])[cells]
        values = function(points.reshape(-1, points.shape[2]))
        sums = np.einsum("cp,cpn->cn", weights, values.reshape(*weights.shape, values.shape[1]))
        return sums / weights.sum(axis=1, keepdims=True)

    @cached_property
    def averaging(self) -> Any:
        """The sparse matrix that takes values at the points to their mean over each cell."""
        weights = self.weights
        shares = (weights / weights.sum(axis=1, keepdims=True)).ravel()
        starts = np.arange(len(weights) + 1) * weights.shape[1]
        shape = (len(weights), weights.size)
        return sparse.csr_array((shares, np.arange(weights.size), starts), shape)

    @cached_property
    def patches(self) -> Ints:
        """This rank's cells, in rows of neighbours. Numbers beyond the last fill the rows up."""
        places = self.points[:: self.weights.shape[1]]
        halvings = (len(places) // _PATCH_SIZE).bit_length()
        patches = np.arange(-(-len(places) // 2**halvings) * 2**halvings)[None]
        for _ in range(halvings):
            points = places[patches % len(places)]
            longest = np.ptp(points, axis=1).argmax(axis=1)
            order = points[np.arange(len(points)), :, longest].argsort(axis=1)
            patches = np.take_along_axis(patches, order, axis=1).reshape(2 * len(patches), -1)
        return patches


def share_of(comm: Comm, count: int) -> slice:
    """This rank's share of so many cells."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
