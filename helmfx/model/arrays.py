"""Names for the array types that pass between the subpackages."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type Complexes = NDArray[np.complex128]
type Numbers = NDArray[Any]
"""Real in a closed domain, and complex in open space."""
