"""Turn the DOLFINx objects in a case into values that any one rank can use alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from helmfx.formats import gather_mesh
from helmfx.forward.medium.expressions import GatheredExpression
from helmfx.model import MATERIAL_KEYS, Case, DolfinxMesh, Functions, Scatterer, Survey, prefixed
from helmfx.runtime import ufl


def gathered[C: Survey](case: C) -> C:
    """The case with its meshes, Functions and UFL expressions as they are now. Collective."""
    meshes: dict[Any, Any] = {}
    for source in (case.domain.shape, case.inversion.mesh):
        if type(source) is DolfinxMesh and source not in meshes:
            meshes[source] = gather_mesh(source)
    patterns = case.patterns
    if isinstance(patterns, Functions) and any(map(_is_ufl, patterns.functions)):
        functions = [
            GatheredExpression(f"patterns.functions.{number}", each) if _is_ufl(each) else each
            for number, each in enumerate(patterns.functions)
        ]
        patterns = replace(patterns, functions=functions)
    if isinstance(case, Case):
        case = replace(case, scatterers=gathered_parts("scatterer", case.scatterers))
    return replace(
        case,
        domain=replace(case.domain, shape=meshes.get(case.domain.shape, case.domain.shape)),
        inversion=replace(
            case.inversion, mesh=meshes.get(case.inversion.mesh, case.inversion.mesh)
        ),
        patterns=patterns,
        background=gathered_parts("background", case.background),
    )


def gathered_parts(section: str, parts: Sequence[Scatterer]) -> tuple[Scatterer, ...]:
    """The parts of a case's section, with their UFL expressions as they are now. Collective."""
    return tuple(_part(f"{section}.{number}.", part) for number, part in enumerate(parts))


def _part(prefix: str, part: Scatterer) -> Scatterer:
    for key in MATERIAL_KEYS:
        if _is_ufl(given := getattr(part, key)):
            function = GatheredExpression(prefix + key, given)
            value: Any = function if function.constant is None else function.constant
            with prefixed(prefix):
                part = replace(part, **{key: value})
    return part


def _is_ufl(value: object) -> bool:
    return isinstance(value, ufl.core.expr.Expr | ufl.Form)
