"""The FEniCSx stack. The rest of helmfx imports it from here, so that MPI always loads first."""

from helmfx.runtime._mpi import MPI

# isort: split
import basix
import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from slepc4py import SLEPc

from helmfx.model._errors import InputError

__all__ = ["MPI", "PETSc", "SLEPc", "basix", "dolfinx", "ufl"]

if np.dtype(PETSc.ScalarType) != np.float64:
    raise InputError(
        f"PETSc computes in {np.dtype(PETSc.ScalarType)}, but helmfx needs real doubles; "
        "use a real-scalar build (in the DOLFINx image: `source dolfinx-real-mode`)"
    )
if not PETSc.Sys.hasExternalPackage("mumps"):
    raise InputError("PETSc was built without MUMPS; configure it with --download-mumps")

# PETSc answers SIGTERM and SIGPIPE with a crash report on every rank.
PETSc.Sys.popSignalHandler()
