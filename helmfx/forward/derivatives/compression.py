"""A block of the Jacobian in a form with quicker products.

On a small patch of neighbouring pixels, a few shapes give all that the sources and the receivers
see of the fields.
"""

import numpy as np

from helmfx.forward.derivatives.block import JacobianBlock, Mixtures
from helmfx.model import Ints, Numbers, scaled_losses

_NEGLIGIBLE = 1e-12  # of the largest value; products of smaller ones would be subnormal, and slow
# Single precision leaves a Hessian the error 1e-7, beside which the square of this is still large.
_SINGLE_PRECISION = 5e-4
_ROUNDING = 1e-13  # of a patch's largest squared singular value


class CompressedBlock:
    """A `block` with few columns for each cell, whose fields keep the relative `error`.

    On patch b, which holds the cells `patches[b]`, the fields are `shapes[b]`ᵀ `cores[b]`.
    """

    def __init__(self, block: JacobianBlock, patches: Ints, error: float) -> None:
        self._columns = columns = block.S.factors.shape[2]  # each counts as a cell from here on
        patches = (columns * patches[..., None] + np.arange(columns)).reshape(len(patches), -1)
        self._patches, self._count, self._unit = patches, columns * len(block), 1.0
        self._cells, self._loss_factor = patches // columns, block.loss_factor
        # Multipoles differ in size by many powers of ten, which the mixtures make up for.
        strengths = np.linalg.norm(_side_by_side(block.mixtures), axis=1, keepdims=True)
        strengths = (strengths / strengths.max(initial=1e-300)).clip(1e-150)
        self._mixtures = Mixtures(*(each / strengths for each in block.mixtures))
        spare = ((0, patches.size - self._count), (0, 0))
        fields = np.pad(strengths.T * block.fields, spare)[patches].mT
        mixed = _side_by_side(self._mixtures)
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

    def __len__(self) -> int:
        return self._count // self._columns

    def signal(self, change: Numbers) -> Numbers:
        """The change of the data for a `change` of the cells' values."""
        cores, shapes, size = self._cores, self._shapes, self._shapes.shape[2]
        change = scaled_losses(change, self._loss_factor)
        # A spare slot has no field, so it may read any cell.
        change, unit = self._like_cores(change.take(self._cells, mode="clip"))
        halves = cores @ (cores * change[:, None]).mT @ shapes
        return self._mixtures.of(unit * (shapes.reshape(-1, size).T @ halves.reshape(-1, size)))

    def gradient(self, signal: Numbers, *, is_real: bool) -> Numbers:
        """The adjoint of the map `signal`; or its real part, for cells with real values."""
        cores, shapes, given = self._cores, self._shapes, self._mixtures.transposed(signal.conj())
        matrix, unit = self._like_cores(given.real if is_real and np.isrealobj(cores) else given)
        halves = (shapes.reshape(-1, len(matrix)) @ matrix).reshape(shapes.shape)
        values = np.empty(self._patches.size, np.result_type(matrix, float))
        values[self._patches] = np.einsum("brm,brm->bm", halves @ shapes.mT @ cores, cores)
        values = unit * values[: self._count].reshape(-1, self._columns).sum(axis=1)
        return values.real if is_real else scaled_losses(values.conj(), self._loss_factor)

    def _like_cores(self, values: Numbers) -> tuple[Numbers, np.float64]:
        """Values in the cores' precision, and the unit of what comes of them."""
        values, unit = _rounded(values, is_single=self._cores.real.dtype == np.float32)
        return values, unit * self._unit


def _side_by_side(mixtures: Mixtures) -> Numbers:
    """The mixtures of the receivers and of the sources, with equal weight."""
    return np.hstack([each / (np.linalg.norm(each) or 1) for each in mixtures])


def _rounded(values: Numbers, *, is_single: bool) -> tuple[Numbers, np.float64]:
    """The values in a unit that keeps them and their products within range, and that unit."""
    sizes = np.abs(values)
    unit = np.float64(sizes.max(initial=0) or 1)
    values = np.where(sizes > _NEGLIGIBLE * unit, values / unit, 0)
    single = np.complex64 if np.iscomplexobj(values) else np.float32
    return values.astype(single if is_single else values.dtype, order="C", copy=False), unit
