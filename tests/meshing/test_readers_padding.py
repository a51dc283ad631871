"""Prisms of 15 nodes and pyramids of 13, in the formats in which meshio refuses them."""

import h5py
import numpy as np
import pytest
from support.forks import run_forked

from helmfx import InputError
from helmfx.formats.meshes import libraries
from helmfx.formats.meshes.reader import describe_mesh

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")

# A unit cube, with a pyramid on its top and a prism at its side. A node is named by its corners.
CORNERS = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
CORNERS += [(0.5, 0.5, 2), (2, 0, 0), (2, 0, 1)]
CELLS = {
    "pyramid": "4 5 6 7 8 45 56 67 47 48 58 68 78",
    "hexahedron": "0 1 2 3 4 5 6 7 01 12 23 03 04 15 26 37 45 56 67 47",
    "prism": "1 9 2 5 a 6 19 29 12 15 9a 26 5a 6a 56",
}
NODES = sorted({node for cell in CELLS.values() for node in cell.split()})
POINTS = np.array([np.mean([CORNERS[int(c, 16)] for c in node], axis=0) for node in NODES])
POINTS[NODES.index("9a"), 0] += 0.15
# That edge bulges by 0.15 × 2/3 on average, and the prism's triangles have the height 1.
VOLUMES = {"pyramid": 1 / 3, "hexahedron": 1, "prism": 1 / 2 + 0.05}


def numbers(shape):
    return [str(NODES.index(node) + 1) for node in CELLS[shape].split()]


def node_rows(layout):
    return "".join(layout.format(n, *point) + "\n" for n, point in enumerate(POINTS, 1))


def netgen(path, shapes):
    rows = [f"  {n} {len(numbers(s))} {' '.join(numbers(s))}\n" for n, s in enumerate(shapes, 1)]
    cells = f"# matnr np p1\nvolumeelements\n{len(rows)}\n{'# a comment\n'.join(rows)}"
    points = f"points\n{len(POINTS)}\n{node_rows('{1} {2} {3}')}"
    path.write_text(f"mesh3d\ndimension\n3\n{cells}{points}endmesh\n")


def nastran(path, shapes, is_free=False):
    """Gmsh does not know CPYRA."""
    text = node_rows("GRID,{},,{},{},{}")
    for tag, shape in enumerate(shapes, 1):
        name = {"pyramid": "CPYRA", "hexahedron": "CHEXA", "prism": "CPENTA"}[shape]
        fields = [str(tag), str(tag), *numbers(shape)]
        lines = ["".join(f"{f:>8}" for f in fields[n : n + 8]) for n in range(0, len(fields), 8)]
        text += ",".join([name, *fields]) if is_free else f"{name:8}" + "+1\n+1      ".join(lines)
        text += "\n"
    path.write_text(text + "ENDDATA\n")


def free_nastran(path, shapes):
    nastran(path, shapes, is_free=True)


def permas(path, shapes):
    names = {"hexahedron": "HEXE20", "prism": "PENTA15"}
    cells = "".join(f"$ELEMENT TYPE={names[s]}\n1 {' '.join(numbers(s))}\n" for s in shapes)
    path.write_text(f"$COOR\n{node_rows('{} {} {} {}')}{cells}$FIN\n")


def kratos(path, shapes):
    names = {"hexahedron": "Hexahedra3D20", "pyramid": "Element3D13N"}
    rows = (
        f"Begin Elements {names[s]}\n 1 0 {' '.join(numbers(s))}\nEnd Elements\n" for s in shapes
    )
    path.write_text(f"Begin Nodes\n{node_rows('{} {} {} {}')}End Nodes\n{''.join(rows)}")


def hmf(path, shapes):
    names = {"pyramid": "Pyramid_13", "hexahedron": "Hexahedron_20", "prism": "Wedge_15"}
    with h5py.File(path, "w") as file:
        file.attrs.update(type="hmf", version="0.1-alpha")
        grid = file.create_group("domain/grid")
        grid.create_dataset("Geometry", data=POINTS).attrs["GeometryType"] = "XYZ"
        for place, shape in enumerate(shapes):
            nodes = grid.create_dataset(
                f"Topology{place}", data=np.array([numbers(shape)], int) - 1
            )
            nodes.attrs["TopologyType"] = names[shape]


FILES = [
    ("a.vol", netgen, list(CELLS)),
    ("a.bdf", nastran, list(CELLS)),
    ("b.bdf", free_nastran, list(CELLS)),
    ("a.dato", permas, ["prism", "hexahedron"]),
    ("a.mdpa", kratos, ["hexahedron", "pyramid"]),
    ("a.hmf", hmf, list(CELLS)),
]


@pytest.mark.parametrize(("name", "write", "shapes"), FILES, ids=[name for name, *_ in FILES])
def test_cells_keep_their_shapes_curves_and_tags(tmp_path, monkeypatch, name, write, shapes):
    monkeypatch.setattr(libraries, "run_script", run_forked)
    write(tmp_path / name, shapes)
    facts, volumes = describe_mesh(tmp_path / name), [VOLUMES[shape] for shape in shapes]
    assert (facts["cell_types"], facts["order"]) == (dict.fromkeys(shapes, 1), 2)
    assert facts["curved_volume"] == pytest.approx(sum(volumes), rel=1e-3)
    if name.endswith(("vol", "bdf")):
        regions = [facts["regions"][tag]["curved_size"] for tag in "123"]
        assert regions == pytest.approx(volumes, rel=1e-3)


def test_a_prism_that_lacks_two_nodes_is_no_pyramid(tmp_path):
    free_nastran(path := tmp_path / "a.bdf", ["pyramid", "prism"])
    path.write_text(path.read_text().replace(",".join(["", *numbers("prism")[-2:]]) + "\n", "\n"))
    with pytest.raises(InputError, match="could read no cells"):
        describe_mesh(path)
