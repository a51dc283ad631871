"""The weighted data, linearised at a picture."""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from helmfx.inverse.derivative import Derivative, Mixtures
from helmfx.inverse.instrument import Instrument, Linearised
from helmfx.inverse.resolvent import resolvent_norm, resolvent_weight
from helmfx.model import Data, Floats, Mask, Numbers

_NEGLIGIBLE = 1e-12  # of the largest value; products of smaller ones would be subnormal, and slow
# Single precision leaves the Hessian an error of 1e-7, beside a penalty of about the squared
# misfit. So it serves down to this misfit. The gradient always has double precision.
_ROUGH_MISFIT = 5e-3


class Block:
    """The Jacobian J at one wavenumber, for the `measured` entries, times a `weight`.

    It takes the fields to be constant on each pixel, which makes a product several times cheaper.
    The residual stays exact, so the steps still end at a fit of the full model.
    """

    def __init__(
        self, derivative: Derivative, measured: Mask, weight: float, absorbs: bool
    ) -> None:
        fields = derivative.S.factors[:, :, 0]
        self._rows = self._columns = np.ascontiguousarray(fields.T)
        self._left, self._right = derivative.mixtures
        self._weights, self._absorbs = weight * measured, absorbs
        self._is_real = not (absorbs or np.iscomplexobj(fields))
        count, sources = self._right.shape
        if not self._is_real:
            self._rows = self._rows.astype(complex)
            self._columns, self._right = self._right.T @ self._rows, np.eye(sources)
        elif 2 * sources < count:  # it is cheaper to mix the fields once
            self._columns = np.hstack([self._right.real, self._right.imag]).T @ self._rows
            self._right = np.vstack([np.eye(sources), 1j * np.eye(sources)])

    def halve_precision(self) -> None:
        """Products then take half the time."""
        is_shared, kind = self._rows is self._columns, np.float32 if self._is_real else np.complex64
        self._rows, first = _rounded(self._rows, kind)
        self._columns, second = (self._rows, first) if is_shared else _rounded(self._columns, kind)
        self._weights = self._weights * first * second

    def __call__(self, change: Numbers) -> Numbers:
        change, size = _rounded(change, self._rows.dtype)
        products = self._rows @ (self._columns * change).T
        return size * self._weights * (self._left.T @ (products @ self._right))

    def adjoint(self, residual: Numbers) -> Numbers:
        matrix = self._left @ (self._weights * residual.conj()) @ self._right.T
        matrix, size = _rounded(matrix.real if self._is_real else matrix, self._rows.dtype)
        values = size * np.einsum("nm,nm->m", matrix.T @ self._rows, self._columns)
        return values.conj() if self._absorbs else values.real


def _rounded(values: Numbers, kind: DTypeLike) -> tuple[Numbers, np.float64]:
    """Values of that type, and their unit, which keeps them and their products within its range."""
    sizes = np.abs(values)
    unit = np.float64(sizes.max() or 1)
    return np.where(sizes > _NEGLIGIBLE * unit, values / unit, 0).astype(kind, order="C"), unit


class LinearModel:
    """Half the mean of the squared relative misfits, and its `gradient` at `contrast`.

    Where the data has poles, a residual that is far from linear gets a resolvent weight. What the
    instrument could take up, by its `unknowns`, does not count in the Hessian.
    """

    def __init__(
        self,
        instrument: Instrument,
        unknowns: Linearised | None,
        data: Data,
        weights: Floats,
        contrast: Numbers,
        predicted: Numbers,
    ) -> None:
        forward, self._unknowns = instrument.forward, unknowns
        self._data, self._weights, self._length = data, weights, forward.length
        self._blocks: list[Block] = []
        self._is_straightened: list[bool] = []
        self.gradient = np.zeros_like(contrast)
        residuals = data.residual(predicted)
        is_rough = np.linalg.norm(weights[:, None, None] * residuals) > _ROUGH_MISFIT
        for number, residual in enumerate(residuals):
            derivative = forward.derivative(data.wavenumbers[number], contrast, averaged=True)
            mixtures = instrument.with_gains(derivative.mixtures)
            W = identity = np.eye(len(residual))
            if forward.has_resonances and not instrument.drifts:
                W = resolvent_weight(data.values[number], predicted[number], forward.length)
                mixtures, residual = Mixtures(*(each @ W.T for each in mixtures)), W @ residual
            self._is_straightened.append(not np.array_equal(W, identity))
            derivative, absorbs = replace(derivative, mixtures=mixtures), np.iscomplexobj(contrast)
            self._blocks.append(Block(derivative, data.measured[number], weights[number], absorbs))
            self.gradient -= self._blocks[-1].adjoint(weights[number] * residual)
            if is_rough:
                self._blocks[-1].halve_precision()

    def hessian(self, change: Numbers) -> Numbers:
        """JᵀJ times a change of the pixels."""
        signals = [block(change) for block in self._blocks]
        if self._unknowns is not None:
            signals = list(
                self._left_by(self._unknowns, np.array(signals, self._data.values.dtype))
            )
        return np.sum(list(map(Block.adjoint, self._blocks, signals)), axis=0)

    def _left_by(self, unknowns: Linearised, signals: Numbers) -> Numbers:
        each = list(zip(signals, self._data.measured, self._weights, strict=True))
        taken = unknowns.overlap(signal[mask].view(float) / w for signal, mask, w in each)
        change = unknowns.change(taken)
        for (signal, mask, weight), slopes in zip(each, unknowns.slopes, strict=True):
            signal[mask] -= weight * (change @ slopes).view(signal.dtype)
        return signals

    def cost(self, predicted: Numbers) -> float:
        """The same cost for any prediction, with the weights of this step."""
        norms = np.linalg.norm(self._data.residual(predicted), axis=(1, 2))
        for number in np.flatnonzero(self._is_straightened):
            norms[number] = resolvent_norm(
                self._data.values[number], predicted[number], self._length
            )
        return float(np.sum((self._weights * norms) ** 2) / 2)
