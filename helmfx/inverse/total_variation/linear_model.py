"""The weighted data, linearised at a picture."""

from typing import Self

import numpy as np

from helmfx.inverse.derivative import Mixtures
from helmfx.inverse.instrument import Instrument, Linearised
from helmfx.inverse.total_variation.resolvent import resolvent_norm, resolvent_weight
from helmfx.model import Data, Floats, Numbers

# The Hessian's fields may be off by this share of the misfit, within these limits. The gradient
# always has them in full.
_COMPRESSION, _ERRORS = 0.1, (1e-5, 1e-2)
_OUTGROWN = 4  # so many times the error that would now be allowed is too much
# An earlier Jacobian serves while it is off by less than this share, and while its error over the
# way that the picture has come since is below that share of the misfit.
_FURTHEST, _BENT = 0.05, 0.3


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
        self._contrast, self._entry_weights = contrast, weights[:, None, None] * data.measured
        self._linear = forward.linearised(contrast, data.wavenumbers)
        self._mixtures = list(map(instrument.with_gains, self._linear.mixtures))
        self._is_straightened = np.zeros(len(weights), bool)
        self._misfit = float(np.linalg.norm(weights[:, None, None] * data.residual(predicted)))
        self._error = float(np.clip(_COMPRESSION * self._misfit, *_ERRORS))
        has_poles = forward.has_resonances and not instrument.drifts
        for number in range(len(weights)) if has_poles else ():
            W = resolvent_weight(data.values[number], predicted[number], forward.length)
            self._mixtures[number] = Mixtures(*(each @ W.T for each in self._mixtures[number]))
            self._is_straightened[number] = not np.array_equal(W, np.eye(len(W)))
        if self._is_straightened.any():  # one mode outweighs the fields, and W brings out the rest
            self._error = _ERRORS[0]
        self.gradient = self.gradient_with(predicted)

    def gradient_with(self, predicted: Numbers) -> Numbers:
        """That of this Jacobian with the residual of any prediction."""
        data = self._data
        residuals = self._weights[:, None, None] * data.residual(predicted)
        for number in np.flatnonzero(self._is_straightened):
            W = resolvent_weight(data.values[number], predicted[number], self._length)
            residuals[number] = W @ residuals[number]
        return -self._adjoint(residuals)

    def prepare_hessian(self) -> None:
        self._linear.compress(self._error)

    def is_like(self, other: Self) -> bool:
        """Whether the Hessian of that earlier model still serves."""
        is_too_rough = other._error > _OUTGROWN * self._error
        if self._data.wavenumbers != other._data.wavenumbers or is_too_rough:
            return False
        now, way = self._signals(self._contrast), self._contrast - other._contrast
        if np.linalg.norm(now - other._signals(self._contrast)) >= _FURTHEST * np.linalg.norm(now):
            return False
        return bool(np.linalg.norm(self._signals(way) - other._signals(way)) < _BENT * self._misfit)

    def hessian(self, change: Numbers) -> Numbers:
        """JᵀJ times a change of the pixels."""
        signals = self._signals(change)
        if self._unknowns is not None:
            signals = self._left_by(self._unknowns, signals.astype(self._data.values.dtype))
        return self._adjoint(signals)

    def _signals(self, change: Numbers) -> Numbers:
        """J times it."""
        products = self._linear.products(change)
        return self._entry_weights * np.array(list(map(Mixtures.of, self._mixtures, products)))

    def _adjoint(self, signals: Numbers) -> Numbers:
        each = zip(self._mixtures, self._entry_weights * signals.conj(), strict=True)
        return self._linear.spread([left @ signal @ right.T for (left, right), signal in each])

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
