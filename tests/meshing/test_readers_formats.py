"""Each format gives the mesh and the groups that were written."""

import gzip
import json
import math
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from support.mesh_files import (
    ABAQUS,
    COMSOL,
    GEO,
    curved_volume,
    sizes,
    write_plate,
    write_xdmf,
)

from helmfx.formats.meshes import cad
from helmfx.formats.meshes.reader import describe_mesh, is_mesh_file, read_mesh
from helmfx.model.errors import HelmfxWarning, InputError
from helmfx.runtime.gmsh_state import gmsh_session

pytestmark = pytest.mark.filterwarnings("error::helmfx.model.errors.HelmfxWarning")

PUBLIC = Path(__file__).parents[3] / "shared" / "meshes"
PUBLIC_SIZES = {
    "annulus.msh": (98, 0.7352671039),
    "oriented_squares.msh": (266, 1),
    "quadratic_tri.msh": (119, 0.7756657171),
    "mixedtriquad.msh": (52, 0.3864440765),
    "cylinder_stokes.msh": (293, 48.45047094),
    "quadratic_sphere_tet.msh": (722, 0.5053970589),
    "quadratic_quad.msh": (237, 0.7829582323),
    "square_bin_physnames.msh": (242, 1),
    "mesh-3d-box-innersphere.msh": (577, 1),
    "anisotropy.msh": (8332, 3.141114891),
    "cooks_tri_mesh.xdmf": (104, 1440),
    "modellingDomain2D.mphtxt": (703, 2.5725),
    "2D_CPE3.inp": (180, 323.4633123),
}
needs_public = pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public meshes are not here")


