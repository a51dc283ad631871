"""The misfit, refinement, and several wavenumbers."""

from dataclasses import replace

import numpy as np
import pytest
from support import series
from support.borders import data_of
from support.cases import case_of, distance, quick, reference

import helmfx
from helmfx import Inversion, Measurements, Noise, Prior
from helmfx.inverse import METHODS, add_noise
from helmfx.inverse.refinement import refined_box
from helmfx.model import Finding

REFINED = {"inversion.refine": True, "prior.support_radius": 0.65}


def from_exact(name, wavenumbers, matrices, level, **keys):
    deltas = [level * np.linalg.norm(matrix) for matrix in matrices]
    noisy = [add_noise(*pair, seed) for seed, pair in enumerate(zip(matrices, deltas, strict=True))]
    case = helmfx.load_case(name, REFINED | {"wavenumber": wavenumbers} | keys)
    return helmfx.reconstruct(case, Measurements(noisy, delta=deltas))


def pear(k):
    return series.curve_in_disk(k, lambda t: (0.2 + 0.03 * np.cos(3 * t)) * np.exp(1j * t), 5, 8)


@pytest.mark.parametrize(
    ("data", "k", "level", "least"),
    [("two-disks", 1, 0.001, 0.92), ("two-disks-k2.5", 2.5, 0.01, 0.95)],
)
@pytest.mark.slow("0.001")
def test_refinement_sharpens_two_disks(data, k, level, least):
    result = from_exact("two-disks", [k], [reference(data)], level)
    assert result.dice >= least > result.summary["linear_dice"]
    assert result.summary["fits_data"]
    assert result.summary["misfit"] == pytest.approx(0.72 * level, rel=0.15)
    assert not np.array_equal(result.linear_contrast, result.contrast)
    assert result.summary["stage"] == "refine"


def test_refinement_keeps_the_doubts_of_its_start():
    def doubtful(*arguments, find=METHODS["monotonicity"].find):
        return replace(find(*arguments), findings=[Finding("start", "the start is in doubt")])

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "monotonicity", replace(METHODS["monotonicity"], find=doubtful))
        with pytest.warns(helmfx.HelmfxWarning, match="the start is in doubt"):
            assert helmfx.run(quick(inversion__refine=True)).status == "doubtful"


@pytest.mark.slow
def test_a_wavenumber_next_to_a_resonance_helps_after_lower_ones():
    """V has a pole between the pear and the first guess; plain steps lead away from it."""
    keys = {"patterns.modes": 8, "inversion.pixels": 2500}
    result = from_exact("pear", [4.6, 1, 2.5], [pear(4.6), pear(1), pear(2.5)], 0.1, **keys)
    assert result.dice > 0.9
    assert result.summary["fits_data"]
    assert result.summary["negative_eigenvalues"][1] == 1  # in the case's order


@pytest.mark.slow
def test_the_steps_follow_the_bent_valley_beside_a_resonance():
    """Steps that are only shortened stall there, with a misfit above the noise."""
    case = case_of(
        (helmfx.Disk(center=(0.311, 0.348), radius=0.2), 5.5),
        (helmfx.Disk(center=(-0.33, 0.464), radius=0.09), 4.0),
        (helmfx.Disk(center=(-0.193, -0.449), radius=0.131), 3.1),
        k=[1, 2.5, 3.4],
        patterns=helmfx.Fourier(modes=16),
        noise=Noise(level=0.01),
        prior=Prior(index_min=3, index_max=6, support_radius=0.75),
        inversion=Inversion(refine=True),
    )
    summary = helmfx.run(case).summary
    assert summary["misfit"] < 0.01
    assert summary["overlap"] > 0.85


def test_alone_it_fails_and_says_so():
    keys = {"patterns.modes": 8, "inversion.pixels": 600}
    linear = from_exact("pear", [4.6], [pear(4.6)], 0.01, **keys, **{"inversion.refine": False})
    with pytest.warns(helmfx.HelmfxWarning, match="does not fit the data"):
        refined = from_exact("pear", [4.6], [pear(4.6)], 0.01, **keys)
    assert (linear.status, refined.status) == ("doubtful", "doubtful")
    assert not refined.summary["fits_data"]
    assert refined.summary["misfit"] <= linear.summary["misfit"]


def test_a_linear_step_that_does_not_fit_says_what_to_try():
    result = helmfx.run(quick(noise__level=0.001))
    assert result.status == "ok"
    assert not result.summary["fits_data"]
    assert "inversion.refine=true" in result.summary["notes"][0]
    assert result.linear_contrast is None


def test_exact_data_fits_as_far_as_the_pixels_can_resolve():
    result = helmfx.run(quick(noise__level=1e-6, inversion__refine=True))
    assert result.summary["fits_data"]
    assert result.summary["misfit"] < 1e-2


@pytest.mark.collective
def test_the_bound_is_the_least_over_the_wavenumbers():
    case = quick(wavenumber=[2.5, 1], noise__level=1e-5, forward__tolerance=1e-8)
    data = helmfx.simulate(case)
    both = helmfx.reconstruct(case, data)
    high, low = (helmfx.reconstruct(quick(wavenumber=k), data) for k in (2.5, 1))
    assert data.V.shape == (2, 13, 13)
    assert both.summary["delta"] == [high.summary["delta"], low.summary["delta"]]
    assert both.beta == pytest.approx(np.minimum(high.beta, low.beta), rel=1e-6)
    assert np.array_equal(both.negative_counts, low.negative_counts)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("domain", "patterns", "shape", "q"),
    [
        (
            helmfx.Rectangle(corner=(-1, -1), size=(2, 1.6)),
            helmfx.Sensors(count=8, coverage=0.5),
            helmfx.Disk(radius=0.3),
            0.1,
        ),
        (helmfx.Ball(radius=1), helmfx.Harmonics(degree=2), helmfx.Ball(radius=0.45), 4.0),
    ],
)
@pytest.mark.slow
def test_refinement_fits_on_other_domains(domain, patterns, shape, q):
    case = case_of(
        (shape, q),
        domain=domain,
        patterns=patterns,
        noise=Noise(level=0.002),
        prior=Prior(index_min=q, index_max=q, support_radius=0.6),
        forward=helmfx.Forward(tolerance=1e-4, order=3),
        inversion=Inversion(pixels=1200, refine=True),
    )
    result = helmfx.run(case)
    assert result.summary["fits_data"]
    assert result.summary["refine_steps"] >= 1
    assert result.dice > 0.8


def test_only_pixels_that_pass_the_test_may_rise():
    lower, upper = refined_box(np.full(5, 2.0), np.full(5, 5.0), np.array([0, 1.5, 2, 3, np.inf]))
    assert (lower.tolist(), upper.tolist()) == ([0] * 5, [0, 1.5, 5, 5, 5])
    lower, upper = refined_box(np.full(2, -0.2), np.full(2, -0.9), np.full(2, np.inf))
    assert (lower.tolist(), upper.tolist()) == ([-0.9] * 2, [0] * 2)


def test_one_resolvent_weighted_step_crosses_a_pole():
    def model(a):
        return np.array([[1 / (1 - a)]])

    now, truth = 0.98, 1.03
    W = data_of([model(truth)], (1.0,)).resolvent_weight(0, model(now))
    step = W @ (model(truth) - model(now)) / (W @ model(now) ** 2 @ W.T)
    assert distance(now + step, truth) < 1e-3
