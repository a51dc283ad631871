"""Cells are split conformingly, keep their curves, and are refused if they form no mesh."""

import itertools
import math

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import quick
from support.mesh_files import curved_volume, outer_facets, sizes, write_msh2

from helmfx.formats.meshes.reader import describe_mesh, read_mesh
from helmfx.model.errors import HelmfxWarning, InputError
from helmfx.runtime.gmsh_state import gmsh_session

pytestmark = pytest.mark.filterwarnings("error::helmfx.model.errors.HelmfxWarning")

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
HALVES = [(2, 1, [0, 1, 2]), (2, 1, [0, 2, 3])]


def write_round(path, dimension, order, recombine, incomplete=False):
    """The unit disk, or a cylinder of height 1 on it."""
    with gmsh_session() as gmsh:
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        if dimension == 3:
            gmsh.model.occ.extrude([(2, 1)], 0, 0, 1, [2], recombine=True)
        gmsh.model.occ.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 0.35)
        gmsh.option.setNumber("Mesh.RecombineAll", recombine)
        gmsh.option.setNumber("Mesh.SecondOrderIncomplete", incomplete)
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    return path


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("recombine", "incomplete"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_second_order_cells_keep_their_curves(tmp_path, dimension, recombine, incomplete):
    mesh = read_mesh(write_round(tmp_path / "a.msh", dimension, 2, recombine, incomplete))
    assert mesh.volumes().sum() < 0.99 * math.pi
    assert curved_volume(mesh) == pytest.approx(math.pi, rel=1e-4)


@pytest.mark.parametrize(("dimension", "order", "recombine"), [(2, 3, 0), (2, 5, 1), (3, 3, 1)])
def test_higher_orders_are_reduced(tmp_path, dimension, order, recombine):
    with pytest.warns(HelmfxWarning, match=f"order {order}"):
        mesh = read_mesh(write_round(tmp_path / "a.msh", dimension, order, recombine))
    assert curved_volume(mesh) == pytest.approx(math.pi, rel=2e-4)


@pytest.mark.parametrize("recombine", [0, 1])
def test_abaqus_node_order_against_gmsh(tmp_path, recombine):
    ours = read_mesh(write_round(tmp_path / "a.inp", 3, 2, recombine, incomplete=True))
    theirs = read_mesh(write_round(tmp_path / "a.msh", 3, 2, recombine, incomplete=True))
    assert curved_volume(ours) == pytest.approx(curved_volume(theirs), rel=1e-10)


def test_xdmf_node_order_against_meshio(tmp_path):
    source = meshio.read(write_round(tmp_path / "a.msh", 3, 2, recombine=1))
    cells = [("hexahedron27", source.cells_dict["hexahedron27"])]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(source.points, cells))
    ours, theirs = read_mesh(tmp_path / "a.xdmf"), read_mesh(tmp_path / "a.msh")
    assert np.allclose(ours.edge_points, theirs.edge_points)


@pytest.mark.parametrize("order", [1, 2])
def test_pyramids_between_quadrilaterals_and_tetrahedra(tmp_path, order):
    with gmsh_session() as gmsh:
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [1])
        gmsh.model.addPhysicalGroup(2, [1, 2], name="ends")
        gmsh.model.mesh.setRecombine(2, 1)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(tmp_path / "a.msh"))
    facts = describe_mesh(tmp_path / "a.msh")
    assert set(facts["cell_types"]) == {"pyramid", "tetrahedron"}
    assert (facts["volume"], sizes(facts["boundaries"])) == (pytest.approx(1), {"ends": 2})
    if order == 2:  # gmsh moves the quadrilaterals' centre nodes within their plane
        assert curved_volume(read_mesh(tmp_path / "a.msh")) == pytest.approx(1, rel=1e-12)


@quick(25)
@given(st.integers(0, 10**6))
def test_mixed_solids_conform_under_any_numbering(tmp_path, seed):
    """A 3×3×3 block, distorted inside, whose columns are hexahedra or pairs of prisms."""
    random = np.random.default_rng(seed)
    grid = np.array(list(itertools.product(range(4), repeat=3)), float)
    grid += random.uniform(-0.25, 0.25, grid.shape) * (grid % 3 != 0)
    numbers = random.permutation(64)
    index, elements = numbers.reshape(4, 4, 4), []
    for (i, j), is_split in zip(np.ndindex(3, 3), random.random(9) < 0.5, strict=True):
        for k in range(3):
            nodes = np.array([index[i + a, j + b, k + c] for c in (0, 1) for a, b in SQUARE])
            prisms = [(6, 1, nodes[[0, 1, 2, 4, 5, 6]]), (6, 1, nodes[[0, 3, 2, 4, 7, 6]])]
            elements += prisms if is_split else [(5, 1, nodes)]
    mesh = read_mesh(write_msh2(tmp_path / "a.msh", grid[np.argsort(numbers)], elements))
    assert mesh.volumes().sum() == pytest.approx(27)
    assert len(outer_facets(mesh)) == 6 * 9 * 2


