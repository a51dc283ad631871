"""Symmetric matrices as vectors whose dot product is the Frobenius product."""

from functools import cache
from math import isqrt

import numpy as np

from helmfx.model import Floats, Ints

# The products of so many pixels fit in a processor's cache.
_CHUNK = 64


def packed_size(order: int) -> int:
    """N(N + 1)/2, the length of a packed N×N matrix."""
    return order * (order + 1) // 2


@cache
def layout(order: int) -> tuple[Ints, Ints, Floats]:
    """The flat index of each packed entry, the packed index of each flat one, and the weights."""
    rows, columns = np.triu_indices(order)
    places = np.empty((order, order), dtype=np.int64)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return rows * order + columns, places.ravel(), np.where(rows == columns, 1.0, np.sqrt(2.0))


def pack(matrices: Floats) -> Floats:
    """The upper triangles of (..., N, N) matrices, with √2 times the entries off the diagonal."""
    order = matrices.shape[-1]
    entries, _, weights = layout(order)
    packed = matrices.reshape(*matrices.shape[:-2], order * order).take(entries, axis=-1)
    packed *= weights
    return packed


def unpack(vectors: Floats) -> Floats:
    """The inverse of `pack`."""
    order = isqrt(2 * vectors.shape[-1])
    _, places, weights = layout(order)
    return (vectors / weights).take(places, axis=-1).reshape(*vectors.shape[:-1], order, order)


def pack_pixels(data: Floats, factors: Floats, pixels: Ints, scales: Floats, out: Floats) -> Floats:
    """Fill row j of `out` with scales[j]·S_m for m = pixels[j], and return the data, all packed.

    They are written in the eigenbasis of the data, largest eigenvalue first. There, entries far
    below the data's norm keep their own relative accuracy.
    """
    values, vectors = np.linalg.eigh(data)
    order = np.argsort(-abs(values))
    rotation = vectors.T[order]
    for start in range(0, len(pixels), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        rotated = rotation @ factors[pixels[chunk]]
        out[chunk] = pack((rotated * scales[chunk, None, None]) @ rotated.mT.copy())
    return pack(np.diag(values[order]))
