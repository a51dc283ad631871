"""Compile UFL forms, once for all ranks and all later runs."""

import errno
import hashlib
import shutil
import sysconfig
from contextlib import suppress
from pathlib import Path
from typing import Any

from helmfx.model import InputError, notice
from helmfx.runtime import (
    CACHE_CURE,
    MPI,
    PETSc,
    basix,
    check_compiler,
    dolfinx,
    ensure_entry,
    ffcx,
    on_root,
    report_progress,
    spare_cache,
    together,
    ufl,
)

# By default FFCx rounds table entries within 1e-6 of 0 or ±1, which would cap the accuracy.
_OPTIONS = {"table_rtol": 1e-15, "table_atol": 1e-15, "scalar_type": PETSc.ScalarType}
_ROOM = 20 * 2**20  # bytes; with less, a compiler that fails has most likely filled the disk


def compile_form(form: Any) -> Any:
    """Compile a form on rank 0, whose cache the other ranks then load from. Collective.

    Where machines do not share the cache, one rank on each compiles again.
    """
    comm = form.ufl_domain().ufl_cargo().comm
    entry = on_root(comm, lambda: _compiled(form))
    with together(comm):
        entry = entry or _compiled(form)
    return dolfinx.fem.form(
        form,
        dtype=PETSc.ScalarType,
        form_compiler_options=dict(_OPTIONS),
        jit_options={"cache_dir": entry},
        jit_comm=MPI.COMM_SELF,
    )


def assemble(compiled: Any, like: Any = None) -> Any:
    """The PETSc matrix of a symmetric form; `like` is one with the same pattern. Collective."""
    matrix = dolfinx.fem.petsc.create_matrix(compiled) if like is None else like.duplicate()
    dolfinx.fem.petsc.assemble_matrix(matrix, compiled)
    matrix.assemble()
    return matrix


def cache_folder() -> Path:
    """Our part of DOLFINx's cache."""
    return dolfinx.jit.get_options()["cache_dir"].absolute() / "helmfx"


def _compiled(form: Any) -> Path:
    """A folder in which FFCx finds the form compiled.

    Each form has its own, since FFCx's lock in a common one outlives a process that is killed.
    """
    usual, name = cache_folder(), _key(form)
    try:
        return _cached(form, usual / name)
    except OSError as error:
        problem = f"cannot write the compilation cache {usual} ({error.strerror or error})"
    try:
        spare = spare_cache() / name
        if not spare.exists():
            notice(f"{problem}, so {spare.parent} is used; {CACHE_CURE}")
        return _cached(form, spare)
    except OSError as error:
        raise InputError(f"{problem}, nor a temporary one ({error}); {CACHE_CURE}") from error


def _key(form: Any) -> str:
    """A digest of all that the compiled code depends on."""
    jit_options = dolfinx.jit.get_options() | {"cache_dir": None, "timeout": None}
    facts = (
        form.signature(),
        [module.__version__ for module in (basix, ffcx, ufl)],
        ffcx.codegeneration.get_signature(),
        sorted(ffcx.get_options(_OPTIONS).items()),
        sorted(jit_options.items()),
        sysconfig.get_config_vars("CFLAGS", "SOABI"),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def _cached(form: Any, entry: Path) -> Path:
    def load(folder: Path) -> None:
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, dict(_OPTIONS), {"cache_dir": folder})

    def is_whole(folder: Path) -> bool:
        """Not so after a cluster has purged some of its files, for instance."""
        if all(any(folder.glob(pattern)) for pattern in ("*.c", "*.cached")):
            with suppress(ImportError):
                load(folder)
                return True
        return False

    def build(folder: Path) -> None:
        report_progress("Compiling forms, once")
        check_compiler()
        try:
            load(folder)
        except Exception as error:
            if shutil.disk_usage(folder).free < _ROOM:
                raise OSError(errno.ENOSPC, "no space left on device") from error
            raise

    ensure_entry(entry, build, is_whole)
    return entry
