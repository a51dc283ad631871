"""The iterative solver in 3D, where the factors of a direct one would not fit.

The matrix of the empty cells is a sum of Kronecker products. So the eigenvectors of one axis give
its inverse G, in six dense products. With G as the preconditioner, PETSc's GMRES solves
(I − sG) f = s u0 for the sources f of the scattered field Gf, where s holds the medium's strengths
at the Gauss points. The number of iterations grows with the phase that the medium adds to a wave,
and not with the number of unknowns.
"""

from typing import Any

import numpy as np
from scipy import linalg

from helmfx.forward.grid.cells import Cells, along_axes, gauss
from helmfx.model import Complexes, Floats, Numbers, NumericalError
from helmfx.runtime import IS_COMPLEX, Comm, PETSc

RESTART = 60  # GMRES keeps so many vectors
_MOST_ITERATIONS = 600


class Iterative:
    """A `System` whose nodes are the Gauss points. Each rank holds the whole medium."""

    def __init__(self, comm: Comm, cells: Cells, strengths: Complexes) -> None:
        kind = cells.precision
        self.nodes: Floats = gauss(cells.points, 3)[0]
        self._own: Numbers = strengths.astype(kind)
        self._strengths, self._kind = np.concatenate(comm.allgather(self._own)).ravel(), kind
        squares, modes = _modes(cells)
        self._modes: Numbers = modes.astype(kind)
        sums = squares[:, None, None] + squares[:, None] + squares
        self._inverse: Numbers = (1 / (sums - cells.kappa**2)).astype(kind)
        offsets = np.indices((cells.points,) * 3).reshape(3, 1, -1)
        places = cells.points * cells.active.T[:, :, None] + offsets
        self._places = np.ravel_multi_index(tuple(places), (len(modes),) * 3).ravel()
        self._box: Numbers = np.zeros((len(modes),) * 3, kind)
        self._tolerance = cells.tolerance / 2

    def loads(self, fields: Numbers) -> Numbers:
        return self._own[:, :, None] * fields

    def solve(self, loads: Numbers) -> Numbers:
        size = len(self._strengths) * (1 if IS_COMPLEX else 2)
        matrix = PETSc.Mat().createPython((size, size), self, comm=PETSc.COMM_SELF)
        ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        ksp.setOptionsPrefix("helmfx_grid_")
        ksp.setOperators(matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(RESTART)
        ksp.getPC().setType("none")
        ksp.setTolerances(rtol=self._tolerance, atol=0.0, max_it=_MOST_ITERATIONS)
        ksp.setFromOptions()
        sources, right = matrix.createVecs()
        fields: Numbers = np.empty((loads.shape[2], len(self._strengths)), self._kind)
        try:
            for number, field in enumerate(fields):
                right.array.view(complex)[:] = loads[:, :, number].ravel()
                ksp.solve(right, sources)
                if ksp.getConvergedReason() < 0:
                    raise NumericalError(
                        f"GMRES did not converge in {ksp.getIterationNumber()} iterations: for a "
                        "3D problem of this size, the medium scatters too strongly; lower the "
                        "frequency, or raise the PETSc option -helmfx_grid_ksp_gmres_restart"
                    )
                field[:] = self._green(sources.array_r.view(complex))
        finally:
            for each in (ksp, matrix, sources, right):
                each.destroy()
        return fields.T.reshape(loads.shape)

    def extension(self, chosen: slice) -> None:
        return None

    def mult(self, matrix: Any, sources: Any, result: Any) -> None:
        """The product with I − sG, as PETSc calls for it."""
        values = sources.array_r.view(complex)
        np.subtract(values, self._strengths * self._green(values), out=result.array.view(complex))

    def _green(self, sources: Complexes) -> Numbers:
        """The field that sources at the active Gauss points send to those points."""
        self._box.ravel()[self._places] = sources
        amplitudes = along_axes(self._modes.T, self._box, 3)
        amplitudes *= self._inverse
        return along_axes(self._modes, amplitudes, 3).take(self._places)


def _modes(cells: Cells) -> tuple[Complexes, Complexes]:
    """The eigenvalues of K v = λ M v on one axis, and the v at its Gauss points, with VᵀMV = I."""
    line, order = cells.line, cells.order
    widths = [cells.layer_width, *[cells.width] * cells.count, cells.layer_width]
    K, M = np.zeros((2, len(widths) * order + 1, len(widths) * order + 1), complex)
    nodes = order * np.arange(len(widths))[:, None] + np.argsort(np.argsort(line.nodes))
    for own, width in zip(nodes, widths, strict=True):
        K[np.ix_(own, own)] += line.stiffness / width
        M[np.ix_(own, own)] += line.mass * width
    # Both layers have the same eigenvalues, so the even and the odd modes are found apart.
    half, mirror = len(K) // 2, np.eye(len(K))[::-1]
    squares, modes = [], []
    for sign, count in ((1, len(K) - half), (-1, half)):
        basis = (np.eye(len(K)) + sign * mirror)[:, :count]
        values, vectors = linalg.eig(basis.T @ K @ basis, basis.T @ M @ basis)
        vectors = basis @ vectors
        squares.append(values)
        modes.append(vectors / np.sqrt(np.sum(vectors * (M @ vectors), axis=0)))
    at_points = line.values @ np.hstack(modes)[nodes[1:-1]]
    return np.concatenate(squares), at_points.reshape(-1, len(K))
