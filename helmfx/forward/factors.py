"""One MUMPS LDLᵀ factorisation that serves all patterns."""

from typing import Any

from helmfx.forward.dense import to_numpy, to_petsc
from helmfx.model import Floats, InputError, NumericalError, ResonanceError
from helmfx.runtime import PETSc

_SPARE_WORKSPACE = (40, 150, 600, 2500)  # ICNTL(14), in per cent
_NEEDS_WORKSPACE = {-8, -9, -11, -14, -15, -17, -20}  # values of INFOG(1)
_MINIMUM_DEGREE = 0  # a value of ICNTL(7)
_DIRECT = ("cholesky", "lu", "redundant", "telescope")
_SINGULAR, _OUT_OF_MEMORY = -10, -13


def use_mumps(ksp: Any, matrix: Any, workspace: int = _SPARE_WORKSPACE[0]) -> Any:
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
    """The inverse of K − k²M. Collective.

    PETSc options with the prefix `helmfx_<name>_` override the defaults.
    """

    def __init__(self, matrix: Any, name: str, dimension: int) -> None:
        PETSc.garbage_cleanup(matrix.comm)  # earlier factors
        self.matrix, self.name = matrix, name
        for workspace in _SPARE_WORKSPACE:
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

    def solve(self, loads: Floats) -> Floats:
        """The field for each column of loads."""
        right = to_petsc(self.matrix.comm, loads)
        solution = right.duplicate()
        self.ksp.matSolve(right, solution)
        if self.ksp.getConvergedReason() < 0:
            raise NumericalError(
                f"PETSc did not solve the {self.name} problem (KSP reason "
                f"{self.ksp.getConvergedReason()}); remove any -helmfx_{self.name}_ options"
            )
        return to_numpy(solution)
