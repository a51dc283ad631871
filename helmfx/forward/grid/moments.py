"""How unknowns become the moments ∫ (q − q0) L_j dx that the cells work with.

Both maps are linear, and their transposes take the Jacobian's products back to the unknowns.
Moments have a row for each of the `places` of some cells, and a column for each Gauss point.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from helmfx.forward.grid.cells import Cells, along_axes, gauss, lagrange
from helmfx.forward.medium.lattice import Lattice
from helmfx.model import Floats, Ints, Numbers

_SAMPLES = 4  # for each Gauss point, with which the lattice's smooth medium is integrated


class Moments(Protocol):
    count: int
    """The number of unknowns."""

    def __call__(self, values: Numbers) -> Numbers: ...

    def transposed(self, moments: Numbers) -> Numbers: ...


class LatticeMoments:
    """Of the smooth medium on a lattice. The map acts along one axis after another."""

    def __init__(self, cells: Cells, places: Ints, lattice: Lattice) -> None:
        offsets, weights = gauss(_SAMPLES * cells.points)
        samples = cells.width * (np.arange(cells.count)[:, None] + offsets.T - cells.count / 2)
        integrals = lagrange(cells.points, offsets[:, 0]).T * (cells.width * weights)
        along = (integrals @ lattice.weights(samples)).reshape(-1, lattice.count)
        self._unit, self._along = cells.width**cells.dimension, (along / cells.width).astype("f4")
        self._lattice, self.count = lattice, lattice.size
        within = np.indices((cells.points,) * cells.dimension).reshape(cells.dimension, 1, -1)
        self._shape = (len(along),) * cells.dimension
        self._numbers = np.ravel_multi_index(
            tuple(cells.points * places.T[:, :, None] + within), self._shape
        )

    def __call__(self, values: Numbers) -> Numbers:
        whole = self._applied(self._along, values.reshape(self._lattice.shape))
        return self._unit * whole.take(self._numbers)

    def transposed(self, moments: Numbers) -> Numbers:
        whole = np.zeros(self._shape, moments.dtype)
        whole.ravel()[self._numbers] = moments
        return self._unit * self._applied(self._along.T, whole).ravel()

    @staticmethod
    def _applied(matrix: Floats, values: Numbers) -> Numbers:
        parts: Numbers = np.array(
            [values.real, values.imag][: 1 + np.iscomplexobj(values)], np.float32
        )
        parts = along_axes(matrix, parts, values.ndim)
        return (
            parts[0]
            if len(parts) == 1
            else np.stack(list(parts), axis=-1).view(np.complex64)[..., 0]
        )


class PointMoments:
    """Of a contrast at quadrature points, whose `weights` have a row for each unknown."""

    def __init__(self, cells: Cells, places: Ints, points: Floats, weights: Floats) -> None:
        numbers, self._offsets = cells.locate(points)
        own = cells.locate(cells.positions(places, np.full((1, cells.dimension), 0.5))[:, 0])[0]
        order = np.argsort(numbers, kind="stable")
        ends = np.searchsorted(numbers[order], [own, own + 1]).T
        self._members = [order[first:last] for first, last in ends]
        self._cells, self._weights, self.count = cells, weights, len(weights)

    def __call__(self, values: Numbers) -> Numbers:
        masses = (values[:, None] * self._weights).ravel()
        moments = np.empty((len(self._members), self._cells.points**self._cells.dimension), complex)
        for row, (members, first, rest) in zip(moments, self._factors(), strict=True):
            row[:] = ((first.T * masses[members]) @ rest).ravel()
        return moments

    def transposed(self, moments: Numbers) -> Numbers:
        at_points = np.zeros(self._weights.size, moments.dtype)
        for row, (members, first, rest) in zip(moments, self._factors(), strict=True):
            at_points[members] = np.sum(first * (rest @ row.reshape(first.shape[1], -1).T), axis=1)
        return np.sum(at_points.reshape(self._weights.shape) * self._weights, axis=1)

    def _factors(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each cell: its points, and their polynomials of the first axis and of the others."""
        count = self._cells.points
        for members in self._members:
            first, rest, *last = lagrange(count, self._offsets[members].T)
            for along in last:
                rest = (rest[:, :, None] * along[:, None]).reshape(-1, count**2)
            yield members, first, rest
