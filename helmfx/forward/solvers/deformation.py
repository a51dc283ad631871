"""Carry a 2D mesh along with the star-shaped curves that it follows. Lives on rank 0."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from helmfx.meshing import FittedMesh, Simplices, tabulate
from helmfx.model import Floats, Ints, Star, facets_of

# Of any cell, in any direction, either way. Empirical: less meshes anew more often, and more lets
# flat cells spoil the accuracy.
_MOST_STRETCH = 2.2


class Deformation:
    """Nodes on a curve keep their angle about its centre, those on ∂Ω stay, and the rest follow."""

    def __init__(self, mesh: FittedMesh, stars: Sequence[Star]) -> None:
        self._mesh, self._stars = mesh, stars
        outside = mesh.cells[mesh.labels < 0]
        self._rims = [
            np.intersect1d(mesh.cells[mesh.labels == number], outside)
            for number in range(len(stars))
        ]
        cells = Simplices(mesh.points[mesh.cells], 2, mesh.order)
        self._inverses = np.linalg.inv(cells.jacobians_all(cells.element.points))
        held = np.concatenate([*self._rims, _boundary_nodes(mesh, cells)])
        self._loose = np.setdiff1d(mesh.cells, held)
        self._springs = _springs(mesh, cells)[self._loose]
        self._solve = splu(self._springs[:, self._loose].tocsc(), "MMD_AT_PLUS_A").solve

    def points(self, stars: Sequence[Star]) -> Floats | None:
        """The nodes for other curves, or None if that would distort the cells too much."""
        mesh = self._mesh
        shifts = np.zeros_like(mesh.points)
        for rim, old, new in zip(self._rims, self._stars, stars, strict=True):
            offsets = mesh.points[rim] - old.center
            directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
            shifts[rim] = new.surface_points(directions) - old.surface_points(directions)
        shifts[self._loose] = -self._solve(self._springs @ shifts)
        cells = Simplices((mesh.points + shifts)[mesh.cells], 2, mesh.order)
        strains = cells.jacobians_all(cells.element.points) @ self._inverses
        a, b, c, d = strains.reshape(-1, 4).T
        turning, mirroring = np.hypot(a + d, b - c) / 2, np.hypot(a - d, b + c) / 2
        # The singular values are their sum and difference, which is negative for a flipped cell.
        if (turning + mirroring).max() > _MOST_STRETCH:
            return None
        return mesh.points + shifts if (turning - mirroring).min() > 1 / _MOST_STRETCH else None


def _boundary_nodes(mesh: FittedMesh, cells: Simplices) -> Ints:
    facets = facets_of(mesh.cells[:, :3])
    outer = facets.other < 0
    on_side = np.array(cells.element.entity_closure_dofs[1])
    return mesh.cells[facets.cell[outer, None], on_side[facets.local[outer]]].ravel()


def _springs(mesh: FittedMesh, cells: Simplices) -> sparse.csr_array:
    """The Laplacian of the mesh's own nodes, stiffer in small cells so that large ones yield."""
    reference, _, weights = cells.quadrature(2 * mesh.order)
    slopes = tabulate(cells.element, reference, 1)[1:].transpose(1, 2, 0)
    gradients = slopes @ np.linalg.inv(cells.jacobians_all(reference))
    weights = weights / np.sqrt(weights.sum(axis=1, keepdims=True))
    blocks = np.einsum("cp,cpix,cpjx->cij", weights, gradients, gradients, optimize=True)
    rows, columns = np.broadcast_arrays(mesh.cells[:, :, None], mesh.cells[:, None])
    return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
