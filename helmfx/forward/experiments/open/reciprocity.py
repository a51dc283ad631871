"""Tell the noise from reciprocity, which needs neither a picture nor multipoles.

Where antennas both send and receive, the reading of r from s equals that of s from r, up to each
antenna's ratio of its two gains. What no such ratios explain is noise.
"""

import numpy as np
from scipy import linalg

from helmfx.forward.experiments.open.incident import Emitters
from helmfx.model import Complexes, Ints

_LEAST_PAIRS_EACH = 4  # for each antenna; with fewer, its ratio of gains takes up much of the noise


def both_ways(emitters: Emitters) -> tuple[Ints, Ints]:
    """The rows and the columns of the antennas that both receive and send, in the same order."""
    rows = np.flatnonzero(emitters.receivers < emitters.sources)
    return rows, emitters.receivers[rows]


def reciprocal_noise(values: Complexes, emitters: Emitters) -> float | None:
    """The root mean square of the noise in an entry, if enough pairs were measured both ways."""
    square = values[np.ix_(*both_ways(emitters))]
    is_paired = ~np.isnan(square + square.T) & ~np.eye(len(square), dtype=bool)
    used = np.ix_(*[is_paired.any(axis=1)] * 2)
    square, pairs = np.where(is_paired, square, 0)[used], is_paired.sum() / 2
    if pairs <= _LEAST_PAIRS_EACH * len(square):
        return None
    if not (unit := np.abs(square).max()):
        return 0.0
    square = square / unit
    # Σ |x_r T_rs − x_s T_sr|² over the pairs is xᴴAx. One step of inverse iteration minimises it.
    energies = np.sum(np.abs(square) ** 2, axis=1)
    form = np.diag(energies + 1e-12 * energies.mean()) - square.conj() * square.T
    ratios = linalg.lu_solve(linalg.lu_factor(form), energies)
    levelled = ratios[:, None] * square
    left = np.linalg.norm(levelled - levelled.T) ** 2 / 4 / np.median(np.abs(ratios)) ** 2
    plain = np.linalg.norm(square - square.T) ** 2 / 4
    return float(unit * np.sqrt(min(left / (pairs - len(square)), plain / pairs)))
