"""The derivative of the data with respect to the pixels, applied without ever being formed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.pixel_model import PixelModel
from helmfx.model import Floats
from helmfx.runtime import Lockstep, everywhere, one_thread, total


class Jacobian(LinearOperator):
    """(J·h)_kij = k² ∫ h u_i u_j dx, for the fields u at each wavenumber k.

    Each rank keeps the fields at its own quadrature points, so products are collective.
    """

    def __init__(
        self,
        lockstep: Lockstep,
        models: Sequence[PixelModel],
        fields: Sequence[Floats],
        pixels: int,
    ) -> None:
        self._lockstep, self._patterns = lockstep, fields[0].shape[1]
        self._parts = [
            (model.discretisation.rule, model.wavenumber * values)
            for model, values in zip(models, fields, strict=True)
        ]
        super().__init__(np.float64, (len(models) * self._patterns**2, pixels))

    def _matvec(self, change: NDArray[Any]) -> NDArray[Any]:
        with (
            self._lockstep.step("apply the Jacobian", lambda: np.ravel(change)) as values,
            one_thread(),
        ):
            own = [
                fields.T @ ((rule.weights * rule.at_points(values))[:, None] * fields)
                for rule, fields in self._parts
            ]
            comm = self._parts[0][0].comm
            return everywhere(comm, total(comm, np.ravel(own)))

    def _rmatvec(self, residual: NDArray[Any]) -> NDArray[Any]:
        with (
            self._lockstep.step("apply the adjoint", lambda: np.ravel(residual)) as values,
            one_thread(),
        ):
            matrices = values.reshape(-1, self._patterns, self._patterns)
            shares = [
                rule.integrals(np.sum(fields @ matrix * fields, axis=1))
                for (rule, fields), matrix in zip(self._parts, matrices, strict=True)
            ]
            return np.sum(shares, axis=0)
