"""The weighted data, linearised at a picture."""

from dataclasses import replace

import numpy as np

from helmfx.inverse.derivative import Derivative, Mixtures
from helmfx.inverse.interface import Operator
from helmfx.inverse.resolvent import resolvent_norm, resolvent_weight
from helmfx.model import Data, Floats, Mask, Numbers


class Block:
    """The Jacobian J at one wavenumber, for the `measured` entries, times a `weight`.

    It takes the fields to be constant on each pixel, which makes a product several times cheaper.
    The residual stays exact, so the steps still end at a fit of the full model.
    """

    def __init__(self, derivative: Derivative, measured: Mask, weight: float) -> None:
        self._rows = self._columns = derivative.S.factors[:, :, 0]
        self._left, self._right = derivative.mixtures
        self._weights = weight * measured
        fields, sources = self._right.shape
        if 2 * sources < fields:  # it is cheaper to mix the fields once
            self._columns = self._rows @ np.hstack([self._right.real, self._right.imag])
            self._right = np.vstack([np.eye(sources), 1j * np.eye(sources)])

    def __call__(self, change: Floats) -> Numbers:
        products = self._rows.T @ (change[:, None] * self._columns)
        return self._weights * (self._left.T @ (products @ self._right))

    def adjoint(self, residual: Numbers) -> Floats:
        matrix = self._left @ (self._weights * residual.conj()) @ self._right.T
        return np.einsum("mn,mn->m", self._rows @ matrix.real.copy(), self._columns)


class LinearModel:
    """Half the mean of the squared relative misfits, and its `gradient` at `contrast`.

    Where the data has poles, a residual that is far from linear gets a resolvent weight.
    """

    def __init__(
        self, forward: Operator, data: Data, weights: Floats, contrast: Floats, predicted: Numbers
    ) -> None:
        self._data, self._weights, self._length = data, weights, forward.length
        self._blocks: list[Block] = []
        self._is_straightened: list[bool] = []
        self.gradient = np.zeros_like(contrast)
        for number, residual in enumerate(data.residual(predicted)):
            derivative = forward.derivative(data.wavenumbers[number], contrast, averaged=True)
            W = identity = np.eye(len(residual))
            if forward.has_resonances:
                W = resolvent_weight(data.values[number], predicted[number], forward.length)
                derivative, residual = (
                    replace(derivative, mixtures=Mixtures(W.T, W.T)),
                    W @ residual,
                )
            self._is_straightened.append(not np.array_equal(W, identity))
            self._blocks.append(Block(derivative, data.measured[number], weights[number]))
            self.gradient -= self._blocks[-1].adjoint(weights[number] * residual)

    def hessian(self, change: Floats) -> Floats:
        """JᵀJ times a change of the pixels."""
        return np.sum([block.adjoint(block(change)) for block in self._blocks], axis=0)

    def cost(self, predicted: Numbers) -> float:
        """The same cost for any prediction, with the weights of this step."""
        norms = np.linalg.norm(self._data.residual(predicted), axis=(1, 2))
        for number in np.flatnonzero(self._is_straightened):
            norms[number] = resolvent_norm(
                self._data.values[number], predicted[number], self._length
            )
        return float(np.sum((self._weights * norms) ** 2) / 2)
