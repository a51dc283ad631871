"""The derivative of the data with respect to the pixels, applied without ever being formed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.solvers.finite_elements import PixelModel
from helmfx.forward.solvers.helmholtz import Scattering
from helmfx.model import Numbers
from helmfx.runtime import Lockstep, everywhere, one_thread, total


class Jacobian(LinearOperator):
    """(J·h)_kij = k² ∫ h u_i u_j dx, for the fields of receiver i and source j at wavenumber k.

    Each rank keeps the fields at its own quadrature points, so products are collective.
    """

    def __init__(
        self,
        lockstep: Lockstep,
        solutions: Sequence[tuple[PixelModel, Scattering]],
        data: Numbers,
        pixels: int,
    ) -> None:
        self._lockstep, self._data_shape = lockstep, data.shape
        self._parts = [
            (
                model.discretisation.rule,
                model.wavenumber * model.total_fields(solved),
                model.experiment.mixtures(solved.whole),
            )
            for model, solved in solutions
        ]
        super().__init__(data.dtype, (data.size, pixels))

    def _matvec(self, change: NDArray[Any]) -> NDArray[Any]:
        with (
            self._lockstep.step("apply the Jacobian", lambda: np.ravel(change)) as values,
            one_thread(),
        ):
            own = [
                left.T @ (u.T @ ((rule.weights * rule.at_points(values))[:, None] * u)) @ right
                for rule, u, (left, right) in self._parts
            ]
            comm = self._parts[0][0].comm
            return everywhere(comm, total(comm, np.ravel(own)))

    def _rmatvec(self, residual: NDArray[Any]) -> NDArray[Any]:
        with (
            self._lockstep.step("apply the adjoint", lambda: np.ravel(residual)) as values,
            one_thread(),
        ):
            matrices = values.reshape(self._data_shape)
            shares = [
                rule.integrals(np.sum(u @ (left @ matrix.conj() @ right.T) * u, axis=1).conj())
                for (rule, u, (left, right)), matrix in zip(self._parts, matrices, strict=True)
            ]
            return everywhere(self._parts[0][0].comm, np.sum(shares, axis=0))
