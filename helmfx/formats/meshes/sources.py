"""The mesh behind a case's file or DOLFINx object."""

from helmfx.formats.case_tables import PYTHON_MESH
from helmfx.model import GatheredMesh, InputError, Mesh, MeshFile, MeshSource


def read_source(source: MeshSource) -> Mesh:
    """Serial. A DOLFINx mesh must have been gathered before."""
    if isinstance(source, GatheredMesh):
        return source.content
    assert isinstance(source, MeshFile)
    if source.path.name == PYTHON_MESH:
        raise InputError("a case file cannot hold a DOLFINx mesh, so give it again in Python")
    from helmfx.formats.meshes.reader import read_mesh  # loads all readers, which few cases need

    return read_mesh(source.path, allow_geo=source.allow_geo, facets=source.facets)


def source_name(source: MeshSource) -> str:
    """What messages call the mesh."""
    return str(source.path) if isinstance(source, MeshFile) else "the DOLFINx mesh"
