"""Derivatives at quadrature points that know nothing of the cells, such as those of the pixels.

A basis function's gradient jumps between cells, so such points integrate it badly. A smooth field
would then leave a false load, and a negative δa could outweigh a and give false resonances. So on
each cell, the gradient is expanded in orthonormal polynomials, and those are replaced by the ones
that are orthonormal on the cell's points. Both sets rise in degree, which keeps the low moments.
"""

import basix
import numpy as np

from helmfx.forward.fem.evaluation import EvaluationOperator, in_cells
from helmfx.meshing import CELL_TYPES
from helmfx.model import Floats
from helmfx.runtime import total

# A cell's points must integrate the square of every such polynomial to at least this share. If they
# are too few or cover only part of it, the gradient is just scaled down as far as they overrate it.
_LEAST_SHARE = 0.05


def consistent_derivatives(points: EvaluationOperator) -> list[EvaluationOperator]:
    """For each axis, an operator in place of the `derivatives` of searched points. Collective."""
    blocks, space = points.blocks, points.blocks.space
    assert blocks.places is not None
    family, kind = basix.PolynomialType.legendre, CELL_TYPES[space.mesh.dimension]
    polynomials = basix.tabulate_polynomials(family, kind, space.order - 1, space.element.points)
    cells = in_cells(space, np.ones(len(space.mesh.labels), bool))

    def moments(table: Floats) -> Floats:
        """∫ ψ f dx on each cell with points, for the polynomials ψ and a table of functions f."""
        own = polynomials @ (cells.blocks.table.mT * space.quadrature[2][:, None]) @ table
        return np.concatenate(space.comm.allgather(own))[blocks.places]

    owners, sums = blocks.integrals(points.weights, None)
    summed = np.zeros((len(space.all_cell_unknowns), *sums.shape[1:]))
    np.add.at(summed, blocks.places[owners], sums)
    summed = polynomials @ total(space.comm, summed)[blocks.places] @ polynomials.T
    true = moments(cells.blocks.table) @ polynomials.T
    whitening = np.linalg.inv(np.linalg.cholesky(true))
    ratios = np.linalg.eigvalsh(whitening @ summed @ whitening.mT)[..., None]
    gram = np.where(ratios[:, :1] > _LEAST_SHARE, summed, ratios[:, -1:].clip(1) * true)
    left = polynomials.T @ np.linalg.inv(np.linalg.cholesky(gram)).mT @ whitening
    maps = (left @ moments(each.blocks.table) for each in cells.derivatives)
    return [points.with_table(blocks.table @ each[blocks.cells]) for each in maps]
