"""Carry a mesh along with the shapes that it follows. Lives on rank 0."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from helmfx.meshing import FittedMesh, Scene, Simplices, outer_first, surface_of, tabulate
from helmfx.model import Floats, Ints, Shape, facets_of

# Of any cell, in any direction, either way. Empirical: less meshes anew more often, and more lets
# flat cells spoil the accuracy.
_MOST_STRETCH = 2.2


class Deformation:
    """The first `count` parts of the `scene` move, and the nodes on them keep their parameters.

    The nodes on other parts and on ∂Ω stay, and the rest follow.
    """

    def __init__(self, mesh: FittedMesh, scene: Scene, count: int) -> None:
        self._mesh = mesh
        cells = Simplices(mesh.points[mesh.cells], mesh.points.shape[1], mesh.order)
        self._inverses = np.linalg.inv(cells.jacobians_all(cells.element.points))
        owners = np.full(len(mesh.points), -1)
        layers = range(len(scene.parts), mesh.labels.max() + 1)
        for number in (*layers, *outer_first(scene.parts)):  # a border belongs to its inner part
            is_own = mesh.labels == number
            owners[np.intersect1d(mesh.cells[is_own], mesh.cells[~is_own])] = number
        self._rims = []
        for number in range(count):
            nodes, patches = np.flatnonzero(owners == number), scene.shapes[number].patches
            place = patches.locate(mesh.points[nodes])[:2]
            self._rims.append((nodes, len(patches), place, patches.map(*place)))
        held = np.append(np.flatnonzero(owners >= 0), _boundary_nodes(mesh, cells))
        self._loose = np.setdiff1d(mesh.cells, held)
        self._springs = _springs(mesh, cells)[self._loose]
        self._solve = splu(self._springs[:, self._loose].tocsc(), "MMD_AT_PLUS_A").solve

    def points(self, shapes: Sequence[Shape]) -> Floats | None:
        """The nodes for other shapes, or None if that would distort the cells too much."""
        mesh = self._mesh
        shifts = np.zeros_like(mesh.points)
        for (nodes, count, (patch, reference), old), shape in zip(self._rims, shapes, strict=True):
            patches = surface_of(shape).patches
            if len(patches) != count:  # a star has more patches as it gains terms
                along = (patch + reference[:, 0]) * len(patches) / count
                patch = along.astype(int).clip(max=len(patches) - 1)
                reference = (along - patch)[:, None]
            shifts[nodes] = patches.map(patch, reference) - old
        shifts[self._loose] = -self._solve(self._springs @ shifts)
        cells = Simplices((mesh.points + shifts)[mesh.cells], shifts.shape[1], mesh.order)
        strains = cells.jacobians_all(cells.element.points) @ self._inverses
        if np.linalg.det(strains).min() <= 0:
            return None
        squares = np.linalg.eigvalsh(strains.mT @ strains)
        is_sound = squares.min() > _MOST_STRETCH**-2 and squares.max() < _MOST_STRETCH**2
        return mesh.points + shifts if is_sound else None


def _boundary_nodes(mesh: FittedMesh, cells: Simplices) -> Ints:
    facets = facets_of(mesh.cells[:, : cells.dimension + 1])
    outer = facets.other < 0
    on_side = np.array(cells.element.entity_closure_dofs[cells.dimension - 1])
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
