"""Fill the holes of a symmetric matrix, whose eigenvalues fall fast, with a matrix of low rank."""

from typing import NamedTuple

import numpy as np

from helmfx.model import Mask, Numbers

_SWEEPS = 60  # for each rank; each starts from the last, so few are needed
_PATIENCE = 3  # ranks that are tried beyond the best
_LEAST_SURPLUS = 0.15  # of the measured entries; with fewer left over, they check nothing


class Completed(NamedTuple):
    """The `matrix` of the `kept` rows and columns, and the `error` of what was filled in."""

    matrix: Numbers
    kept: Mask
    error: float


def completed(V: Numbers) -> Completed:
    """Sensors without any entry are dropped. Generalised cross-validation chooses the rank.

    The error is the norm by which the next rank would change the filled entries.
    """
    kept = ~np.isnan(V).all(axis=1) | ~np.isnan(V).all(axis=0)
    V = V[kept][:, kept]
    mean, size = symmetrised(V), len(V)
    if not (holes := np.isnan(mean)).any():
        return Completed(np.where(np.isnan(V), mean, V), kept, 0.0)
    count, filled = np.triu(~holes).sum(), np.nan_to_num(mean)
    fills, scores = [filled], [np.linalg.norm(filled) / count]
    for rank in range(1, size):
        surplus = count - rank * size + rank * (rank - 1) / 2
        if surplus < _LEAST_SURPLUS * count or rank > np.argmin(scores) + _PATIENCE:
            break
        for _ in range(_SWEEPS):
            left, values, right = np.linalg.svd(filled)
            low = left[:, :rank] * values[:rank] @ right[:rank]
            filled = np.where(holes, (low + low.T) / 2, mean)
        fills.append(filled)
        scores.append(np.linalg.norm(filled - low) / surplus)
    best = int(np.argmin(scores))
    error = np.linalg.norm(fills[best] - fills[best + 1 if best + 1 < len(fills) else best - 1])
    return Completed(np.where(np.isnan(V), fills[best], V), kept, float(error))


def symmetrised(V: Numbers) -> Numbers:
    """The mean with the transpose; an entry that only one of them has is taken as it is."""
    own, other = np.where(np.isnan(V), V.mT, V), np.where(np.isnan(V.mT), V, V.mT)
    return (own + other) / 2
