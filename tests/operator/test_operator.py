"""`ForwardOperator`: its data, its Jacobian with the adjoint, and its fields."""

from dataclasses import replace

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance
from support.domains import write_disk, written

import helmfx
from helmfx import Forward, ForwardOperator, InputError, Inversion
from helmfx.forward.fem import evaluation, factors, forms, meshes, space
from helmfx.runtime.fenics import dolfinx, ufl
from helmfx.runtime.mpi import MPI

pytestmark = pytest.mark.collective

CASES = {
    "disk": case_of(k=[2.5, 1.0], q0=1.2, inversion=Inversion(pixels=300)),
    "sensors": case_of(
        domain=helmfx.Rectangle(corner=(-1, -0.8), size=(2, 1.6)),
        patterns=helmfx.Sensors(count=6, coverage=0.5),
        inversion=Inversion(pixels=200),
    ),
    "ball": case_of(
        domain=helmfx.Ball(radius=1),
        patterns=helmfx.Harmonics(degree=1),
        k=1.4,
        forward=Forward(operator_order=2),
        inversion=Inversion(pixels=300),
    ),
    "box": case_of(
        domain=helmfx.Box(corner=(-1, -0.8, -0.6), size=(2, 1.6, 1.2)),
        patterns=helmfx.Functions([lambda x: 1, lambda x: x[0], lambda x: x[1] * x[2]]),
        forward=Forward(operator_order=2),
        inversion=Inversion(pixels=300),
    ),
}


def blob(forward):
    return 2.0 * (np.linalg.norm(forward.pixels.centroids() - 0.15, axis=1) < 0.45)


@pytest.fixture(scope="module")
def disk():
    return ForwardOperator(CASES["disk"])


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_matches_finite_differences_and_its_adjoint(comm, name):
    forward, random = ForwardOperator(CASES[name]), np.random.default_rng(0)
    contrast, size = blob(forward), CASES[name].patterns.size
    data, jacobian = forward.linearize(contrast)
    assert data.shape == (len(forward.wavenumbers), size, size)
    assert jacobian.shape == (data.size, contrast.size)

    change, residual = random.normal(size=contrast.size), random.normal(size=data.size)
    above, below = (forward(contrast + step * change) for step in (1e-4, -1e-4))
    assert distance(jacobian @ change, (above - below).ravel() / 2e-4) < 1e-6
    assert residual @ (jacobian @ change) == pytest.approx(
        jacobian.rmatvec(residual) @ change, rel=1e-10
    )
    answers = comm.allgather((data, jacobian @ change, jacobian.rmatvec(residual)))
    assert all(all(map(np.array_equal, each, answers[0])) for each in answers)


@pytest.mark.parametrize("seed", range(5))
def test_the_adjoint_is_the_conjugate_transpose(disk, seed):
    random = np.random.default_rng(seed)
    jacobian = disk.linearize(random.uniform(-0.5, 1, len(disk.pixels.cells)))[1]
    residual, change = (random.normal(size=(n, 2)) @ [1, 1j] for n in jacobian.shape)
    forwards, backwards = (
        np.vdot(residual, jacobian @ change),
        np.vdot(jacobian.H @ residual, change),
    )
    assert forwards == pytest.approx(backwards, rel=1e-10)


def test_at_zero_the_jacobian_holds_the_sensitivities(comm, disk):
    data, jacobian = disk.linearize(np.zeros(len(disk.pixels.cells)))
    S = comm.bcast(helmfx.sensitivities(CASES["disk"]))
    assert not data.any()
    assert (
        distance(jacobian @ blob(disk), np.ravel([each.combine(blob(disk)) for each in S])) < 1e-12
    )


def test_the_data_depends_neither_on_the_ranks_nor_on_the_stated_truth(disk):
    outside = helmfx.Scatterer(helmfx.Disk(center=(9, 9), radius=1), 2)
    alone = ForwardOperator(replace(CASES["disk"], scatterers=[outside]), MPI.COMM_SELF)
    assert np.array_equal(alone.pixels.cells, disk.pixels.cells)
    assert distance(alone(blob(alone)), disk(blob(disk))) < 1e-11


def test_the_data_converges_to_the_series(comm, shared_path):
    """The pixels fill a polygon of 64 sides, whose V is that of the disk with its area."""
    mesh = written(
        comm, write_disk, shared_path / "a.msh", size=0.1, order=1, scale=0.2, shift=(0.3, -0.1)
    )
    errors = []
    for settings_ in (Forward(operator_order=2), Forward(), Forward(operator_mesh_size=0.05)):
        forward = ForwardOperator(case_of(k=2.5, forward=settings_, inversion=Inversion(mesh=mesh)))
        volumes = forward.pixels.volumes()
        exact = series.disk_in_disk(2.5, 1, (0.3, -0.1), np.sqrt(volumes.sum() / np.pi), 5, 4)
        errors.append(distance(forward(np.full(len(volumes), 4))[0], exact))
    assert errors[0] > 10 * errors[1]
    assert 1e-4 > errors[1] > 3 * errors[2]


