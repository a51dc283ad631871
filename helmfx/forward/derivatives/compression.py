"""The Jacobian from each field's mean over each pixel, which stays on the ranks that compute it.

Its products are several times cheaper than those with the exact derivative. A method whose residual
is exact still ends at a fit of the full model.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from helmfx.forward.medium.quadrature import PixelRule
from helmfx.inverse import Mixtures
from helmfx.model import Ints, Numbers
from helmfx.runtime import Comm, RootOnly

_NEGLIGIBLE = 1e-12  # of the largest value; products of smaller ones would be subnormal, and slow
# Single precision leaves a Hessian the error 1e-7, beside which the square of this is still large.
_SINGLE_PRECISION = 5e-4
_ROUNDING = 1e-13  # of a patch's largest squared singular value


class Block:
    """The fields of one wavenumber on this rank's pixels, in patches.

    On patch b, which holds the pixels `slots[b]`, they are `shapes[b]`ᵀ `cores[b]`. Until they are
    compressed there is one patch, whose core holds the fields themselves.
    """

    def __init__(self, rule: PixelRule, fields: Numbers, mixtures: Mixtures) -> None:
        self._rule, self.pixels = rule, rule.own
        # Multipoles differ in size by many powers of ten, which the mixtures make up for.
        strengths = np.linalg.norm(_side_by_side(mixtures), axis=1, keepdims=True)
        strengths = (strengths / strengths.max(initial=1e-300)).clip(1e-150)
        self.mixtures = Mixtures(*(each / strengths for each in mixtures))
        self._cores = np.multiply(strengths, fields.T, order="C")[None]
        self._slots = np.arange(len(fields))[None]
        self._shapes: Numbers = np.eye(fields.shape[1], dtype=fields.dtype)[None]
        self._unit = 1.0

    def compress(self, error: float) -> None:
        """On a small patch, a few shapes give what the sources and receivers see of all fields."""
        self._slots, count = self._rule.patches, self._cores.shape[2]
        fields = np.pad(self._cores[0].T, ((0, self._slots.size - count), (0, 0)))[self._slots].mT
        mixed = _side_by_side(self.mixtures)
        metric = mixed.conj() @ mixed.T
        values, vectors = np.linalg.eigh(metric if np.iscomplexobj(fields) else metric.real)
        seen = (vectors * np.sqrt(values.clip(0))).T.conj() @ fields
        squares, vectors = np.linalg.eigh(seen @ seen.mT.conj())
        left_out = squares.cumsum(axis=1)
        rank = max(1, int(np.sum(left_out > error**2 * left_out[:, -1:], axis=1).max()))
        squares, vectors = squares[:, -rank:], vectors[:, :, -rank:]
        squares = np.where(squares > _ROUNDING * squares[:, -1:], squares, np.inf)
        self._cores = (vectors / np.sqrt(squares[:, None])).mT.conj() @ seen
        self._shapes = self._cores.conj() @ fields.mT
        if error > _SINGLE_PRECISION:
            self._cores, first = _rounded(self._cores, is_single=True)
            self._shapes, second = _rounded(self._shapes, is_single=True)
            self._unit = (first * second) ** 2

    def products(self, change: Numbers) -> Numbers:
        cores, shapes = self._cores, self._shapes
        # A spare slot has no field, so it may read any pixel.
        change, unit = self._like_cores(change[self.pixels].take(self._slots, mode="clip"))
        halves = cores @ (cores * change[:, None]).mT @ shapes
        size = shapes.shape[2]
        return unit * (shapes.reshape(-1, size).T @ halves.reshape(-1, size))

    def spread(self, given: Numbers, *, absorbs: bool) -> Numbers:
        cores, shapes = self._cores, self._shapes
        matrix, unit = self._like_cores(given if absorbs or np.iscomplexobj(cores) else given.real)
        halves = (shapes.reshape(-1, len(matrix)) @ matrix).reshape(shapes.shape)
        values = np.empty(self._slots.size, np.result_type(matrix, float))
        values[self._slots] = np.einsum("brm,brm->bm", halves @ shapes.mT @ cores, cores)
        values = unit * values[: self.pixels.stop - self.pixels.start]
        return values.conj() if absorbs else values.real

    def of_pixels(self, pixels: Ints) -> Numbers:
        own = pixels[(self.pixels.start <= pixels) & (pixels < self.pixels.stop)]
        places = np.argsort(self._slots, axis=None)[own - self.pixels.start]
        patches, slots = np.unravel_index(places, self._slots.shape)
        fields = self._cores[patches, None, :, slots] @ self._shapes[patches]
        return self._unit * fields.mT * fields

    def _like_cores(self, values: Numbers) -> tuple[Numbers, np.float64]:
        """Values in the cores' precision, and the unit of what comes of them."""
        values, unit = _rounded(values, is_single=self._cores.real.dtype == np.float32)
        return values, unit * self._unit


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

    def compress(self, error: float) -> None:
        for block in self._blocks.values():
            block.compress(error)

    def products(self, change: Numbers) -> RootOnly[list[Numbers]]:
        return self._joined(lambda block: block.products(change), sum)

    def of_pixels(self, pixels: Ints) -> RootOnly[list[Numbers]]:
        return self._joined(lambda block: block.of_pixels(pixels), np.concatenate)

    def spread(self, matrices: Sequence[Numbers]) -> RootOnly[Numbers]:
        own, whole = np.zeros((2, len(self._contrast)), self._contrast.dtype)
        for wavenumber, matrix in zip(self._wavenumbers, matrices, strict=True):
            if (block := self._blocks.get(wavenumber)) is not None:
                own[block.pixels] += block.spread(matrix, absorbs=np.iscomplexobj(own))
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


def _side_by_side(mixtures: Mixtures) -> Numbers:
    """Those of the receivers and of the sources, with equal weight."""
    return np.hstack([each / (np.linalg.norm(each) or 1) for each in mixtures])


def _rounded(values: Numbers, *, is_single: bool) -> tuple[Numbers, np.float64]:
    """The values in a unit that keeps them and their products within range, and that unit."""
    sizes = np.abs(values)
    unit = np.float64(sizes.max(initial=0) or 1)
    values = np.where(sizes > _NEGLIGIBLE * unit, values / unit, 0)
    single = np.complex64 if np.iscomplexobj(values) else np.float32
    return values.astype(single if is_single else values.dtype, order="C", copy=False), unit
