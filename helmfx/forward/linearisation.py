"""The Jacobian from each field's mean over each pixel, which stays on the rank that has the pixel.

Its products are several times cheaper than those with the exact derivative. A method whose residual
is exact still ends at a fit of the full model.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from helmfx.forward.pixel_rule import PixelRule
from helmfx.inverse import Mixtures
from helmfx.model import Ints, Numbers
from helmfx.runtime import RootOnly, total

_NEGLIGIBLE = 1e-12  # of the largest value; products of smaller ones would be subnormal, and slow


class _Block:
    """One wavenumber's `rows` of fields, and the `columns` that they are multiplied with."""

    def __init__(self, fields: Numbers, mixtures: Mixtures, kind: type) -> None:
        self.rows: Numbers = np.ascontiguousarray(fields.T, kind)
        self.columns, self.unit = self.rows, 1.0
        left, right = mixtures
        count, sources = right.shape
        if kind is complex:
            self.columns, right = right.T @ self.rows, np.eye(sources)
        elif 2 * sources < count:  # it is cheaper to mix the fields once
            self.columns = np.hstack([right.real, right.imag]).T @ self.rows
            right = np.vstack([np.eye(sources), 1j * np.eye(sources)])
        self.mixtures = Mixtures(left, right)

    def convert(self, kind: DTypeLike) -> None:
        is_shared = self.rows is self.columns
        self.rows, first = _rounded(self.rows, kind)
        self.columns, second = (self.rows, first) if is_shared else _rounded(self.columns, kind)
        self.unit *= first * second


class MeanFields:
    """This rank's share of a `Linearisation`, whose methods these are. They are collective."""

    def __init__(
        self, rule: PixelRule, parts: Sequence[tuple[Numbers, Mixtures]], absorbs: bool
    ) -> None:
        self._rule, self._absorbs = rule, absorbs
        self._is_real = not (absorbs or any(np.iscomplexobj(fields) for fields, _ in parts))
        self._kind: Any = float if self._is_real else complex
        self._blocks = [_Block(*part, self._kind) for part in parts]
        self.mixtures = [block.mixtures for block in self._blocks]

    def halve_precision(self) -> None:
        self._kind = np.float32 if self._is_real else np.complex64
        for block in self._blocks:
            block.convert(self._kind)

    def products(self, change: Numbers) -> list[Numbers]:
        change, unit = _rounded(change[self._rule.own], self._kind)
        own = [unit * b.unit * (b.rows @ (b.columns * change).T) for b in self._blocks]
        sums = total(self._rule.comm, np.concatenate(own, axis=None))
        parts = np.split(sums, np.cumsum([each.size for each in own[:-1]]))
        return [part.reshape(each.shape) for part, each in zip(parts, own, strict=True)]

    def spread(self, matrices: Sequence[Numbers]) -> RootOnly[Numbers]:
        values: Any = 0
        for block, given in zip(self._blocks, matrices, strict=True):
            matrix, unit = _rounded(given.real if self._is_real else given, self._kind)
            values += (
                unit * block.unit * np.einsum("nm,nm->m", matrix.T @ block.rows, block.columns)
            )
        shares = self._rule.comm.gather(values.conj() if self._absorbs else values.real)
        return None if shares is None else np.concatenate(shares)

    def of_pixels(self, pixels: Ints) -> RootOnly[list[Numbers]]:
        first, last = self._rule.own.start, self._rule.own.stop
        own = pixels[(first <= pixels) & (pixels < last)] - first
        shares = self._rule.comm.gather(
            [b.unit * b.rows.T[own, :, None] * b.columns.T[own, None] for b in self._blocks]
        )
        return shares and list(map(np.concatenate, zip(*shares, strict=True)))


def _rounded(values: Numbers, kind: DTypeLike) -> tuple[Numbers, np.float64]:
    """Values of that type, and their unit, which keeps them and their products within its range."""
    sizes = np.abs(values)
    unit = np.float64(sizes.max(initial=0) or 1)
    return np.where(sizes > _NEGLIGIBLE * unit, values / unit, 0).astype(kind, order="C"), unit
