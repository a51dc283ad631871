"""The matrix A of packed sensitivities, with a row for each pixel, when it is too large to keep."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from helmfx.inverse.sdp.packing import layout, pack, packed_size, unpack
from helmfx.model import Floats, Ints

_CHUNK = 512  # pixels at a time; the work then stays in the processor's cache


class FactoredRows:
    """Row m is B_m B_mᵀ, packed. It takes the place of that array, and keeps only the B_mᵀ."""

    __array_ufunc__ = None  # so that NumPy leaves `weights @ rows` to this class

    def __init__(self, transposed: Floats) -> None:
        self._factors, self._order = transposed, transposed.shape[2]
        self.shape = (len(transposed), packed_size(self._order))

    def __len__(self) -> int:
        return len(self._factors)

    def any(self) -> bool:
        return bool(self._factors.any())

    def __matmul__(self, vector: Floats) -> Floats:
        matrix, values = unpack(vector), np.empty(len(self))
        for part, block in self._blocks():
            products = (block.reshape(-1, self._order) @ matrix).reshape(len(block), -1)
            values[part] = np.vecdot(products, block.reshape(len(block), -1))
        return values

    def __rmatmul__(self, weights: Floats) -> Floats:
        return np.sum([self._sum(part, weights[part]) for part, _ in self._blocks()], axis=0)

    def sums(self, weights: Any) -> Floats:
        """`weights @ rows`, for a sparse matrix in CSR form."""
        groups = map(slice, weights.indptr[:-1], weights.indptr[1:])
        return np.array([self._sum(weights.indices[each], weights.data[each]) for each in groups])

    def take(self, columns: Ints, axis: int = 1) -> Floats:
        entries, _, weights = layout(self._order)
        entries, weights = entries[columns], weights[columns]
        taken = np.empty((len(self), len(columns)))
        for part, block in self._blocks():
            whole = np.ascontiguousarray(block.mT) @ block
            taken[part] = whole.reshape(len(block), -1).take(entries, axis) * weights
        return taken

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self.take(np.arange(self.shape[1]))

    def _sum(self, pixels: Ints | slice, weights: Floats) -> Floats:
        block = self._factors[pixels]
        weighted = (weights[:, None, None] * block).reshape(-1, self._order)
        return pack(weighted.T @ block.reshape(-1, self._order))

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        for start in range(0, len(self), _CHUNK):
            yield (part := slice(start, start + _CHUNK)), self._factors[part]


type Rows = Floats | FactoredRows
