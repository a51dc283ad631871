"""The single disk as one would first write it in DOLFINx, for the benchmarks to compare with."""

from typing import Any

import numpy as np
from scipy import linalg, special

from helmfx.runtime.fenics import PETSc, basix, dolfinx, ufl
from helmfx.runtime.gmsh_state import gmsh_session
from helmfx.runtime.mpi import MPI

CENTER, RADIUS, INDEX, MODES = (-0.2, 0.0), 0.1, 9.0, 16
PATTERNS = 2 * MODES + 1


def background_fields(x: np.ndarray) -> np.ndarray:
    """u0_j for k = q0 = 1 at points with one coordinate a row; one pattern a row."""
    orders = np.arange(MODES + 1)[:, None]
    radial = special.jv(orders, np.hypot(x[0], x[1])) / special.jvp(orders, 1) / np.sqrt(np.pi)
    waves = radial * np.exp(1j * orders * np.arctan2(x[1], x[0]))
    fields = np.stack([waves.imag, waves.real], axis=1).reshape(-1, x.shape[1])[1:]
    fields[0] /= np.sqrt(2)
    return fields


def _curved_mesh(size: float) -> Any:
    """Second-order cells, graded to a fifth of `size` at the scatterer."""
    from dolfinx.io.gmsh import model_to_mesh

    with gmsh_session() as gmsh:
        occ, model = gmsh.model.occ, gmsh.model
        disks = occ.addDisk(0, 0, 0, 1, 1), occ.addDisk(*CENTER, 0, RADIUS, RADIUS)
        pieces, (_, inner) = occ.fragment([(2, disks[0])], [(2, disks[1])])
        occ.synchronize()
        for piece in pieces:
            model.addPhysicalGroup(2, [piece[1]], 2 if piece in inner else 1)
        model.mesh.setSize(model.getEntities(0), size)
        model.mesh.setSize(model.getBoundary(inner, recursive=True), size / 5)
        model.mesh.generate(2)
        model.mesh.setOrder(2)
        return model_to_mesh(model, MPI.COMM_SELF, 0, gdim=2)


def difference_matrix(size: float) -> np.ndarray:
    """V with P2 elements and one MUMPS factorisation."""
    data = _curved_mesh(size)
    space = dolfinx.fem.functionspace(data.mesh, ("Lagrange", 2))
    dx = ufl.Measure("dx", data.mesh, subdomain_data=data.cell_tags)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    contrast = (INDEX - 1) * u * v * dx(2)
    helmholtz = (ufl.inner(ufl.grad(u), ufl.grad(v)) - u * v) * dx - contrast
    matrix, mass = (
        dolfinx.fem.petsc.assemble_matrix(dolfinx.fem.form(form)) for form in (helmholtz, contrast)
    )
    matrix.assemble()
    mass.assemble()
    solver = PETSc.KSP().create(MPI.COMM_SELF)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")
    inside = np.unique(space.dofmap.list[data.cell_tags.find(2)])
    fields = np.zeros((PATTERNS, matrix.getSize()[0]))
    fields[:, inside] = background_fields(space.tabulate_dof_coordinates()[inside].T)
    field, load, scattered = (matrix.createVecRight() for _ in range(3))
    loads = np.empty_like(fields)
    for pattern in range(PATTERNS):
        field.array[:] = fields[pattern]
        mass.mult(field, load)
        solver.solve(load, scattered)
        loads[pattern] = load.array
        fields[pattern] += scattered.array
    return loads @ fields.T


def sensitivities(points: np.ndarray, cells: np.ndarray, order: int) -> np.ndarray:
    """S_m from one assembly of a DG0 vector for each entry of its upper triangle."""
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, geometry, points)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", order))
    constants = dolfinx.fem.functionspace(mesh, ("DG", 0))
    fields = background_fields(space.tabulate_dof_coordinates().T)
    first, second = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
    form = dolfinx.fem.form(first * second * ufl.TestFunction(constants) * ufl.dx)
    matrices, pixel = np.empty((len(cells), PATTERNS, PATTERNS)), mesh.topology.original_cell_index
    for i, j in zip(*np.triu_indices(PATTERNS), strict=True):
        first.x.array[:], second.x.array[:] = fields[i], fields[j]
        matrices[pixel, i, j] = matrices[pixel, j, i] = dolfinx.fem.assemble_vector(form).array
    return matrices


def bounds(V: np.ndarray, matrices: np.ndarray, delta: float, allowed: int) -> np.ndarray:
    """β from one dense eigenproblem for each pixel. V + δI must be positive definite."""
    shifted = V + delta * np.eye(len(V))
    return np.array([1 / linalg.eigvalsh(matrix, shifted)[-1 - allowed] for matrix in matrices])
