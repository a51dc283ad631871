"""Meshes, tags, Functions and UFL expressions that a user made with DOLFINx."""

import importlib

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance
from support.domains import write_disk, written

import helmfx
from helmfx import DolfinxMesh, Forward, InputError, Inversion, Prior, Region
from helmfx.formats import gather_mesh
from helmfx.runtime import MPI, dolfinx, ufl
from helmfx.runtime.gmsh_state import gmsh_session

pytestmark = pytest.mark.collective

SQUARE = helmfx.Rectangle(corner=(0, 0), size=(1, 1))
FLAW = helmfx.Rectangle(corner=(0.25, 0.5), size=(0.25, 0.25))
AS_IT_IS = Forward(remesh=False)
CellType = dolfinx.mesh.CellType


def in_flaw(x):
    return (abs(x[0] - 0.375) < 0.1251) & (abs(x[1] - 0.625) < 0.1251)


def tagged(mesh):
    """The flaw as a region, and the sides x = 0 and y = 1 as boundaries."""
    dimension = mesh.topology.dim
    cells = dolfinx.mesh.locate_entities(mesh, dimension, in_flaw)
    sides = [
        dolfinx.mesh.locate_entities_boundary(mesh, dimension - 1, on_side)
        for on_side in (lambda x: np.isclose(x[0], 0), lambda x: np.isclose(x[1], 1))
    ]
    facets, values = np.concatenate(sides), np.repeat([1, 2], list(map(len, sides)))
    order = np.argsort(facets)
    return DolfinxMesh(
        mesh,
        dolfinx.mesh.meshtags(mesh, dimension, cells, 1),
        dolfinx.mesh.meshtags(mesh, dimension - 1, facets[order], values[order]),
        {"flaw": (dimension, 1), "left": (dimension - 1, 1), "top": 2},
    )


@pytest.fixture
def square(comm):
    return dolfinx.mesh.create_unit_square(comm, 8, 8)


def V(*scatterers, domain=SQUARE, **sections):
    return helmfx.difference_matrix(case_of(*scatterers, domain=domain, k=2.0, **sections))


@pytest.mark.parametrize("cell", [CellType.triangle, CellType.quadrilateral])
@pytest.mark.parametrize("forward", [Forward(), AS_IT_IS], ids=["remeshed", "as it is"])
def test_a_tagged_mesh_gives_the_data_of_the_shapes(comm, cell, forward):
    mesh = tagged(dolfinx.mesh.create_unit_square(comm, 8, 8, cell))
    sides = [lambda x: 1.0 * np.isclose(x[0], 0), lambda x: 1.0 * np.isclose(x[1], 1)]
    expected = V((FLAW, 3), patterns=helmfx.Functions(sides))
    sensors = helmfx.Sensors(boundaries=["left", 2])
    assert (
        distance(V((Region("flaw"), 3), domain=mesh, patterns=sensors, forward=forward), expected)
        < 1e-6
    )


@pytest.mark.parametrize("cell", [CellType.tetrahedron, CellType.hexahedron])
def test_in_3d_the_empty_cube_has_its_exact_answer(comm, cell):
    """A unit flux through one side gives u = −cos(k(1 − x))/(k sin k)."""
    mesh = tagged(dolfinx.mesh.create_unit_cube(comm, 3, 3, 3, cell))
    settings = {"domain": mesh, "patterns": helmfx.Sensors(boundaries=["left"]), "k": 1.2}
    forward = Forward(remesh=False, order=3)
    assert helmfx.measurement_matrix(case_of(forward=forward, **settings)) == pytest.approx(
        -1 / (1.2 * np.tan(1.2)), rel=1e-6
    )
    index = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.mesh, ("Lagrange", 1)))
    index.x.array[:] = 4
    filled = helmfx.measurement_matrix(case_of((Region("*"), index), forward=forward, **settings))
    assert filled == pytest.approx(-1 / (2.4 * np.tan(2.4)), rel=1e-4)


@pytest.mark.slow(on_ranks=True)
def test_what_gmsh_gives_dolfinx_keeps_its_names_and_its_curves(comm, shared_path):
    file = written(comm, write_disk, shared_path / "a.msh", size=0.15, flaw=((0.3, -0.2), 0.25))
    file = helmfx.MeshFile(file)
    with gmsh_session() as gmsh:
        gmsh.merge(str(file.path))
        data = importlib.import_module("dolfinx.io.gmsh").model_to_mesh(gmsh.model, comm, 0, gdim=2)
    exact = series.disk_in_disk(2.0, 1, (0.3, -0.2), 0.25, 3, 4)
    for forward in (Forward(tolerance=1e-6), AS_IT_IS):
        ours = V((Region("flaw"), 3), domain=data, forward=forward)
        assert distance(ours, V((Region("flaw"), 3), domain=file, forward=forward)) < 1e-6
        assert distance(ours, exact) < 2e-3


