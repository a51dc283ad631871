"""S_m, and the forward model on the pixels."""

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance
from support.domains import write_disk, written

import helmfx
from helmfx import Disk, Forward, Inversion, Prior
from helmfx.forward import with_operator
from helmfx.forward.cache import Cache
from helmfx.forward.problem import working_on

pytestmark = pytest.mark.collective


@pytest.mark.parametrize(("k", "q0"), [(1.0, 1.0), (2.3, 1.4)])
def test_their_sum_over_a_polygon_is_the_finite_difference_of_v(comm, shared_path, k, q0):
    """The pixels cover just the polygon, so nothing but quadrature parts the two."""
    path = shared_path / "pixels.msh"
    mesh = written(comm, write_disk, path, size=0.5, order=1, scale=0.3, shift=(0.2, 0.1))
    S = helmfx.sensitivities(case_of(k=k, q0=q0, inversion=Inversion(mesh=mesh)))
    angles = 2 * np.pi * np.arange(16) / 16
    polygon = helmfx.Polygon(
        vertices=0.3 * np.column_stack([np.cos(angles), np.sin(angles)]) + (0.2, 0.1)
    )
    step = 1e-4
    above, below = (
        helmfx.difference_matrix(case_of((polygon, q0 + h), k=k, q0=q0)) for h in (step, -step)
    )
    total = comm.bcast(S and S.combine(np.ones(len(S))))
    assert distance(total, (above - below) / (2 * step)) < 1e-7


def test_finite_element_and_bessel_fields_give_the_same_sensitivities(comm):
    settings = {"k": 1.4, "q0": 1.2, "inversion": Inversion(pixels=500)}
    bessel, elements = (
        helmfx.sensitivities(case_of(forward=Forward(background=background), **settings))
        for background in ("auto", "fem")
    )
    assert comm.bcast(bessel and distance(elements.factors, bessel.factors)) < 1e-5
    assert (bessel is None) == (comm.rank > 0)


def test_in_3d_too(comm):
    settings = {"domain": helmfx.Ball(radius=1), "patterns": helmfx.Harmonics(degree=2), "k": 1.4}
    bessel, elements = (
        helmfx.sensitivities(
            case_of(forward=Forward(background=each), inversion=Inversion(pixels=400), **settings)
        )
        for each in ("auto", "fem")
    )
    assert comm.bcast(bessel and distance(elements.factors, bessel.factors)) < 1e-3


def test_the_gathered_order_is_that_of_one_rank(comm):
    from helmfx.runtime.mpi import MPI

    case = case_of(domain=helmfx.Ellipse(semi_axes=(1.2, 0.8)), inversion=Inversion(pixels=301))
    together, alone = helmfx.sensitivities(case), helmfx.sensitivities(case, comm=MPI.COMM_SELF)
    assert comm.bcast(together and distance(together.factors, alone.factors)) < 1e-10


@pytest.mark.parametrize(("background", "k"), [("auto", [0.9, 2.2]), ("fem", 2.2)])
def test_the_derivative_that_methods_get_at_any_contrast(comm, background, k):
    """Several wavenumbers are dealt to the ranks, and a single one is shared by them."""
    case = case_of(
        k=k, q0=1.3, forward=Forward(background=background), inversion=Inversion(pixels=300)
    )

    def errors(forward):
        contrast = 2.0 * (np.linalg.norm(forward.pixels.centroids() - (0.3, 0), axis=1) < 0.3)
        direction = np.random.default_rng(0).normal(size=len(contrast))
        above, below = (forward(contrast + h * direction)[-1] for h in (1e-4, -1e-4))
        slope, linear = (above - below) / 2e-4, forward.linearised(contrast, [2.2])
        forward.linearised(0 * contrast, [2.2])  # another one leaves it as it is
        (products,), some = linear.products(direction), np.array([0, 150, 290])
        assert linear.spread([slope]) @ direction == pytest.approx(np.sum(products * slope))
        (part,) = linear.products(1.0 * np.isin(np.arange(len(contrast)), some))
        assert distance(linear.of_pixels(some)[0].sum(axis=0), part) < 1e-12
        for error in (1e-2, 1e-3, 1e-5):  # the last in double precision
            compressed = forward.linearised(contrast, [2.2])
            compressed.compress(error)
            (rough,) = compressed.products(direction)
            assert distance(rough, products) < 3 * error
            assert distance(compressed.spread([slope]), linear.spread([slope])) < 3 * error
            assert compressed.spread([slope]) @ direction == pytest.approx(
                np.sum(rough * slope), rel=1e-5
            )
            assert distance(compressed.of_pixels(some)[0].sum(axis=0), part) < 3 * error
        each = (forward.derivative(2.2, contrast)(direction), linear.mixtures[0].of(products))
        return [distance(change, slope) for change in each]

    exact, averaged = comm.bcast(with_operator(helmfx.ForwardOperator(case), errors))
    assert exact < 1e-7
    assert averaged < 0.05


def test_the_pixel_model_matches_the_series(comm, shared_path):
    path = shared_path / "pixels.msh"
    mesh = written(comm, write_disk, path, size=0.1, order=1, scale=0.2, shift=(0.3, -0.1))
    case = case_of(k=2.5, inversion=Inversion(mesh=mesh), prior=Prior(index_min=5, index_max=5))
    with working_on(case, Cache(comm)) as problem:
        volumes = comm.bcast(problem.pixels()).volumes()
        V = problem.model(2.5).solve(np.full(len(volumes), 4.0)).matrix
    same_area = np.sqrt(volumes.sum() / np.pi)
    assert distance(V, series.disk_in_disk(2.5, 1, (0.3, -0.1), same_area, 5, 4)) < 1e-4


def test_pixels_outside_the_domain_are_refused(comm, shared_path):
    mesh = written(comm, write_disk, shared_path / "big.msh", size=0.5, scale=1000)
    with pytest.raises(helmfx.InputError, match=r"inversion\.mesh.*big\.msh.*same unit"):
        helmfx.sensitivities(case_of((Disk(radius=0.1), 2), inversion=Inversion(mesh=mesh)))


def test_no_petsc_object_outlives_its_run(comm):
    """Objects on a mesh's private communicator once piled up on several ranks."""
    import psutil

    def resident_after(runs):
        for _ in range(runs):
            helmfx.difference_matrix(case_of((Disk(radius=0.2), 3.0)))
        return psutil.Process().memory_info().rss

    before = resident_after(2)
    assert max(comm.allgather(resident_after(6) - before)) < 30e6
