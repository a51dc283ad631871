"""d(q̃), the number of negative eigenvalues of −(Δ + k²q̃), from SLEPc's inertia of K − k²M."""

from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.forward.experiments.experiment import Support
from helmfx.forward.fem.factors import SPARE_WORKSPACE, use_mumps
from helmfx.forward.fem.meshes import GivenMesh, affordable_order, build_mesh
from helmfx.forward.fem.space import Space
from helmfx.forward.fem.system import Matrices
from helmfx.forward.medium.structure import Structure, pinned_by
from helmfx.meshing import Geometry, Resolution, Scene, Waves, cell_labels, given_mesh
from helmfx.model import Ball, Disk, Floats, InputError, NumericalError, Prior, Region, wrong
from helmfx.runtime import IS_COMPLEX, MPI, Comm, PETSc, SLEPc, from_root, held, on_root, stage

_CLEARANCE = 1.02  # times its radius; a thinner gap would take many cells, and changes little
# Coarse, since only signs count: this gives every count of the exact radial problems in the tests.
_ORDER = {2: 4, 3: 3}
_FINENESS = {2: 0.45, 3: 0.6}


def support_of(prior: Prior, geometry: Geometry) -> Support:
    """Ω0. A disk or ball is centred on the domain's centroid unless the prior says otherwise."""
    if prior.support_region is not None:
        return Region(prior.support_region)
    if prior.support_radius is None:
        if prior.support_center is not None:
            raise InputError("prior.support_center needs prior.support_radius; add it")
        return None
    center = prior.support_center or getattr(geometry.shape, "center", tuple(geometry.centroid))
    if len(center) != geometry.dimension:
        raise wrong("prior.support_center", center, f"a list of {geometry.dimension} numbers")
    return (Disk if len(center) == 2 else Ball)(center=center, radius=prior.support_radius)


def count_negative(
    comm: Comm,
    geometry: Geometry,
    wavenumber: float,
    structure: Structure,
    inside: float,
    support: Support,
    given: GivenMesh | None = None,
    share: float = 1.0,
) -> int:
    """d(q̃) for the index q̃ that is `inside` on the support and q0 elsewhere. Collective.

    Where known structure has a higher index than `inside`, q̃ keeps that. On the support, only the
    `share` of a counts.
    """
    if IS_COMPLEX and comm.size > 1:  # its factorisation is serial; see `_factorise_for_inertia`
        medium = (wavenumber, structure, inside, support, given and GivenMesh(given.cells, None))
        return from_root(comm, lambda: count_negative(MPI.COMM_SELF, geometry, *medium, share))
    dimension = geometry.dimension
    order = affordable_order(geometry, _ORDER[dimension], given)
    scene = on_root(comm, lambda: _scene(geometry, support))
    is_fitted = given is None and not structure.varies
    is_fitted = is_fitted and from_root(comm, lambda: bool(held(scene).parts))
    highest = max(inside, *structure.highest(wavenumber)) / share
    waves = Waves(wavenumber * highest**0.5)
    if is_fitted:
        outside = structure.highest(wavenumber)[-1]
        waves = Waves(wavenumber * outside**0.5, [wavenumber * (inside / share) ** 0.5])

    with stage("inertia", f"Counting negative eigenvalues at k = {wavenumber:g}", inclusive=True):
        resolution = Resolution(dimension, order, _FINENESS[dimension])
        followed = structure.scene if structure.varies else scene
        if given is None:
            mesh = build_mesh(comm, followed, waves, resolution, order)
        else:
            mesh = given_mesh(comm, followed, given.original)
        space = Space(mesh, order)
        points, known = space.quadrature[1], structure.in_space(space, wavenumber)
        q0 = known.index.real
        if isinstance(support, Disk | Ball) and not is_fitted:
            within = support.contains(points.reshape(-1, dimension)).reshape(points.shape[:2])
        else:
            labels = cell_labels(mesh, lambda centers: held(scene).labels(centers))
            within = np.broadcast_to((labels[:, None] >= 0) | (support is None), points.shape[:2])
        index = np.where(within, np.maximum(inside, q0) if structure.varies else inside, q0)
        materials = replace(known, index=index)
        a, b = materials.coefficients
        a = a if share == 1 else np.where(within, share, 1) * a
        return _inertia(Matrices.of(space, a, b, pinned_by(space, materials)), wavenumber, b)


def _scene(geometry: Geometry, support: Support) -> Scene:
    """A scene that follows the support, or an empty one if that nearly meets the boundary."""
    if support is None:
        return Scene(geometry)
    if isinstance(support, Region):
        return Scene(geometry, [support], key="prior.support_region")
    center = np.array([support.center])
    gap = geometry.boundary.patches.locate(center).distance[0]
    if gap < _CLEARANCE * support.radius:
        return Scene(geometry)
    if not geometry.contains(center)[0]:
        raise InputError(
            f"prior.support_center: the support lies outside the domain ({geometry.name}); "
            "move it, or raise prior.support_radius"
        )
    return Scene(geometry, [support], key="prior.support_radius")


def _inertia(matrices: Matrices, wavenumber: float, b: Floats) -> int:
    """Slice the spectrum of (K − k²M(b))u = λM(1)u from below its lowest eigenvalue up to 0.

    By Sylvester's law, the pivots of LDLᵀ at the slice's ends count the eigenvalues below them.
    """
    space, system = matrices.space, matrices.system(wavenumber)
    matrix, mass = system.without_pinned(system.matrix, 1.0), space.mass(1.0)
    highest = space.comm.allreduce(float(np.max(b, initial=0)), MPI.MAX) or 1.0
    for workspace in SPARE_WORKSPACE[1:]:
        solver = SLEPc.EPS().create(space.comm)
        solver.setOptionsPrefix("helmfx_inertia_")
        solver.setOperators(matrix, mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
        solver.setInterval(-2 * wavenumber**2 * highest, 0.0)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
        solver.getST().setType(SLEPc.ST.Type.SINVERT)
        _factorise_for_inertia(solver.getKrylovSchurKSP(), matrix, workspace)
        solver.setFromOptions()
        try:
            solver.setUp()
        except (PETSc.Error, SystemError):  # slepc4py wraps some in the latter
            continue  # SLEPc does not say why MUMPS failed; mostly it lacked workspace
        shifts, inertias = solver.getKrylovSchurInertias()
        solver.destroy()
        return int(inertias[np.argmax(shifts)])
    raise NumericalError(
        f"SLEPc could not count the negative eigenvalues at wavenumber = {wavenumber:g}, even with "
        "more workspace for MUMPS; use more memory, or give prior.negative_eigenvalues"
    )


def _factorise_for_inertia(ksp: Any, matrix: Any, workspace: int) -> None:
    """MUMPS counts pivots only in real arithmetic, so a complex PETSc uses its own serial LDLᵀ.

    That does not pivot, which suits a matrix whose eigenvalues are nearly all positive.
    """
    if IS_COMPLEX:
        ksp.setType("preonly")
        ksp.getPC().setType("cholesky")
        ksp.getPC().setFactorOrdering("nd")
        return
    factor = use_mumps(ksp, matrix, workspace)
    factor.setMumpsIcntl(13, 1)  # ScaLAPACK would hide the last pivots
    factor.setMumpsIcntl(24, 1)  # a zero pivot is counted, not fatal
