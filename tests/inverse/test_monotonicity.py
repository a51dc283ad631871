from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.disk_pixels import disk_pixels, reference_matrix

from helmfx.inverse import add_noise, monotonicity_bounds, negative_counts
from helmfx.model.errors import HelmfxWarning, InputError
from helmfx.model.sensitivities import Sensitivities


def brute_counts(V, sensitivities, delta, alpha):
    S = sensitivities.factors @ sensitivities.factors.mT
    tested = V - np.reshape(alpha, (-1, 1, 1)) * S + delta * np.eye(len(V))
    return (np.linalg.eigvalsh(tested) < 0).sum(axis=1)


def exact_count(V, factor, delta, alpha):
    """Sylvester's law of inertia, in rational arithmetic."""
    rational = np.vectorize(Fraction, otypes=[object])
    B = rational(factor)
    matrix = rational(V) + rational(delta * np.eye(len(V))) - Fraction(alpha) * (B @ B.T)
    count = 0
    while matrix.size:
        count += matrix[0, 0] < 0
        matrix = matrix[1:, 1:] - np.outer(matrix[1:, 0], matrix[0, 1:]) / matrix[0, 0]
    return count


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    seed=st.integers(0, 1000),
    negative=st.integers(0, 3),
    spare=st.integers(0, 3),
    alpha=st.floats(-3, 3),
)
def test_agrees_with_brute_force_on_indefinite_data(seed, negative, spare, alpha):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(8, 8)))[0]
    V = (basis * random.uniform(0.2, 2, 8) * np.where(np.arange(8) < negative, -1, 1)) @ basis.T
    S, allowed = Sensitivities(random.normal(size=(20, 8, 5))), negative + spare

    assert np.array_equal(negative_counts(V, S, 0.1, alpha), brute_counts(V, S, 0.1, alpha))
    beta = monotonicity_bounds(V, S, 0.1, allowed)
    finite = np.isfinite(beta)
    probe = np.where(finite, beta, 1e6)
    assert (brute_counts(V, S, 0.1, probe * (1 - 1e-6)) <= allowed).all()
    assert (brute_counts(V, S, 0.1, probe * (1 + 1e-6))[finite] > allowed).all()


@pytest.mark.parametrize("allowed", [1, 3])
def test_bounds_hold_in_exact_arithmetic_at_the_lowest_noise(allowed):
    V = reference_matrix("single-disk", 7)
    delta = 1e-13 * np.linalg.norm(V)
    V = add_noise(V, delta, 0)
    S = Sensitivities(disk_pixels(8, 7)[1].factors[::77])
    for factor, beta in zip(S.factors, monotonicity_bounds(V, S, delta, allowed), strict=True):
        assert exact_count(V, factor, delta, 0.98 * beta) <= allowed
        assert exact_count(V, factor, delta, 1.02 * beta) > allowed


def test_pixels_inside_the_scatterer_pass_and_far_ones_fail():
    triangles, S = disk_pixels(16)
    V = reference_matrix("single-disk")
    delta = 1e-11 * np.linalg.norm(V)
    counts = negative_counts(add_noise(V, delta, 0), S, delta, 8.0)
    distances = np.linalg.norm(triangles - [-0.2, 0], axis=2)
    assert counts[distances.max(axis=1) < 0.1].max() <= 1
    assert counts[distances.min(axis=1) > 0.3].min() > 1


@pytest.mark.parametrize(
    ("diagonal", "points", "allowed", "expected", "cause"),
    [
        ([-1, -1, 1], 3, 1, 0, "too small"),
        ([1, 1, 1], 4, 3, np.inf, "number of patterns"),
        ([1, 1, 1], 2, 2, np.inf, "rank"),
    ],
)
def test_a_test_that_says_nothing_warns(diagonal, points, allowed, expected, cause):
    S = Sensitivities(np.random.default_rng(0).normal(size=(4, 3, points)))
    with pytest.warns(HelmfxWarning, match=cause):
        assert (monotonicity_bounds(np.diag(diagonal), S, 0.1, allowed) == expected).all()


def test_no_data_and_no_noise_leave_no_room():
    S = Sensitivities(np.random.default_rng(0).normal(size=(4, 3, 3)))
    assert monotonicity_bounds(np.zeros((3, 3)), S, 0.0, 1).max() < 1e-100


def test_bad_input_is_named():
    S = disk_pixels(2, 1)[1]
    with pytest.raises(InputError, match="patterns"):
        monotonicity_bounds(np.eye(4), S, 0.1, 1)
    with pytest.raises(InputError, match="negative_eigenvalues"):
        monotonicity_bounds(np.eye(3), S, 0.1, -1)
    with pytest.raises(InputError, match="alpha"):
        negative_counts(np.eye(3), S, 0.1, np.nan)
