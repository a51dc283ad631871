"""The direct solver in 2D: each cell's interior is eliminated, and MUMPS solves for the edges.

Let S be a cell's matrix between the nodes on its edges, after that static condensation. A medium
changes it by ΔS, and so the scattered field on the edges solves S v = −ΔS u0. The incident field
u0 is thus needed on the edges alone, which hold a sixth of the unknowns.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from helmfx.forward.fem.factors import Factors
from helmfx.forward.grid.cells import Cells
from helmfx.model import Complexes, Floats, Ints, Numbers
from helmfx.runtime import IS_COMPLEX, MPI, Comm, PETSc, basix, dolfinx

_CHUNK = 32  # cells at a time, which bounds the temporary arrays


class Condensed:
    """A `System` whose nodes lie on the cells' edges. Each rank factorises the whole of it."""

    def __init__(self, comm: Comm, cells: Cells, strengths: Complexes) -> None:
        order, line, edge, kind = cells.order, cells.line, 4 * cells.order, cells.precision
        self._cells, self._kind, self._order = cells, kind, _edges_first(order)
        self.nodes: Floats = line.nodes[np.column_stack(np.divmod(self._order, order + 1))][:edge]
        widths = (cells.width, cells.layer_width)
        matrices = [self._matrix(x, y) for x in widths for y in widths]
        empty = np.array([_condensed(each, edge)[0] for each in matrices])
        self._coupling = np.empty((len(strengths), edge, edge), complex)
        self._interiors: Numbers = np.empty((len(strengths), (order - 1) ** 2, edge), kind)
        # Along each axis, the medium's mass matrix is a sum over the products of two polynomials.
        pairs = (line.values[:, :, None] * line.values[:, None]).reshape(cells.points, -1)
        x, y = (each[:, None] * (order + 1) + each for each in np.divmod(self._order, order + 1))
        entries = x * (order + 1) ** 2 + y
        for number, strength in enumerate(strengths.reshape(-1, cells.points, cells.points)):
            mass = (pairs.T @ (strength @ pairs).view(float)).view(complex).take(entries)
            condensed, self._interiors[number] = _condensed(matrices[0] - mass, edge)
            self._coupling[number] = empty[0] - condensed
        self._factors = Factors(self._assembled(empty, comm.allgather(self._coupling)), "grid", 2)
        self._coupling = self._coupling.astype(kind, copy=False)

    def loads(self, fields: Numbers) -> Numbers:
        return self._coupling @ fields

    def solve(self, loads: Numbers) -> Numbers:
        gather = self._gather
        summed = gather.T @ loads.reshape(gather.shape[0], -1)
        if IS_COMPLEX:
            fields = self._factors.solve(summed)
        else:
            pairs = np.conj(summed.T, order="C", dtype=complex).view(float).T
            fields = np.ascontiguousarray(self._factors.solve(pairs).T).view(complex).T
        return (gather @ fields.astype(self._kind, order="C")).reshape(loads.shape)

    def extension(self, chosen: slice) -> Numbers:
        interiors, order = self._interiors[chosen], self._cells.order
        count, _, edge = interiors.shape
        nodal: Numbers = np.zeros((count, (order + 1) ** 2, edge), self._kind)
        nodal[:, self._order[:edge], np.arange(edge)] = 1
        nodal[:, self._order[edge:]] = -interiors
        real = nodal.real.dtype
        values = self._cells.line.values.astype(real)
        halves = values @ nodal.view(real).reshape(count, order + 1, (order + 1) * 2 * edge)
        whole = values @ halves.reshape(count, len(values), order + 1, 2 * edge)
        return whole.reshape(count, len(values) ** 2, 2 * edge).view(self._kind)

    def _matrix(self, x: complex, y: complex) -> Complexes:
        """K − κ²M of an empty cell with these widths."""
        K, M, kappa = self._cells.line.stiffness, self._cells.line.mass, self._cells.kappa
        whole = y / x * np.kron(K, M) + x / y * np.kron(M, K) - kappa**2 * x * y * np.kron(M, M)
        return whole[np.ix_(self._order, self._order)].astype(complex)

    def _assembled(self, empty: Complexes, couplings: list[Complexes]) -> Any:
        """The matrix of all edges. With a real PETSc, each entry is a symmetric block of 2×2."""
        cells, size = self._cells, 1 if IS_COMPLEX else 2
        unknowns = _numbering(cells.count + 2, cells.order)
        own = unknowns[tuple(cells.active.T + 1)].ravel()
        self._gather = sparse.csr_array(
            (np.ones(len(own), np.float32), own, np.arange(len(own) + 1)),
            (len(own), unknowns.max() + 1),
        )
        room = np.bincount(unknowns.ravel()) * unknowns.shape[2]
        room = np.minimum(room, len(room) - np.arange(len(room))).astype(PETSc.IntType)
        matrix = PETSc.Mat().createSBAIJ(size * len(room), size, room, comm=PETSc.COMM_SELF)
        matrix.setOption(matrix.Option.IGNORE_LOWER_TRIANGULAR, True)
        is_layer = np.isin(np.arange(cells.count + 2), (0, cells.count + 1))
        kinds = (2 * is_layer[:, None] + is_layer).ravel()
        numbers = np.full(len(kinds), -1)
        active = np.ravel_multi_index(tuple(cells.active.T + 1), unknowns.shape[:2])
        numbers[active] = np.arange(len(active))
        coupling = couplings[0] if len(couplings) == 1 else np.concatenate(couplings)
        for first in range(0, len(kinds), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            values, rows = empty[kinds[chunk]], unknowns.reshape(len(kinds), -1)[chunk]
            in_chunk: Ints = numbers[chunk]
            is_active = in_chunk >= 0
            values[is_active] -= coupling[in_chunk[is_active]]
            if not IS_COMPLEX:  # (A + iB)(x + iy) = f + ig is [[A, −B], [−B, −A]]·[x, y] = [f, −g]
                values = np.stack([values.conj(), -1j * values.conj()], axis=2).view(float)
            matrix.setValuesBlockedRCV(rows, rows, values.reshape(len(rows), -1), addv=True)
        matrix.assemble()
        return matrix


def _condensed(matrix: Complexes, edge: int) -> tuple[Complexes, Complexes]:
    """A symmetric matrix's Schur complement on its first `edge` rows, and A_ii⁻¹A_ie."""
    across = matrix[:edge, edge:]
    interior = lapack.zgesv(matrix[edge:, edge:].T, across.T)[2]
    return matrix[:edge, :edge] - across @ interior, interior


@cache
def _edges_first(order: int) -> Ints:
    """A cell's nodes with those on its edges first. Node i·(order + 1) + j is (x_i, y_j)."""
    x, y = np.divmod(np.arange((order + 1) ** 2), order + 1)
    return np.argsort((x > 1) & (y > 1), kind="stable")


@lru_cache(maxsize=16)
def _numbering(count: int, order: int) -> Ints:
    """The unknowns on the edges of count × count cells, as [x, y, node]."""
    square = dolfinx.mesh.CellType.quadrilateral
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_SELF, [[0, 0], [count] * 2], [count] * 2, square)
    element = basix.create_tp_element(
        basix.ElementFamily.P, basix.CellType.quadrilateral, order, basix.LagrangeVariant.gll_warped
    )
    space = dolfinx.fem.functionspace(mesh, basix.ufl.wrap_element(element))
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0], :2].round().astype(int)
    nodes = space.dofmap.list.reshape(-1, order + 1, order + 1)
    if corners[0, 1, 0] == corners[0, 0, 0]:  # the first axis of DOLFINx's cells is y
        nodes = nodes.mT
    edges = nodes.reshape(len(nodes), -1)[:, _edges_first(order)[: 4 * order]]
    unknowns = np.empty((count, count, 4 * order), PETSc.IntType)
    unknowns[tuple(corners[:, 0].T)] = np.unique(edges, return_inverse=True)[1].reshape(edges.shape)
    return unknowns
