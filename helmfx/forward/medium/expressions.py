"""Evaluate a user's DOLFINx Function or UFL expression at any points, on any one rank."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

from helmfx.formats import flat_axis
from helmfx.meshing import Simplices, barycentric, lagrange, tabulate
from helmfx.model import Floats, InputError, KeyedFunction, Mesh, prefixed
from helmfx.runtime import MPI, basix, dolfinx, ufl

_BATCH = 8192  # points at which an expression is evaluated in one call
_REAL = "give real values; the imaginary part of an index goes under absorption"
_COMPLEX = f"it is complex; {_REAL}"


class GatheredExpression(KeyedFunction):
    """A scalar UFL expression as a function of position. Creating it is collective; calls are not.

    DOLFINx evaluates an expression only at fixed places in its own cells. So its inputs (Functions,
    their gradients, constants) are copied cell by cell, where they are polynomials. The formula
    around them is then applied at the wanted points, so a jump or a kink in it stays exact.

    Attributes:
        constant: The value of an expression that is made of numbers alone; otherwise None.
    """

    def __init__(self, key: str, expression: Any) -> None:
        self._prefix = f"{key}: "
        with prefixed(self._prefix):
            _check(expression)
            lowered = ufl.algorithms.apply_algebra_lowering.apply_algebra_lowering(expression)
            formula = ufl.algorithms.apply_derivatives.apply_derivatives(lowered)
            inputs = list(dict.fromkeys(_inputs(formula)))
            self._copies = [
                (_Position if isinstance(each, ufl.SpatialCoordinate) else _CellwiseCopy)(each)
                for each in inputs
            ]
            self._formula = _PointwiseFormula(formula, inputs) if inputs else None
            self.constant = None if inputs else _number(formula)

    def __call__(self, x: Floats) -> Floats:
        if self._formula is None:
            return np.full(x.shape[1], self.constant)
        with prefixed(self._prefix):
            return self._formula.at(np.hstack([copy.at(x.T) for copy in self._copies]))


def _check(expression: Any) -> None:
    """Refuse what is not one number at each point of a cell."""
    if isinstance(expression, ufl.Form):
        raise InputError("it is an integral; give its integrand, without dx or ds")
    if (
        expression.ufl_shape
        or expression.ufl_free_indices
        or ufl.algorithms.extract_arguments(expression)
    ):
        raise InputError("the expression is not one number at each point; give a scalar")
    kinds = ufl.classes
    for part in ufl.corealg.traversal.unique_pre_traversal(expression):
        if isinstance(part, kinds.GeometricFacetQuantity | kinds.Restricted | kinds.FacetAvg):
            name = "a side, '+' or '-'," if isinstance(part, kinds.Restricted) else None
            raise InputError(
                f"{name or type(part).__name__} exists only on facets, but the expression is read "
                "in cells; write it with ufl.SpatialCoordinate or a Function instead"
            )
        if isinstance(part, kinds.CellAvg):
            raise InputError(
                "DOLFINx cannot evaluate cell_avg; give a Function of degree 0 instead"
            )


def _number(formula: Any) -> float:
    """The value of a formula that has no inputs. DOLFINx evaluates none without a mesh."""
    try:
        value = complex(formula(()))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise InputError(f"it has no value ({error}); give a real number") from error
    if value.imag:
        raise InputError(_COMPLEX)
    return value.real


def _inputs(expression: Any) -> Iterator[Any]:
    """The parts of an expression that depend on a mesh."""
    kinds = ufl.classes
    if isinstance(
        expression, kinds.Grad | kinds.Coefficient | kinds.Constant | kinds.GeometricQuantity
    ):
        yield expression
    else:
        for operand in expression.ufl_operands:
            yield from _inputs(operand)


def _plane(mesh: Any) -> tuple[int, float] | None:
    """The axis and the value of the coordinate that a flat 2D mesh in 3D keeps fixed. Collective.

    As a domain, such a mesh loses that coordinate.
    """
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 3):
        return None
    points = np.concatenate(mesh.comm.allgather(mesh.geometry.x)).astype(float)
    axis = flat_axis(points)
    return None if axis is None else (axis, float(points[0, axis]))


def _other_dimension(own: int, points: Floats) -> InputError:
    needed = points.shape[1]
    return InputError(f"its mesh is {own}D, but the domain is {needed}D; use a {needed}D mesh")


class _Position:
    """A `SpatialCoordinate`, which needs no cells."""

    def __init__(self, source: Any) -> None:
        domain = ufl.domain.extract_unique_domain(source)
        cpp_mesh, (self._dimension,) = domain.ufl_cargo(), source.ufl_shape
        self._plane = None if cpp_mesh is None else _plane(dolfinx.mesh.Mesh(cpp_mesh, domain))

    def at(self, points: Floats) -> Floats:
        """The points, with all the coordinates that the mesh has."""
        if points.shape[1] == self._dimension:
            return points
        if self._plane is None:
            raise _other_dimension(self._dimension, points)
        return np.insert(points, *self._plane, axis=1)


class _CellwiseCopy:
    """An input's polynomial on each cell of its mesh, on every rank."""

    def __init__(self, source: Any) -> None:
        domain = ufl.domain.extract_unique_domain(source) or source.ufl_domain()
        functions, cpp_mesh = ufl.algorithms.extract_coefficients(source), domain.ufl_cargo()
        if cpp_mesh is None:
            raise InputError("it has no DOLFINx mesh; build it on a dolfinx.mesh.Mesh")
        mesh = dolfinx.mesh.Mesh(cpp_mesh, domain)
        dimension, plane = mesh.topology.dim, _plane(mesh)
        if dimension < 2 or (dimension < mesh.geometry.dim and plane is None):
            raise InputError(
                f"its mesh has {dimension}D cells in {mesh.geometry.dim}D space; use a 2D mesh in "
                "the xy-plane, or a 3D mesh"
            )
        elements = [domain.ufl_coordinate_element(), *(each.ufl_element() for each in functions)]
        if any(element.is_quadrature for element in elements):
            raise InputError(
                "a Function at quadrature points has no other values; project it first"
            )
        simplices = _simplices_of(mesh.basix_cell())
        # On a square or a cube an element has its degree along each axis, and these add up.
        order = max(element.embedded_superdegree for element in elements)
        order *= dimension if len(simplices) > 1 else 1
        nodes = (barycentric(lagrange(dimension, order).points) @ simplices).reshape(-1, dimension)
        owned = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)

        def at_nodes(expression: Any, dtype: Any) -> NDArray[Any]:
            try:
                compiled = dolfinx.fem.Expression(expression, nodes, mesh.comm, dtype=dtype)
            except Exception as error:  # FFCx raises many kinds, and DOLFINx tells all ranks
                raise InputError(
                    f"DOLFINx cannot evaluate its {type(expression).__name__} ({error}); give a "
                    "Function in its place"
                ) from error
            own = compiled.eval(mesh, owned)
            shape = (-1, lagrange(dimension, order).dim, math.prod(expression.ufl_shape))
            return np.concatenate(mesh.comm.allgather(own.reshape(shape)))

        for function in functions:
            function.x.scatter_forward()  # cells at the edge of a rank's share use others' values
        values = at_nodes(source, getattr((*functions, source)[0], "dtype", mesh.geometry.x.dtype))
        if np.any(values.imag):
            raise InputError(_COMPLEX)
        places = at_nodes(ufl.SpatialCoordinate(mesh), mesh.geometry.x.dtype)
        if plane is not None:
            places = np.delete(places, plane[0], axis=-1)
        self._values, self._cells = values.real, Simplices(places.astype(float), dimension, order)

    def at(self, points: Floats) -> Floats:
        """The components at each point. One just outside the mesh reads the nearest cell."""
        if points.shape[1] != self._cells.dimension:
            raise _other_dimension(self._cells.dimension, points)
        found = self._cells.locate(points)
        if np.any(outside := found.distance > self._cells.radii[found.simplex]):
            raise InputError(
                f"its mesh does not cover the point {points[outside][0].tolist()}; use a larger one"
            )
        basis = tabulate(self._cells.element, found.reference)[0]
        return np.einsum("pn,pnc->pc", basis, self._values[found.simplex])


