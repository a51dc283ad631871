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

from helmfx.forward.derivatives.block import Mixtures
from helmfx.model import Complexes, Floats, Numbers

_MOST_STEPS = 300  # of a fit; what it has not found by then, it has not found in the probe either
_DAMPING = 1e-5  # pairs that were not measured leave parts of T open; this keeps those bounded
_LEAST_FREEDOM = 0.05  # of the data; with less left over by a fit, its residual says little
# More multipoles must lower the estimate of the noise by this share. On the Institut Fresnel's data
# systematic errors lower it by less than half that, and signal by more.
_WORTHWHILE = 0.1


class Transition(NamedTuple):
    """T; the norm of what it leaves of the data; and that of the noise, if enough is left to tell.

    The `noise` exceeds the `floor` by the part of it that looks like signal.
    """

    T: Complexes
    floor: float
    noise: float | None


def fit_transition(values: Complexes, multipoles: Mixtures, sizes: Sequence[int]) -> Transition:
    """The fit with the first of the rising `sizes` beyond which further multipoles gain little.

    `values` has NaN where nothing was measured. The parts of T that the noise would decide are
    damped, as in a Wiener filter.
    """
    best = _fit(values, multipoles, sizes[0])
    for size in sizes[1:]:
        fit = _fit(values, multipoles, size)
        if fit.noise is None or best.noise is None or fit.noise >= (1 - _WORTHWHILE) * best.noise:
            break
        best = fit
    measured, size = values[~np.isnan(values)], len(best.T)
    share = (best.noise or 0) / (np.linalg.norm(measured) or 1)
    damping = max(_DAMPING, share * min(1, size / math.sqrt(len(measured))))
    return best._replace(T=_Fitter(values, multipoles, size).solve(values, damping)[0])


def _fit(values: Complexes, multipoles: Mixtures, size: int) -> Transition:
    """Fitting white noise as well shows what share of any noise a fit leaves."""
    fitter, probe = _Fitter(values, multipoles, size), np.zeros_like(values, complex)
    count = np.count_nonzero(fitter.measured)
    probe[fitter.measured] = np.exp(2j * np.pi * np.random.default_rng(0).random(count))
    T, residual = fitter.solve(values, _DAMPING)
    freedom = fitter.solve(probe, _DAMPING)[1] ** 2 / count
    noise = residual / math.sqrt(freedom) if freedom >= _LEAST_FREEDOM else None
    return Transition(T, residual, noise)


class _Fitter:
    """Least squares for a T of some `size`, on the entries that `values` has."""

    def __init__(self, values: Complexes, multipoles: Mixtures, size: int) -> None:
        left, right = (each[:size] for each in multipoles)
        self._scales = (_strengths(left) * _strengths(right))[:, None] ** -0.5
        self._sides = self._scales * left, self._scales * right
        self._conjugates = [each.conj() for each in self._sides]
        self._size, self.measured = size, ~np.isnan(values)

    def solve(self, values: Complexes, damping: float) -> tuple[Complexes, float]:
        """T, and the norm of what it leaves."""
        readings = np.where(self.measured, values, 0).ravel()
        model = LinearOperator(
            (values.size, self._size**2), self._read, self._spread, dtype=complex
        )
        entries = lsqr(model, readings, damping, atol=1e-7, btol=1e-12, iter_lim=_MOST_STEPS)[0]
        residual = float(np.linalg.norm(self._read(entries) - readings))
        return self._scales * self._symmetric(entries) * self._scales.T, residual

    def _symmetric(self, entries: Numbers) -> Complexes:
        matrix = entries.reshape(self._size, self._size)
        return (matrix + matrix.T) / 2

    def _read(self, entries: Complexes) -> Complexes:
        left, right = self._sides
        return (_chain(left.T, self._symmetric(entries), right) * self.measured).ravel()

    def _spread(self, readings: Complexes) -> Complexes:
        (left, right), full = self._conjugates, readings.reshape(self.measured.shape)
        return self._symmetric(_chain(left, full * self.measured, right.T)).ravel()


def _chain(A: Numbers, B: Numbers, C: Numbers) -> Numbers:
    """ABC, in the cheaper order. NumPy's `multi_dot` takes longer to choose than to multiply."""
    (p, q), (r, s) = A.shape, C.shape
    return A @ B @ C if p * r * (q + s) < q * s * (p + r) else A @ (B @ C)


def _strengths(mixtures: Complexes) -> Floats:
    """The size of each row. A multipole with a node at every antenna takes its neighbours'."""
    sizes = np.pad(np.linalg.norm(mixtures, axis=1), 1)
    return np.max([sizes[:-2], sizes[1:-1], sizes[2:]], axis=0).clip(1e-150)


def white_noise(values: Complexes, multipoles: Mixtures, size: int) -> float | None:
    """The norm of the part of the noise that is independent from entry to entry, if it shows.

    Each source's field is fitted on its own, or each receiver's if those are fewer. That takes up
    the errors of a rig, such as drift and echoes, which vary smoothly from antenna to antenna.
    """
    if values.shape[0] < values.shape[1]:
        return white_noise(values.T, Mixtures(*multipoles[::-1]), size)
    waves, squares, freedom = multipoles.receivers[:size], 0.0, 0
    waves = waves.T / _strengths(waves)
    for field, measured in zip(values.T, ~np.isnan(values.T), strict=True):
        shares, _, rank, _ = np.linalg.lstsq(waves[measured], field[measured], rcond=_DAMPING)
        squares += float(np.linalg.norm(field[measured] - waves[measured] @ shares)) ** 2
        freedom += measured.sum() - rank
    count = np.count_nonzero(~np.isnan(values))
    return math.sqrt(squares * count / freedom) if freedom >= _LEAST_FREEDOM * count else None


def reactance(T: Complexes) -> Complexes:
    """K = T(I + iT)⁻¹. For normalised waves it is real, unless the medium absorbs."""
    return np.linalg.solve(np.eye(len(T)) + 1j * T, T)
