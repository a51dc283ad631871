"""The matrices S_m as a plain array, in place of their factors."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.disk_pixels import disk_pixels, reference_matrix

from helmfx import HelmfxWarning, InputError, Sensitivities
from helmfx.inverse import add_noise, build_program, monotonicity_bounds, negative_counts


def brute_counts(V, matrices, delta, alpha):
    tested = V - np.reshape(alpha, (-1, 1, 1)) * matrices + delta * np.eye(len(V))
    return (np.linalg.eigvalsh(tested) < 0).sum(axis=1)


def noisy_disk(level):
    V = reference_matrix("single-disk")
    delta = level * np.linalg.norm(V)
    return add_noise(V, delta, 0), disk_pixels(6)[1], delta


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    seed=st.integers(0, 1000),
    negative=st.integers(0, 3),
    spare=st.integers(0, 3),
    alpha=st.floats(-3, 3),
    level=st.sampled_from([1e-1, 1e-8]),
    scale=st.sampled_from([1e-12, 1.0, 1e9]),
)
def test_every_rank_agrees_with_factors_and_brute_force(seed, negative, spare, alpha, level, scale):
    random = np.random.default_rng(seed)
    basis = np.linalg.qr(random.normal(size=(8, 8)))[0]
    values = random.uniform(0.2, 2, 8) * np.where(np.arange(8) < negative, -1, 1)
    values[-2:] = 0
    V, delta, allowed = scale * (basis * values) @ basis.T, scale * level, negative + spare
    ranks = np.arange(9)
    S = Sensitivities(
        scale**0.5 * random.normal(size=(9, 8, 8)) * (np.arange(8) < ranks[:, None, None])
    )
    dense = np.asarray(S)

    found = Sensitivities.from_matrices(dense).factors.any(axis=1).sum(axis=1)
    assert np.array_equal(found, ranks)
    counts = negative_counts(V, dense, delta, alpha)
    assert np.array_equal(counts, brute_counts(V, dense, delta, alpha))
    beta = monotonicity_bounds(V, dense, delta, allowed)
    assert np.isinf(beta[ranks <= spare]).all()
    assert beta == pytest.approx(monotonicity_bounds(V, S, delta, allowed), rel=1e-4, abs=0)
    finite = np.isfinite(beta)
    probe = np.where(finite, beta, 10)
    assert (brute_counts(V, dense, delta, 0.999 * probe) <= allowed).all()
    assert (brute_counts(V, dense, delta, 1.001 * probe)[finite] > allowed).all()


@pytest.mark.parametrize("level", [1e-2, 1e-8])
def test_a_disk_gets_the_same_bounds_and_counts(level):
    V, S, delta = noisy_disk(level)
    dense = np.asarray(S)
    beta = monotonicity_bounds(V, dense, delta, 1)
    assert beta == pytest.approx(monotonicity_bounds(V, S, delta, 1), rel=1e-5, abs=0)
    counts = negative_counts(V, list(dense), delta, 8.0)
    assert np.array_equal(counts, negative_counts(V, S, delta, 8.0))
    assert np.array_equal(counts, brute_counts(V, dense, delta, 8.0))


@pytest.mark.parametrize(
    ("precision", "level", "allowed"), [(np.float64, 1e-8, 3), (np.float32, 1e-2, 1)]
)
def test_lost_eigenvalues_only_loosen_the_bounds(precision, level, allowed):
    V, S, delta = noisy_disk(level)
    beta = monotonicity_bounds(V, np.asarray(S, dtype=precision), delta, allowed)
    exact = monotonicity_bounds(V, S, delta, allowed)
    assert (beta >= 0.95 * exact).all()
    threshold = len(V) * np.finfo(precision).eps * S.eigenvalues()[:, 0]
    is_resolved = exact * threshold < 1e-3 * delta
    assert is_resolved.any()
    assert beta[is_resolved] == pytest.approx(exact[is_resolved], rel=1e-2, abs=0)


@pytest.mark.parametrize("level", [1e-2, 1e-8])
def test_the_program_has_the_same_solution(level):
    V, S, delta = noisy_disk(level)
    upper = np.minimum(8, monotonicity_bounds(V, S, delta, 1))
    factored, dense = (
        build_program(V, each, 0, upper, delta=delta).solve() for each in (S, np.asarray(S))
    )
    assert dense.objective == pytest.approx(factored.objective, rel=1e-5, abs=0)
    assert dense.contrast == pytest.approx(factored.contrast, abs=1e-2)


def test_matrices_survive_the_round_trip_in_several_chunks():
    factors = np.random.default_rng(0).normal(size=(5000, 3, 2))
    factors[:4500, :, 1] = 0
    dense = np.asarray(Sensitivities(factors))
    assert np.allclose(dense, np.einsum("mir,mjr->mij", factors, factors))
    S = Sensitivities.from_matrices(dense)
    assert S.factors.shape == factors.shape
    assert np.allclose(S, dense)
    dense[4999] *= -1
    with pytest.raises(InputError, match=r"sensitivities\[4999\]"):
        Sensitivities.from_matrices(dense)


def test_six_digits_are_enough():
    dense = np.asarray(disk_pixels(2, 4)[1])
    printed = np.vectorize(lambda entry: float(f"{entry:.6g}"))(dense)
    errors = np.linalg.norm(np.asarray(Sensitivities.from_matrices(printed)) - dense, axis=(1, 2))
    assert (errors < 2e-5 * np.linalg.norm(dense, axis=(1, 2))).all()


def test_zero_matrices_bound_nothing():
    zeros = np.zeros((2, 3, 3))
    assert np.isinf(monotonicity_bounds(np.eye(3), zeros, 0.1, 0)).all()
    assert not negative_counts(np.eye(3), zeros, 0.1, 5.0).any()
    with pytest.warns(HelmfxWarning, match="rank"):
        assert np.isinf(monotonicity_bounds(np.eye(3), zeros, 0.1, 1)).all()


@pytest.mark.parametrize(
    ("matrices", "message"),
    [
        (np.eye(2), r"shape \(2, 2\).*\(M, N, N\)"),
        (np.ones((2, 2, 5)), r"shape \(2, 2, 5\)"),
        (np.ones((0, 2, 2)), "shape"),
        ([np.eye(2), np.eye(3)], "differ in shape"),
        (None, "not an array of numbers"),
        ([np.eye(3)], "same patterns"),
        ([np.eye(2), np.diag([1, np.nan])], r"\[1\].*NaN"),
        ([np.eye(2), 1j * np.eye(2)], r"\[1\] is complex"),
        ([np.eye(2), [[1e-20, 1e-21], [0, 1e-20]]], r"\[1\] is not symmetric"),
        ([np.eye(2), np.diag([1, -1e-3])], r"\[1\] has a negative eigenvalue.*sign"),
    ],
)
def test_bad_matrices_are_named(matrices, message):
    V = np.eye(2)
    with pytest.raises(InputError, match=message):
        monotonicity_bounds(V, matrices, 0.1, 0)
    with pytest.raises(InputError, match=message):
        negative_counts(V, matrices, 0.1, 1.0)
    with pytest.raises(InputError, match=message):
        build_program(V, matrices, 0, 1, delta=0.1)
