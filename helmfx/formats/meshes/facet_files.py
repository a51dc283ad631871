"""Take the boundaries of a mesh from a second file, which holds tagged facets."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from helmfx.formats.failures import ContentError, reading
from helmfx.formats.meshes.contents import Contents, Marks
from helmfx.formats.meshes.xdmf import holds_only_facets, read_xdmf
from helmfx.model import Floats, InputError, notice

_MOST_NEIGHBOURS = 100  # XDMF files in one folder, beyond which none is looked at


def facet_marks(cells: Contents, facets: Contents) -> list[Marks]:
    """The files may number their points differently, so those are matched by their places."""
    blocks = [b for b in facets.joined_blocks() if b.element.shape.dimension == cells.dimension - 1]
    if not blocks or not facets.marks:
        raise ContentError("it holds no tagged facets of the mesh; give the mesh's file first")
    own, other = map(_in_space, (cells.points, facets.points))
    gaps, rows = KDTree(own).query(other)
    # About ten times the rounding of single precision.
    if any(gaps[block.corners].max() > 1e-6 * np.ptp(own, axis=0).max() for block in blocks):
        raise ContentError("its facets are not those of the mesh; export both files from one mesh")
    return [
        Marks(
            marks.tag,
            marks.name,
            faces=tuple(rows[b.corners[np.isin(b.positions, marks.positions)]] for b in blocks),
        )
        for marks in facets.marks
    ]


def marks_beside(path: Path, cells: Contents) -> list[Marks]:
    """Those of the one XDMF file in the same folder that holds only facets of this mesh."""
    has_facets = any(b.element.shape.dimension == cells.dimension - 1 for b in cells.blocks)
    neighbours, found = sorted(set(path.parent.glob("*.xdmf")) - {path}), {}
    for other in () if has_facets or len(neighbours) > _MOST_NEIGHBOURS else neighbours:
        with suppress(InputError), reading(other, "mesh"):
            if holds_only_facets(other, cells.dimension):
                found[other.name] = facet_marks(cells, read_xdmf(other))
    if len(found) > 1:
        notice(f"{path}: {' and '.join(found)} all tag its facets; choose one as domain.facets")
    if len(found) != 1:
        return []
    ((name, marks),) = found.items()
    cells.format += f", with the facets of {name}"
    return marks


def _in_space(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