def test_as_it_is_matches_plain_dolfinx_on_that_mesh_to_rounding(comm, square):
    mesh = tagged(square)
    index = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("DG", 0)))
    index.x.array[:] = 1
    index.x.array[mesh.cell_tags.indices] = 3
    space = dolfinx.fem.functionspace(square, ("Lagrange", 1))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    ds = ufl.ds(subdomain_data=mesh.facet_tags, domain=square)(1)
    field = dolfinx.fem.petsc.LinearProblem(
        (ufl.inner(ufl.grad(u), ufl.grad(v)) - 4 * index * ufl.inner(u, v)) * ufl.dx,
        ufl.conj(v) * ds,
        petsc_options_prefix="plain_",
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()
    expected = comm.allreduce(dolfinx.fem.assemble_scalar(dolfinx.fem.form(field * ds)))

    case = case_of(
        (Region("*"), index),
        domain=mesh,
        patterns=helmfx.Sensors(boundaries=["left"]),
        k=2.0,
        forward=Forward(remesh=False, order=1, operator_order=1),
        inversion=Inversion(mesh=square),
    )
    assert helmfx.measurement_matrix(case) == pytest.approx(expected, rel=1e-11)
    forward = helmfx.ForwardOperator(case)
    (ours,) = forward.fields(2.0 * in_flaw(forward.pixels.centroids().T))
    assert ours.function_space.mesh is square
    assert ours.x.array == pytest.approx(field.x.array, rel=1e-10)


def test_pixels_keep_the_original_order_of_the_cells(comm, square):
    pixels = helmfx.ForwardOperator(case_of(domain=square, inversion=Inversion(mesh=square))).pixels
    own = np.arange(square.topology.index_map(2).size_local, dtype=np.int32)
    centres = dolfinx.mesh.compute_midpoints(square, 2, own)[:, :2]
    assert pixels.centroids()[square.topology.original_cell_index[own]] == pytest.approx(centres)


def test_refined_meshes_and_submeshes_serve_too(comm, square):
    square.topology.create_entities(1)
    cells = dolfinx.mesh.locate_entities(square, 2, lambda x: x[0] < 0.751)
    part = helmfx.Rectangle(corner=(0, 0), size=(0.75, 1))
    for mesh, shape in (
        (dolfinx.mesh.refine(square)[0], SQUARE),
        (dolfinx.mesh.create_submesh(square, 2, cells)[0], part),
    ):
        assert (
            distance(V((FLAW, 3), domain=mesh, forward=AS_IT_IS), V((FLAW, 3), domain=shape)) < 1e-5
        )


def refined(mesh):
    for dimension in range(1, mesh.topology.dim):
        mesh.topology.create_entities(dimension)
    return dolfinx.mesh.uniform_refine(mesh)


@pytest.mark.parametrize(
    "parent",
    [
        lambda comm: dolfinx.mesh.create_unit_square(comm, 8, 8, CellType.quadrilateral),
        lambda comm: refined(dolfinx.mesh.create_unit_square(comm, 4, 4)),
        lambda comm: refined(dolfinx.mesh.create_unit_cube(comm, 4, 4, 2, CellType.hexahedron)),
    ],
)
def test_a_submesh_is_the_same_on_any_number_of_ranks(comm, parent):
    def content(mesh):
        cells = dolfinx.mesh.locate_entities(mesh, mesh.topology.dim, lambda x: x[0] < 0.751)
        part = dolfinx.mesh.create_submesh(mesh, mesh.topology.dim, cells)[0]
        return gather_mesh(tagged(part)).content

    ours, alone = content(parent(comm)), content(parent(MPI.COMM_SELF))
    assert np.array_equal(ours.points, alone.points) and np.array_equal(ours.cells, alone.cells)
    assert np.array_equal(ours.regions[0].members, np.flatnonzero(in_flaw(ours.centroids().T)))
    assert ours.points[ours.boundaries[0].members, 0] == pytest.approx(0)


def test_a_tag_may_be_a_whole_float_and_have_several_names(square):
    tags = dolfinx.mesh.meshtags(square, 2, tagged(square).cell_tags.indices, 1.0)
    mesh = DolfinxMesh(square, tags, names={"flaw": 1, "crack": [2, 1]})
    first, *others = (
        V((Region(name), 3), domain=mesh, forward=AS_IT_IS) for name in (1, "flaw", "crack")
    )
    assert all(distance(other, first) < 1e-11 for other in others)


def test_functions_and_expressions_give_the_data_of_their_formula(comm):
    mesh = dolfinx.mesh.create_unit_square(comm, 3, 2, CellType.quadrilateral)
    x, scale = ufl.SpatialCoordinate(mesh), dolfinx.fem.Constant(mesh, 2.0)
    f = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    f.interpolate(lambda x: 2 + x[0] * x[1] ** 2)
    settings = {"forward": Forward(order=3, mesh_size=0.2)}
    for index, formula in [
        (f, lambda x: 2 + x[0] * x[1] ** 2),
        (scale + ufl.exp(f.dx(1)) * x[0], lambda x: 2 + np.exp(2 * x[0] * x[1]) * x[0]),
        (
            ufl.conditional(x[0] < 0.4, 2, 3 + ufl.sin(9 * x[1])),
            lambda x: np.where(x[0] < 0.4, 2, 3 + np.sin(9 * x[1])),
        ),
        (scale, lambda x: 2),
    ]:
        assert distance(V((FLAW, index), **settings), V((FLAW, formula), **settings)) < 1e-11


def linear(mesh, axis=0):
    """The Function 2 + x[axis]."""
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.interpolate(lambda x: 2 + x[axis])
    return function


def surface(comm, on_it):
    """Part of the unit cube's boundary: 2D cells with three coordinates."""
    cube = dolfinx.mesh.create_unit_cube(comm, 4, 4, 4)
    return dolfinx.mesh.create_submesh(
        cube, 2, dolfinx.mesh.locate_entities_boundary(cube, 2, on_it)
    )[0]


@pytest.mark.parametrize("axis, first, second", [(2, 0, 1), (0, 1, 2)])
def test_an_expression_on_a_flat_mesh_in_space_serves_in_2d(comm, axis, first, second):
    mesh = surface(comm, lambda x: np.isclose(x[axis], 1))
    x = ufl.SpatialCoordinate(mesh)
    ours = V((FLAW, linear(mesh, first) + x[second] + x[axis] / 2), domain=mesh)
    assert distance(ours, V((FLAW, lambda x: 2.5 + x[0] + x[1]), domain=mesh)) < 1e-11


def test_an_expression_of_numbers_alone_is_that_number(square):
    expected, x = V((FLAW, 3)), ufl.SpatialCoordinate(square)
    for index in (ufl.as_ufl(3.0), ufl.as_ufl(3), 3 + x[0].dx(1)):
        assert distance(V((FLAW, index)), expected) < 1e-11
    assert distance(V((FLAW, ufl.as_ufl(0))), V((FLAW, 0))) < 1e-11


@pytest.mark.slow
def test_patterns_may_be_functions_and_expressions(square, shared_path):
    x, function = ufl.SpatialCoordinate(square), linear(square)
    ours = helmfx.Functions([ufl.as_ufl(1.0), function, ufl.sin(x[1]), lambda x: x[0] * x[1]])
    plain = [lambda x: 1, lambda x: 2 + x[0], lambda x: np.sin(x[1]), lambda x: x[0] * x[1]]
    expected = V((FLAW, 3), patterns=helmfx.Functions(plain))
    assert distance(V((FLAW, 3), patterns=ours), expected) < 1e-10

    function.interpolate(lambda x: x[1] ** 2)  # the values of the moment count
    assert distance(V((FLAW, 3), patterns=ours), expected) > 1e-2

    case = case_of(
        (FLAW, ufl.as_ufl(3.0)),
        domain=SQUARE,
        patterns=ours,
        k=2.0,
        noise=helmfx.Noise(level=0.01),
        prior=Prior(index_min=3, index_max=3),
        inversion=Inversion(mesh=square),
    )
    result = helmfx.run(case)
    (row,) = helmfx.study(case, shared_path, sweep={"noise.seed": [0]}).rows
    assert row["objective"] == pytest.approx(result.summary["objective"], rel=1e-4)


@pytest.mark.parametrize("key", ["scatterer.0.index", "patterns.functions.1"])
def test_unfit_expressions_are_refused_with_key_and_cure(comm, square, key):
    cube = dolfinx.mesh.create_unit_cube(comm, 2, 2, 2)
    bent = surface(comm, lambda x: np.isclose(x[0] * x[2], 0))
    in_3d = "its mesh is 3D, but the domain is 2D; use a 2D mesh"
    for expression, cause in [
        (2 + ufl.SpatialCoordinate(cube)[0], in_3d),
        (linear(cube), in_3d),
        (2 + ufl.SpatialCoordinate(bent)[0], in_3d),
        (linear(bent), "its mesh has 2D cells in 3D space; use a 2D mesh"),
        (2 + ufl.FacetNormal(square)[0], "FacetNormal exists only on facets.*; write it with"),
        (ufl.avg(linear(square)), "a side, .* exists only on facets"),
        (ufl.cell_avg(linear(square)), ".* cell_avg; give a Function"),
        (2 + ufl.CellNormal(square)[0], "DOLFINx cannot evaluate its CellNormal .*; give a"),
        (linear(square) * ufl.dx, "it is an integral; give its integrand"),
        (ufl.SpatialCoordinate(square), ".*; give a scalar"),
        (ufl.as_ufl(3j), "it is complex; give real values"),
    ]:
        with pytest.raises(InputError, match=f"^{key}: {cause}"):
            if key.startswith("scatterer"):
                V((FLAW, expression))
            else:
                V((FLAW, 3), patterns=helmfx.Functions([lambda x: x[0], expression]))


def test_a_function_counts_with_the_values_that_it_has_now(square):
    index = dolfinx.fem.Function(dolfinx.fem.functionspace(square, ("DG", 0)))
    case = case_of((FLAW, index), domain=SQUARE, k=2.0)
    for value in (2, 3):
        index.x.array[:] = value
        assert distance(helmfx.difference_matrix(case), V((FLAW, value))) < 1e-11


@pytest.mark.slow(on_ranks=True)
def test_a_whole_run_and_a_study_on_the_users_objects(comm, shared_path):
    mesh = dolfinx.mesh.create_unit_square(comm, 16, 16)
    index = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    index.interpolate(lambda x: 1 + 2 * in_flaw(x))
    case = case_of(
        (Region("*"), index),
        domain=mesh,
        k=2.0,
        noise=helmfx.Noise(level=0.001),
        prior=Prior(index_min=3, index_max=3),
        forward=Forward(remesh=False, order=3),
        inversion=Inversion(mesh=mesh, refine=True),
    )
    result = helmfx.run(case)
    assert (result.status, result.case.scatterers[0].index is index) == ("ok", True)
    assert result.dice > 0.85 and abs(result.summary["size_error"]) < 0.15

    outcome = helmfx.study(case, shared_path, sweep={"noise.seed": [0, 1]})
    assert outcome.rows[0]["objective"] == pytest.approx(result.summary["objective"], rel=1e-4)
    assert helmfx.study(case, shared_path, sweep={"noise.seed": [0, 1]}).rows == outcome.rows
    with pytest.raises(InputError, match="cannot hold a DOLFINx mesh"):
        helmfx.run(outcome.result(outcome.rows[0]).case)


@pytest.mark.slow(on_ranks=True)
def test_unfit_objects_are_named(comm, square):
    mesh, x = tagged(square), ufl.SpatialCoordinate(square)
    small = dolfinx.mesh.create_rectangle(comm, [(0, 0), (0.1, 0.1)], (3, 3))
    elsewhere = dolfinx.fem.Function(dolfinx.fem.functionspace(small, ("DG", 0)))
    halves = dolfinx.mesh.meshtags(square, 2, mesh.cell_tags.indices, 1.5)
    for call, cause in [
        (lambda: V(domain=DolfinxMesh(square, halves)), "cell_tags: found 1.5 .* with integers"),
        (lambda: DolfinxMesh(square, names={"flaw": "1"}), "names.flaw must be a whole number"),
        (
            lambda: V(domain=DolfinxMesh(square, mesh.facet_tags)),
            "cell_tags marks entities of dimension 1",
        ),
        (lambda: V(domain=DolfinxMesh(small, mesh.cell_tags)), "belongs to another mesh"),
        (lambda: V(domain=dolfinx.mesh.create_unit_interval(comm, 9)), "2D or 3D"),
        (lambda: V((Region("flow"), 2), domain=mesh), "did you mean 'flaw'"),
        (lambda: V((FLAW, x)), r"scatterer\.0\.index: .*give a scalar"),
        (lambda: V((FLAW, 2 + 1j * x[0])), "goes under absorption"),
        (lambda: V((FLAW, ufl.as_ufl(-1))), r"scatterer\.0\.index must be zero or a positive"),
        (lambda: V((FLAW, elsewhere)), "does not cover the point"),
        (lambda: V(forward=AS_IT_IS), "the domain is a shape"),
        (
            lambda: V(domain=mesh, forward=AS_IT_IS, inversion=Inversion(outline=True)),
            "use inversion.refine",
        ),
        (lambda: DolfinxMesh("part.msh"), "a dolfinx.mesh.Mesh"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
