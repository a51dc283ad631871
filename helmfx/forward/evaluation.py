"""Quadrature points at which fields are read, and from which loads are built.

The matrix E holds the basis functions at the points. So E·u are a field's values, Eᵀ(w·f) is the
load of f, and Eᵀ diag(w·a) E is the mass matrix of a. Points in one cell share their unknowns, so
E is kept as small dense blocks, whose products are several times quicker than sparse ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from helmfx.forward.dense import applied
from helmfx.forward.space import Space
from helmfx.meshing import facet_patches, on_facet, tabulate
from helmfx.model import Floats, Ints, Mask, Numbers
from helmfx.runtime import PETSc, total

_PATTERN_DEGREE = 4  # more than inside, since the patterns are no polynomials
_CHUNK = 4096  # points at a time; the work then stays in the processor's cache


@dataclass(frozen=True, eq=False)
class _Blocks:
    """E, where block b holds the `table` of the `unknowns[cells[b]]` at the points `slots[b]`.

    The blocks are in the order of their cells. A spare slot has the number −1, and a row of zeros.
    """

    space: Space
    unknowns: Ints
    cells: Ints
    slots: Ints
    table: Floats

    @classmethod
    def around(cls, space: Space, unknowns: Ints, cells: Ints, reference: Floats) -> Self:
        """For points in any order, each at a `reference` point of one of the `cells`."""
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
        return cls(space, unknowns, np.arange(len(counts)).repeat(blocks), slots, table)

    @classmethod
    def in_rows(cls, space: Space, cells: Ints, table: Floats) -> Self:
        """For as many points in each of this rank's `cells`, one cell after another."""
        count, width = len(cells), table.shape[-2]
        table = np.broadcast_to(table, (count, width, space.element.dim))
        slots = np.arange(count * width).reshape(count, width)
        return cls(space, space.cell_unknowns[cells], np.arange(count), slots, table)

    @cached_property
    def selection(self) -> Any:
        """Takes a field to its unknowns in each cell, from whichever ranks own them. Collective."""
        space, count = self.space, self.unknowns.size
        starts, columns = np.arange(count + 1), self.unknowns.ravel()
        return PETSc.Mat().createAIJ(
            ((count, PETSc.DECIDE), (space.owned, space.unknowns)),
            csr=(
                *(each.astype(PETSc.IntType) for each in (starts, columns)),
                np.ones(count, PETSc.ScalarType),
            ),
            comm=space.comm,
        )

    def chunks(self, chosen: Ints) -> Iterator[Ints]:
        step = _CHUNK // self.slots.shape[1] + 1
        return (chosen[start : start + step] for start in range(0, len(chosen), step))

    def integrals(self, weights: Numbers, values: Numbers | None) -> Numbers:
        """Σ w φ_i f_j in each cell; with no `values` f, those of the basis functions φ."""
        weights = np.append(weights, 0)[self.slots]
        size, kind = self.table.shape[2], np.result_type(weights, 0.0 if values is None else values)
        sums = np.zeros(
            (len(self.unknowns), size * (size if values is None else values.shape[1])), kind
        )
        for blocks in self.chunks(np.flatnonzero(weights.any(axis=1))):
            table, cells = self.table[blocks], self.cells[blocks]
            right = table if values is None else values.take(self.slots[blocks], 0)
            parts = _product((weights[blocks, :, None] * table).mT, right).reshape(len(blocks), -1)
            starts = np.flatnonzero(np.diff(cells, prepend=-1, append=-1))
            if len(starts) <= len(blocks):
                ones = np.ones(len(blocks))
                parts = sparse.csr_array((ones, np.arange(len(blocks)), starts)) @ parts
            sums[cells[starts[:-1]]] += parts
        return sums


@dataclass(frozen=True, eq=False)
class EvaluationOperator:
    """This rank's `points` and `weights`, and E. Every method is collective.

    Values have a row for each point, and a `coefficient` a is given at the points too.
    """

    points: Floats
    weights: Floats
    blocks: _Blocks
    _latest: list[tuple[Floats, Any]] = field(default_factory=list, init=False)

    def values(self, fields: Numbers) -> Numbers:
        """Each field at each point."""
        blocks, count = self.blocks, fields.shape[1]
        in_cells = applied(blocks.space.comm, blocks.selection.matMult, fields)
        in_cells = np.ascontiguousarray(in_cells).reshape(*blocks.unknowns.shape, count)
        values = np.empty((len(self.points) + 1, count), in_cells.dtype)  # the last for the spares
        for some in blocks.chunks(np.arange(len(blocks.cells))):
            values[blocks.slots[some]] = _product(blocks.table[some], in_cells[blocks.cells[some]])
        return values[:-1]

    def loads(self, values: Numbers, coefficient: Numbers | float = 1.0) -> Numbers:
        """∫ a f φ for each basis function φ and each column f of `values`."""
        blocks = self.blocks
        sums = blocks.integrals(self.weights * coefficient, values).reshape(-1, values.shape[1])
        return applied(blocks.space.comm, blocks.selection.transposeMatMult, sums)

    def products(self, values: Numbers, coefficient: Numbers) -> Numbers:
        """∫ a f_i f_j for the columns of `values`."""
        weights = self.weights * coefficient
        sums = np.zeros((values.shape[1],) * 2, np.result_type(values, weights))
        for start in range(0, len(values), _CHUNK):
            part = slice(start, start + _CHUNK)
            if weights[part].any():
                sums += _product(values[part].T, weights[part, None] * values[part])
        return total(self.blocks.space.comm, sums)

    def mass(self, coefficient: Floats) -> Any:
        """∫ a u v, with the pattern of the stiffness matrix. Leave it unchanged.

        The latest is kept, since one wavenumber after another asks for the same.
        """
        is_same = bool(self._latest) and np.array_equal(self._latest[0][0], coefficient)
        if not all(self.blocks.space.comm.allgather(is_same)):
            self._latest[:] = [(coefficient.copy(), self._assembled(coefficient))]
        return self._latest[0][1]

    def _assembled(self, coefficient: Floats) -> Any:
        blocks, matrix = self.blocks, self.blocks.space.stiffness.duplicate()
        if len(unknowns := blocks.unknowns.astype(PETSc.IntType)):
            sums = blocks.integrals(self.weights * coefficient, None).astype(PETSc.ScalarType)
            matrix.setValuesRCV(unknowns, unknowns, sums, PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix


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
    blocks = _Blocks.in_rows(space, np.flatnonzero(chosen), tabulate(space.element, reference)[0])
    return _operator(points[chosen], weights[chosen], blocks)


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


def at_points(space: Space, points: Floats, weights: Floats) -> EvaluationOperator:
    """Any points in the domain, whichever ranks hold the cells around them. Collective.

    A point just outside, as under a straight pixel at a curved hole, reads the nearest cell.
    """
    found = space.mesh.all_cells.locate(points, reach=0)
    used, cells = np.unique(found.simplex, return_inverse=True)
    blocks = _Blocks.around(space, space.all_cell_unknowns[used], cells, found.reference)
    return _operator(points, weights, blocks)
