"""Fit open-space data with a sum of multipoles. That needs no picture, and tells the noise.

Whatever lies in the region turns the incident multipoles into outgoing ones by a matrix T, which is
symmetric by reciprocity. So the data is LᵀT R, where the columns of L and R hold the multipoles of
the receivers and of the sources. What no such T explains, no picture can explain either.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse.linalg import LinearOperator, lsqr

from helmfx.inverse.derivative import Mixtures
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
    best = _fit(values, multipoles, sizes[0], _DAMPING)
    for size in sizes[1:]:
        fit = _fit(values, multipoles, size, _DAMPING)
        if fit.noise is None or best.noise is None or fit.noise >= (1 - _WORTHWHILE) * best.noise:
            break
        best = fit
    measured, size = values[~np.isnan(values)], len(best.T)
    share = (best.noise or 0) / (np.linalg.norm(measured) or 1)
    damping = max(_DAMPING, share * min(1, size / math.sqrt(len(measured))))
    return best._replace(T=_fit(values, multipoles, size, damping).T)


def _fit(values: Complexes, multipoles: Mixtures, size: int, damping: float) -> Transition:
    """Least squares. Fitting white noise as well shows what share of any noise it leaves."""
    left, right = (each[:size] for each in multipoles)
    scales = (_strengths(left) * _strengths(right)) ** -0.5
    left, right, measured = scales[:, None] * left, scales[:, None] * right, ~np.isnan(values)

    def symmetric(entries: Numbers) -> Complexes:
        return (entries.reshape(size, size) + entries.reshape(size, size).T) / 2

    def spread(readings: Complexes) -> Complexes:
        full = np.zeros(values.shape, complex)
        full[measured] = readings
        return symmetric(left.conj() @ full @ right.conj().T).ravel()

    def read(entries: Complexes) -> Complexes:
        return (left.T @ symmetric(entries) @ right)[measured]

    def solve(readings: Complexes) -> tuple[Complexes, float]:
        entries = lsqr(model, readings, damping, atol=1e-7, btol=1e-12, iter_lim=_MOST_STEPS)[0]
        return symmetric(entries), float(np.linalg.norm(read(entries) - readings))

    model = LinearOperator((measured.sum(), size**2), read, spread, dtype=complex)
    probe = np.exp(2j * np.pi * np.random.default_rng(0).random(measured.sum()))
    (T, residual), freedom = solve(values[measured]), solve(probe)[1] ** 2 / len(probe)
    noise = residual / math.sqrt(freedom) if freedom >= _LEAST_FREEDOM else None
    return Transition(scales[:, None] * T * scales, residual, noise)


def _strengths(mixtures: Complexes) -> Floats:
    """The size of each row. A multipole with a node at every antenna takes its neighbours'."""
    return maximum_filter1d(np.linalg.norm(mixtures, axis=1), 3).clip(1e-150)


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
