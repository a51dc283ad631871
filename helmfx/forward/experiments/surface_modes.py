"""The lowest Laplace–Beltrami modes of a boundary. Serial, since a boundary is small."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from helmfx.forward.fem.factors import use_mumps
from helmfx.forward.fem.forms import assemble, compile_form
from helmfx.meshing import (
    PatchSurface,
    Simplices,
    Sizing,
    create_mesh,
    facets_on,
    merge_points,
    number_nodes,
)
from helmfx.model import ConvergenceError, Floats, Ints, SurfaceModes
from helmfx.runtime import IS_COMPLEX, MPI, SLEPc, dolfinx, ufl

_SPARE_MODES = 12  # so that an eigenspace that `count` cuts through is found whole


def surface_modes(surface: PatchSurface, count: int) -> SurfaceModes:
    """The first `count` solutions of −Δ_Γ g = λg, orthonormal, with free edges if it is open."""
    dimension = surface.patches.dimension
    extent = float(surface.patches.volumes().sum()) ** (1 / dimension)
    # Dozens of quadratic facets for each mode, so that the last is resolved as well as the first.
    cells = 800 + 20 * count if dimension == 1 else 1000 + 30 * count
    facets = facets_on(surface, Sizing(extent / cells ** (1 / dimension) * dimension), order=2)
    corners = merge_points(facets.vertices.reshape(-1, dimension + 1))[1]
    points, nodes = number_nodes(corners.reshape(len(facets), -1), facets.nodes, order=2)
    eigenvalues, modes = _eigenpairs(points, nodes, count + _SPARE_MODES, extent)
    modes = _fix_bases(eigenvalues * extent**2, modes, (points - points.mean(axis=0)) / extent)
    return SurfaceModes(points, nodes, modes[:, :count])


def facets_of_modes(modes: SurfaceModes) -> Simplices:
    return Simplices(modes.points[modes.facets], modes.points.shape[1] - 1, 2)


def _eigenpairs(points: Floats, nodes: Ints, count: int, extent: float) -> tuple[Floats, Floats]:
    mesh = create_mesh(MPI.COMM_SELF, points, nodes, points.shape[1] - 1, order=2)
    space = dolfinx.fem.functionspace(mesh, ("Lagrange", 2))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    dx = ufl.dx(metadata={"quadrature_degree": 6})
    stiffness = assemble(compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * dx))
    mass = assemble(compile_form(ufl.inner(u, v) * dx))

    solver = SLEPc.EPS().create(MPI.COMM_SELF)
    solver.setOptionsPrefix("helmfx_surface_")
    solver.setOperators(stiffness, mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    solver.setDimensions(nev=count, ncv=3 * count)
    solver.setTolerances(tol=1e-13)
    solver.setTarget(-1 / extent**2)
    solver.getST().setType(SLEPc.ST.Type.SINVERT)
    use_mumps(solver.getST().getKSP(), stiffness)
    solver.setFromOptions()
    solver.solve()
    if solver.getConverged() < count:
        raise ConvergenceError("SLEPc found too few surface modes; lower patterns.count")

    unknown_of = np.empty(len(points), dtype=np.int64)
    unknown_of[mesh.geometry.input_global_indices[mesh.geometry.dofmaps[0]]] = space.dofmap.list
    vector, eigenvalues, modes = mass.createVecRight(), [], []
    for number in range(count):
        eigenvalues.append(solver.getEigenpair(number, vector).real)
        modes.append(vector.array[unknown_of])
    if IS_COMPLEX:
        return _real_eigenpairs(stiffness, mass, np.array(modes).T, unknown_of)
    return np.array(eigenvalues), np.array(modes).T


def _real_eigenpairs(
    stiffness: Any, mass: Any, modes: NDArray[Any], unknown_of: Ints
) -> tuple[Floats, Floats]:
    """Real modes in place of complex ones, by Rayleigh–Ritz on their real and imaginary parts.

    A complex SLEPc mixes the modes of one eigenvalue with complex factors.
    """
    K, M = (
        sparse.csr_array(each.getValuesCSR()[::-1]).real[unknown_of][:, unknown_of]
        for each in (stiffness, mass)
    )
    basis = linalg.orth(np.hstack([modes.real, modes.imag]), rcond=1e-6)
    eigenvalues, mixtures = linalg.eigh(basis.T @ K @ basis, basis.T @ M @ basis)
    return eigenvalues[: modes.shape[1]], basis @ mixtures[:, : modes.shape[1]]


def _fix_bases(eigenvalues: Floats, modes: Floats, points: Floats) -> Floats:
    """Choose each eigenspace's basis by fixed probes, so that rounding does not choose it."""
    random = np.random.default_rng(0)
    directions = random.normal(scale=8, size=(points.shape[1], len(eigenvalues)))
    probes = np.cos(points @ directions + random.uniform(0, np.pi, len(eigenvalues)))
    probes[:, 0] = 1  # makes the constant mode positive
    starts = np.flatnonzero(np.diff(eigenvalues) > 1e-6 * (1 + eigenvalues[1:])) + 1
    blocks = []
    for block in np.split(modes, starts, axis=1):
        rotation, triangle = np.linalg.qr(block.T @ probes[:, : block.shape[1]])
        blocks.append(block @ rotation * np.where(triangle.diagonal() < 0, -1, 1))
    return np.hstack(blocks)
