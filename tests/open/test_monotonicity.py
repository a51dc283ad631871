"""The paper's method on fields from open space: d, the reactance matrix, and δ."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special
from support.open_space import disk_far_field, disk_near_field, noisy, open_case

import helmfx
from helmfx import Disk, Inversion, Measurements, Prior, Receivers, Sources
from helmfx.forward.experiments.open.multipoles import standing_wave_count


def brute_force_count(dimension, outside, inside, nodes=1500):
    """The negative eigenvalues of the form on the unit disk or ball, by linear elements in r."""
    r, count = np.linspace(0, 1, nodes), 0
    middles = (r[1:] + r[:-1]) / 2
    weights = middles ** (dimension - 1) * r[1]
    for order in range(25):
        potential = weights * (order * (order + dimension - 2) / middles**2 - inside**2) / 4
        stiffness = weights / r[1] ** 2
        diagonal = np.convolve(stiffness + potential, [1, 1])
        wave = special.yv if dimension == 2 else special.spherical_yn
        slope = (wave(order, outside * (1 + 1e-6)) - wave(order, outside * (1 - 1e-6))) / 2e-6
        diagonal[-1] -= slope / wave(order, outside)
        values = linalg.eigvalsh_tridiagonal(diagonal, potential - stiffness, "v", (-1e9, 0))
        count += len(values) * (min(order + 1, 2) if dimension == 2 else 2 * order + 1)
    return count


@settings(max_examples=30)
@given(st.sampled_from([2, 3]), st.integers(0, 10**6))
def test_d_is_the_count_by_brute_force(dimension, seed):
    outside, ratio = np.random.default_rng(seed).uniform((0.1, 1), (6, 2.5))
    expected = brute_force_count(dimension, outside, ratio * outside)
    assert standing_wave_count(dimension, 2.0, outside / 2, ratio * outside / 2) == expected


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore:the result does not fit")
@pytest.mark.parametrize("k", [1.0, 4.0])
def test_no_pixel_of_the_scatterer_fails_the_test_but_distant_ones_do(k):
    prior = Prior(index_min=3, index_max=3, support_center=(0.3, 0.1), support_radius=0.3)
    case = open_case(k=k, prior=prior, inversion=Inversion(method="monotonicity", pixels=600))
    result = helmfx.reconstruct(case, Measurements(disk_far_field(k, (0.3, 0.1), 0.3, 3)))
    distances = np.linalg.norm(result.points - (0.3, 0.1), axis=1)[result.cells]
    assert result.summary["negative_eigenvalues"] == brute_force_count(2, 0.3 * k, 0.3 * k * 3**0.5)
    assert result.beta[distances.max(axis=1) < 0.3].min() >= 2
    assert np.median(result.beta[distances.min(axis=1) > 0.8]) < 2


@pytest.mark.collective
@pytest.mark.filterwarnings("ignore:the result does not fit")
def test_the_program_finds_a_rod_from_noisy_fields_without_backscatter():
    sources, receivers = Sources(count=18, radius=8), Receivers(count=36, radius=9)
    V = disk_near_field(1.8, (0.1, 0.3), 0.18, 3, receivers.vectors(2), sources.vectors(2))
    V = np.where(receivers.vectors(2) @ sources.vectors(2).T > 0.6 * 72, np.nan, V)
    case = open_case(
        (Disk(center=(0.1, 0.3), radius=0.18), 3),
        k=1.8,
        sources=sources,
        receivers=receivers,
        prior=Prior(index_min=3, index_max=3),
        inversion=Inversion(method="monotonicity", pixels=3000),
        data=helmfx.DataFormat(allow_missing=True),
    )
    measured = noisy(V, 0.03)
    result = helmfx.reconstruct(case, Measurements(measured))
    assert result.dice > 0.85
    assert result.summary["delta_source"] == "estimated"
    assert result.summary["delta"] == pytest.approx(
        np.linalg.norm((measured - V)[~np.isnan(V)]), rel=0.05
    )


def test_a_support_beyond_the_region_counts_as_the_region():
    case = open_case(k=2.0, prior=Prior(index_min=2, index_max=9))
    assert helmfx.negative_eigenvalues(case, [1, 10]) == [brute_force_count(2, 2.0, 6.0)] * 2
