"""VTK, which is ParaView's reader, opens the pixels of a small result and of a large one."""

import json
import sys

import numpy as np
import pytest
from support.jobs import execute

from helmfx import Mesh
from helmfx.formats.xdmf import write_xdmf

SCRIPT = """
import sys
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
reader = vtkXdmfReader()
reader.SetFileName(sys.argv[1])
reader.Update()
grid = reader.GetOutputDataObject(0)
last = grid.GetNumberOfCells() - 1
beta = grid.GetCellData().GetArray("beta")
print([last + 1, grid.GetCell(last).GetBounds()[1], *beta.GetRange()])
"""


@pytest.mark.parametrize("count", [1000, pytest.param(100_000, marks=pytest.mark.slow), 600_000])
def test_vtk_reads_the_pixels_back(tmp_path, count):
    pytest.importorskip("vtkmodules")
    places = np.arange(count + 2)
    strip = Mesh(np.c_[places / 3, places % 2], places[:-2, None] + np.arange(3))
    beta = np.r_[np.inf, 1 / 3 + np.random.default_rng(0).random(count - 2), 1 / 3]
    (tmp_path / "a").mkdir()
    write_xdmf(tmp_path / "a" / "pixels.xdmf", strip, {"beta": beta, "found": beta > 1})
    moved = (tmp_path / "a").rename(tmp_path / "moved")
    done = execute([sys.executable, "-c", SCRIPT, moved / "pixels.xdmf"])
    assert json.loads(done.stdout) == pytest.approx([count, (count + 1) / 3, 1 / 3, 1e30])
