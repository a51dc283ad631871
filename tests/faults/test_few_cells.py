"""More ranks than cells."""

import numpy as np
import pytest
from support.jobs import SMALL

import helmfx
from helmfx.runtime.mpi import MPI

pytestmark = pytest.mark.collective

TWO_TRIANGLES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
1 -1 -1 0
2 1 -1 0
3 1 1 0
4 -1 1 0
$EndNodes
$Elements
2
1 2 2 1 1 1 2 3
2 2 2 1 1 1 3 4
$EndElements
"""


@pytest.fixture
def square(comm, shared_path):
    path = shared_path / "square.msh"
    if comm.rank == 0:
        path.write_text(TWO_TRIANGLES)
    comm.Barrier()
    return str(path)


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")  # two pixels cannot fit the data
def test_two_pixels_give_the_same_result_on_any_number_of_ranks(comm, square):
    domain = {"shape": "rectangle", "corner": [-1, -1], "size": [2, 2]}
    settings = {"domain": domain, "inversion.mesh": square, "patterns.modes": 1}
    case = helmfx.load_case("single-disk", settings | {"forward.tolerance": 1e-4})
    together, alone = (helmfx.run(case, comm=each) for each in (comm, MPI.COMM_SELF))
    assert len(together.contrast) == 2
    assert np.all(np.isfinite(alone.beta) & (alone.beta > 0))
    np.testing.assert_allclose(together.beta, alone.beta, rtol=1e-6)


def test_a_domain_of_two_cells_is_solved_on_any_ranks(comm, square):
    settings = SMALL | {"domain": {"mesh": square}, "scatterer": [], "forward.mesh_size": 10.0}
    case = helmfx.load_case("single-disk", settings)
    matrix = helmfx.measurement_matrix(case, comm=comm)
    # With the flux 1/√8 on all sides, u = −(cos x + cos y) / (√8 sin 1).
    assert matrix[0, 0] == pytest.approx(-(1 + 1 / np.tan(1)), rel=1e-2)
