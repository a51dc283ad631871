"""Blocks of columns, as NumPy arrays of this rank's rows and as PETSc matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np

from helmfx.model import Numbers
from helmfx.runtime import IS_COMPLEX, PETSc


def applied(comm: Any, operation: Callable[[Any], Any], rows: Numbers) -> Numbers:
    """A real linear `operation` on dense PETSc matrices, applied to any columns. Collective."""
    if not np.iscomplexobj(rows):
        return to_numpy(operation(to_petsc(comm, rows)), float)
    if IS_COMPLEX:
        return to_numpy(operation(to_petsc(comm, rows)), complex)
    real, imaginary = np.hsplit(applied(comm, operation, np.hstack([rows.real, rows.imag])), 2)
    return real + 1j * imaginary


def to_petsc(comm: Any, rows: Numbers) -> Any:
    """It shares the memory of `rows` if that has its type and is in column order. Collective."""
    sizes = ((len(rows), PETSc.DECIDE), (PETSc.DECIDE, rows.shape[1]))
    matrix = PETSc.Mat().createDense(
        sizes, array=np.asfortranarray(rows, PETSc.ScalarType), comm=comm
    )
    matrix.assemble()
    return matrix


def to_numpy(matrix: Any, kind: type) -> Numbers:
    """This rank's rows, as float or complex; the matrix is destroyed. Collective."""
    shape = (matrix.getLocalSize()[0], matrix.getSize()[1])
    rows = matrix.getDenseArray(readonly=True) if shape[0] else np.empty(shape)
    rows = np.array(rows if kind is complex else rows.real, kind)
    matrix.destroy()
    return rows
