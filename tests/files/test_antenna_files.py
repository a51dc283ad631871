"""Positions and directions that a case takes from a file."""

import numpy as np
import pytest
import scipy.io

import helmfx
from helmfx import InputError, load_case

POINTS = ((0, 2.5), (1, 2.25), (2, -2.5), (3, 0.5))
TEXT = "0,2.5\n1,2.25\n2,-2.5\n3,0.5\n"
CASE = """
wavenumber = 1
domain = {shape = "ball", radius = 1, exterior = "open"}
sources = {kind = "plane-waves", directions = "rig.mat:d"}
receivers = {positions = "x.npy"}
"""


def positions(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    case = load_case("fresnel-2001", {"receivers.positions": str(tmp_path / "p.csv")})
    return case.receivers.positions


def test_files_beside_the_case_and_a_saved_case_without_them(tmp_path):
    directions, points = np.eye(3)[:2], np.arange(2.0, 14).reshape(4, 3)
    scipy.io.savemat(tmp_path / "rig.mat", {"d": directions, "x": points})
    np.save(tmp_path / "x.npy", points)
    (tmp_path / "case.toml").write_text(CASE)
    case = load_case(tmp_path / "case.toml")
    assert np.array_equal(case.sources.directions, directions)
    assert np.array_equal(case.receivers.positions, points)
    with pytest.raises(InputError, match=r"sources\.directions: .*2 matrices.*FILE:NAME"):
        load_case(tmp_path / "case.toml", {"sources.directions": tmp_path / "rig.mat"})
    helmfx.save_case(case, tmp_path / "saved.toml")
    (tmp_path / "x.npy").unlink()
    assert load_case(tmp_path / "saved.toml") == case
    with pytest.raises(InputError, match=r"receivers\.positions: .*x\.npy: no such file"):
        load_case(tmp_path / "case.toml")


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(",", ";").replace(".", ","),
        "Ring 2\n4\n" + TEXT.replace(",", " "),
        "x [m],y [m]\n" + TEXT.replace("\n2", "\n\n2") + ",\n",
        "z,x\n2.5,0\n2.25,1\n-2.5,2\n0.5,3\n",
        "y,x\n2.5,0\n2.25,1\n-2.5,2\n0.5,3\n",
        "".join(f"{n},{row}\n" for n, row in enumerate(TEXT.split(), 1)),
        "".join(f"rx{n},{row},\n" for n, row in enumerate(TEXT.split())),
        "id,x,y,cable\n" + "".join(f"{7 * n},{row},1.5\n" for n, row in enumerate(TEXT.split())),
        ",0,1\n" + "".join(f"{n},{x:.1f},{y}\n" for n, (x, y) in enumerate(POINTS)),
    ],
)
def test_spellings(tmp_path, text):
    assert positions(tmp_path, text) == POINTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3,4\n5,6,7,8\n", "2×4.*transpose it"),
        ("1+2j\n3+4j\n", "complex"),
        (TEXT.replace("2.25", ""), "line 2 lacks a coordinate"),
        (TEXT.replace("2.25", "inf"), "line 2: column 2 is inf"),
        (TEXT.replace("0,2.5", "O,2.5"), "line 1: 'O' is not a number"),
        (TEXT.replace("0,2.5", "0"), "line 1 has 1 columns"),
        (TEXT.replace("\n", " m\n"), "line 1: '2.5 m' is not a number"),
        ("id,x,y\n2,3.5,1\n1,4.5,2\n3,5.5,1\n", "'id', do not rise"),
        ("rx2,3.5,1\nrx1,4.5,2\n", "'rx2, rx1, ...' do not rise"),
        ("x,3.5,4.5\ny,1.5,7.5\n", "labelled 'x, y'.*transpose it"),
        ("radius,angle\n" + TEXT, "labelled 'radius'.*Cartesian"),
        ("0,1\n2.0,3.0\n4.0,5.5\n", "line 1 .* may be headings or a point"),
        ("# sources\n" + TEXT + "# receivers\n" + TEXT, "2 matrices"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"receivers\.positions: .*p\.csv: .*{cause}"):
        positions(tmp_path, text)
