"""Blocks of real columns, as NumPy arrays of this rank's rows and as PETSc matrices.

A complex PETSc stores them with zeros for their imaginary parts.
"""

from typing import Any

import numpy as np

from helmfx.model import Floats
from helmfx.runtime import PETSc


def to_petsc(comm: Any, rows: Floats) -> Any:
    """A real PETSc shares the memory of `rows` if that is in column order. Collective."""
    sizes = ((len(rows), PETSc.DECIDE), (PETSc.DECIDE, rows.shape[1]))
    matrix = PETSc.Mat().createDense(
        sizes, array=np.asfortranarray(rows, PETSc.ScalarType), comm=comm
    )
    matrix.assemble()
    return matrix


def to_numpy(matrix: Any) -> Floats:
    """This rank's rows; the matrix is destroyed. Collective."""
    shape = (matrix.getLocalSize()[0], matrix.getSize()[1])
    rows = np.array(matrix.getDenseArray(readonly=True).real) if shape[0] else np.empty(shape)
    matrix.destroy()
    return rows
