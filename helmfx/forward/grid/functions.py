"""Hand the fields on the cells to users as DOLFINx Functions, on simplices that fill the region."""

import math
from typing import Any

import numpy as np

from helmfx.forward.fem.space import Space
from helmfx.forward.grid.fields import Fields
from helmfx.forward.solvers.functions import functions_in
from helmfx.meshing import FittedMesh, distribute, regular_simplices
from helmfx.runtime import on_root

_ORDER = 4
_PHASE = {2: 2.0, 3: 3.5}  # across a simplex, whose polynomials are then off by 0.1 % and 1 %


def as_functions(fields: Fields, background: Fields | None, *, is_scattered: bool) -> list[Any]:
    """A Function for each source: its total field, or what a `background` lacks of it.

    Without known structure there is no such background. Collective.
    """
    cells, emitters = fields.cells, fields.emitters

    def mesh() -> FittedMesh:
        across = math.ceil(2 * cells.radius * abs(cells.kappa) / _PHASE[cells.dimension])
        simplices = regular_simplices(cells.center, cells.radius, max(across, 16))
        return FittedMesh(simplices.points, simplices.cells, 1, np.full(len(simplices.cells), -1))

    space = Space(distribute(fields.comm, on_root(fields.comm, mesh)), _ORDER)
    nodes = space.functions.tabulate_dof_coordinates()[: space.owned, : cells.dimension]
    values = fields.scattered_at(nodes)
    if background is not None:
        values -= background.scattered_at(nodes)
    if not is_scattered:
        values += emitters.fields(cells.kappa, nodes, complex)[:, : emitters.sources]
    return functions_in(space, values)
