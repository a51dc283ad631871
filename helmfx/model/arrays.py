"""Names for the array types that pass between the subpackages."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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
