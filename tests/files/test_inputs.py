"""Small files with the faults that public ones have shown, and their right values."""

import json
from contextlib import nullcontext

import numpy as np
import pytest
from support.cases import DATA
from support.jobs import HELMFX, execute
from support.mesh_files import sizes

import helmfx
from helmfx.formats import describe_file

INPUTS = DATA / "inputs"
BOXES = ("box.bdf", "box.vtu", "box.exo", "box_dolfin.xml", "meshio_default_ansys.msh")
# For each: the cells, their size, the sizes of some groups, and a warning.
MESHES = {
    "abbreviated.inp": (16, 16, {"SHORT": 8, "NSHORT": 4}, None),
    "nset_from_elset.inp": (2, 2, {"probe": 1}, None),
    "assembly_spring.inp": (2, 2, {}, "no cells are left out"),
    "dashpot.inp": (2, 2, {}, "no cells are left out"),
    "surplus_nodes.inp": (2, 2, {}, "surplus is ignored"),
    "acoustic_infinite.inp": (2, 2, {}, "infinite elements .* are not modelled"),
    "surface_combine.inp": (2, 2, {"ends": 2}, None),
    "parametric22.msh": (8, 2, {"probe": 2}, None),
    "version8.mphtxt": (2, 6, {"1": 6}, None),
    "geometry_reference.xdmf": (2, 2, {"7": 2}, None),
    "two_cells.xdmf": (8, 2, {"7": 2}, None),
    **dict.fromkeys(BOXES, (43, 2, {}, None)),
}


@pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
@pytest.mark.parametrize("name", MESHES)
def test_meshes(name):
    cells, volume, groups, warning = MESHES[name]
    with pytest.warns(helmfx.HelmfxWarning, match=warning) if warning else nullcontext():
        facts = describe_file(INPUTS / name)
    assert (facts["cells"], facts["curved_volume"]) == (cells, pytest.approx(volume))
    assert sizes(facts["regions"] | facts["boundaries"]).items() >= groups.items()


def test_curved_cells_are_printed_with_their_true_size():
    assert "volume: 3.33333" in execute([*HELMFX, "inspect", INPUTS / "curved_area.inp"]).stdout
    facts = json.loads(json.dumps(describe_file(INPUTS / "curved_area.inp")))
    assert (facts["volume"], facts["curved_volume"]) == pytest.approx((2, 10 / 3))
    # A parabola over the chord c with the height c/4.
    length = np.sqrt(2) * (np.sqrt(2) + np.arcsinh(1))
    assert facts["boundaries"]["arc"]["curved_size"] == pytest.approx(length)


@pytest.mark.parametrize(
    ("name", "factor"),
    [
        ("V.xlsx", 1),
        ("octave_v4.mat", 1),
        ("octave_with_vector.mat", 1),
        ("octave_two_names.mat:V0", 2),
        ("octave_two_names.mat:2", 2),
    ],
)
def test_matrices(name, factor):
    V = np.loadtxt(INPUTS / "V.csv", delimiter=",")
    assert pytest.approx(factor * V, rel=1e-12) == helmfx.load_measurements(f"{INPUTS}/{name}").V


def test_cells_of_matlab_and_an_analysers_sweep():
    names = [each["name"] for each in describe_file(INPUTS / "cell_v73.mat")["matrices"]]
    assert names == ["c{1}", "c{2}"]
    assert helmfx.load_measurements(INPUTS / "two_port_8_frequencies.s2p").V.shape == (8, 2, 2)
