"""Symmetric matrices as vectors whose dot product is the Frobenius product."""

from collections.abc import Iterator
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


def eigenbasis(data: Floats) -> tuple[Floats, Floats]:
    """The rotation to the data's eigenbasis, largest eigenvalue first; and the data there, packed.

    In that basis, entries far below the data's norm keep their own relative accuracy.
    """
    values, vectors = np.linalg.eigh(data)
    order = np.argsort(-abs(values))
    return vectors.T[order], pack(np.diag(values[order]))


def rotated(
    rotation: Floats, factors: Floats, pixels: Ints, scales: Floats
) -> Iterator[tuple[slice, Floats]]:
    """The factors of scales[j]·S_m for m = pixels[j] in that basis, for some j at a time."""
    for start in range(0, len(pixels), _CHUNK):
        part = slice(start, start + _CHUNK)
        yield part, rotation @ factors[pixels[part]] * np.sqrt(scales[part, None, None])
