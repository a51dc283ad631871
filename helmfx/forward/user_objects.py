"""Turn the DOLFINx objects in a case into values that any one rank can use alone."""

from dataclasses import replace
from typing import Any

from helmfx.formats import gather_mesh
from helmfx.forward.expressions import ExpressionIndex
from helmfx.model import Case, DolfinxMesh, prefixed
from helmfx.runtime import ufl


def gathered(case: Case) -> Case:
    """The case with its meshes, Functions and UFL expressions as they are now. Collective."""
    meshes: dict[Any, Any] = {}
    for source in (case.domain.shape, case.inversion.mesh):
        if type(source) is DolfinxMesh and source not in meshes:
            meshes[source] = gather_mesh(source)
    scatterers = list(case.scatterers)
    for number, scatterer in enumerate(scatterers):
        if isinstance(scatterer.index, ufl.core.expr.Expr):
            with prefixed(f"scatterer.{number}.index: "):
                scatterers[number] = replace(scatterer, index=ExpressionIndex(scatterer.index))
    return replace(
        case,
        domain=replace(case.domain, shape=meshes.get(case.domain.shape, case.domain.shape)),
        inversion=replace(
            case.inversion, mesh=meshes.get(case.inversion.mesh, case.inversion.mesh)
        ),
        scatterers=scatterers,
    )
