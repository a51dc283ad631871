"""Formats that meshio or gmsh reads for us keep their cells and their tags."""

import gzip
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest
from support.cases import case_of
from support.mesh_files import sizes, write_bar

import helmfx
from helmfx import HelmfxWarning, InputError
from helmfx.formats import describe_file
from helmfx.formats.meshes.reader import describe_mesh
from helmfx.runtime import gmsh_session

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")

NAMED, NUMBERED = ({"steel": 1, "flaw": 1}, {"probe": 1}), ({"3": 1, "4": 1}, {"7": 1})


def groups(facts):
    return sizes(facts["regions"]), sizes(facts["boundaries"])


def converted(path, dimension):
    """By meshio, from Gmsh's file."""
    mesh = meshio.read(write_bar(path.with_name("source.msh"), dimension, mixed=False))
    tags = {"material": mesh.cell_data["gmsh:physical"]}
    meshio.write(path, meshio.Mesh(mesh.points, mesh.cells, cell_data=tags))
    return path


def gmsh_has(library):
    with gmsh_session() as gmsh:
        return library in gmsh.option.getString("General.BuildOptions").split()


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [("unv", NAMED), ("med", NAMED), ("bdf", NUMBERED), ("vtk", NUMBERED), ("msh1", NUMBERED)],
)
def test_prisms_and_hexahedra_of_second_order(tmp_path, suffix, expected):
    """A node in the wrong place would bend an edge."""
    if suffix == "med" and not gmsh_has("Med"):
        pytest.skip("this gmsh was built without MED")
    facts = describe_mesh(write_bar(tmp_path / f"a.{suffix}", 3, order=2))
    assert set(facts["cell_types"]) == {"prism", "hexahedron"}
    assert (facts["order"], facts["curved_volume"]) == (2, pytest.approx(2, abs=1e-5))
    assert groups(facts) == tuple(pytest.approx(each, abs=1e-5) for each in expected)


@pytest.mark.parametrize("suffix", ["vtu", "meshb", "vol.gz"])
def test_tags_that_meshio_wrote(tmp_path, suffix):
    found = groups(describe_mesh(converted(tmp_path / f"a.{suffix}", 3)))
    assert all(one.items() >= other.items() for one, other in zip(found, NUMBERED, strict=True))


@pytest.mark.parametrize("suffix", ["mesh", "bdf"])
def test_text_goes_by_its_content_in_any_encoding(tmp_path, suffix):
    text = write_bar(tmp_path / f"a.{suffix}", 2).read_text().replace("\n", "\r\n")
    (tmp_path / "a.dat").write_bytes(gzip.compress(text.encode("utf-16")))
    assert groups(describe_file(tmp_path / "a.dat")) == NUMBERED


def test_exodus_blocks_and_side_sets(tmp_path):
    points = [[x, y, z] for x in (0.0, 2, 5) for y in (0, 1) for z in (0, 3)]
    first = np.array([[0, 4, 6, 2, 1, 5, 7, 3]])
    path = tmp_path / "a.e"
    meshio.write(path, meshio.Mesh(points, [("hexahedron", first + n) for n in (0, 4)]))
    with netCDF4.Dataset(path, "a") as file:
        file["eb_prop1"][:] = [10, 20]
        file.createDimension("sets", 1)
        file.createDimension("sides", 2)
        file.createVariable("ss_prop1", "i4", "sets")[:] = [7]
        # The left end of the first cell, and the bottom of the second.
        file.createVariable("elem_ss1", "i4", "sides")[:] = [1, 2]
        file.createVariable("side_ss1", "i4", "sides")[:] = [4, 5]
    assert groups(describe_mesh(path)) == ({"10": 6, "20": 9}, {"7": 3 + 3})


DOLFIN = """<?xml version="1.0"?><dolfin><mesh celltype="triangle" dim="2"><vertices size="4">
<vertex index="0" x="0" y="0"/><vertex index="1" x="3" y="0"/><vertex index="2" x="0" y="1"/>
<vertex index="3" x="3" y="2"/></vertices><cells size="2"><triangle index="0" v0="0" v1="1" v2="2"/>
<triangle index="1" v0="1" v1="2" v2="3"/></cells><domains>
<mesh_value_collection type="uint" dim="1" size="1">
<value cell_index="1" local_entity="1" value="7"/></mesh_value_collection></domains>
</mesh></dolfin>"""


def test_dolfin_markers_in_the_file_and_beside_it(tmp_path):
    (tmp_path / "a.xml").write_text(DOLFIN)
    (tmp_path / "a_physical_region.xml").write_text(
        '<dolfin><mesh_function type="uint" dim="2" size="2"><entity index="0" value="1"/>'
        '<entity index="1" value="2"/></mesh_function></dolfin>'
    )
    assert groups(describe_mesh(tmp_path / "a.xml")) == ({"1": 1.5, "2": 3}, {"7": 2})


NASTRAN = "GRID,1,,0.,0.,0.\nGRID,2,,2.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,5,1,2,3\nENDDATA\n"
VTK = "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float\n"
VTK += "0 0 0 2 0 0 0 1 0 2 1 0\nCELLS 1 5\n4 0 1 2 3\nCELL_TYPES 1\n"


