"""Names for the array types that pass between the subpackages."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helmfx.model.errors import InputError

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type Complexes = NDArray[np.complex128]
type Numbers = NDArray[Any]
"""Complex in open space or with absorption, and otherwise real."""


def read_only(values: ArrayLike) -> NDArray[Any]:
    """A copy that nobody can change, for what helmfx keeps and also hands to a user's code."""
    array = np.array(values)
    array.flags.writeable = False
    return array


def matrix_norms(matrices: Numbers) -> Floats:
    """The Frobenius norm of each matrix, over the entries that are not NaN."""
    return np.linalg.norm(np.nan_to_num(matrices), axis=(-2, -1))


def square_matrix(V: ArrayLike) -> Floats:
    """V as a real, finite, square array."""
    matrix = np.asarray(V)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"V has shape {matrix.shape}; give one square matrix")
    if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
        raise InputError("V has complex, infinite or NaN entries; give real numbers")
    return matrix.astype(float)


def finite_nonnegative(name: str, value: float) -> float:
    if not 0 <= value < np.inf:
        raise InputError(f"{name} is {value}; give a finite number that is not negative")
    return float(value)
