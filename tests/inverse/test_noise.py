import numpy as np
import pytest
from support.disk_pixels import reference_matrix

from helmfx.inverse import add_noise, estimate_noise
from helmfx.model.errors import InputError

NAMES = ["single-disk", "two-disks-k3.4", "low-index", "half-boundary", "sensors", "ball"]


def test_noise_follows_the_papers_model():
    V = reference_matrix("pear")
    E = np.random.default_rng([3, 1]).uniform(-1, 1, V.shape)
    expected = V + 0.01 * (E + E.T) / 2 / np.linalg.norm(E)
    noisy = add_noise(V, 0.01, [3, 1])
    np.testing.assert_allclose(noisy, expected, atol=1e-14)
    assert np.array_equal(noisy, noisy.T)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("level", [1e-6, 1e-5, 1e-3, 0.1])
def test_estimate_is_within_a_factor_of_one_and_a_half(name, level):
    V = reference_matrix(name)
    delta = level * np.linalg.norm(V)
    for seed in range(5):
        assert 1 / 1.5 < estimate_noise(add_noise(V, delta, seed)) / delta < 1.5


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_estimate_of_pure_noise_at_any_scale(scale):
    noise = add_noise(np.zeros((20, 20)), 1.0, 0)
    assert estimate_noise(scale * noise) / scale == pytest.approx(1, rel=0.2)


def test_estimate_ignores_a_few_eigenvalues_of_the_other_sign():
    V = np.diag([1.0, -0.3, 0.02, -0.01, 1e-3, *[0.0] * 20])
    assert estimate_noise(add_noise(V, 1e-4, 0)) == pytest.approx(1e-4, rel=0.25)


def test_skew_part_reveals_noise_below_every_eigenvalue():
    E = np.random.default_rng(0).uniform(-1, 1, (12, 12))
    V = np.diag(0.3 ** np.arange(12)) + 1e-9 * E / np.linalg.norm(E)
    assert estimate_noise(V) == pytest.approx(1e-9, rel=0.25)


def test_exact_data_has_no_noise():
    assert estimate_noise(np.zeros((5, 5))) == 0
    assert estimate_noise(reference_matrix("pear")) < 1e-14


@pytest.mark.parametrize(
    ("V", "delta", "seed", "cause"),
    [
        (np.ones((2, 3)), 1, 0, "square"),
        (np.full((2, 2), np.nan), 1, 0, "NaN"),
        (1j * np.eye(2), 1, 0, "complex"),
        (np.eye(2), -1, 0, "delta"),
        (np.eye(2), 1, -1, "seed"),
    ],
)
def test_bad_input_is_named(V, delta, seed, cause):
    with pytest.raises(InputError, match=cause):
        add_noise(V, delta, seed)
