"""One MUMPS LDLᵀ factorisation that serves all patterns."""

from typing import Any

import numpy as np
from scipy import sparse

from helmfx.forward.fem.dense import applied, to_numpy, to_petsc
from helmfx.model import InputError, Numbers, NumericalError, ResonanceError
from helmfx.runtime import IS_COMPLEX, PETSc

SPARE_WORKSPACE = (40, 150, 600, 2500)  # ICNTL(14), in per cent
_NEEDS_WORKSPACE = {-8, -9, -11, -14, -15, -17, -20}  # values of INFOG(1)
_MINIMUM_DEGREE = 0  # a value of ICNTL(7)
_DIRECT = ("cholesky", "lu", "redundant", "telescope")
_SINGULAR, _OUT_OF_MEMORY = -10, -13


def use_mumps(ksp: Any, matrix: Any, workspace: int = SPARE_WORKSPACE[0]) -> Any:
    """Make a KSP a direct solver for a symmetric, indefinite matrix; returns its factor."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    pc = ksp.getPC()
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    factor = pc.getFactorMatrix()
    factor.setOptionsPrefix(pc.getOptionsPrefix())  # made this early, it would have none
    factor.setMumpsIcntl(14, workspace)
    return factor


class Factors:
    """The inverse of the real, symmetric `matrix`, less i times any `loss`. Collective.

    PETSc options with the prefix `helmfx_<name>_` override the defaults.
    """

    def __init__(self, matrix: Any, name: str, dimension: int, loss: Any = None) -> None:
        PETSc.garbage_cleanup(matrix.comm)  # earlier factors
        self._is_lossy = loss is not None
        if self._is_lossy and IS_COMPLEX:
            matrix.axpy(-1j, loss, matrix.Structure.SUBSET)
        elif self._is_lossy:
            matrix = _as_real_system(matrix, loss)
        self.matrix, self.name = matrix, name
        for workspace in SPARE_WORKSPACE:
            self.ksp = PETSc.KSP().create(matrix.comm)
            self.ksp.setOptionsPrefix(f"helmfx_{name}_")
            factor = use_mumps(self.ksp, matrix, workspace)
            # Ordering is serial. In 2D this one fills in little more than METIS's, and is three
            # times quicker; but its tree is too lopsided for many ranks.
            if dimension == 2 and matrix.comm.size <= 8:
                factor.setMumpsIcntl(7, _MINIMUM_DEGREE)
            status = self._factorise()
            if status not in _NEEDS_WORKSPACE:
                break
        if status == _SINGULAR:
            raise ResonanceError(f"the {name} problem is singular: a resonance; change wavenumber")
        if status < 0:
            cause = "ran out of memory" if status == _OUT_OF_MEMORY else "failed"
            raise NumericalError(
                f"MUMPS {cause} on the {name} problem (INFOG(1) = {status}); "
                "raise forward.tolerance, or use more machines"
            )

    def _factorise(self) -> int:
        """MUMPS's INFOG(1), since PETSc does not raise when a factorisation fails."""
        try:
            self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise InputError(
                f"PETSc refused an option that starts with -helmfx_{self.name}_; check its value"
            ) from error
        pc, prefix = self.ksp.getPC(), f"-helmfx_{self.name}_"
        if self.ksp.getType() == "preonly" and pc.getType() not in _DIRECT:
            raise InputError(
                f"{prefix}pc_type {pc.getType()} is no direct solver; "
                f"add {prefix}ksp_type gmres and {prefix}ksp_rtol 1e-12"
            )
        self.ksp.setUp()
        if pc.getType() in ("cholesky", "lu") and pc.getFactorSolverType() == "mumps":
            return pc.getFactorMatrix().getMumpsInfog(1)
        return 0

    def solve(self, loads: Numbers) -> Numbers:
        """The field for each column of loads."""
        comm, count = self.matrix.comm, loads.shape[1]
        if not self._is_lossy:
            return applied(comm, self._solve, loads)
        if IS_COMPLEX:
            return to_numpy(self._solve(to_petsc(comm, loads)), complex)
        pairs = np.stack([loads.real, -loads.imag], axis=1).reshape(-1, count)
        fields = applied(comm, self._solve, pairs)
        return fields[::2] + 1j * fields[1::2]

    def _solve(self, right: Any) -> Any:
        solution = right.duplicate()
        self.ksp.matSolve(right, solution)
        if self.ksp.getConvergedReason() < 0:
            raise NumericalError(
                f"PETSc did not solve the {self.name} problem (KSP reason "
                f"{self.ksp.getConvergedReason()}); remove any -helmfx_{self.name}_ options"
            )
        return solution


def _as_real_system(A: Any, B: Any) -> Any:
    """(A − iB)(x + iy) = f + ig is the symmetric system [[A, B], [B, −A]]·[x, y] = [f, −g].

    Each x stands beside its y, so that a rank keeps its own unknowns.
    """
    own, count = A.getLocalSize()[0], A.getSize()[0]
    first, second = (sparse.csr_array(M.getValuesCSR()[::-1], (own, count)) for M in (A, B))
    rows = sparse.kron(first, np.diag([1, -1]), "csr") + sparse.kron(second, np.eye(2)[::-1], "csr")
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((2 * own, 2 * count),) * 2, csr=csr, comm=A.comm)
