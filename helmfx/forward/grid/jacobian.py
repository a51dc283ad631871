"""The Jacobian at one wavenumber, from the fields on this rank's cells.

A change h of the moments changes the data by k² Σ_j h_j u_r(x_j) u_s(x_j), summed over the Gauss
points x_j. Within one cell, a few shapes make up the fields of all antennas, so they are kept as a
product: `cores` holds those shapes at the Gauss points, and `amplitudes` their share in each field.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from helmfx.forward.grid.cells import Cells
from helmfx.forward.grid.fields import Fields
from helmfx.forward.grid.moments import Moments
from helmfx.model import Numbers, scaled_losses

_VALUES = 400_000  # of the fields at a time, so that the temporary arrays stay in the cache
_SPARE_RANK = 4  # beyond twice the order; the fields of a cell are then off by less than 1 %


@dataclass(frozen=True, eq=False)
class GridBlock:
    """The part of the Jacobian that some cells give, for all the unknowns of the `moments`.

    Without `cores`, the amplitudes of the `receivers` and `sources` are the fields themselves.
    """

    wavenumber: float
    moments: Moments
    cores: Numbers | None
    receivers: Numbers
    sources: Numbers
    loss_factor: float = 1.0

    @classmethod
    def of(cls, wavenumber: float, moments: Moments, fields: Fields, *, exact: bool) -> Self:
        """Unless it must be `exact`, the block keeps only the leading shapes. Collective."""
        amplitudes, cores = fields.of_all(), fields.system.extension(slice(0))
        if cores is not None:
            rank = 2 * fields.cells.order + _SPARE_RANK
            if exact or rank >= amplitudes.shape[2]:
                cores = fields.system.extension(slice(None))
            else:
                cores, amplitudes = _compressed(fields, amplitudes, rank)
        numbers, count = fields.emitters.receivers, fields.emitters.sources
        sources = np.ascontiguousarray(amplitudes[:, :, :count])
        is_same = np.array_equal(numbers, np.arange(count))
        receivers = sources if is_same else amplitudes.take(numbers, axis=2)
        return cls(wavenumber, moments, cores, receivers, sources)

    def __len__(self) -> int:
        return self.moments.count

    def with_losses(self, factor: float) -> Self:
        return replace(self, loss_factor=factor)

    def signal(self, change: Numbers) -> Numbers:
        """The change of the data for a `change` of the unknowns."""
        moments = self.wavenumber**2 * self.moments(scaled_losses(change, self.loss_factor))
        moments = moments.astype(self.sources.dtype)[:, :, None]
        signal = np.zeros((self.receivers.shape[2], self.sources.shape[2]), self.sources.dtype)
        for some, receivers, sources in self._chunks():
            if self.cores is None:
                halves = moments[some] * sources
            else:
                halves = self.cores[some].mT @ (moments[some] * self.cores[some]) @ sources
            signal += receivers.T @ halves.reshape(len(receivers), -1)
        return signal

    def gradient(self, signal: Numbers, *, is_real: bool) -> Numbers:
        """The conjugate transpose of `signal`; or its real part, for real unknowns."""
        unit = float(np.abs(signal).max()) or 1.0
        matrix, shape = (signal.conj() / unit).astype(self.sources.dtype), self.sources.shape[:2]
        values = np.empty(shape if self.cores is None else self.cores.shape[:2], matrix.dtype)
        for some, receivers, sources in self._chunks():
            halves = (receivers @ matrix).reshape(sources.shape)
            if self.cores is not None:
                halves, sources = self.cores[some] @ (halves @ sources.mT), self.cores[some]
            values[some] = np.einsum("cpn,cpn->cp", halves, sources)
        values = self.wavenumber**2 * (values.real if is_real else values.conj())
        return scaled_losses(np.float64(unit) * self.moments.transposed(values), self.loss_factor)

    def _chunks(self) -> Iterator[tuple[slice, Numbers, Numbers]]:
        """Some cells, their receivers' amplitudes as one matrix, and their sources'."""
        for some in _slices(self.receivers):
            receivers = self.receivers[some]
            yield some, receivers.reshape(-1, receivers.shape[2]), self.sources[some]


def block_bytes(cells: Cells, emitters: int) -> float:
    """The memory of the blocks of all ranks at one wavenumber, if they need not be exact."""
    rank, points = 2 * cells.order + _SPARE_RANK, cells.points**cells.dimension
    values = rank * (points + emitters) if cells.dimension == 2 else points * emitters
    return np.dtype(cells.precision).itemsize * values * cells.filled


def _compressed(fields: Fields, on_edges: Numbers, rank: int) -> tuple[Numbers, Numbers]:
    """The cores and amplitudes for shapes that span `rank` random mixtures of the fields."""
    count, _, emitters = on_edges.shape
    mixtures = np.random.default_rng(0).normal(size=(emitters, rank)).astype(on_edges.dtype)
    cores = np.empty((count, fields.cells.points**2, rank), on_edges.dtype)
    amplitudes = np.empty((count, rank, emitters), on_edges.dtype)
    for some in _slices(on_edges):
        extension = fields.system.extension(some)
        assert extension is not None
        cores[some] = np.linalg.qr(extension @ (on_edges[some] @ mixtures))[0]
        amplitudes[some] = cores[some].mT.conj() @ extension @ on_edges[some]
    return cores, amplitudes


def _slices(fields: Numbers) -> Iterator[slice]:
    step = max(1, _VALUES // (fields.shape[1] * fields.shape[2]))
    return (slice(first, first + step) for first in range(0, len(fields), step))
