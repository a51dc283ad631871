"""Quadrature points at which fields are read, and from which loads are built.

The matrix E holds the basis functions at the points. So E·u are a field's values, Eᵀ(w·f) is the
load of f, and Eᵀ diag(w·a) E is the mass matrix of a. Points in one cell share their unknowns, so
E is kept as small dense blocks, which BLAS multiplies.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from helmfx.forward.fem.dense import applied
from helmfx.forward.fem.space import Space
from helmfx.meshing import facet_patches, on_facet, tabulate
from helmfx.model import Floats, Ints, Mask, Numbers
from helmfx.runtime import PETSc, total

_PATTERN_DEGREE = 4  # more than inside, since the patterns are no polynomials
_CHUNK = 1024  # points at a time; the work then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class _Blocks:
    """E, where block b holds the `table` of the `unknowns[cells[b]]` at the points `slots[b]`.

    The blocks are in the order of their cells. A spare slot has the number −1, and a row of zeros.
    `gradients` gives the tables of the derivatives along each axis. `places` holds the numbers of
    the cells among the mesh's `all_cells`, if the points were searched for.
    """

    space: Space
    unknowns: Ints
    cells: Ints
    slots: Ints
    table: Floats
    gradients: Callable[[], Floats] | None = None
    places: Ints | None = None

    @classmethod
    def around(cls, space: Space, places: Ints, reference: Floats) -> Self:
        """For points in any order, each at a `reference` point of one of the mesh's `all_cells`."""
        chosen, cells = np.unique(places, return_inverse=True)
        unknowns = space.all_cell_unknowns[chosen]
        counts, size = np.bincount(cells, minlength=len(unknowns)), space.element.dim
        # Spare slots waste work, and each block costs about as much as `size` points.
        width = min(2 ** np.arange(2, 9), key=lambda w: np.sum(-(-counts // w)) * (w + size))
        blocks, in_order = -(-counts // width), np.argsort(cells, kind="stable")
        spare = blocks * width - counts
        slots = np.full((blocks.sum(), width), -1)
        slots.flat[np.arange(len(cells)) + (spare.cumsum() - spare).repeat(counts)] = in_order
        table = np.zeros((*slots.shape, size))
        for start in range(0, len(slots), _CHUNK):
            part = slice(start, start + _CHUNK)
            used = slots[part] >= 0
            table[part][used] = tabulate(space.element, reference[slots[part][used]])[0]
        maps = space.mesh.all_cells

        def gradients() -> Floats:
            inverses = np.linalg.inv(maps.jacobians(places, reference))
            slopes = inverses.mT @ tabulate(space.element, reference, 1)[1:].swapaxes(0, 1)
            return np.pad(slopes.swapaxes(0, 1), ((0, 0), (0, 1), (0, 0)))[:, slots]

        owners = np.arange(len(counts)).repeat(blocks)
        return cls(space, unknowns, owners, slots, table, gradients, chosen)

    @classmethod
    def in_rows(cls, space: Space, cells: Ints, table: Floats) -> Self:
        """For as many points in each of this rank's `cells`, one cell after another."""
        count, width = len(cells), table.shape[-2]
        table = np.broadcast_to(table, (count, width, space.element.dim))
        slots = np.arange(count * width).reshape(count, width)
        return cls(space, space.cell_unknowns[cells], np.arange(count), slots, table)

    @cached_property
    def needed(self) -> tuple[Ints, Ints]:
        """The unknowns that occur, and each cell's places among those."""
        needed, places = np.unique(self.unknowns, return_inverse=True)
        return needed, places.reshape(self.unknowns.shape)

    @cached_property
    def _selection(self) -> Any:
        space, count = self.space, len(self.needed[0])
        return PETSc.Mat().createAIJ(
            ((count, PETSc.DECIDE), (space.owned, space.unknowns)),
            csr=(
                *(each.astype(PETSc.IntType) for each in (np.arange(count + 1), self.needed[0])),
                np.ones(count, PETSc.ScalarType),
            ),
            comm=space.comm,
        )

    def fetched(self, fields: Numbers) -> Numbers:
        """The fields' `needed` rows, from whichever ranks own them. Collective."""
        if self.space.comm.size == 1:
            return np.ascontiguousarray(fields[self.needed[0]])
        return np.ascontiguousarray(applied(self.space.comm, self._selection.matMult, fields))

    def returned(self, rows: Numbers) -> Numbers:
        """The transpose of `fetched`. Collective."""
        if self.space.comm.size > 1:
            return applied(self.space.comm, self._selection.transposeMatMult, rows)
        loads = np.zeros((self.space.owned, rows.shape[1]), rows.dtype)
        loads[self.needed[0]] = rows
        return loads

    def chunks(self, count: int) -> Iterator[slice]:
        step = _CHUNK // self.slots.shape[1] + 1
        return (slice(start, start + step) for start in range(0, count, step))

    def integrals(self, weights: Numbers, values: Numbers | None) -> tuple[Ints, Numbers]:
        """The cell of each block with a weight, and its Σ w φ_i f_j. With no `values`, f is φ."""
        weights = np.append(weights, 0)[self.slots]
        chosen, size = np.flatnonzero(weights.any(axis=1)), self.table.shape[2]
        kind = np.result_type(weights, 0.0 if values is None else values)
        sums = np.empty((len(chosen), size, size if values is None else values.shape[1]), kind)
        for part in self.chunks(len(chosen)):
            table = self.table[blocks := chosen[part]]
            right = table if values is None else values.take(self.slots[blocks], 0)
            sums[part] = _product((weights[blocks, :, None] * table).mT, right)
        return self.cells[chosen], sums


@dataclass(frozen=True, eq=False)
class EvaluationOperator:
    """This rank's `points` and `weights`, and E. Every method is collective.

    Values have a row for each point, and a `coefficient` a is given at the points too.
    """

    points: Floats
    weights: Floats
    blocks: _Blocks
    _latest: list[tuple[Numbers, list[Any]]] = field(default_factory=list, init=False)

    @cached_property
    def derivatives(self) -> list[Self]:
        """For each axis, the operator whose φ are the basis functions' derivatives along it."""
        assert self.blocks.gradients is not None
        return list(map(self.with_table, self.blocks.gradients()))

    def with_table(self, table: Floats) -> Self:
        blocks = replace(self.blocks, table=np.ascontiguousarray(table), gradients=None)
        vars(blocks)["needed"] = self.blocks.needed
        return type(self)(self.points, self.weights, blocks)

    def values(self, fields: Numbers) -> Numbers:
        """Each field at each point."""
        blocks, count = self.blocks, fields.shape[1]
        rows, places = blocks.fetched(fields), blocks.needed[1][blocks.cells]
        values = np.empty((len(self.points) + 1, count), rows.dtype)  # the last for the spares
        for some in blocks.chunks(len(places)):
            values[blocks.slots[some]] = _product(blocks.table[some], rows.take(places[some], 0))
        return values[:-1]

    def followed_by(self, sums: Any) -> Callable[[Numbers], Numbers]:
        """The map from fields to `sums @ values`, for a sparse matrix. It forms no values."""
        matrix, blocks = self._after(sums), self.blocks
        return lambda fields: matrix @ blocks.fetched(fields)

    def transposed(self, sums: Any) -> Callable[[Numbers], Numbers]:
        """The transpose of `followed_by`, which gives loads."""
        matrix, blocks = self._after(sums).T.tocsr(), self.blocks
        return lambda values: blocks.returned(matrix @ values)

    def _after(self, sums: Any) -> Any:
        blocks, (needed, places) = self.blocks, self.blocks.needed
        points = blocks.slots.ravel()
        used = np.flatnonzero(points >= 0)
        shape = (len(self.points), len(points))
        placed = sums @ sparse.csr_array((np.ones(len(used)), (points[used], used)), shape)
        columns = places[blocks.cells].astype(np.int32).repeat(blocks.slots.shape[1], axis=0)
        starts = np.arange(len(points) + 1) * places.shape[1]
        entries = (blocks.table.ravel(), columns.ravel(), starts)
        return placed @ sparse.csr_array(entries, (len(points), len(needed)))

    def loads(self, values: Numbers, coefficient: Numbers | float = 1.0) -> Numbers:
        """∫ a f φ for each basis function φ and each column f of `values`."""
        needed, places = self.blocks.needed
        cells, sums = self.blocks.integrals(self.weights * coefficient, values)
        rows = sums.reshape(-1, values.shape[1])
        return self.blocks.returned(_added_up(rows, places[cells].ravel(), len(needed)))

    def products(self, values: Numbers, coefficient: Numbers) -> Numbers:
        """∫ a f_i f_j for the columns of `values`."""
        weights = self.weights * coefficient
        sums = np.zeros((values.shape[1],) * 2, np.result_type(values, weights))
        for unit, part in ((1, weights.real), (1j, weights.imag))[: 1 + np.iscomplexobj(weights)]:
            for sign in (1, -1):  # with the weights' roots, BLAS computes just half the product
                chosen = np.flatnonzero(sign * part > 0)
                for start in range(0, len(chosen), _CHUNK):
                    some = values.take(points := chosen[start : start + _CHUNK], 0)
                    some *= np.sqrt(sign * part[points, None])
                    sums += sign * unit * (some.T @ some)
        return total(self.blocks.space.comm, sums)

    def masses(self, coefficient: Numbers) -> list[Any]:
        """∫ a u v for Re a, and for Im a if a is complex. Leave them unchanged.

        The latest are kept, since one wavenumber after another asks for the same.
        """
        is_same = bool(self._latest) and _are_same(self._latest[0][0], coefficient)
        if not all(self.blocks.space.comm.allgather(is_same)):
            parts = (coefficient.real, coefficient.imag)[: 1 + np.iscomplexobj(coefficient)]
            self._latest[:] = [(coefficient.copy(), list(map(self._assembled, parts)))]
        return self._latest[0][1]

    def _assembled(self, coefficient: Floats) -> Any:
        blocks, matrix = self.blocks, self.blocks.space.stiffness.duplicate()
        cells, sums = blocks.integrals(self.weights * coefficient, None)
        if len(cells):
            cells, places = np.unique(cells, return_inverse=True)
            sums = _added_up(sums.reshape(len(sums), -1), places, len(cells))
            unknowns = blocks.unknowns[cells].astype(PETSc.IntType)
            matrix.setValuesRCV(
                unknowns, unknowns, sums.astype(PETSc.ScalarType), PETSc.InsertMode.ADD
            )
        matrix.assemble()
        return matrix


def _added_up(rows: Numbers, places: Ints, count: int) -> Numbers:
    """For each of so many places, the sum of the rows that belong there."""
    starts = np.arange(len(rows) + 1)
    return sparse.csc_array((np.ones(len(rows)), places, starts), (count, len(rows))) @ rows


def _are_same(one: Numbers, other: Numbers) -> bool:
    return one.dtype == other.dtype and np.array_equal(one, other)


def _product(left: Numbers, right: Numbers) -> Numbers:
    """A real matrix acts on the real and the imaginary parts alike, which halves the work."""
    if np.iscomplexobj(left) or not np.iscomplexobj(right):
        return left @ right
    return (left @ np.ascontiguousarray(right).view(float)).view(complex)


def _operator(points: Floats, weights: Floats, blocks: _Blocks) -> EvaluationOperator:
    return EvaluationOperator(points.reshape(-1, points.shape[-1]), weights.ravel(), blocks)


def in_cells(space: Space, chosen: Mask) -> EvaluationOperator:
    """The quadrature points of some of this rank's cells. Collective."""
    reference, points, weights = space.quadrature
    tables, maps = tabulate(space.element, reference, 1), space.mesh.cells

    def gradients() -> Floats:
        inverses = np.linalg.inv(maps[chosen].jacobians_all(reference))
        return np.moveaxis(inverses.mT @ tables[1:].swapaxes(0, 1), 2, 0)

    blocks = _Blocks.in_rows(space, np.flatnonzero(chosen), tables[0])
    return _operator(points[chosen], weights[chosen], replace(blocks, gradients=gradients))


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
    return _operator(points, weights, _Blocks.in_rows(space, cells, tables[sides]))


def at_points(
    space: Space, points: Floats, weights: Floats, sides: Ints | None = None
) -> EvaluationOperator:
    """Any points in the domain, whichever ranks hold the cells around them. Collective.

    A point just outside, as under a straight pixel at a curved hole, reads the nearest cell.
    A point whose `side` is not −1 reads the nearest cell that does not have that label.
    """
    cells = space.mesh.all_cells
    found = cells.locate(points, reach=0)
    if sides is not None:
        labels = np.concatenate(space.comm.allgather(space.mesh.labels))
        vertices = space.all_cell_unknowns[:, : cells.dimension + 1]
        for side in np.unique(sides[sides >= 0]):
            is_near = np.isin(vertices, vertices[labels == side]).any(axis=1)
            around = np.flatnonzero(is_near & (labels != side))
            inside = (sides == side) & (labels[found.simplex] == side)
            outside = cells[around].locate(points[inside], reach=0)
            found.simplex[inside], found.reference[inside] = around[outside.simplex], outside[1]
    return _operator(points, weights, _Blocks.around(space, found.simplex, found.reference))
