"""S_m, and the forward model on the pixels."""

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance
from support.domains import write_disk, written

import helmfx
from helmfx import Disk, Forward, Inversion, Prior
from helmfx.forward import solves, with_operator
from helmfx.runtime import MPI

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
    case = case_of(domain=helmfx.Ellipse(semi_axes=(1.2, 0.8)), inversion=Inversion(pixels=301))
    together, alone = helmfx.sensitivities(case), helmfx.sensitivities(case, comm=MPI.COMM_SELF)
    assert comm.bcast(together and distance(together.factors, alone.factors)) < 1e-10


@pytest.mark.parametrize(
    ("background", "k", "size_per_rank"),
    [
        ("auto", [0.9, 2.2], 30_000),
        ("auto", [0.9, 2.2], 100),
        ("fem", 2.2, 30_000),
        ("fem", 2.2, 100),
    ],
)
def test_the_derivative_that_methods_get_at_any_contrast(
    comm, monkeypatch, background, k, size_per_rank
):
    """A small solve goes to one rank, and a large one is shared by all."""
    monkeypatch.setattr(solves, "_SIZE_PER_RANK", size_per_rank)
    case = case_of(
        k=k, q0=1.3, forward=Forward(background=background), inversion=Inversion(pixels=300)
    )

    def errors(forward):
        contrast = 2.0 * (np.linalg.norm(forward.pixels.centroids() - (0.3, 0), axis=1) < 0.3)
        direction = np.random.default_rng(0).normal(size=len(contrast))
        above, below = (forward(contrast + h * direction, [2.2]) for h in (1e-4, -1e-4))
        slope, linear = (above - below) / 2e-4, forward.linearize(contrast, [2.2], exact=False)[1]
        forward.linearize(0 * contrast, [2.2])  # another one leaves it as it is
        signals, some = linear.signals(direction), np.array([0, 150, 290])
        assert linear.gradient(slope) @ direction == pytest.approx(np.sum(signals * slope))
        part = linear.signals(1.0 * np.isin(np.arange(len(contrast)), some))
        (block,) = linear.blocks(some)
        assert (
            distance(block.columns(np.ones_like(part[0], bool)).sum(axis=0), part.ravel()) < 1e-12
        )
        changes = np.array([[1.0, 1.0, 1.0], [2.0, 0.0, -1.0]])
        assert distance(block.signals(changes), np.array([*map(block.signal, changes)])) < 1e-12
        for error in (1e-2, 1e-3, 1e-5):  # the last in double precision
            compressed = forward.linearize(contrast, [2.2], exact=False)[1]
            compressed.compress(error)
            rough = compressed.signals(direction)
            assert distance(rough, signals) < 3 * error
            assert distance(compressed.gradient(slope), linear.gradient(slope)) < 3 * error
            assert compressed.gradient(slope) @ direction == pytest.approx(
                np.sum(rough * slope), rel=1e-5
            )
        exact = forward.linearize(contrast, [2.2])[1]
        each = (exact.signals(direction), exact.blocks()[0].signal(direction), signals)
        return [distance(change, slope) for change in each]

    *exact, averaged = comm.bcast(with_operator(helmfx.ForwardOperator(case), errors))
    assert max(exact) < 1e-7
    assert averaged < 0.05


def test_groups_of_unequal_size_give_the_same_data_and_jacobian(comm, monkeypatch):
    case = case_of(k=[0.9, 2.2], inversion=Inversion(pixels=300))
    alone = helmfx.ForwardOperator(case, MPI.COMM_SELF)
    monkeypatch.setattr(solves, "_group_count", lambda *_: min(comm.size, 2))
    contrast = np.random.default_rng(0).random(len(alone.pixels.cells))
    (data, J), (expected, K) = (
        f.linearize(contrast) for f in (helmfx.ForwardOperator(case), alone)
    )
    assert distance(data, expected) < 1e-11
    assert distance(J @ contrast, K @ contrast) < 1e-11
    assert distance(J.H @ data.ravel(), K.H @ data.ravel()) < 1e-11


def test_the_pixel_model_matches_the_series(comm, shared_path):
    path = shared_path / "pixels.msh"
    mesh = written(comm, write_disk, path, size=0.1, order=1, scale=0.2, shift=(0.3, -0.1))
    case = case_of(k=2.5, inversion=Inversion(mesh=mesh), prior=Prior(index_min=5, index_max=5))
    forward = helmfx.ForwardOperator(case)
    volumes = forward.pixels.volumes()
    (V,) = forward(np.full(len(volumes), 4.0))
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
