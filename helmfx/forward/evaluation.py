"""Quadrature points at which fields are read, and from which loads are built.

The sparse matrix E holds the basis functions at the points. So E·u are a field's values, Eᵀ(w·f) is
the load of f, and Eᵀ diag(w·a) E is the mass matrix of a: each for all patterns in one product.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from helmfx.forward.dense import applied
from helmfx.forward.space import Space
from helmfx.meshing import facet_patches, on_facet, tabulate
from helmfx.model import Floats, Ints, Mask, Numbers
from helmfx.runtime import PETSc

_PATTERN_DEGREE = 4  # more than inside, since the patterns are no polynomials


@dataclass(frozen=True, eq=False)
class EvaluationOperator:
    """This rank's `points` and `weights`, and E. Products with E are collective."""

    points: Floats
    weights: Floats
    basis: Any

    def values(self, fields: Numbers) -> Numbers:
        """Each field at each point."""
        return applied(self.basis.comm, self.basis.matMult, fields)

    def weighted(self, values: Numbers, coefficient: Numbers | float = 1.0) -> Numbers:
        """w·a·f for the coefficient a and each column f of `values`. Not collective."""
        return np.multiply((self.weights * coefficient)[:, None], values, order="F")

    def loads(self, weighted: Numbers) -> Numbers:
        """∫ a f φ for each basis function φ, from what `weighted` gives."""
        return applied(self.basis.comm, self.basis.transposeMatMult, weighted)

    def mass(self, coefficient: Floats) -> Any:
        """∫ a u v for the coefficient a at the points."""
        scaled, scales = self.basis.copy(), self.basis.createVecLeft()
        scales.array[:] = self.weights * coefficient
        scaled.diagonalScale(L=scales)
        return self.basis.transposeMatMult(scaled)


def _operator(
    space: Space, points: Floats, weights: Floats, unknowns: Ints, table: Floats
) -> EvaluationOperator:
    """Row i of E has the entries table[i] in the columns unknowns[i]."""
    count, width = weights.size, space.element.dim
    starts = np.arange(0, count * width + 1, width, dtype=PETSc.IntType)
    basis = PETSc.Mat().createAIJ(
        ((count, PETSc.DECIDE), (space.owned, space.unknowns)),
        csr=(
            starts,
            unknowns.astype(PETSc.IntType, copy=False).ravel(),
            table.astype(PETSc.ScalarType, copy=False).ravel(),
        ),
        comm=space.comm,
    )
    return EvaluationOperator(points.reshape(count, space.mesh.dimension), weights.ravel(), basis)


def in_cells(space: Space, chosen: Mask) -> EvaluationOperator:
    """The quadrature points of some of this rank's cells. Collective."""
    reference, points, weights = space.quadrature
    unknowns = space.cell_unknowns[chosen].repeat(len(reference), axis=0)
    table = np.tile(tabulate(space.element, reference)[0], (int(chosen.sum()), 1))
    return _operator(space, points[chosen], weights[chosen], unknowns, table)


def on_boundary(space: Space) -> EvaluationOperator:
    """The quadrature points of this rank's facets on ∂Ω. Collective."""
    dimension = space.mesh.dimension
    cells, sides = space.mesh.boundary_facets()
    facets = facet_patches(space.mesh.cells, cells, sides)
    reference, points, weights = facets.quadrature(space.degree + _PATTERN_DEGREE)
    tables = np.array(
        [
            tabulate(space.element, on_facet(dimension, side, reference))[0]
            for side in range(dimension + 1)
        ]
    )
    unknowns = space.cell_unknowns[cells].repeat(len(reference), axis=0)
    return _operator(space, points, weights, unknowns, tables[sides])


def at_points(space: Space, points: Floats, weights: Floats) -> EvaluationOperator:
    """Any points in the domain, whichever ranks hold the cells around them. Collective.

    A point just outside, as under a straight pixel at a curved hole, reads the nearest cell.
    """
    comm, cells = space.comm, space.mesh.cells
    corners = cells.nodes.reshape(-1, space.mesh.dimension)
    box = (corners.min(axis=0, initial=np.inf), corners.max(axis=0, initial=-np.inf))
    boxes = np.array(comm.allgather(box))
    gaps = np.array([np.maximum(low - points, points - high).max(axis=1) for low, high in boxes])
    asked = [np.flatnonzero(gap <= gaps.min(axis=0).clip(0)) for gap in gaps]
    answers = []
    for their_points in comm.alltoall([points[which] for which in asked]):
        found = cells.locate(their_points, reach=0)
        used, cell = np.unique(found.simplex, return_inverse=True)
        answers.append((space.cell_unknowns[used], cell, found.reference, found.distance))
    unknowns = np.empty((len(points), space.element.dim), dtype=PETSc.IntType)
    reference, nearest = np.empty_like(points), np.full(len(points), np.inf)
    for which, (rows, cell, place, distance) in zip(asked, comm.alltoall(answers), strict=True):
        better = distance < nearest[which]
        taken = which[better]
        unknowns[taken], reference[taken] = rows[cell[better]], place[better]
        nearest[taken] = distance[better]
    return _operator(space, points, weights, unknowns, tabulate(space.element, reference)[0])
