"""The structured solver: its optima, and its convergence wherever the method can lead it."""

from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.disk_pixels import dice, disk_pixels, in_disks, reference_matrix, sensitivities_on

from helmfx.inverse import add_noise, build_program, monotonicity_bounds
from helmfx.inverse.sdp import program
from helmfx.model.sensitivities import Sensitivities

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

MESH = Path(__file__).parents[3] / "shared" / "meshes" / "anisotropy.msh"
OBJECTIVES = ["shifted", "positive", "unpenalized", "frobenius", "bounds"]
TWO_DISKS = (0.35, 0.35, 0.1), (-0.35, -0.35, 0.1)


def solve(V, S, contrast, level, allowed=None, seed=0, **options):
    delta = level * np.linalg.norm(V)
    V = add_noise(V, delta, seed)
    beta = np.inf if allowed is None else monotonicity_bounds(V, S, delta, allowed)
    box = (0, np.minimum(contrast, beta)) if contrast > 0 else (contrast, 0)
    return build_program(V, S, *box, delta=delta, **options).solve()


@pytest.mark.skipif(not MESH.exists(), reason="the reference optima need anisotropy.msh")
def test_reference_optima():
    mesh = meshio.read(MESH, file_format="gmsh")
    S = sensitivities_on(mesh.points[mesh.cells_dict["triangle"], :2])
    for name, delta, contrast, optima in [
        ("single-disk-noisy", 0.0209643, 8, [3.078271e-4, 1.870870e-2, 1.468340e-2]),
        ("two-disks-noisy", 0.000926038, 2, [7.994593e-7, 4.278725e-5, 8.633116e-4]),
    ]:
        V = reference_matrix(name)
        for objective, optimum in zip(["shifted", "positive", "frobenius"], optima, strict=True):
            solution = build_program(V, S, 0, contrast, delta=delta, objective=objective).solve()
            assert solution.objective == pytest.approx(optimum, rel=1e-5, abs=0)
            assert solution.iterations <= 30


@pytest.mark.parametrize(("level", "least"), [(1e-2, 0.7), (1e-11, 0.88)])
def test_finds_two_disks_at_the_papers_size(level, least):
    triangles, S = disk_pixels(30)
    solution = solve(reference_matrix("two-disks"), S, 2, level, allowed=2)
    assert dice(triangles, solution.contrast > 1, in_disks(triangles, *TWO_DISKS)) > least
    assert solution.relative_gap <= 1e-6
    assert solution.iterations <= 30


@pytest.mark.parametrize("level", [1e-2, 1e-9])
def test_a_matrix_that_stays_in_its_factors_gives_the_same_optimum(monkeypatch, level):
    S = Sensitivities(disk_pixels(12, 8)[1].factors[:, :, :3].copy())
    V = S.combine(3.0 * (np.arange(len(S)) % 400 < 9)) * 1.1
    whole = solve(V, S, 3, level)
    monkeypatch.setattr(program, "_MOST_ENTRIES", 0)
    assert solve(V, S, 3, level).objective == pytest.approx(whole.objective, rel=2e-6)
    stated = build_program(V, S, 0, 3, delta=level * np.linalg.norm(V))
    stated.solve()
    assert stated.problem.parameters()
    assert max(np.max(each.violation()) for each in stated.problem.constraints) < 1e-9