@pytest.mark.parametrize("turn", range(4))
@pytest.mark.parametrize("direction", [1, -1])
def test_non_convex_cells(tmp_path, turn, direction):
    dart = np.roll([[0, 0], [4, 0], [1, 1], [0, 4]], turn, axis=0)[::direction]
    assert describe_mesh(write_msh2(tmp_path / "a.msh", dart, [(3, 1, range(4))]))[
        "volume"
    ] == pytest.approx(4)
    solid = [[*point, z] for z in (0, 1) for point in dart]
    mesh = read_mesh(write_msh2(tmp_path / "a.msh", solid, [(5, 1, range(8))]))
    assert mesh.volumes().sum() == pytest.approx(4)


@pytest.mark.parametrize("halves", [([4, 5, 6], [4, 6, 7]), ([5, 6, 7], [5, 7, 4])])
def test_a_hexahedron_follows_the_diagonal_of_its_neighbours(tmp_path, halves):
    points = [[*point, z] for z in (0, 1) for point in SQUARE] + [[0.5, 0.5, 2]]
    elements = [(5, 1, range(8))] + [(4, 1, [*half, 8]) for half in halves]
    assert len(outer_facets(read_mesh(write_msh2(tmp_path / "a.msh", points, elements)))) == 14


def test_cells_keep_the_order_of_the_file(tmp_path):
    points = [[9, 9], *SQUARE, [-1, 0], [2, 0]]
    elements = [(2, 1, [5, 1, 4]), (3, 2, [1, 2, 3, 4]), (2, 1, [2, 6, 3]), (1, 3, [2, 6])]
    mesh = read_mesh(write_msh2(tmp_path / "a.msh", points, elements))
    assert np.floor(mesh.centroids()[:, 0]).tolist() == [-1, 0, 0, 1]
    assert [group.members.tolist() for group in mesh.regions] == [[0, 3], [1, 2]]
    assert mesh.points[mesh.boundaries[0].members].tolist() == [[[1, 0], [2, 0]]]


def test_cells_keep_their_order_under_any_numbers(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        "$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n5 2 0 0\n$EndNodes\n"
        "$Elements\n3\n9 2 2 1 2 1 3 4\n4 2 2 1 1 1 2 3\n6 2 2 1 2 2 5 3\n$EndElements\n"
    )
    assert 3 * read_mesh(tmp_path / "a.msh").centroids()[:, 0] == pytest.approx([1, 2, 4])


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize(("scale", "offset"), [(1, 5), (1e-9, 0), (1e-2, 1e6), (1e6, 0)])
def test_any_coordinate_plane_and_any_unit(tmp_path, axis, scale, offset):
    flat = scale * np.array(SQUARE, float) + offset
    mesh = read_mesh(write_msh2(tmp_path / "a.msh", np.insert(flat, axis, offset, axis=1), HALVES))
    assert np.array_equal(mesh.points, flat)


@pytest.mark.parametrize(
    ("points", "elements", "cause"),
    [
        ([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0.1]], HALVES, "not flat"),
        ([[0, 0, 0], [1, 0, 1], [1, 1, 1], [0, 1, 0]], HALVES, "tilted"),
        ([[0, 0], [1, 0], [1, 1], [0, "nan"]], HALVES, "not a finite number"),
        ([[0, 0], [1, 0], [1, 1], [2, 2]], HALVES, "element 2 is degenerate"),
        ([[0, 0], [1, 0], [1, 1], [0.7, 0.2]], HALVES, "overlaps"),
        (SQUARE, [*HALVES, (2, 1, [2, 1, 0])], "element 3 is a duplicate"),
        ([*SQUARE, [-1, 2]], [*HALVES, (2, 1, [0, 2, 4])], "not a manifold"),
        (SQUARE, [(3, 1, [0, 1, 3, 2])], "twisted"),
        (SQUARE, [(1, 1, [0, 1])], "no surface or volume cells"),
        (SQUARE, [(34, 1, [0, 1, 2, 3])], "type 34 is not supported"),
        (
            [*SQUARE, [0.5, 0.5]],
            [HALVES[0], (2, 1, [0, 4, 3]), (2, 1, [4, 2, 3])],
            r"node at \(0.5, 0.5\) lies on the side",
        ),
    ],
)
def test_faulty_meshes_are_refused_by_name(tmp_path, points, elements, cause):
    with pytest.raises(InputError, match=rf"a\.msh: .*{cause}"):
        read_mesh(write_msh2(tmp_path / "a.msh", points, elements))


@pytest.mark.parametrize(
    ("points", "elements", "doubt"),
    [
        (SQUARE, [*HALVES, (1, 1, [1, 3])], "1 line elements are no side"),
        ([*SQUARE, [0, 0], [1, 1]], [HALVES[0], (2, 1, [4, 5, 3])], "crack|2 separate pieces"),
        ([[0, 0], [1, 0], [0, 1], [0.5, 0.8], [0.5, 0.5], [0, 0.5]], [(9, 1, range(6))], "inside"),
    ],
)
def test_doubtful_meshes_are_read_with_a_warning(tmp_path, points, elements, doubt):
    with pytest.warns(HelmfxWarning, match=doubt):
        assert read_mesh(write_msh2(tmp_path / "a.msh", points, elements)).edge_points is None
