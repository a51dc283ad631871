"""Checks of the arguments that several functions share."""

import numpy as np
from numpy.typing import ArrayLike

from helmfx.model import Floats, InputError, Sensitivities, square_matrix


def factored(sensitivities: Sensitivities | ArrayLike) -> Sensitivities:
    """The sensitivities in factored form, also if they were given as the matrices S_m."""
    if isinstance(sensitivities, Sensitivities):
        return sensitivities
    return Sensitivities.from_matrices(sensitivities)


def symmetric_data(V: ArrayLike, sensitivities: Sensitivities) -> Floats:
    """The symmetric part of V, which must belong to the same patterns as the sensitivities."""
    matrix = square_matrix(V)
    factors = sensitivities.factors
    if factors.shape[1] != len(matrix):
        raise InputError(
            f"V is for {len(matrix)} patterns and the sensitivities for {factors.shape[1]}; "
            "use the same patterns for both"
        )
    if not factors.size or not np.isfinite(factors.sum()):
        raise InputError("the sensitivities are empty, infinite or NaN; compute them again")
    return (matrix + matrix.T) / 2


def pixel_box(lower: ArrayLike, upper: ArrayLike, pixels: int) -> tuple[Floats, Floats]:
    """Both bounds, with one finite entry a pixel."""
    bounds = []
    for name, bound in (("lower", lower), ("upper", upper)):
        values = np.asarray(bound, dtype=float)
        if values.shape not in ((), (pixels,)) or not np.isfinite(values).all():
            raise InputError(f"{name} must be one finite number, or {pixels}: one for each pixel")
        bounds.append(np.full(pixels, values))
    if (crossed := np.flatnonzero(bounds[0] > bounds[1])).size:
        raise InputError(f"lower exceeds upper at pixel {crossed[0]}; give lower ≤ upper")
    return bounds[0], bounds[1]
