"""`helmfx fields` writes what ParaView opens."""

import sys
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from scipy.special import j0, j1
from support.cases import QUICK_FLAGS
from support.commands import error_of, helmfx
from support.jobs import SMALL_CASE, execute

from helmfx import ForwardOperator, Mesh, load_case, load_result
from helmfx.workflows import wavenumber_meant

READ_WITH_VTK = """
import sys
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.Update()
print(reader.GetOutputDataObject(0).GetPointData().GetArray("u").GetRange()[1])
"""


def written(path, *arguments):
    """The mesh and the fields in the file, as h5py reads them."""
    done = helmfx("fields", *arguments, "-o", path)
    assert done.returncode == 0, done.stderr
    assert "include" not in path.read_text()  # which VTK's XDMF 2 reader crashes on
    with h5py.File(path.with_suffix(".h5")) as file:
        mesh = Mesh(file["Mesh/mesh/geometry"][:], file["Mesh/mesh/topology"][:])
        steps = file["Function/u"]
        return mesh, np.hstack([steps[str(number + 1)] for number in range(len(steps))])


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_empty_disk_has_its_bessel_function(tmp_path, ranks):
    keys = ["--set=scatterer=[]", "--set=patterns.modes=1", "--set=forward.background=fem"]
    mesh, fields = written(tmp_path / "u.xdmf", "single-disk", *keys, "-n", ranks)
    exact = -j0(np.linalg.norm(mesh.points, axis=1)) / (j1(1) * np.sqrt(2 * np.pi))
    assert fields.shape[1] == 3
    assert fields[:, 0] == pytest.approx(exact, rel=1e-6)
    assert mesh.volumes().sum() == pytest.approx(np.pi, rel=2e-3)


@pytest.mark.parametrize("name", ["run 10:15.xdmf", " a|b & ü.xdmf"])
@pytest.mark.slow("a|b")
def test_the_references_open_whatever_the_name(tmp_path, name):
    assert helmfx("fields", *SMALL_CASE, "-o", tmp_path / name).returncode == 0
    items = ElementTree.parse(tmp_path / name).findall(".//Attribute/DataItem")
    arrays, dataset = items[0].text.strip().split(":")
    with h5py.File(tmp_path / arrays) as file:
        greatest = file[dataset][:].max()
    pytest.importorskip("vtkmodules")
    read = execute([sys.executable, "-c", READ_WITH_VTK, tmp_path / name])
    assert float(read.stdout) == pytest.approx(greatest)


def test_in_3d_the_pieces_fill_the_domain(tmp_path):
    keys = ["--set=patterns.degree=0", "--set=forward.order=3", "--set=forward.mesh_size=0.5"]
    mesh, fields = written(tmp_path / "u.xdmf", "ball", *keys, "--scattered")
    assert mesh.volumes().sum() == pytest.approx(4 * np.pi / 3, rel=0.02)
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    assert fields.any()


@pytest.mark.slow
def test_a_results_fields_are_the_operators_and_near_the_truths(tmp_path):
    assert helmfx("run", "pear", *QUICK_FLAGS, "-o", tmp_path / "out").returncode == 0
    result = load_result(tmp_path / "out")
    _, found = written(tmp_path / "found.xdmf", tmp_path / "out", "-n", 2)
    expected = ForwardOperator(result.case).fields(result.contrast)[2].x.array.real
    assert np.sort(found[:, 2]) == pytest.approx(np.sort(expected), abs=1e-9)
    true = written(tmp_path / "true.xdmf", "pear", *QUICK_FLAGS)[1]
    assert found.max(axis=0) == pytest.approx(true.max(axis=0), rel=0.1)


@pytest.mark.slow
def test_vtx_replaces_its_own_folder_whole(tmp_path):
    for ranks in (3, 1):
        done = helmfx("fields", "pear", *QUICK_FLAGS, "-o", tmp_path / "u.bp", "-n", ranks)
        assert done.returncode == 0, done.stderr
    assert {"md.idx", "data.0"} <= {part.name for part in (tmp_path / "u.bp").iterdir()}
    assert all(part.is_file() for part in (tmp_path / "u.bp").iterdir())
    assert b"vtk.xml" in (tmp_path / "u.bp" / "md.0").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["-o", "u.vtu"], ".xdmf, or .bp"),
        (["-o", "data.xdmf"], "would replace data.h5"),
        (["-o", "mine.bp"], "folder of other files"),
        (["-o", "u.xdmf", "--set=wavenumber=[1, 2]"], "one of the case's (1.0, 2.0)"),
        (["-o", "part.xdmf", "--set=domain.mesh=part.xdmf"], "the case reads that file"),
    ],
)
def test_bad_requests_are_refused(tmp_path, arguments, cure):
    (tmp_path / "data.h5").write_text("measured")
    (tmp_path / "mine.bp").mkdir()
    assert cure in error_of(helmfx("fields", "pear", *arguments, cwd=tmp_path))
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.h5", "mine.bp"]


@pytest.mark.slow
def test_a_frequency_is_chosen_in_hertz(tmp_path):
    keys = ["fresnel-2001", "--set=sources.count=1", "--set=frequency=[1e9, 2e9]"]
    message = error_of(helmfx("fields", *keys, "-o", tmp_path / "u.xdmf"))
    assert "(1e+09, 2e+09 Hz) with --frequency" in message
    assert helmfx("fields", *keys, "--frequency=2e9", "-o", tmp_path / "u.xdmf").returncode == 0
    case = load_case("fresnel-2001", {"frequency": [1e9, 2e9]})
    assert wavenumber_meant(case, None, 2e9) == pytest.approx(4e9 * np.pi / 299792458)
