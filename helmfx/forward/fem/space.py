"""Lagrange elements on a distributed mesh, and the matrices K and M."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from helmfx.forward.fem.forms import assemble, compile_form
from helmfx.meshing import CELL_TYPES, DistributedMesh
from helmfx.model import Floats, Ints, Mask
from helmfx.runtime import basix, collect_garbage, dolfinx, ufl


# Describing an element to UFL takes as long as assembling on a small mesh.
@cache
def _element(dimension: int, order: int) -> Any:
    return basix.ufl.element("Lagrange", CELL_TYPES[dimension], order)


@cache
def _quadrature_element(dimension: int, degree: int) -> Any:
    return basix.ufl.quadrature_element(CELL_TYPES[dimension], degree=degree)


class Space:
    """Continuous piecewise polynomials of one order. Creating it and its matrices is collective.

    A set of fields in it is an array with a row for each unknown that this rank owns, and a column
    for each pattern.
    """

    def __init__(self, mesh: DistributedMesh, order: int) -> None:
        self.mesh, self.order, self.comm = mesh, order, mesh.comm
        # The quadrature's degree, which is exact on straight cells.
        self.degree = 2 * order + (2 if mesh.dimension == 2 else 0)
        collect_garbage(self.comm)
        self.functions = dolfinx.fem.functionspace(mesh.mesh, _element(mesh.dimension, order))
        self._dx = ufl.dx(domain=mesh.mesh, metadata={"quadrature_degree": self.degree})
        self._numbering = self.functions.dofmap.index_map
        self.element = self.functions.element.basix_element
        self.owned: int = self._numbering.size_local
        self.unknowns: int = self._numbering.size_global

    @cached_property
    def cell_unknowns(self) -> Ints:
        """The global numbers of the unknowns of each of this rank's cells."""
        local = self.functions.dofmap.list[: len(self.mesh.labels)]
        return self._numbering.local_to_global(local.ravel()).reshape(local.shape)

    @cached_property
    def all_cell_unknowns(self) -> Ints:
        """The global numbers of the unknowns of each of the mesh's `all_cells`."""
        return np.concatenate(self.comm.allgather(self.cell_unknowns))

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats, Floats]:
        """Reference points, and their images and weights in this rank's cells."""
        return self.mesh.cells.quadrature(self.degree)

    @cached_property
    def stiffness(self) -> Any:
        """K = ∫ ∇u·∇v dx."""
        return assemble(self._stiffness_form)

    @cached_property
    def _stiffness_form(self) -> Any:
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        return compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * self._dx)

    @cached_property
    def boundary_mass(self) -> Any:
        """B = ∮ u v ds."""
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        ds = ufl.ds(domain=self.mesh.mesh, metadata={"quadrature_degree": self.degree + 2})
        return assemble(compile_form(ufl.inner(u, v) * ds), like=self.stiffness)

    @cached_property
    def nodes(self) -> Floats:
        """Where this rank's unknowns lie."""
        return self.functions.tabulate_dof_coordinates()[: self.owned, : self.mesh.dimension]

    def touched(self, cells: Mask) -> Mask:
        """Which of this rank's unknowns belong to any of the chosen cells of any rank."""
        marks = dolfinx.la.vector(self._numbering)
        marks.array[:] = 0
        marks.array[self.functions.dofmap.list[: len(cells)][cells]] = 1
        marks.scatter_reverse(dolfinx.la.InsertMode.add)
        return marks.array[: self.owned] > 0

    def mass(self, b: Floats | float) -> Any:
        """M = ∫ b u v dx, for a constant b or its values at the `quadrature` points."""
        return self._assembled(self._mass_form, b)

    def weighted_stiffness(self, a: Floats | float) -> Any:
        """K = ∫ a ∇u·∇v dx, for a constant a or its values at the `quadrature` points."""
        if np.ndim(a) == 0 and np.isclose(a, 1, 1e-15, 0):
            return self.stiffness
        return self._assembled(self._weighted_form, a)

    def _assembled(self, compiled: Any, values: Floats | float) -> Any:
        own = self._coefficient.function_space.dofmap.list[: len(self.mesh.labels)]
        self._coefficient.x.array[own] = values
        return assemble(compiled, like=self.stiffness)

    @cached_property
    def _coefficient(self) -> Any:
        # It is given at the quadrature points, so one compiled form serves every medium.
        element = _quadrature_element(self.mesh.dimension, self.degree)
        return dolfinx.fem.Function(dolfinx.fem.functionspace(self.mesh.mesh, element))

    @cached_property
    def _mass_form(self) -> Any:
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        return compile_form(self._coefficient * ufl.inner(u, v) * self._dx)

    @cached_property
    def _weighted_form(self) -> Any:
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        return compile_form(self._coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * self._dx)
