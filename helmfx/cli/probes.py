"""The checks behind `helmfx doctor`, each for a process of its own: `python -m … NAME`.

A probe prints its findings as lines of JSON, or fails as a command does.
"""

import importlib
import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

from threadpoolctl import threadpool_info

from helmfx.cli.failure import fail
from helmfx.model import InputError, NumericalError
from helmfx.runtime import CACHE_CURE, check_compiler, check_one_job, launched_rank, spare_cache

_STALE_SECONDS = 600  # a choice, meant to outlast a compilation that is still running
_H5PY_CURE = "reinstall it with `pip install --force-reinstall --no-deps h5py`"


def _report(name: str, text: str, verdict: str = "ok") -> None:
    if launched_rank() == 0:
        print(json.dumps([name, verdict, text]), flush=True)


def packages() -> None:
    versions = []
    for name in ("numpy", "scipy", "cvxpy", "clarabel", "matplotlib"):
        try:
            versions.append(f"{name} {importlib.import_module(name).__version__}")
        except Exception as error:
            raise InputError(f"{name} does not load ({error}); reinstall it") from error
    solvers = ", ".join(sys.modules["cvxpy"].installed_solvers()).lower()
    libraries = (each for each in threadpool_info() if each["user_api"] == "blas")
    blas = ", ".join(sorted({f"{each['internal_api']} {each['version']}" for each in libraries}))
    _report("packages", f"{', '.join(versions)}; BLAS: {blas or '?'}; CVXPY's solvers: {solvers}")


def gmsh() -> None:
    from helmfx.runtime import gmsh_session

    with gmsh_session() as session:
        _report("gmsh", session.__version__)


def compiler() -> None:
    _report("compiler", check_compiler())


def h5py() -> None:
    """Without DOLFINx loaded, as in the child process that reads HDF5 files."""
    try:
        with warnings.catch_warnings(action="ignore"):
            from h5py import version
    except Exception as error:
        raise InputError(f"h5py does not load ({error}); {_H5PY_CURE}") from error
    built, loaded = version.hdf5_built_version_tuple, version.hdf5_version_tuple
    if built[:2] != loaded[:2]:
        raise InputError(
            f"h5py was built for HDF5 {'.'.join(map(str, built))} but loads "
            f"{'.'.join(map(str, loaded))}, so HDF5 and MATLAB 7.3 files may not read; {_H5PY_CURE}"
        )
    _report("h5py", f"{version.version} with HDF5 {version.hdf5_version}")


def stack() -> None:
    from helmfx.forward import cache_folder
    from helmfx.runtime import IS_COMPLEX, MPI, PETSc, SLEPc, dolfinx

    petsc, slepc = (".".join(map(str, each.Sys.getVersion())) for each in (PETSc, SLEPc))
    scalars = "complex" if IS_COMPLEX else "real"
    vendor, release = MPI.get_vendor()
    _report(
        "stack",
        f"DOLFINx {dolfinx.__version__}, PETSc {petsc} ({scalars}, with MUMPS), SLEPc {slepc}, "
        f"{vendor} {'.'.join(map(str, release))}",
    )
    _cache(cache_folder())
    _locks(cache_folder().parent)


def _cache(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"?")
    except OSError as error:
        text = f"cannot write {folder} ({error.strerror}), so {spare_cache()} is used; {CACHE_CURE}"
        _report("cache", text, "warning")
    else:
        _report("cache", str(folder))


def _locks(folder: Path) -> None:
    """FFCx takes a C file without its `.cached` mark to mean that someone is compiling it."""
    stale = [
        file
        for file in sorted(folder.glob("libffcx_*.c"))
        if not file.with_suffix(".c.cached").exists()
        and time.time() - file.stat().st_mtime > _STALE_SECONDS
    ]
    if stale:
        text = "a killed compilation left a stale lock, which stops other DOLFINx programs "
        _report("locks", f"{text}but not helmfx; run: rm {' '.join(map(str, stale))}", "warning")


def ranks() -> None:
    from helmfx.runtime import MPI

    _report("ranks", str(MPI.COMM_WORLD.size), "ok" if MPI.COMM_WORLD.size == 2 else "FAILED")


def solve() -> None:
    """The constant pattern on the empty unit disk, for which F = −J₀(k) / (k J₁(k))."""
    from helmfx.runtime import MPI

    check_one_job(MPI.COMM_WORLD.size)
    from scipy.special import j0, j1

    from helmfx.formats import load_case
    from helmfx.workflows import measurement_matrix, negative_eigenvalues

    warnings.simplefilter("ignore")
    settings = {"patterns.modes": 1, "forward.tolerance": 1e-7, "scatterer": []}
    case = load_case("single-disk", settings | {"forward.background": "fem"})
    error = abs(measurement_matrix(case)[0, 0] * j1(1) / j0(1) + 1)
    (count,) = negative_eigenvalues(case)
    text = f"error {error:.0e} against Bessel functions, d = {count}, ranks: {MPI.COMM_WORLD.size}"
    if not error < 1e-5 or count != 1:
        raise NumericalError(f"wrong result ({text}); reinstall DOLFINx, PETSc and SLEPc together")
    _report("solve", text)


if __name__ == "__main__":
    _PROBES = (packages, gmsh, compiler, h5py, stack, ranks, solve)
    try:
        {probe.__name__: probe for probe in _PROBES}[sys.argv[1]]()
    except Exception as failure:
        fail(failure)
