"""What a mesh file declares is used: its pieces, units, signs and numbers of sides."""

from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import quick
from support.forks import run_forked
from support.mesh_files import sizes

from helmfx import HelmfxWarning, InputError
from helmfx.formats.meshes import libraries
from helmfx.formats.meshes.reader import describe_mesh, read_mesh
from helmfx.runtime import gmsh_session

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
PIECES, METRE = ((INPUTS / name).read_text() for name in ("pieces.vtu", "metre.step"))


@pytest.fixture
def forked(monkeypatch):
    monkeypatch.setattr(libraries, "run_script", run_forked)


def described(path, text):
    path.write_text(text)
    return describe_mesh(path)


def test_pieces_are_joined():
    facts = describe_mesh(INPUTS / "pieces.vtu")
    assert (facts["cells"], facts["vertices"], facts["volume"]) == (2, 4, pytest.approx(3))
    assert sizes(facts["regions"]) == {"1": 1.5, "2": 1.5}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('NumberOfCells="1"', 'NumberOfCells="2"', "has 1 of its 2 cells"),
        ('NumberOfPoints="3"', 'NumberOfPoints="4"', "has 3 of its 4 points"),
        (">0 1 2<", ">0 1 5<", "node that is not defined"),
        (">0 1 2<", ">0 1<", "does not list the nodes"),
        ("material", "alloy", "only some of its pieces have alloy"),
        (">5<", ">6<", "VTK type 6"),
    ],
)
def test_a_piece_that_is_not_as_declared(tmp_path, forked, old, new, cause):
    with pytest.raises(InputError, match=cause):
        described(tmp_path / "a.vtu", PIECES.replace(old, new, 1))


@pytest.mark.parametrize("mode", ["ascii", "binary", "appended", "raw", "raw packed"])
def test_pieces_with_ghost_cells_that_vtk_wrote(tmp_path, forked, mode):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkImagingCore import vtkRTAnalyticSource

    source, voxels = vtkRTAnalyticSource(), vtkAppendFilter()
    source.SetWholeExtent(0, 6, 0, 2, 0, 1)
    voxels.SetInputConnection(source.GetOutputPort())
    writer = xml.vtkXMLUnstructuredGridWriter()
    writer.SetInputConnection(voxels.GetOutputPort())
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetNumberOfPieces(3)
    writer.SetGhostLevel(1)
    writer.SetDataMode({"ascii": 0, "binary": 1}.get(mode, 2))
    writer.SetEncodeAppendedData("raw" not in mode)
    writer.SetCompressorType(mode != "raw")
    writer.Write()
    content = (tmp_path / "a.vtu").read_bytes()
    assert content.count(b"<Piece") == 3 and b"vtkGhostType" in content
    facts = describe_mesh(tmp_path / "a.vtu")
    assert (facts["cells"], facts["vertices"], facts["volume"]) == (12, 42, pytest.approx(12))


@pytest.mark.parametrize("form", ["vtu", "4.2", "4.2 binary", "5.1", "5.1 binary"])
@pytest.mark.parametrize(
    ("cell", "volume"),
    [("Pixel", 1), ("Voxel", 1), ("QuadraticWedge", 1 / 2), ("QuadraticPyramid", 1 / 3)],
)
def test_cells_that_meshio_refuses_keep_their_tags(tmp_path, forked, form, cell, volume):
    model = pytest.importorskip("vtkmodules.vtkCommonDataModel")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    reference, grid, points = (
        getattr(model, f"vtk{cell}")(),
        model.vtkUnstructuredGrid(),
        vtkPoints(),
    )
    places = np.reshape(reference.GetParametricCoords(), (-1, 3))
    if cell == "QuadraticPyramid":  # whose reference cell is a collapsed cube
        places[9:] = (places[:4] + places[4]) / 2
    points.SetData(numpy_to_vtk(places))
    grid.SetPoints(points)
    grid.InsertNextCell(reference.GetCellType(), len(places), range(len(places)))
    grid.GetCellData().SetScalars(numpy_to_vtk(np.int32([7])))
    writer = vtkXMLUnstructuredGridWriter() if form == "vtu" else vtkUnstructuredGridWriter()
    if form != "vtu":
        writer.SetFileVersion(int(form[0] + form[2]))
        writer.SetFileType(1 + ("binary" in form))
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "mesh"))
    writer.Write()
    facts = describe_mesh(tmp_path / "mesh")
    assert facts["regions"]["7"]["curved_size"] == pytest.approx(volume)
    assert facts["order"] == 1 + ("Quadratic" in cell)


