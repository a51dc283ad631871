"""The method end to end: how good its pictures are, and what they do not depend on."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support.cases import SHARED_MESHES, case_of, needs_shared_meshes, quick, reference
from support.domains import write_disk, written

import helmfx
from helmfx import Disk, Inversion, Measurements, Noise, Prior
from helmfx.forward.cache import Cache
from helmfx.inverse import add_noise
from helmfx.workflows.reconstruction import reconstruct_with


def median_dice(name, level, seeds):
    case, exact, cache = helmfx.load_case(name), reference(name), Cache()
    delta = level * np.linalg.norm(exact)
    draws = [Measurements(add_noise(exact, delta, seed), delta=delta) for seed in range(seeds)]
    results = [reconstruct_with(cache, case, draw) for draw in draws]
    assert all(result.status == "ok" for result in results)
    assert all(result.summary["relative_gap"] < 1e-3 for result in results)
    return np.median([result.dice for result in results])


@pytest.mark.parametrize(
    ("name", "level", "least"),
    [
        ("single-disk", 0.01, 0.92),
        ("single-disk", 0.1, 0.80),
        ("pear", 0.1, 0.85),
        ("pear", 1e-11, 0.92),
        ("two-disks", 0.01, 0.76),
        ("two-disks", 1e-11, 0.90),
        ("low-index", 0.01, 0.92),
        ("half-boundary", 0.01, 0.92),
        ("sensors", 0.01, 0.92),
        ("ellipse", 0.01, 0.88),
    ],
)
@pytest.mark.slow
def test_dice_on_the_reference_data(name, level, least):
    """Three seeds keep this quick; scripts/accuracy/examples.py takes ten."""
    assert median_dice(name, level, seeds=3) >= least


@pytest.mark.slow
def test_dice_in_the_ball():
    assert median_dice("ball", 0.01, seeds=1) >= 0.88


@needs_shared_meshes
@pytest.mark.parametrize(
    ("name", "delta", "optima"),
    [
        ("single-disk", 0.0209643, (3.078271e-4, 1.870870e-2, 1.468340e-2)),
        ("two-disks", 0.000926038, (7.994593e-7, 4.278725e-5, 8.633116e-4)),
    ],
)
def test_the_reference_optima(name, delta, optima):
    keys = {"noise.delta": delta, "inversion.mesh": str(SHARED_MESHES / "anisotropy.msh")}
    data, cache = Measurements(reference(f"{name}-noisy")), Cache()
    for objective, optimum in zip(("shifted", "positive", "frobenius"), optima, strict=True):
        case = helmfx.load_case(name, keys | {"inversion.objective": objective})
        summary = reconstruct_with(cache, case, data).summary
        assert summary["objective"] == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(("name", "level"), [("single-disk", 1e-8), ("two-disks", 1e-11)])
def test_no_pixel_inside_a_scatterer_fails_the_monotonicity_test(name, level):
    result = helmfx.run(helmfx.load_case(name, {"noise.level": level}))
    scatterers, d = result.case.scatterers, result.summary["negative_eigenvalues"]
    inside = np.any([each.shape.contains(result.points) for each in scatterers], axis=0)
    inside = inside[result.cells].all(axis=1)
    assert inside.sum() > 20
    assert result.negative_counts[inside].max() <= d
    assert result.beta[inside].min() >= scatterers[0].index - 1
    assert np.mean(result.negative_counts > d) > 0.1  # the test does reject other pixels


@pytest.mark.collective
def test_the_result_depends_neither_on_the_ranks_nor_on_the_stated_truth(comm):
    from helmfx.runtime.mpi import MPI

    case = quick("two-disks")
    data = helmfx.simulate(case)
    together = helmfx.reconstruct(case, data)
    alone = helmfx.reconstruct(replace(case, scatterers=()), data, comm=MPI.COMM_SELF)
    assert (together.summary["ranks"], alone.dice) == (comm.size, None)
    assert np.array_equal(together.cells, alone.cells)
    assert together.summary["objective"] == pytest.approx(alone.summary["objective"], rel=1e-5)
    assert together.summary["misfit"] == pytest.approx(alone.summary["misfit"], rel=1e-3)
    assert together.contrast == pytest.approx(alone.contrast, abs=0.02)


@pytest.mark.parametrize("from_file", [False, True])
def test_the_picture_does_not_depend_on_the_unit_or_the_origin(tmp_path, from_file):
    results = []
    for scale, shift in ((1, np.zeros(2)), (1000, np.array([3e5, -7e5]))):
        domain = Disk(center=shift, radius=scale)
        if from_file:
            path = write_disk(tmp_path / "disk.msh", size=0.3, scale=scale, shift=shift)
            domain = helmfx.MeshFile(path)
        case = case_of(
            (Disk(center=shift + scale * np.array([0.3, 0.1]), radius=0.2 * scale), 4.0),
            domain=domain,
            k=1 / scale,
            noise=Noise(level=0.05),
            prior=Prior(index_min=4, index_max=4, support_radius=0.6 * scale),
            inversion=Inversion(pixels=900),
            forward=helmfx.Forward(tolerance=1e-7),
        )
        results.append(helmfx.run(case))
    small, large = results
    assert np.array_equal(small.cells, large.cells)
    assert large.contrast == pytest.approx(small.contrast, abs=0.02)
    assert large.summary["objective"] == pytest.approx(1000 * small.summary["objective"], rel=1e-4)
    assert large.detectable_radius == pytest.approx(1000 * small.detectable_radius, rel=1e-3)


def test_clarabel_agrees_and_users_can_add_constraints():
    case = quick(patterns__modes=3, inversion__pixels=150)
    data = helmfx.simulate(case)
    ours = helmfx.reconstruct(case, data).summary
    theirs = helmfx.reconstruct(
        replace(case, inversion=Inversion(pixels=150, solver="clarabel")), data
    )
    assert theirs.summary["solver"] == "clarabel"
    assert theirs.summary["objective"] == pytest.approx(ours["objective"], rel=1e-4)

    program, left = helmfx.state_program(case, data), helmfx.pixel_mesh(case).centroids()[:, 0] < 0
    constraints = [*program.problem.constraints, program.contrast[left] == 0]
    altered = cp.Problem(program.problem.objective, constraints)
    assert altered.solve(solver="CLARABEL") * program.unit > ours["objective"]
    assert np.abs(program.contrast.value[left]).max() < 1e-6


@pytest.mark.collective
def test_a_region_is_found_in_a_users_mesh(comm, shared_path):
    mesh = written(comm, write_disk, shared_path / "a.msh", size=0.4, flaw=((0.3, -0.2), 0.25))
    case = case_of(
        (helmfx.Region("flaw"), 0.3),
        domain=helmfx.MeshFile(mesh),
        patterns=helmfx.Surface(count=11),
        noise=Noise(level=0.01),
        prior=Prior(index_min=0.3, index_max=0.3),
        inversion=Inversion(pixels=1000),
    )
    result = helmfx.run(case)
    assert result.dice > 0.85
    assert -0.7 - 1e-12 <= result.contrast.min() < -0.69
    assert result.contrast.max() <= 0
    assert np.isinf(result.beta).all()
    assert result.summary["objective_name"] == "frobenius"
    assert result.components[0]["centroid"] == pytest.approx((0.3, -0.2), abs=0.03)
    assert result.components[0]["volume"] == pytest.approx(np.pi / 16, rel=0.2)