def saved(path, text, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


@needs_public
@pytest.mark.parametrize("name", PUBLIC_SIZES)
def test_public_meshes(name):
    facts = json.loads(json.dumps(describe_mesh(PUBLIC / name)))
    assert (facts["cells"], facts["volume"]) == pytest.approx(PUBLIC_SIZES[name], rel=1e-9)


@needs_public
def test_scikit_fem_boundary_marks():
    found = sizes(describe_mesh(PUBLIC / "cylinder_stokes.msh")["boundaries"])
    expected = {"left": 8, "bottom": 5, "right": 10, "top": 5, "ball": math.pi}
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("version", "binary", "partitions"),
    [(2.2, 0, 0), (2.2, 1, 0), (4.0, 0, 0), (4.1, 0, 0), (4.1, 1, 0), (2.2, 0, 3), (4.1, 1, 3)],
)
def test_gmsh_versions_with_overlapping_groups(tmp_path, version, binary, partitions):
    facts = describe_mesh(write_plate(tmp_path / "a.msh", version, binary, 0.3, partitions))
    assert facts["volume"] == pytest.approx(2)
    assert set(facts["cell_types"]) == {"triangle", "quadrilateral"}
    assert facts["regions"]["whole plate"]["cells"] == facts["cells"] < facts["simplices"]
    assert sizes(facts["regions"]) == {"whole plate": 2, "8": 1}
    assert sizes(facts["boundaries"]) == {"left": 1, "séam": 1}
    assert facts["bounding_box"] == [[0, 0], [2, 1]]


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_binary_gmsh_files_from_meshio(tmp_path, version):
    square = meshio.Mesh([[0.0, 0, 0], [3, 0, 0], [0, 1, 0], [3, 1, 0]], [("quad", [[0, 1, 3, 2]])])
    meshio.gmsh.write(tmp_path / "a.msh", square, version, binary=True)
    assert describe_mesh(tmp_path / "a.msh")["volume"] == pytest.approx(3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_text_formats_go_by_content_in_any_encoding(tmp_path, encoding):
    gmsh, xdmf = write_plate(tmp_path / "a.msh"), write_xdmf(tmp_path / "a.xdmf", "XML")
    for text in (ABAQUS, COMSOL, gmsh.read_text(), xdmf.read_text()):
        clean = describe_mesh(saved(tmp_path / "clean.txt", text))
        path = saved(tmp_path / "windows.dat", text.replace("\n", "\r\n"), encoding)
        assert is_mesh_file(path)
        assert describe_mesh(path) == clean
    assert not is_mesh_file(saved(tmp_path / "v.csv", "1,2\n2,1\n", encoding))


@pytest.mark.parametrize("storage", ["XML", "HDF"])
def test_xdmf_with_mixed_cells(tmp_path, storage):
    facts = describe_mesh(write_xdmf(tmp_path / "a.xdmf", storage))
    assert facts["cell_types"] == {"quadrilateral": 1, "triangle": 2}
    assert (sizes(facts["regions"]), sizes(facts["boundaries"])) == ({"1": 1, "2": 1}, {"5": 1})


def test_xdmf_with_tags_in_grids_of_their_own(tmp_path):
    def item(name, values):
        with h5py.File(tmp_path / "a.h5", "a") as heavy:
            heavy[name] = values
        shape = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/{name}</DataItem>'

    def tags(name, kind, nodes, values):
        return f"""<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
            <Topology TopologyType="{kind}">{item(f"{name}/topology", nodes)}</Topology>
            <Attribute Name="{name}" Center="Cell">{item(f"{name}/tags", values)}</Attribute>
            </Grid>"""

    points = item("x", [[0.0, 0], [1, 0], [0, 1], [2, 2]])
    text = f"""<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain><Grid>
        <Topology TopologyType="Triangle">{item("t", [[0, 1, 2], [1, 2, 3]])}</Topology>
        <Geometry GeometryType="XY">{points}</Geometry></Grid>
        {tags("cells", "Triangle", [[3, 1, 2], [0, 1, 2]], [[6], [4]])}
        {tags("facets", "PolyLine", [[1, 0]], [[4]])}</Domain></Xdmf>"""
    facts = describe_mesh(saved(tmp_path / "a.xdmf", text))
    assert (facts["cells"], sizes(facts["regions"])) == (2, {"4": 0.5, "6": 1.5})
    assert sizes(facts["boundaries"]) == {"4": 1}
    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5: no such file"):
        read_mesh(tmp_path / "a.xdmf")


def test_comsol_entities_and_selections(tmp_path):
    facts = describe_mesh(saved(tmp_path / "a.mphtxt", COMSOL))
    assert sizes(facts["regions"]) == {"1": 1, "2": 1, "Flaw #1": 1}
    assert sizes(facts["boundaries"]) == {"0": 2}


def test_comsol_second_order_nodes(tmp_path):
    nodes = "0 0 0\n2 0 0\n0 2 0\n0 0 2\n1 0 0\n0 1 0\n1.1 1.1 0\n0 0 1\n1 0 1\n0 1 1"
    text = f"0 0 1\n4 Mesh\n4\n3\n10\n0\n{nodes}\n1\n4 tet2\n10\n1\n0 1 2 3 4 5 6 7 8 9\n0\n"
    expected = [[0, 1, 1], [1, 0, 1], [1.1, 1.1, 0], [0, 0, 1], [0, 1, 0], [1, 0, 0]]
    assert np.allclose(read_mesh(saved(tmp_path / "a.mphtxt", text)).edge_points, [expected])


def test_abaqus_sets_and_surfaces(tmp_path):
    facts = describe_mesh(saved(tmp_path / "a.inp", ABAQUS))
    assert (facts["cells"], facts["vertices"]) == (3, 6)
    assert sizes(facts["regions"]) == {"Steel": 1, "Flaw": 1, "Both": 2}
    assert sizes(facts["boundaries"]) == {"Bottom": 2, "Left side": 1, "Rim": 3}


def test_abaqus_instances_are_placed_and_joined(tmp_path):
    # Shifted to [4, 6] × [0, 1] and turned about x = 4, the copy covers [2, 4] × [0, 1].
    copy = "*Instance, name=Copy, part=plate\n4., 0., 0.\n4, .5, 0, 4, .5, 1, 180\n*End Instance\n"
    path = saved(tmp_path / "a.inp", ABAQUS.replace("*End Instance\n", "*End Instance\n" + copy))
    mesh = read_mesh(path)
    assert len(mesh.points) == 10
    (steel,) = (group for group in mesh.regions if group.name == "Copy.Steel")
    assert mesh.centroids()[steel.members].mean(axis=0) == pytest.approx([3.5, 0.5])


def test_abaqus_includes_stay_in_the_folder(tmp_path):
    (tmp_path / "job").mkdir()
    saved(tmp_path / "job" / "mesh.inp", ABAQUS)
    saved(tmp_path / "other.inp", ABAQUS)
    path = tmp_path / "job" / "a.inp"
    assert len(read_mesh(saved(path, "*Include,\n input=mesh.inp")).cells) == 4
    for name in ("../other.inp", "a.inp"):
        with pytest.raises(InputError, match="twice or from outside"):
            read_mesh(saved(path, f"*Include, input={name}"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("AC2D3", "CAX3", "CAX3 is not supported"),
        ("*End Part", "*Elgen\n7, 2\n*End Part", "ELGEN is not supported"),
        ("7, 20, 30, 60", "7, 20, 31, 60", "node 31 is used but not defined"),
        ("99, 7., 7.", "10, 7., 7.", "node 10 is defined twice"),
        (" 7, 9, 2", " 7, 999999999999, 2", "far past the mesh"),
    ],
)
def test_abaqus_faults(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read_mesh(saved(tmp_path / "a.inp", ABAQUS.replace(old, new)))


def test_geo_with_an_include_and_a_part_in_no_group(tmp_path):
    saved(tmp_path / "disk.geo", GEO)
    path = saved(tmp_path / "a.geo", 'Include "disk.geo";\r\nDisk(2) = {5, 0, 0, 1};', "utf-16")
    with pytest.warns(HelmfxWarning, match="1 of its parts"):
        mesh = read_mesh(path, allow_geo=True)
    assert curved_volume(mesh) == pytest.approx(math.pi, rel=1e-4)
    assert [(g.tag, g.name) for g in mesh.regions + mesh.boundaries] == [(3, "plate"), (4, "rim")]


def test_a_program_runs_only_when_allowed(tmp_path, monkeypatch):
    witness = tmp_path / "ran"
    program = f'Printf("ran") > "{witness}";\n{GEO}'
    with pytest.raises(InputError, match="--allow-geo"):
        read_mesh(saved(tmp_path / "a.geo", program))
    for name in ("a.msh", "a.step", "a.inp", "a.txt"):
        with pytest.raises(InputError):
            read_mesh(saved(tmp_path / name, program), allow_geo=True)
    saved(tmp_path / "plate.msh.opt", program)
    read_mesh(write_plate(tmp_path / "plate.msh"))
    saved(tmp_path / "disk.geo.opt", program)
    read_mesh(saved(tmp_path / "disk.geo", GEO), allow_geo=True)
    assert not witness.exists()
    monkeypatch.setattr(cad, "EXAMPLES_FOLDER", tmp_path.resolve())
    read_mesh(tmp_path / "a.geo")
    assert witness.exists()


@pytest.mark.parametrize("name", ["a.geo.original-1", "a.GEO.gz.original-12"])
def test_a_program_that_was_moved_aside_runs_only_when_allowed(tmp_path, name):
    path, witness = tmp_path / name, tmp_path / "ran"
    program = f'Printf("ran") > "{witness}";\n{GEO}'.encode()
    path.write_bytes(gzip.compress(program) if ".gz" in name else program)
    assert is_mesh_file(path)
    with pytest.raises(InputError, match="--allow-geo"):
        read_mesh(path)
    assert not witness.exists()
    assert curved_volume(read_mesh(path, allow_geo=True)) == pytest.approx(math.pi, rel=1e-4)
    assert witness.exists()
    assert not is_mesh_file(path.rename(tmp_path / "a.geo.original-notes"))


@pytest.mark.parametrize("name", ["a.xdmf", "a.node", "a.meshb", "a.lb8.ugrid"])
def test_files_that_were_moved_aside_together(tmp_path, name):
    corners, cells = np.vstack([np.zeros(3), np.eye(3)]), {"tetra": np.int32([[0, 1, 2, 3]])}
    meshio.write_points_cells(tmp_path / name, 6 ** (1 / 3) * corners, cells)
    for path in list(tmp_path.iterdir()):
        path.rename(f"{path}.original-2")
    meshio.write_points_cells(tmp_path / name, corners, cells)  # takes their place
    assert describe_mesh(tmp_path / f"{name}.original-2")["volume"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("program", "cause"),
    [(GEO + "Disk(2) = {;", r"a\.geo.*line 6"), ("Exit;", "stopped early"), ("Sleep 60;", "after")],
)
def test_a_failing_program(tmp_path, monkeypatch, program, cause):
    monkeypatch.setenv("HELMFX_MAX_MESHING_SECONDS", "0.5" if "Sleep" in program else "600")
    with pytest.raises(InputError, match=cause):
        read_mesh(saved(tmp_path / "a.geo", program), allow_geo=True)


@pytest.mark.parametrize("unit", [".MILLI.,.METRE.", "$,.METRE."])
def test_step_solids_are_joined_and_keep_their_unit(tmp_path, unit):
    path = tmp_path / "a.step"
    with gmsh_session() as gmsh:
        gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 1, 1)
        gmsh.model.occ.addCylinder(0, 0, 1, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    assert ".MILLI.,.METRE." in path.read_text()
    mesh = read_mesh(saved(path, path.read_text().replace(".MILLI.,.METRE.", unit)))
    assert curved_volume(mesh) == pytest.approx(3 * math.pi, rel=1e-3)
    assert (len(mesh.regions), len(mesh.boundaries)) == (2, 5)
    with pytest.raises(InputError, match="cannot mesh it"):
        read_mesh(saved(path, path.read_text().replace("MANIFOLD_SOLID_BREP", "")))
