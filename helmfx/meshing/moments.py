"""Approximate a curved facet by a polynomial that keeps its moments.

V feels a wrong boundary only through integrals of smooth functions over the sliver between the
two. Interpolation leaves an error of order h^(p+2) there. Matching moments leaves h^2p on curves
and h^(2p−1) on surfaces, about as little as the elements do.
"""

from functools import cache

import basix
import numpy as np
from scipy.linalg import block_diag

from helmfx.meshing.simplices import CELL_TYPES, barycentric, lagrange, tabulate
from helmfx.model import Floats


@cache
def moment_fit(dimension: int, order: int) -> tuple[Floats, Floats]:
    """Reference points to sample a facet at, and the matrix that turns the samples into nodes.

    The fit keeps the vertices, and on each edge and face the moments against polynomials of as high
    a degree as it has nodes for. An edge depends on its own samples alone, so neighbours agree.
    """
    corners = lagrange(dimension, 1).points
    points, functionals = [corners], [np.eye(len(corners))]
    for entity_dimension in range(1, min(dimension, order - 1) + 1):
        kind = CELL_TYPES[entity_dimension]
        # A polynomial facet needs a degree below 2·order. The rest is a margin for other facets.
        reference, weights = basix.make_quadrature(kind, 2 * order + 4)
        degree = order - entity_dimension - 1
        tests = basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, degree, reference)
        for vertices in basix.topology(CELL_TYPES[dimension])[entity_dimension]:
            points.append(barycentric(reference) @ corners[vertices])
            functionals.append(tests * weights)
    samples, moments = np.vstack(points), block_diag(*functionals)
    shapes = tabulate(lagrange(dimension, order), samples)[0]
    return samples, np.linalg.solve(moments @ shapes, moments)