def test_the_corners_of_a_vtk_pixel_do_not_go_round(tmp_path):
    (tmp_path / "a.vtk").write_text(VTK + "8\n")
    assert describe_mesh(tmp_path / "a.vtk")["volume"] == 2


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.bdf", "CORD2R,9\n" + NASTRAN.replace("2,,", "2,9,"), "local coordinate system"),
        ("a.bdf", "INCLUDE 'more.bdf'\n" + NASTRAN, "INCLUDE is not followed"),
        ("a.bdf", NASTRAN.replace("ENDD", "CPLSTN3,2,5,1,2,3\nENDD"), "only 1 of its 2 elements"),
        ("a.msh", "(2 2)\n(10 (0 1 4 0))\n(13 (3 1 4 3 2)(\n", "as Ansys Fluent does"),
        ("a.vtp", '<VTKFile type="PolyData" version="1.0">', "Append Datasets"),
        ("a.k", "*KEYWORD\n*NODE\n", "LS-DYNA"),
        ("a.txt", "/PREP7\nNBLOCK,6,SOLID\n", "Ansys archive"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.mphbin", "\0\1", "as .mphtxt"),
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$NodeData\n$EndNodeData\n", "only values"),
    ],
)
def test_a_valid_file_that_is_not_read_is_named_and_not_called_damaged(tmp_path, name, text, cause):
    (path := tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause) as caught:
        describe_file(path)
    assert "damaged" not in str(caught.value).replace(str(path), "")
    with pytest.raises(InputError, match="it is a mesh, not data"):
        helmfx.load_measurements(path)


def test_a_file_without_its_last_line_may_be_cut_short(tmp_path):
    (tmp_path / "a.bdf").write_text(NASTRAN.removesuffix("ENDDATA\n"))
    with pytest.warns(HelmfxWarning, match="lacks its last line"):
        assert describe_mesh(tmp_path / "a.bdf")["volume"] == 1


def test_gmsh_never_runs_such_a_file_as_a_program(tmp_path):
    witness = tmp_path / "ran"
    for suffix in ("unv", "neu", "p3d", "cgns", "wrl", "brep", "igs"):
        (path := tmp_path / f"a.{suffix}").write_text(f'Printf("ran") > "{witness}";\n')
        with pytest.raises((InputError, HelmfxWarning)):
            describe_mesh(path)
    assert not witness.exists()


def test_facets_from_a_second_file_with_other_numbers(tmp_path):
    points = np.array([[0.0, 0], [3, 0], [0, 1]])
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(points, {"triangle": [[0, 1, 2]]}))
    for name, ends in (("b", points[[1, 0]]), ("c", points[[2, 0]]), ("d", 2 * points[:2])):
        lines = meshio.Mesh(ends, {"line": [[0, 1]]}, cell_data={"f": [[7]]})
        meshio.write(tmp_path / f"{name}.xdmf", lines)
    with pytest.warns(HelmfxWarning, match="b.xdmf and c.xdmf all tag"):
        assert not describe_mesh(tmp_path / "a.xdmf")["boundaries"]
    with pytest.raises(InputError, match=r"d\.xdmf: its facets are not those of the mesh"):
        describe_mesh(tmp_path / "a.xdmf", facets=tmp_path / "d.xdmf")
    text = (
        'wavenumber = 1\n[domain]\nmesh = "a.xdmf"\nfacets = "b.xdmf"\n[patterns]\nkind = "cosine"'
    )
    (tmp_path / "case.toml").write_text(f"{text}\ncount = 1\nboundary = 7")
    case = helmfx.load_case(tmp_path / "case.toml", {"forward.order": 1})
    helmfx.save_case(case, tmp_path / "saved.toml")
    assert helmfx.load_case(tmp_path / "saved.toml") == case
    assert groups(describe_file(tmp_path / "a.xdmf", facets=case.domain.shape.facets))[1] == {
        "7": 3
    }


SLOW = [
    pytest.param(s, marks=pytest.mark.slow)
    for s in ["vtu", "vtk", "bdf", "mesh", "exo", "med", "xml", "msh"]
]


@pytest.mark.parametrize("suffix", ["unv", *SLOW])
def test_a_scatterer_is_found_in_a_mesh_of_each_format(tmp_path, suffix):
    path = Path(tmp_path, f"a.{suffix}")
    if suffix in ("vtu", "exo", "xml", "msh"):  # the last is Ansys's
        mesh = meshio.read(write_bar(tmp_path / "source.msh", 2, mixed=False))
        meshio.write(
            path, meshio.Mesh(mesh.points[:, :2], {"triangle": mesh.cells_dict["triangle"]})
        )
    else:
        write_bar(path, 2)
    case = case_of(
        (helmfx.Disk(center=(1.3, 0.5), radius=0.25), 2),
        domain=helmfx.MeshFile(path),
        patterns=helmfx.Fourier(modes=6),
        noise=helmfx.Noise(level=0.001),
        prior=helmfx.Prior(index_min=2, index_max=2),
        forward=helmfx.Forward(tolerance=1e-4),
        inversion=helmfx.Inversion(pixels=900),
    )
    result = helmfx.run(case)
    assert result.status == "ok"
    assert result.summary["overlap"] > 0.8
