"""Turn the DOLFINx objects in a case into values that any one rank can use alone."""

from dataclasses import replace
from typing import Any

from helmfx.formats import gather_mesh
from helmfx.forward.expressions import GatheredExpression
from helmfx.model import Case, DolfinxMesh, Functions, prefixed
from helmfx.runtime import ufl


def gathered(case: Case) -> Case:
    """The case with its meshes, Functions and UFL expressions as they are now. Collective."""
    meshes: dict[Any, Any] = {}
    for source in (case.domain.shape, case.inversion.mesh):
        if type(source) is DolfinxMesh and source not in meshes:
            meshes[source] = gather_mesh(source)
    scatterers = list(case.scatterers)
    for number, scatterer in enumerate(scatterers):
        if _is_ufl(scatterer.index):
            index = GatheredExpression(f"scatterer.{number}.index", scatterer.index)
            with prefixed(f"scatterer.{number}."):
                scatterers[number] = replace(
                    scatterer, index=index if index.constant is None else index.constant
                )
    patterns = case.patterns
    if isinstance(patterns, Functions) and any(map(_is_ufl, patterns.functions)):
        functions = [
            GatheredExpression(f"patterns.functions.{number}", each) if _is_ufl(each) else each
            for number, each in enumerate(patterns.functions)
        ]
        patterns = replace(patterns, functions=functions)
    return replace(
        case,
        domain=replace(case.domain, shape=meshes.get(case.domain.shape, case.domain.shape)),
        inversion=replace(
            case.inversion, mesh=meshes.get(case.inversion.mesh, case.inversion.mesh)
        ),
        patterns=patterns,
        scatterers=scatterers,
    )


def _is_ufl(value: object) -> bool:
    return isinstance(value, ufl.core.expr.Expr | ufl.Form)
