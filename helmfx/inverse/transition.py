"""Fit open-space data with a sum of multipoles. That needs no picture, and tells the noise.

Whatever lies in the region turns the incident multipoles into outgoing ones by a matrix T, which is
symmetric by reciprocity. So the data is LᵀT R, where the columns of L and R hold the multipoles of
the receivers and of the sources. What no such T explains, no picture can explain either.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from helmfx.inverse.derivative import Mixtures
from helmfx.model import Complexes

# Pairs that were not measured make the fit ill-conditioned. What it has not found by then, it has
# not found in the probe either.
_MOST_STEPS = 300
_LEAST_FREEDOM = 0.05  # of the data; with less left over by the fit, its residual says little
# More multipoles must lower the estimate by this share. Systematic errors of the two measured sets
# that we know lower it by less than half that, and signal by more than half of itself.
_WORTHWHILE = 0.2


class Transition(NamedTuple):
    """T, and the Frobenius norm of the data's `noise`; None if too little is left to tell."""

    T: Complexes
    noise: float | None


def fit_transition(values: Complexes, multipoles: Mixtures, sizes: Sequence[int]) -> Transition:
    """The fit with the first of the rising `sizes` beyond which further multipoles gain little.

    `values` has NaN where nothing was measured.
    """
    best = _fit(values, multipoles, sizes[0])
    for size in sizes[1:]:
        fit = _fit(values, multipoles, size)
        if fit.noise is None or best.noise is None or fit.noise >= (1 - _WORTHWHILE) * best.noise:
            break
        best = fit
    return best


def _fit(values: Complexes, multipoles: Mixtures, size: int) -> Transition:
    """Least squares. Fitting white noise as well shows what share of any noise it leaves."""
    left, right = (each[:size] for each in multipoles)
    scales = (np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)).clip(1e-300) ** -0.5
    left, right, measured = scales[:, None] * left, scales[:, None] * right, ~np.isnan(values)

    def read(entries: Complexes) -> Complexes:
        T = entries.reshape(size, size)
        return (left.T @ (T + T.T) @ right)[measured]

    def spread(readings: Complexes) -> Complexes:
        full = np.zeros(values.shape, complex)
        full[measured] = readings
        T = left.conj() @ full @ right.conj().T
        return (T + T.T).ravel()

    model = LinearOperator((measured.sum(), size**2), read, spread, dtype=complex)
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(measured.sum()))
    (entries, residual), (_, unexplained) = (_solve(model, b) for b in (values[measured], probe))
    freedom, T = unexplained**2 / len(probe), 2 * entries.reshape(size, size)
    noise = residual / math.sqrt(freedom) if freedom >= _LEAST_FREEDOM else None
    return Transition(scales[:, None] * T * scales, noise)


def _solve(model: LinearOperator, readings: Complexes) -> tuple[Complexes, float]:
    entries = lsqr(model, readings, atol=1e-10, btol=1e-12, iter_lim=_MOST_STEPS)[0]
    return entries, float(np.linalg.norm(model @ entries - readings))


def reactance(T: Complexes) -> Complexes:
    """K = T(I + iT)⁻¹. For normalised waves it is real, unless the medium absorbs."""
    return np.linalg.solve(np.eye(len(T)) + 1j * T, T)
