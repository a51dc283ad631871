"""The Jacobian from each field's mean over each pixel, which stays on the ranks that compute it.

Its products are several times cheaper than those with the exact derivative. A method whose residual
is exact still ends at a fit of the full model.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from helmfx.inverse import Mixtures
from helmfx.model import Ints, Numbers
from helmfx.runtime import Comm, RootOnly

_NEGLIGIBLE = 1e-12  # of the largest value; products of smaller ones would be subnormal, and slow


class Block:
    """The fields of one wavenumber on some `pixels`, as the two factors of their products."""

    def __init__(self, pixels: slice, fields: Numbers, mixtures: Mixtures, absorbs: bool) -> None:
        self.pixels, self._is_real = pixels, not (absorbs or np.iscomplexobj(fields))
        self._rows: Numbers = np.ascontiguousarray(fields.T, float if self._is_real else complex)
        self._columns, self._unit = self._rows, 1.0
        left, right = mixtures
        count, sources = right.shape
        if not self._is_real:
            self._columns, right = right.T @ self._rows, np.eye(sources)
        elif 2 * sources < count:  # it is cheaper to mix the fields once
            self._columns = np.hstack([right.real, right.imag]).T @ self._rows
            right = np.vstack([np.eye(sources), 1j * np.eye(sources)])
        self.mixtures = Mixtures(left, right)

    def halve_precision(self) -> None:
        is_shared, kind = self._rows is self._columns, np.float32 if self._is_real else np.complex64
        self._rows, first = _rounded(self._rows, kind)
        self._columns, second = (self._rows, first) if is_shared else _rounded(self._columns, kind)
        self._unit *= first * second

    def products(self, change: Numbers) -> Numbers:
        change, unit = _rounded(change[self.pixels], self._rows.dtype)
        return unit * self._unit * (self._rows @ (self._columns * change).T)

    def spread(self, given: Numbers) -> Numbers:
        matrix, unit = _rounded(given.real if self._is_real else given, self._rows.dtype)
        return unit * self._unit * np.einsum("nm,nm->m", matrix.T @ self._rows, self._columns)

    def of_pixels(self, pixels: Ints) -> Numbers:
        own = (
            pixels[(self.pixels.start <= pixels) & (pixels < self.pixels.stop)] - self.pixels.start
        )
        return self._unit * self._rows.T[own, :, None] * self._columns.T[own, None]


class MeanFields:
    """This rank's `blocks` of a `Linearisation` at a `contrast`. Its methods are collective."""

    def __init__(
        self,
        comm: Comm,
        wavenumbers: Sequence[float],
        blocks: Mapping[float, Block],
        contrast: Numbers,
    ) -> None:
        self._comm, self._wavenumbers, self._blocks = comm, wavenumbers, blocks
        self._contrast = contrast

    def mixtures(self) -> RootOnly[list[Mixtures]]:
        return self._joined(lambda block: block.mixtures, lambda shares: shares[0])

    def halve_precision(self) -> None:
        for block in self._blocks.values():
            block.halve_precision()

    def products(self, change: Numbers) -> RootOnly[list[Numbers]]:
        return self._joined(lambda block: block.products(change), sum)

    def of_pixels(self, pixels: Ints) -> RootOnly[list[Numbers]]:
        return self._joined(lambda block: block.of_pixels(pixels), np.concatenate)

    def spread(self, matrices: Sequence[Numbers]) -> RootOnly[Numbers]:
        own, whole = np.zeros((2, len(self._contrast)), self._contrast.dtype)
        for wavenumber, matrix in zip(self._wavenumbers, matrices, strict=True):
            if (block := self._blocks.get(wavenumber)) is not None:
                values = block.spread(matrix)
                own[block.pixels] += values.conj() if np.iscomplexobj(own) else values.real
        self._comm.Reduce(own, whole)
        return whole if self._comm.rank == 0 else None

    def _joined(
        self, share: Callable[[Block], Any], join: Callable[[list[Any]], Any]
    ) -> RootOnly[list[Any]]:
        """For each wavenumber, what the shares of its blocks make up."""
        own = {wavenumber: share(block) for wavenumber, block in self._blocks.items()}
        if (ranks := [own] if self._comm.size == 1 else self._comm.gather(own)) is None:
            return None
        return [join([each[k] for each in ranks if k in each]) for k in self._wavenumbers]


def _rounded(values: Numbers, kind: DTypeLike) -> tuple[Numbers, np.float64]:
    """Values of that type, and their unit, which keeps them and their products within its range."""
    sizes = np.abs(values)
    unit = np.float64(sizes.max(initial=0) or 1)
    return np.where(sizes > _NEGLIGIBLE * unit, values / unit, 0).astype(kind, order="C"), unit