def _simplices_of(cell: Any) -> Floats:
    """The corners of simplices that fill a reference cell."""
    corners = basix.geometry(cell)
    if len(corners) == corners.shape[1] + 1:
        return corners[None]
    pieces = Mesh(corners, Delaunay(corners).simplices)
    return corners[pieces.cells[pieces.volumes() > 0]]


class _PointwiseFormula:
    """A formula of given inputs, compiled for a line of cells that each stand for one point."""

    def __init__(self, formula: Any, inputs: Sequence[Any]) -> None:
        self._line = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, _BATCH)
        self._width = sum(math.prod(each.ufl_shape) for each in inputs)
        space = dolfinx.fem.functionspace(self._line, ("DG", 0, (self._width + 1,)))
        self._inputs = dolfinx.fem.Function(space, dtype=np.float64)
        components = (self._inputs[number] for number in range(self._width))
        stand_ins = {each: _shaped(components, each.ufl_shape) for each in inputs}
        try:
            self._compiled = dolfinx.fem.Expression(
                ufl.replace(formula, stand_ins), np.array([[0.5]]), MPI.COMM_SELF, dtype=np.float64
            )
        except Exception as error:  # FFCx and the C compiler raise many kinds
            raise InputError(
                f"DOLFINx cannot evaluate it as a real number ({error}); {_REAL}"
            ) from error

    def at(self, inputs: Floats) -> Floats:
        """The formula's value for each row of the inputs' components."""
        table = self._inputs.x.array.reshape(_BATCH, -1)
        unknowns, values = self._inputs.function_space.dofmap.list[:, 0], [np.empty(0)]
        for start in range(0, len(inputs), _BATCH):
            batch = inputs[start : start + _BATCH]
            table[unknowns[: len(batch)], : self._width] = batch
            cells = np.arange(len(batch), dtype=np.int32)
            values.append(self._compiled.eval(self._line, cells).ravel())
        return np.concatenate(values)


def _shaped(components: Iterator[Any], shape: Sequence[int]) -> Any:
    """A UFL tensor of the next components."""
    if not shape:
        return next(components)
    return ufl.as_tensor([_shaped(components, shape[1:]) for _ in range(shape[0])])
