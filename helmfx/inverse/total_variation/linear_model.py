"""The weighted data, linearised at a picture."""

from dataclasses import replace

import numpy as np

from helmfx.inverse.derivative import Derivative, Mixtures
from helmfx.inverse.instrument import Instrument, Linearised
from helmfx.inverse.resolvent import resolvent_norm, resolvent_weight
from helmfx.model import Data, Floats, Mask, Numbers


class Block:
    """The Jacobian J at one wavenumber, for the `measured` entries, times a `weight`.

    It takes the fields to be constant on each pixel, which makes a product several times cheaper.
    The residual stays exact, so the steps still end at a fit of the full model.
    """

    def __init__(
        self, derivative: Derivative, measured: Mask, weight: float, absorbs: bool
    ) -> None:
        self._rows = self._columns = derivative.S.factors[:, :, 0]
        self._left, self._right = derivative.mixtures
        self._weights, self._absorbs = weight * measured, absorbs
        self._is_real = not (absorbs or np.iscomplexobj(self._rows))
        fields, sources = self._right.shape
        if not self._is_real:
            self._rows = self._rows.astype(complex)
            self._columns, self._right = self._rows @ self._right, np.eye(sources)
        elif 2 * sources < fields:  # it is cheaper to mix the fields once
            self._columns = self._rows @ np.hstack([self._right.real, self._right.imag])
            self._right = np.vstack([np.eye(sources), 1j * np.eye(sources)])

    def __call__(self, change: Numbers) -> Numbers:
        products = self._rows.T @ (change[:, None] * self._columns)
        return self._weights * (self._left.T @ (products @ self._right))

    def adjoint(self, residual: Numbers) -> Numbers:
        matrix = self._left @ (self._weights * residual.conj()) @ self._right.T
        matrix = matrix.real.copy() if self._is_real else matrix
        values = np.einsum("mn,mn->m", self._rows @ matrix, self._columns)
        return values.conj() if self._absorbs else values.real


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
        for number, residual in enumerate(data.residual(predicted)):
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
