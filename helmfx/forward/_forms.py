"""Compile UFL forms, once for all ranks and all later runs."""

from typing import Any

from helmfx.runtime._fenics import dolfinx

# By default FFCx rounds table entries within 1e-6 of 0 or ±1, which would cap the accuracy.
_EXACT_TABLES = {"table_rtol": 1e-15, "table_atol": 1e-15}


def compile_form(form: Any) -> Any:
    """Collective. Rank 0 compiles into DOLFINx's cache, and the other ranks load from there."""
    return dolfinx.fem.form(form, form_compiler_options=_EXACT_TABLES, jit_options={"timeout": 120})


def assemble(compiled: Any) -> Any:
    """The PETSc matrix of a symmetric form. Collective."""
    matrix = dolfinx.fem.petsc.assemble_matrix(compiled)
    matrix.assemble()
    return matrix
