"""The weighted data, linearised at a picture."""

from typing import Self

import numpy as np

from helmfx.inverse.iterate import Iterate, by_channel
from helmfx.model import Numbers

# These set the speed and not the minimiser, since the gradient has the fields in full.
# The Hessian's fields may be off by this share of the misfit, within these limits.
_FIELD_ERROR_SHARE, _FIELD_ERRORS = 0.1, (1e-5, 1e-2)
_MAX_FIELD_ERROR_RATIO = 4  # of an earlier Hessian's error to the one that would now be allowed
# An earlier Jacobian serves while it is off by less than the first share, and while its error over
# the way that the picture has come since is below the second share of the misfit.
_MAX_JACOBIAN_CHANGE, _MAX_PATH_ERROR = 0.05, 0.3


class LinearModel:
    """Half the squared misfit, with its `gradient` and its Hessian at the `current` picture.

    Where the data has poles, a residual that is far from linear gets a resolvent weight. What the
    instrument could take up does not count in the Hessian.
    """

    def __init__(self, current: Iterate, *, is_real: bool) -> None:
        instrument, data = current.instrument, current.errors.data
        self._data, self._weights, self._is_real = data, current.errors.weights, is_real
        self._contrast, self._misfit = current.unknowns, current.misfit
        self._entry_weights = self._weights[:, None, None] * data.measured
        self._gains, self._instrument = instrument.factors, current.instrument_slopes()
        contrast, density = by_channel(instrument, current.unknowns)
        self._jacobian = instrument.forward.linearize(
            contrast,
            data.wavenumbers,
            drift=instrument.solved_drift,
            exact=False,
            density_contrast=density,
        )[1]
        # A drift moves the poles of the empty domain too, which the resolvent does not allow for.
        weights = map(
            data.resolvent_weight,
            range(len(data.values)),
            () if instrument.drifts else current.predicted,
        )
        self._resolvents = {number: W for number, W in enumerate(weights) if W is not None}
        self._error = float(np.clip(_FIELD_ERROR_SHARE * self._misfit, *_FIELD_ERRORS))
        if self._resolvents:  # one mode outweighs the fields, and W brings out the rest
            self._error = _FIELD_ERRORS[0]
        self.gradient = self.gradient_with(current.predicted)

    def cost(self, predicted: Numbers) -> float:
        """The cost of any prediction, with the weights of this step."""
        norms = self._data.residual_norms(predicted)
        for number in self._resolvents:
            norms[number] = self._data.resolvent_norm(number, predicted[number])
        return float(np.sum((self._weights * norms) ** 2) / 2)

    def gradient_with(self, predicted: Numbers) -> Numbers:
        """The gradient that this Jacobian gives for the residual of any prediction."""
        residuals = self._weights[:, None, None] * self._data.residual(predicted)
        for number in self._resolvents:
            if (W := self._data.resolvent_weight(number, predicted[number])) is not None:
                residuals[number] = W @ residuals[number]
        return -self._adjoint(residuals)

    def prepare_hessian(self) -> None:
        self._jacobian.compress(self._error)

    def hessian(self, change: Numbers) -> Numbers:
        """JᵀJ times a change of the pixels."""
        signals = self._signals(change)
        if self._instrument is not None:
            weights = self._weights[:, None, None]
            plain = (signals / weights).astype(self._data.values.dtype)
            signals = weights * self._instrument.remainder(plain, self._data.measured)
        return self._adjoint(signals)

    def is_like(self, other: Self) -> bool:
        """Whether the Hessian of an earlier model still serves."""
        is_too_rough = other._error > _MAX_FIELD_ERROR_RATIO * self._error
        if self._data.wavenumbers != other._data.wavenumbers or is_too_rough:
            return False
        now, way = self._signals(self._contrast), self._contrast - other._contrast
        change = np.linalg.norm(now - other._signals(self._contrast))
        if change >= _MAX_JACOBIAN_CHANGE * np.linalg.norm(now):
            return False
        path_error = np.linalg.norm(self._signals(way) - other._signals(way))
        return bool(path_error < _MAX_PATH_ERROR * self._misfit)

    def _signals(self, change: Numbers) -> Numbers:
        """The product of the weighted Jacobian with a change of the contrast."""
        signals = list(self._gains * self._jacobian.signals(change))
        for number, W in self._resolvents.items():
            signals[number] = W @ signals[number] @ W.T
        return self._entry_weights * signals

    def _adjoint(self, signals: Numbers) -> Numbers:
        """The product of its conjugate transpose with signals like the residual."""
        weighted = list(self._entry_weights * signals)
        for number, W in self._resolvents.items():
            weighted[number] = W.conj().T @ weighted[number] @ W.conj()
        return self._jacobian.gradient(
            np.conj(self._gains) * np.array(weighted), is_real=self._is_real
        )