@pytest.mark.parametrize("name", ["disk", "sensors"])
def test_an_evaluation_meshes_compiles_and_searches_nothing(monkeypatch, name):
    forward = ForwardOperator(CASES[name])
    for module, step in [
        (meshes, "fitted_mesh"),
        (dolfinx.mesh, "create_mesh"),
        (dolfinx.jit, "ffcx_jit"),
        (forms, "_compiled"),
        (space.Space, "__init__"),
        (evaluation, "_operator"),
    ]:
        monkeypatch.setattr(module, step, lambda *_, step=step, **__: pytest.fail(f"{step} ran"))
    first = forward(blob(forward))
    assert not np.allclose(forward.linearize(blob(forward) / 2)[0], first)
    assert len(forward.fields(blob(forward), 1.0)) == len(first[0])


def test_points_may_be_given_as_lists(disk):
    assert disk.contains([[0, 0], [2, 0]]).tolist() == [True, False]
    assert disk.background_at([[0, 0]]).tolist() == [1.2]


def test_all_ranks_share_a_large_solve_and_its_fields_need_no_other(comm, monkeypatch):
    settings = Forward(operator_mesh_size=0.04)
    forward = ForwardOperator(case_of(forward=settings, inversion=Inversion(pixels=100)))
    ranks, factorise = [], factors.Factors.__init__

    def counted(self, matrix, *more):
        ranks.append(matrix.comm.size)
        factorise(self, matrix, *more)

    monkeypatch.setattr(factors.Factors, "__init__", counted)
    forward(blob(forward))
    forward.fields(blob(forward))
    assert ranks == [comm.size]


def test_changing_an_array_afterwards_changes_nothing(disk):
    contrast = blob(disk)
    data, jacobian = disk.linearize(contrast)
    kept, product = data.copy(), jacobian @ blob(disk)
    data *= 2
    assert np.array_equal(disk(contrast), kept)
    contrast *= 0.5
    assert distance(disk(contrast), kept) > 0.1
    assert np.array_equal(jacobian @ blob(disk), product)


@pytest.mark.parametrize("background", ["auto", "fem"])
def test_the_fields_give_the_measurements_on_the_boundary(comm, background):
    """∮ g_i u_j ds, by DOLFINx's own assembly, is F(q0) + V."""
    case = case_of(k=2.5, forward=Forward(background=background), inversion=Inversion(pixels=300))
    forward = ForwardOperator(case)
    fields = forward.fields(blob(forward))
    F = helmfx.measurement_matrix(case) + forward(blob(forward))[0]
    field = fields[0].copy()
    x = ufl.SpatialCoordinate(field.function_space.mesh)
    cosine = dolfinx.fem.form(
        field * x[0] / np.sqrt(np.pi) * ufl.ds(metadata={"quadrature_degree": 12})
    )
    row = []
    for each in fields:
        assert isinstance(each, dolfinx.fem.Function)
        field.x.array[:] = each.x.array
        row.append(comm.allreduce(dolfinx.fem.assemble_scalar(cosine)))
    assert distance(np.array(row), F[2]) < 1e-6


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda f, a: f(a[1:]), r"one number for each of the \d+ pixels, not an array of shape"),
        (lambda f, a: f(None), "pixels, not None"),
        (lambda f, a: f([1, [2]]), "one number for each"),
        (lambda f, a: f.linearize(a * np.nan), "NaN"),
        (lambda f, a: f.fields(a), r"one of the case's \(2.5, 1.0\), not None"),
        (lambda f, a: f.fields(a, 2), "one of the case's"),
        (lambda f, a: f.contains([0, 0]), "a row of 2 finite coordinates"),
        (lambda f, a: f.background_at([[0, 0, 0]]), "a row of 2 finite coordinates"),
        (lambda f, a: ForwardOperator("pear"), "helmfx.Case"),
    ],
)
def test_bad_input_is_named_and_leaves_the_operator_usable(disk, call, cause):
    with pytest.raises(InputError, match=cause):
        call(disk, blob(disk))
    assert disk(blob(disk)).any()


def test_ranks_that_disagree_get_an_error_and_do_not_hang(comm, disk):
    if comm.size == 1:
        pytest.skip("one rank cannot disagree")
    with pytest.raises(InputError, match="rank 1 to do so with other values"):
        disk(blob(disk) + comm.rank)
    with pytest.raises(InputError, match="evaluate the operator, and rank 1 to linearize"):
        (disk.linearize if comm.rank else disk)(blob(disk))
    for other in ({"wavenumbers": [disk.wavenumbers[comm.rank > 0]]}, {"drift": comm.rank / 10}):
        with pytest.raises(InputError, match="rank 1 to do so with other values"):
            disk(blob(disk), **other)
    assert np.array_equal(disk(blob(disk) + 1e-13 * comm.rank), disk(blob(disk)))
