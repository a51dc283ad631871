"""Total variation: its parts against independent answers, and whole reconstructions."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from support.cases import case_of
from support.open_space import AUSTRIA, REFERENCES, exact_fields, noisy, open_case, scores

import helmfx
from helmfx import Ball, Disk, Forward, Inversion, Measurements, Mesh, Noise, Prior
from helmfx.inverse.total_variation.admm import Admm
from helmfx.inverse.total_variation.plateaus import above_half, plateaus
from helmfx.inverse.total_variation.variation import Variation


def settings_for(count):
    return Inversion(method="total-variation", pixels=count)


def square(side):
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    return Mesh(points, Delaunay(points).simplices)


def test_the_variation_of_a_disk_grows_like_its_rim_and_its_contrast():
    pixels = square(120)
    radii, variation = np.linalg.norm(pixels.centroids(), axis=1), Variation(pixels)
    small, large = variation(1.0 * (radii < 0.4)).sum(), variation(-3.0 * (radii < 0.8)).sum()
    assert large / small == pytest.approx(6, rel=0.02)


@settings(max_examples=6)
@given(st.integers(0, 1000), st.sampled_from([0.6, np.inf]))
def test_the_linear_step_reaches_cvxpys_optimum(seed, upper):
    pixels, random = square(7), np.random.default_rng(seed)
    variation, count = Variation(pixels), len(pixels.cells)
    J, weight, edges = random.normal(size=(20, count)), 0.3, random.uniform(0.3, 1, count)
    data = J @ (np.linalg.norm(pixels.centroids(), axis=1) < 0.6) + 0.1 * random.normal(size=20)

    a = cp.Variable(count)
    sizes = cp.norm(cp.reshape(variation.jumps @ a, (3, count), order="C"), axis=0)
    cost = cp.sum_squares(J @ a - data) / 2 + weight * edges @ sizes
    least = cp.Problem(cp.Minimize(cost), [a >= 0, a <= min(upper, 1e3)]).solve("CLARABEL")

    steps = Admm(variation, np.zeros(count), np.full(count, upper))
    steps.use(lambda h: J.T @ (J @ h))
    start = np.full(count, 0.1)
    gradient = J.T @ (J @ start - data)
    steps.solve(start, gradient, (10 * weight, 1), 1.0, 20)  # its directions serve the next weight
    a.value = steps.solve(start, gradient, (weight, edges), 1.0, 1500)
    assert 0 <= a.value.min() <= a.value.max() <= upper
    assert cost.value == pytest.approx(least, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_hessian_in_single_precision_gives_the_same_step(seed):
    variation, random = Variation(pixels := square(14)), np.random.default_rng(seed)
    count = len(pixels.cells)
    J = np.geomspace(1e-2, 10, 80)[:, None] * random.normal(size=(80, count))
    gradient = -J.T @ J @ (np.linalg.norm(pixels.centroids(), axis=1) < 0.5)

    def step(J):
        steps = Admm(variation, np.zeros(count), np.full(count, 9))
        steps.use(lambda h: J.T @ (J @ h.astype(J.dtype)))
        return steps.solve(np.zeros(count), gradient, (0.01, 1), 1, 600)

    double, single = step(J), step(J.astype(np.float32))
    assert single == pytest.approx(double, abs=0.01)


def test_a_hessian_of_low_rank_leaves_the_iterations_stable():
    variation, random = Variation(pixels := square(14)), np.random.default_rng(0)
    count, x = len(pixels.cells), pixels.centroids()[:, 0]
    J = 30 * np.cos(np.outer(np.arange(4), x)) + random.normal(size=(4, count))
    steps = Admm(variation, np.full(count, -np.inf), np.full(count, np.inf))
    steps.use(lambda h: J.T @ (J @ h))
    data = J @ (np.abs(x) < 0.4)
    picture = steps.solve(np.zeros(count), -J.T @ data, (1e-3, 1), 1, 300)
    assert J @ picture == pytest.approx(data, abs=1e-3)
    assert variation(picture).sum() < variation(1.0 * (np.abs(x) < 0.4)).sum()


def test_plateaus_are_the_materials_and_not_their_blurred_edges():
    pixels = square(100)

    def disk(center, radius):
        return 1 / (
            1 + np.exp((np.linalg.norm(pixels.centroids() - center, axis=1) - radius) / 0.01)
        )

    contrast = (
        0.4 * disk((0.3, 0), 0.5) + 2 * disk((-0.6, 0.5), 0.2) - 0.6 * disk((-0.6, -0.5), 0.25)
    )
    levels = plateaus(pixels, contrast)
    assert levels == pytest.approx([-0.6, 0.4, 2], rel=0.04)
    area = pixels.volumes()[above_half(contrast, levels)].sum()
    assert area == pytest.approx(np.pi * (0.5**2 + 0.2**2 + 0.25**2), rel=0.1)
    assert plateaus(pixels, 0 * contrast) == []


@pytest.mark.slow
def test_austria_from_its_one_wavenumber():
    result = helmfx.reconstruct(
        replace(REFERENCES["austria"], scatterers=(), inversion=settings_for(None)),
        Measurements(exact_fields("austria-noisy")),
    )
    dice, error = scores(result, AUSTRIA)
    assert (result.status, dice >= 0.96, error <= 0.25) == ("ok", True, True)


@pytest.mark.collective
@pytest.mark.slow(on_ranks=True)
def test_both_signs_in_open_space():
    case = replace(REFERENCES["two-disks"], inversion=settings_for(1500))
    result = helmfx.reconstruct(case, Measurements(noisy(exact_fields("two-disks"), 0.01)))
    assert (result.status, len(result.components)) == ("ok", 2)
    assert result.summary["details"]["indices"] == pytest.approx([0.4, 3], abs=0.25)
    assert result.dice > 0.85


PAIR = ((Disk(center=(0.35, 0.3), radius=0.22), 2.0), (Disk(center=(-0.4, -0.3), radius=0.22), 0.3))
CLOSED = case_of(
    *PAIR,
    k=[1, 2.5, 3.4],
    patterns=helmfx.Fourier(modes=8),
    noise=Noise(level=0.01),
    forward=Forward(tolerance=1e-5),
    inversion=settings_for(1000),
)


@pytest.mark.collective
def test_both_signs_in_a_closed_domain():
    result = helmfx.run(CLOSED)
    assert (result.status, result.summary["method"]) == ("ok", "total-variation")
    assert result.summary["details"]["indices"] == pytest.approx([0.3, 2], abs=0.15)
    assert result.dice > 0.88


@pytest.mark.parametrize("ends", [(0.5, 1.8), (1.5, 1.8)])
def test_a_prior_bounds_the_picture(ends):
    case = replace(
        CLOSED,
        wavenumber=1,
        scatterers=CLOSED.scatterers[:1],
        prior=Prior(index_min=ends[0], index_max=ends[1]),
    )
    result = helmfx.run(replace(case, inversion=settings_for(400)))
    assert min(ends[0] - 1, 0) <= result.contrast.min()
    assert 0.6 < result.contrast.max() <= 0.8


@pytest.mark.slow
def test_a_ball_in_open_space():
    case = open_case(
        (Ball(center=(0.15, -0.1, 0.1), radius=0.3), 2.5),
        k=2.5,
        region=Ball(radius=0.7),
        noise=Noise(level=0.01),
        forward=Forward(tolerance=1e-3, operator_order=2),
        inversion=settings_for(1500),
    )
    result = helmfx.run(case)
    assert result.components[0]["centroid"] == pytest.approx((0.15, -0.1, 0.1), abs=0.02)
    assert result.summary["fits_data"]
