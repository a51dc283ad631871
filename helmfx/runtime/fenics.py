"""The FEniCSx stack. The rest of helmfx imports it from here, so that MPI always loads first."""

from helmfx.runtime.mpi import MPI  # noqa: F401 - for the order of loading

# isort: split
import numpy as np

from helmfx.model import InputError
from helmfx.runtime.launch import HOW_TO_INSTALL

__all__ = ["IS_COMPLEX", "PETSc", "SLEPc", "basix", "dolfinx", "ffcx", "ufl"]

_OLDEST = (0, 11)

try:
    import petsc4py

    # PETSc would answer SIGTERM, SIGPIPE and SIGHUP, even under nohup, with a crash report.
    petsc4py.init(["helmfx", "-no_signal_handler"])

    import basix
    import basix.ufl
    import dolfinx
    import dolfinx.fem.petsc
    import ffcx
    import ufl
    from petsc4py import PETSc
    from slepc4py import SLEPc
except ImportError as error:
    raise InputError(
        f"DOLFINx, PETSc or SLEPc does not load ({error}); {HOW_TO_INSTALL}"
    ) from error
except RuntimeError as error:
    raise InputError("PETSc did not start; check PETSC_OPTIONS and any .petscrc file") from error

if tuple(map(int, dolfinx.__version__.split(".")[:2])) < _OLDEST:
    raise InputError(f"DOLFINx {dolfinx.__version__} is older than 0.11; {HOW_TO_INSTALL}")
if np.dtype(PETSc.ScalarType) not in (np.float64, np.complex128):
    raise InputError(
        f"PETSc computes in {np.dtype(PETSc.ScalarType)}, but helmfx needs double precision; use a "
        "real or complex build with doubles (the DOLFINx image: `source dolfinx-real-mode`)"
    )
if not PETSc.Sys.hasExternalPackage("mumps"):
    raise InputError(
        "PETSc was built without MUMPS; configure it with --download-mumps --download-scalapack "
        "(Spack: `petsc+mumps`)"
    )

IS_COMPLEX = np.dtype(PETSc.ScalarType).kind == "c"
