"""Write finite element fields for ParaView, with one time step for each source or pattern."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import permutations
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import numpy as np

from helmfx.formats.atomic import check_writable
from helmfx.formats.file_set import FileSet
from helmfx.model import InputError, Ints, Mesh, Numbers
from helmfx.runtime import MPI, Comm, RootOnly, basix, dolfinx, from_root, held, on_root, ufl

_VTX_INDEX = "md.idx"


def check_fields_destination(path: Path) -> None:
    if path.suffix not in (".xdmf", ".bp"):
        raise InputError(f"cannot write fields to {path}; end its name in .xdmf, or .bp for VTX")
    if path.suffix == ".bp" and not dolfinx.has_adios2:
        raise InputError(f"cannot write {path}: DOLFINx lacks ADIOS2 here; end its name in .xdmf")
    if path.suffix == ".bp" and path.is_dir() and not (path / _VTX_INDEX).exists():
        raise InputError(f"cannot write {path}: it is a folder of other files; choose another name")
    if path.suffix == ".xdmf" and _arrays_of(path).exists() and not path.exists():
        raise InputError(
            f"cannot write {path}: its arrays would replace {_arrays_of(path)}; choose another name"
        )
    check_writable(path, is_folder=path.suffix == ".bp")


def write_fields(comm: Comm, functions: Sequence[Any], path: Path) -> None:
    """Write `.xdmf` with its `.h5` file, or a VTX folder `.bp`; whole or not at all. Collective."""
    if path.suffix == ".xdmf":
        linear = _as_linear(comm, functions)
        on_root(comm, lambda: _write_xdmf(*held(linear), path))
        return
    with ExitStack() as stack:
        staging = from_root(
            comm, lambda: stack.enter_context(FileSet.named(path / _VTX_INDEX).replacing())
        )
        frame = functions[0].copy()
        frame.name = "u"
        with dolfinx.io.VTXWriter(frame.function_space.mesh.comm, staging / "u.bp", frame) as file:
            for number, function in enumerate(functions, start=1):
                frame.x.array[:] = function.x.array
                file.write(number)

        def publish() -> None:
            for part in (staging / "u.bp").iterdir():
                part.rename(staging / part.name)
            (staging / "u.bp").rmdir()
            stack.close()

        comm.Barrier()
        on_root(comm, publish)


def _as_linear(comm: Comm, functions: Sequence[Any]) -> RootOnly[tuple[Mesh, Numbers]]:
    """A mesh of straight cells with a vertex at every node, and the fields' values there.

    DOLFINx writes XDMF only for the first and the second order.
    """
    space = functions[0].function_space
    numbering, mesh = space.dofmap.index_map, space.mesh
    dimension, owned = mesh.topology.dim, numbering.size_local
    nodes = space.dofmap.list[: mesh.topology.index_map(dimension).size_local]
    pieces = nodes[:, _pieces(dimension, space.element.basix_element.degree)]
    shares = comm.gather(
        (
            space.tabulate_dof_coordinates()[:owned, :dimension],
            numbering.local_to_global(pieces.ravel()).reshape(-1, dimension + 1),
            np.column_stack([function.x.array[:owned] for function in functions]),
        )
    )
    if shares is None:
        return None
    points, cells, values = map(np.concatenate, zip(*shares, strict=True))
    return Mesh(points, cells), values if values.imag.any() else values.real


def _pieces(dimension: int, order: int) -> Ints:
    """The nodes of the order^dimension simplices in a cell, by Freudenthal's subdivision.

    In the sums of a node's last coordinates, the cell is a part of a grid of cubes. Each path
    along the axes from a cube's lowest corner to its highest spans one piece.
    """
    cell = basix.CellType.triangle if dimension == 2 else basix.CellType.tetrahedron
    even = basix.create_element(
        basix.ElementFamily.P, cell, order, basix.LagrangeVariant.equispaced
    )
    sums = np.rint(order * even.points[:, ::-1].cumsum(axis=1)).astype(int)
    number_at = {tuple(place): number for number, place in enumerate(sums)}
    paths = (
        [tuple(corner + np.isin(range(dimension), axes[:step])) for step in range(dimension + 1)]
        for corner in sums
        for axes in permutations(range(dimension))
    )
    return np.array(
        [[number_at[p] for p in path] for path in paths if set(path) <= number_at.keys()]
    )


def _write_xdmf(mesh: Mesh, values: Numbers, path: Path) -> None:
    cell = "triangle" if mesh.dimension == 2 else "tetrahedron"
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(mesh.dimension,)))
    linear = dolfinx.mesh.create_mesh(MPI.COMM_SELF, mesh.cells, element, mesh.points)
    space = dolfinx.fem.functionspace(linear, ("Lagrange", 1))
    frame = dolfinx.fem.Function(space, name="u", dtype=values.dtype)
    vertices = linear.geometry.input_global_indices[linear.geometry.dofmaps[0]]
    with FileSet.named(path).replacing() as staging:
        written = staging / _arrays_of(path).with_suffix(".xdmf").name  # DOLFINx names both alike
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, written, "w") as file:
            file.write_mesh(linear)
            for number, column in enumerate(values.T, start=1):
                frame.x.array[space.dofmap.list] = column[vertices]
                file.write_function(frame, number)
        _spell_out_includes(written)
        written.rename(staging / path.name)


def _arrays_of(path: Path) -> Path:
    """The `.h5` file of an XDMF file, with the characters escaped that a reference cannot hold.

    Readers split a reference at ":" and at "|", and strip the space around it.
    """
    stem = re.sub(r"[:|]|^\s", lambda found: quote(found[0]), path.stem)
    return path.with_name(f"{stem}.h5")


def _spell_out_includes(path: Path) -> None:
    """Give each step the mesh's own lines. DOLFINx's XInclude crashes VTK's XDMF 2 reader."""
    tree = ElementTree.parse(path)
    (domain,) = tree.getroot()
    mesh, steps = domain
    domain.remove(mesh)
    for step in steps:
        step[:1] = mesh
    tree.write(path, xml_declaration=True)