def test_legacy_vtk_polygons_keep_their_tags_and_their_count(tmp_path, forked):
    text = "# vtk DataFile Version 2.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 5 float\n"
    text += "0 0 0 2 0 0 2 1 0 0 1 0 3 0 0\nCELLS 2 9\n4 0 1 2 3\n3 1 4 2\nCELL_TYPES 2\n7 7\n"
    tags = "CELL_DATA 2\nSCALARS material int\nLOOKUP_TABLE default\n4 5\n"
    assert sizes(described(tmp_path / "a.vtk", text + tags)["regions"]) == {"4": 2, "5": 0.5}
    ghosts = "SCALARS vtkGhostType unsigned_char\nLOOKUP_TABLE default\n0 0\n"
    assert described(tmp_path / "a.vtk", text + tags + ghosts)["volume"] == 2.5
    with pytest.raises(InputError, match="CELL_TYPES lacks its 2 numbers"):
        described(tmp_path / "a.vtk", text.removesuffix("7\n"))


def test_exodus_numbers_the_edges_of_a_triangle_in_space_from_3():
    boundaries = sizes(describe_mesh(INPUTS / "tri3d.e")["boundaries"])
    assert boundaries == {"bottom": 3, "right": 1, "top": 3, "left": 1}


def exodus(path, kind, points, sides, declared=1):
    """One cell, with a side set for each of the `sides`, which is also its tag."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:

        def add(name, values, dtype="i4"):
            axes = [file.createDimension(f"{name}{i}", n) for i, n in enumerate(np.shape(values))]
            file.createVariable(name, dtype, axes)[:] = values

        file.createDimension("num_elem", declared)
        add("coord", np.transpose(points), "f8")
        add("connect1", [np.arange(len(points)) + 1])
        file["connect1"].elem_type = kind
        add("ss_prop1", sides)
        for place, side in enumerate(sides, 1):
            add(f"elem_ss{place}", [1])
            add(f"side_ss{place}", [side])
    return path


FLAT = np.array([[0, 0], [4, 0], [4, 3], [0, 3]])
IN_SPACE = np.pad(FLAT, ((0, 0), (0, 1)))


@pytest.mark.parametrize(
    ("kind", "points", "lengths"),
    [
        ("TRI3", FLAT[:3], {1: 4, 2: 3, 3: 5}),
        ("tri", IN_SPACE[:3], {3: 4}),
        ("TRISHELL3", IN_SPACE[:3], {3: 4, 4: 3, 5: 5}),
        ("QUAD4", IN_SPACE, {1: 4, 4: 3}),
        ("SHELL4", IN_SPACE, {3: 4, 6: 3}),
        ("TET4", [*IN_SPACE[:3], [0, 0, 1]], {1: 2, 4: 6}),
    ],
)
def test_exodus_sides(tmp_path, forked, kind, points, lengths):
    facts = describe_mesh(exodus(tmp_path / "a.e", kind, points, list(lengths)))
    assert sizes(facts["boundaries"]) == {str(side): size for side, size in lengths.items()}


def test_exodus_sides_that_do_not_fit(tmp_path, forked):
    path, points = tmp_path / "a.e", IN_SPACE[:3]
    with pytest.warns(HelmfxWarning, match="numbered 1 to 3"):
        facts = describe_mesh(exodus(path, "TRI3", points, [1, 3]))
    assert sizes(facts["boundaries"]) == {"1": 4, "3": 5}
    with pytest.warns(HelmfxWarning, match="side set 1 are no edges"):
        assert sizes(describe_mesh(exodus(path, "TRI3", points, [1, 4]))["boundaries"]) == {"4": 3}
    with pytest.raises(InputError, match="side 4 of element 1, and there is no such side"):
        describe_mesh(exodus(path, "TRI3", FLAT[:3], [4]))
    with pytest.raises(InputError, match="1 of its 2 elements"):
        describe_mesh(exodus(path, "TRI3", FLAT[:3], [1], declared=2))


def test_med_groups_of_nodes(tmp_path):
    points = np.vstack([FLAT, (FLAT + np.roll(FLAT, -1, axis=0)) / 2, [[2, 1.5]]])
    tags = {"point_tags": [1, 1, 0, 0, 1, 0, 0, 0, 0]}, {"cell_tags": [[-1]]}
    mesh = meshio.Mesh(points, {"quad8": [np.arange(8)]}, *tags)
    mesh.point_tags, mesh.cell_tags = {1: ["bottom"]}, {-1: ["steel", "all"]}
    meshio.write(path := tmp_path / "a.med", mesh)
    with h5py.File(path, "a") as file:
        (step,) = file["ENS_MAA/mesh"].values()
        step.move("MAI/QU8", "MAI/QU9")  # which meshio does not write
        del step["MAI/QU9/NOD"]
        step.create_dataset("MAI/QU9/NOD", data=np.arange(1, 10)).attrs["NBR"] = 1
    facts = describe_mesh(path)
    assert sizes(facts["regions"]) == {"steel": 12, "all": 12}
    assert sizes(facts["boundaries"]) == {"bottom": 4}


def test_of_several_med_meshes_the_last_is_read(tmp_path):
    with gmsh_session() as gmsh:
        for name, width in ("a", 2), ("b", 3):
            gmsh.model.add(name)
            gmsh.model.occ.addRectangle(0, 0, 0, width, 1)
            gmsh.model.occ.synchronize()
            gmsh.model.addPhysicalGroup(2, [1], name="steel")
            gmsh.model.mesh.generate(2)
            gmsh.write(str(tmp_path / f"{name}.med"))
            gmsh.model.remove()
    with h5py.File(tmp_path / "a.med", "a") as file, h5py.File(tmp_path / "b.med") as other:
        for key in ("ENS_MAA/b", "FAS/b"):
            other.copy(key, file, key)
    with pytest.warns(HelmfxWarning, match="of its meshes a, b, only b is read"):
        assert sizes(describe_mesh(tmp_path / "a.med")["regions"]) == {"steel": pytest.approx(3)}


def test_a_nastran_number_may_have_a_plus_sign():
    assert describe_mesh(INPUTS / "plus.bdf")["volume"] == 3


SPELLINGS = {
    2.5: ["2.5", "+2.5", "+.25+1", "25.-1", "+2.5E0", ".25d+1", "+25.e-01"],
    -2.5: ["-2.5", "-.25+1", "-25.-1", "-.25D1"],
    0: ["", "0.", "+0.", "-.0", "0"],
}


@quick(25)
@given(st.data())
def test_nastran_nodes_in_any_spelling(tmp_path, forked, data):
    points, text = [[-2.5, 0], [2.5, -2.5], [0, 2.5]], ""
    layouts = [
        "GRID,{},,{},{},{}",
        "grid, {} , , {} , {} , {}",
        "GRID*,{},,{},{}\n*,{}",
        "GRID*,{},,{},{},+A\n+A,{}",
        "GRID*,{},,{},{},{}",
        "GRID    {:<8}        {:<8}{:>8}{:>8}",
        "GRID*   {:>16}                {:>16}{:<16}*A\n*A      {:>16}",
    ]
    for number, (x, z) in enumerate(points, 1):
        words = [data.draw(st.sampled_from(SPELLINGS[each])) for each in (x, 0, z)]
        text += data.draw(st.sampled_from(layouts)).format(number, *words) + "\n"
    (tmp_path / "a.bdf").write_text(f"{text}CTRIA3,1,5,1,2,3\nENDDATA\n")
    assert read_mesh(tmp_path / "a.bdf").points.tolist() == points


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("2.O,-1.,0.", "GRID 2 has '2.O' where a coordinate belongs"),
        ("*(3.),=,=", "generates GRID cards"),
        ("2.,-1.,0.\n=,*(7),=,3.,==", "generates GRID cards"),
        ("2.,-1.,0.\nCTRIA3,7,5,1,2,3\n=(2)", "generates CTRIA3 cards"),
        ("2.,-1.,0.\nGRID,2,,3.,-1.,0.", "GRID 2 is defined twice"),
    ],
)
def test_nastran_nodes_that_would_be_misread(tmp_path, new, cause):
    with pytest.raises(InputError, match=cause):
        described(tmp_path / "a.bdf", (INPUTS / "plus.bdf").read_text().replace("+2.,-1.,0.", new))


REPEATS = [
    "GRID,2,=,2.,0.,=\nGRID,3,=,=,1.,==\nGRID,4,,0.,==\nCTRIA3,1,5,1,2,3\nCTRIA3,2,=,=,3,4",
    "GRID    2       =       2.      0.      =\nGRID,3,,2.,1.\nGRID,4,,0.,1.\nCQUAD4,1,5,1,2,3,4",
    "GRID,2,,2.\nGRID,3,,2.,1.\nGRID,4,,0.,1.\nCQUAD4,1,5,1,2,3,4\nSPC,1,1,3\n=,=,*(1),==\n=2",
]


@pytest.mark.parametrize("cards", REPEATS, ids=["free", "fixed", "no part of the mesh"])
def test_nastran_fields_that_repeat_those_above(tmp_path, forked, cards):
    facts = described(tmp_path / "a.bdf", f"GRID,1,,0.,0.,0.\n{cards}\nENDDATA\n")
    assert sizes(facts["regions"]) == {"5": 2}


def test_elements_of_two_types_may_share_a_number(tmp_path):
    text = (INPUTS / "plus.bdf").read_text().replace("ENDDATA", "CROD,1,7,1,3\nENDDATA")
    facts = described(tmp_path / "a.bdf", text)
    assert (sizes(facts["regions"]), sizes(facts["boundaries"])) == ({"5": 3}, {"7": 2})


BY_CONVERSION = "CONVERSION_BASED_UNIT('METRE',#9001) LENGTH_UNIT() NAMED_UNIT(#9003)"


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"'METRE'": "'yard; #1'", "1000.": "9.144E2"},
        {"'METRE'": "'INCH'", "1000.": "2.54", "MILLI": "CENTI"},
        {BY_CONVERSION: "LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.DECI.,.METRE.)"},
        {BY_CONVERSION: "LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.NANO.,.METRE.)"},
        {"#94 =": f"#99=({BY_CONVERSION.replace('METRE', 'INCH')});\n#94 ="},
    ],
    ids=["metre", "yard", "inch", "decimetre", "nanometre", "unused inch"],
)
def test_step_lengths_keep_the_unit_that_the_file_defines(tmp_path, changes):
    text = METRE
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    facts = described(tmp_path / "a.step", text)
    assert np.ptp(facts["bounding_box"], axis=0) == pytest.approx([3, 1])


def test_step_parts_in_different_units(tmp_path):
    other = "#99=(GLOBAL_UNIT_ASSIGNED_CONTEXT((#9002)) REPRESENTATION_CONTEXT('',''));\n#94 ="
    with pytest.warns(HelmfxWarning, match="in units of 1000 mm"):
        facts = described(tmp_path / "a.step", METRE.replace("#94 =", other))
    assert facts["volume"] == pytest.approx(3)


def test_a_step_unit_that_is_defined_by_itself(tmp_path):
    with pytest.raises(InputError, match="#90 defines no known unit"):
        described(tmp_path / "a.step", METRE.replace("(1000.),#9002", "(1000.),#90"))


ZONE = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE{}\n0 0\n2 0\n0 1\n"
TECPLOT = 'VARIABLES = "X", "Y"\n' + ZONE.format("") + "1 2 3\n"
SU2 = "NDIME= 2\nNELEM= 1\n5 0 1 2\nNPOIN= 3\n0 0\n2 0\n0 1\nNMARK= 0\n"


@pytest.mark.parametrize(
    ("name", "one", "more"),
    [("a.tec", TECPLOT + ZONE.format(",\nD=(FECONNECT)"), ZONE.format("")), ("a.su2", SU2, SU2)],
    ids=["Tecplot", "SU2"],
)
def test_a_second_zone_is_not_dropped(tmp_path, forked, name, one, more):
    assert described(tmp_path / name, one)["volume"] == 1
    with pytest.raises(InputError, match="it has 2 zones"):
        described(tmp_path / name, one + more)


STEPS = [
    ZONE.format(', T="later"') + "1 2 3\n",
    "ZONE N=3, E=1, F=FEBLOCK, ET=TRIANGLE\n0 2 0\n0 0 1E0\n1 2 3\n",
    "ZONE N=3, E=1, ZONETYPE=FETRIANGLE\nVARSHARELIST=([1-2]=1)\n1 2 3\n",
]
BORDERS = ["ZONE N=2, E=1, F=FEPOINT, ET=LINESEG\n0 0\n2 0\n1 2\n", "ZONE I=2, J=1\n0 0\n2 0\n"]
PIECES_BESIDE = [STEPS[0].replace("0 0\n", "2 1\n"), "ZONE I=2, J=2\n2 0\n3 0\n2 1\n3 1\n"]


def test_tecplot_zones_that_add_no_cells(tmp_path, forked):
    path = tmp_path / "a.tec"
    assert described(path, TECPLOT + "".join(STEPS))["volume"] == 1
    with pytest.warns(HelmfxWarning, match="zones of lower dimension are left out"):
        assert described(path, TECPLOT + "".join(BORDERS))["volume"] == 1
    for piece in PIECES_BESIDE:
        with pytest.raises(InputError, match="it has 2 zones"):
            described(path, TECPLOT + STEPS[0] + piece)
