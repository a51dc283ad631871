"""Abaqus's rules of syntax and CalculiX's habits, each on a plate of two unit squares."""

import numpy as np
import pytest
from support.mesh_files import sizes

from helmfx import HelmfxWarning, InputError
from helmfx.formats.meshes.reader import describe_mesh

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")

NODES = "*Node\n1,0,0\n2,1,0\n3,2,0\n4,0,1\n5,1,1\n6,2,1\n"
CELLS = "*Element, type=CPS4, elset=plate\n1,1,2,5,4\n2,2,3,6,5\n"
PLATE = NODES + CELLS
SIDES = "*Surface, name=a, internal\nplate, S1\n1, S4\n*Surface, name=b, internal\n1,\n"
PART = f"*Part, name=P\n{PLATE}*End Part\n*Assembly, name=A\n"
PART += "*Instance, name=P-1, part=P\n*End Instance\n"


def described(folder, text):
    (folder / "a.inp").write_text(text)
    return describe_mesh(folder / "a.inp")


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (PLATE + "*ELS, ELS=x, GEN\n1, 2", 2),
        (PLATE + "*E l set, el set = x,\n generate\n1, 2", 2),
        (PLATE + "*Elset, elset=x,\nplate", 2),
        (PLATE + "*Elset, elset=x, generate\n2, 999999999, 1", 1),
        (PLATE + "*Elset, elset=x\n1\n*Elset, elset=X\n2, 77", 2),
        (PLATE + '*Elset, elset=x\n"my set"\n*Elset, elset="My Set"\n1', 1),
        (PLATE.replace("*Element, type", "*Elem, ty").replace("plate", "x"), 2),
        (NODES + "*Element, type=CPS4, elset=x\n1,1,2,\n5,4\n2,2,3,6,5,", 2),
        (PLATE.replace("3,2,0", "3,.2+1\n3,2.D0,0") + "*Elset, elset=x\n2", 1),
        (PLATE + "*Elset, elset=x, instance=gone\n1", 1),
        (f"*Part, name=P\n{PLATE}*Elset, elset=x\n1\n*Step\n*End Step", 1),
        (PART + "*Elset, elset=x\nA.P-1.plate", 2),
        (PART + "*Elset, elset=x, inst=p-1, gen\n2, 2", 1),
    ],
)
def test_regions(tmp_path, text, size):
    assert sizes(described(tmp_path, text)["regions"])["x"] == size


@pytest.mark.parametrize(
    ("text", "size"),
    [
        (PLATE + "*Nset, nset=x, elset=plate", 6),
        (PLATE + "*Surf, n=x, t=no\n1, 0.5\n2", 1),
        (PLATE + "*Surface, name=x\n,", 6),
        (PLATE + SIDES + "*Surface, name=x, comb=un\na, b", 4),
        (PLATE + SIDES + "*Surface, name=x, combine=intersection\na, b", 2),
        (PLATE + SIDES + "*Surface, name=x, combine=difference\na, b", 1),
        (PLATE + SIDES + "*Surface, name=x, crop\na\n1.5, -1, -1, 3, 1, 1", 1),
        (PLATE + "*Surface, name=x\nlater, S3\n*Elset, elset=later\n1, 2", 2),
        (PLATE.replace("CPS4", "S4") + "*Surface, name=x\nplate, S6\n2, S4\n1, S1", 3),
        (PLATE.replace("CPS4", "S4R") + "*Surface, name=x\nplate, E1", 2),
        (PLATE + "*Element, type=B21, elset=x\n9, 1, 2, 6", 1),
        (PART + "*Element, type=T2D2, elset=x\n1, P-1.3, P-1.6", 1),
    ],
)
def test_boundaries(tmp_path, text, size):
    assert sizes(described(tmp_path, text)["boundaries"])["x"] == size


@pytest.mark.parametrize(
    ("text", "box"),
    [
        ("*System\n3, 4, 0\n" + PLATE, [[3, 4], [5, 5]]),
        ("*System\n3, 4, 0, 3, 9, 1\n" + PLATE, [[2, 4], [3, 6]]),
        ("*System\n0, 0, 0, 0, 1, 0\n1, 0, 0\n" + PLATE, [[0, 0], [1, 2]]),
        ("*System\n3, 4, 0\n*System\n" + PLATE, [[0, 0], [2, 1]]),
        ("*Node, system=C\n1,0,0\n2,2,90\n3,3,180\n*Element,type=CPS3\n1,1,2,3", [[-3, 0], [0, 2]]),
    ],
)
def test_coordinate_systems(tmp_path, text, box):
    assert described(tmp_path, text)["bounding_box"] == pytest.approx(np.array(box))


def test_two_parts_may_include_one_file(tmp_path):
    (tmp_path / "plate.inc").write_text(PLATE)
    text = "".join(f"*Part, name={n}\n*Incl, inp=plate.inc\n*End Part\n" for n in "PQ")
    text += "*Instance, name=p, part=P\n*End Instance\n*Instance, name=q, part=Q\n2\n*End Instance"
    assert described(tmp_path, text)["volume"] == 4


@pytest.mark.parametrize(
    ("more", "remark"),
    [
        ("*Element, type=MASS, elset=m\n7, 1", "no cells are left out"),
        ("*Element, type=CONN2D2\n7, , 1", "CONN2D2"),
        ("*Element, type=CINPE4\n7, 3, 6, 8, 9", "infinite elements"),
        ("*Surface, name=cut, type=cutting surface\n0,0,0,1,0,0\nplate", "cut are left out"),
    ],
)
def test_what_is_left_out_is_said(tmp_path, more, remark):
    with pytest.warns(HelmfxWarning, match=remark):
        assert described(tmp_path, PLATE + more)["volume"] == 2


@pytest.mark.parametrize(
    ("text", "cause", "is_damaged"),
    [
        (PLATE + "*Elcopy, old set=plate, shift nodes=9", "ELCOPY is not supported", False),
        (PLATE.replace("3,2,0", "3,<width>,0"), "PARAMETER", False),
        (PLATE.replace("*Node", "*Node, system=S"), "spherical", False),
        (PLATE.replace("CPS4", "CAX4"), "axisymmetric", False),
        (PART.replace("part=P", "library=old"), "IMPORT", False),
        (PLATE.replace("1,1,2,5,4", "1,1,2,5"), "element 1, a CPS4, does not have 4", True),
        (PLATE.replace("3,2,0", "3,two,0"), "'TWO' stands where a number belongs", True),
        (PLATE + "*Surface, name=x\n1, S5", "side S5 of a quadrilateral", True),
        (PLATE + "*Elset, elset=x\ny", "set Y is used but not defined", True),
    ],
)
def test_only_damage_is_called_so(tmp_path, text, cause, is_damaged):
    with pytest.raises(InputError, match=cause) as caught:
        described(tmp_path, text)
    assert ("damaged" in str(caught.value).replace(str(tmp_path), "")) == is_damaged