@pytest.mark.parametrize("level", [1e-13, 1e-10, 1e-7, 1e-4, 0.5])
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    ("name", "wavenumber", "contrast", "allowed"),
    [("pear", 1.0, 4, 1), ("two-disks-k3.4", 3.4, 2, 8), ("low-index", 1.0, -0.6, None)],
)
def test_converges_at_every_level(name, wavenumber, contrast, allowed, objective, level):
    V, S = reference_matrix(name, 8), disk_pixels(10, 8, wavenumber)[1]
    assert solve(V, S, contrast, level, allowed, objective=objective).relative_gap <= 1e-6


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    rings=st.sampled_from([1, 3, 8]),
    modes=st.sampled_from([0, 1, 2, 6]),
    wavenumber=st.sampled_from([0.3, 1.0, 5.0]),
    contrast=st.sampled_from([-0.5, 0.3, 1.0, 5.0]),
    exponent=st.floats(-13, -0.3),
    objective=st.sampled_from(OBJECTIVES),
)
def test_data_that_pixels_fit_exactly(rings, modes, wavenumber, contrast, exponent, objective):
    """The optimum is then near rounding, and the Newton systems are at their worst."""
    triangles, S = disk_pixels(rings, modes, wavenumber)
    V = S.combine(0.7 * contrast * in_disks(triangles, (0.2, 0.1, 0.5)))
    solution = solve(V, S, contrast, 10**exponent, objective=objective)
    if objective in ("shifted", "frobenius"):
        misfit = np.linalg.norm(V - S.combine(solution.contrast)) / np.linalg.norm(V)
        assert misfit <= 2 * 10**exponent + 1e-12
    assert solution.relative_gap <= 1e-6 or exponent < -6


def test_sixty_five_patterns():
    triangles, S = disk_pixels(8, 32)
    true = in_disks(triangles, (0.2, 0.1, 0.3))
    solution = solve(S.combine(1.0 * true), S, 1, 1e-3)
    assert solution.relative_gap <= 1e-6
    assert dice(triangles, solution.contrast > 0.5, true) > 0.9


@pytest.mark.parametrize("objective", ["shifted", "positive", "frobenius"])
@pytest.mark.parametrize("delta", [0.0, 1e-3])
def test_no_data_gives_no_contrast(objective, delta):
    S = disk_pixels(4, 3)[1]
    solution = build_program(np.zeros((7, 7)), S, 0, 2, delta=delta, objective=objective).solve()
    assert not solution.contrast.any()
    assert (solution.objective, solution.relative_gap) == (0, 0)


def test_pure_noise_gives_no_picture():
    noise = add_noise(np.zeros((17, 17)), 1e-4, 0)
    solution = build_program(noise, disk_pixels(10, 8)[1], 0, 2, delta=1e-4).solve()
    assert solution.contrast.max() < 1
    assert solution.relative_gap <= 1e-6


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("width", [0.0, 1e-300, 1e-12])
def test_pixels_with_no_room(objective, width):
    V, S = reference_matrix("pear", 3), disk_pixels(4, 3)[1]
    solution = build_program(V, S, 0, width, delta=1e-3, objective=objective).solve()
    assert solution.contrast.max() <= width
    assert solution.relative_gap <= 1e-6


@pytest.mark.parametrize("scale", [1e-100, 1e-6, 1e9])
def test_result_does_not_depend_on_the_units_of_the_data(scale):
    V, S = reference_matrix("two-disks", 8), disk_pixels(10, 8)[1]
    plain = solve(V, S, 2, 1e-3, 2, penalty=1e-4)
    scaled = solve(scale * V, Sensitivities(scale**0.5 * S.factors), 2, 1e-3, 2, penalty=1e-4)
    assert scaled.objective / scale == pytest.approx(plain.objective, rel=2e-6, abs=0)
    np.testing.assert_allclose(scaled.contrast, plain.contrast, atol=0.01)


@pytest.mark.parametrize("level", [1e-6, 1e-2])
def test_rounding_and_pixel_order_do_not_move_the_result(level):
    random = np.random.default_rng(0)
    V, S = reference_matrix("two-disks"), disk_pixels(16)[1]
    order = random.permutation(len(S))
    rounded = Sensitivities(S.factors[order] * random.normal(1, 1e-13, S.factors.shape))
    plain = solve(V, S, 2, level, 2)
    moved = solve(V * random.normal(1, 1e-13, V.shape), rounded, 2, level, 2)
    assert moved.objective == pytest.approx(plain.objective, rel=1e-5, abs=0)
    assert np.array_equal(moved.contrast > 1, plain.contrast[order] > 1)
