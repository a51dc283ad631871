"""A mesh file, cut short or altered, gives a sound mesh or an `InputError`."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, quick
from support.mesh_files import ABAQUS, COMSOL, outer_facets, write_plate, write_xdmf

from helmfx.formats.meshes.reader import read_mesh
from helmfx.model.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.model.errors.HelmfxWarning")

NAMES = ["2.2-0.msh", "2.2-1.msh", "4.1-0.msh", "4.1-1.msh", "a.inp", "a.mphtxt", "a.xdmf"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for version in (2.2, 4.1):
        for binary in (0, 1):
            write_plate(folder / f"{version}-{binary}.msh", version, binary)
    (folder / "a.inp").write_text(ABAQUS)
    (folder / "a.mphtxt").write_text(COMSOL)
    write_xdmf(folder / "a.xdmf", "XML")
    return folder


@pytest.mark.parametrize("name", NAMES)
@quick(80)
@given(st.data())
def test_damaged_files(folder, name, data):
    path = folder / f"damaged-{name}"
    path.write_bytes(data.draw(damaged((folder / name).read_bytes())))
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert "\n" not in str(error)
        assert str(folder) in str(error)
        assert not re.search("Error|out of range|reshape|object|could not convert", str(error))
    else:
        assert np.all(mesh.volumes() > 0) and np.isfinite(mesh.volumes()).all()
        assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
        assert len(outer_facets(mesh)) > mesh.dimension


@pytest.mark.parametrize("name", NAMES)
def test_a_cut_file_never_gives_part_of_the_mesh(folder, name):
    content = (folder / name).read_bytes()
    for length in range(0, len(content), len(content) // 60):
        (folder / f"cut-{name}").write_bytes(content[:length])
        try:
            assert read_mesh(folder / f"cut-{name}").volumes().sum() == pytest.approx(2)
        except InputError:
            continue
