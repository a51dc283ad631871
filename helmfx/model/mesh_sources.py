"""Where a user's mesh comes from: a file, or DOLFINx; and the regions in it."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

from helmfx.model.checks import file_path, is_list, label, later, optional, settle, wrong
from helmfx.model.mesh import Mesh


@dataclass(frozen=True)
class MeshFile:
    """A mesh or CAD file, for a `Domain` or as the pixels.

    Attributes:
        path: The file. Its coordinates are in your unit of length.
        allow_geo: Lets a `.geo` file run. It is a program, so allow only one that you trust.
        facets: A second file, whose tagged facets are the mesh's boundaries.
    """

    path: Path
    _: KW_ONLY
    allow_geo: bool = False
    facets: Path | None = later()

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", file_path("mesh", self.path))
        settle(self, facets=optional(file_path))


@dataclass(frozen=True)
class Region:
    """A group of cells in the domain's mesh, as the shape of a `Scatterer`.

    Attributes:
        name: The group's name or tag. "*" stands for all cells, and so suits an index that is
            given on the whole domain.
    """

    name: str | int

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", label("region", self.name))


@dataclass(frozen=True, eq=False)
class DolfinxMesh:
    """A mesh that your program made with DOLFINx, for a `Domain` or as the pixels.

    Both also take a bare `dolfinx.mesh.Mesh`, or the `MeshData` of `dolfinx.io.gmsh`. Each call
    to helmfx reads the mesh anew, so all of the mesh's ranks must make that call.

    Attributes:
        mesh: A `dolfinx.mesh.Mesh` in 2D or 3D, in your unit of length.
        cell_tags: `MeshTags` of cells. Each value becomes a region, for `Region`.
        facet_tags: `MeshTags` of facets. Each value becomes a boundary, for the patterns.
        names: Names for some of the values, as in `{"flaw": 2}`. If cells and facets use the same
            value, give its dimension too, as in `{"flaw": (2, 1), "rim": (1, 1)}`.
    """

    mesh: Any
    cell_tags: Any = None
    facet_tags: Any = None
    names: Mapping[str, int | tuple[int, int]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not _is_dolfinx_mesh(self.mesh):
            raise wrong("mesh", self.mesh, "a dolfinx.mesh.Mesh")
        for key in ("cell_tags", "facet_tags"):
            tags = getattr(self, key)
            if tags is not None and not all(hasattr(tags, n) for n in ("dim", "indices", "values")):
                raise wrong(key, tags, "a dolfinx.mesh.MeshTags")
        needed = 'a dictionary of names and tags, such as {"flaw": 2}'
        if not isinstance(self.names, Mapping) or not all(isinstance(n, str) for n in self.names):
            raise wrong("names", self.names, needed)
        names = {name: _tag(f"names.{name}", tag) for name, tag in self.names.items()}
        object.__setattr__(self, "names", names)


def _tag(key: str, value: Any) -> int | tuple[int, int]:
    parts = value if is_list(value) and len(value) == 2 else [value]
    if not all(isinstance(part, numbers.Real) and float(part).is_integer() for part in parts):
        raise wrong(key, value, "a whole number, or a dimension and a whole number such as (2, 1)")
    return (int(parts[0]), int(parts[1])) if len(parts) == 2 else int(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class GatheredMesh(DolfinxMesh):
    """A `DolfinxMesh` with its `content` on every rank, so that one rank can work on it alone."""

    content: Mesh


type MeshSource = MeshFile | DolfinxMesh

WHOLE_MESH = "*"
"""The name of the region that holds every cell."""


def _is_dolfinx_mesh(value: object) -> bool:
    return all(hasattr(value, name) for name in ("comm", "geometry", "topology"))


def as_mesh_source(value: Any) -> Any:
    """A DOLFINx mesh or `MeshData` as a `DolfinxMesh`; any other value as it is."""
    if _is_dolfinx_mesh(value):
        return DolfinxMesh(value)
    if hasattr(value, "physical_groups"):
        names = {name: tuple(group) for name, group in value.physical_groups.items()}
        return DolfinxMesh(value.mesh, value.cell_tags, value.facet_tags, names)
    return value
