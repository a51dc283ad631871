"""V and F(q) against values that were computed without finite elements."""

import numpy as np
import pytest
from support import series
from support.cases import case_of, distance, reference

import helmfx
from helmfx import Disk, Forward, Fourier

REFERENCES = [
    pytest.param("single-disk", {}, 1e-11, marks=pytest.mark.collective),
    pytest.param("pear", {}, 1e-11, marks=pytest.mark.collective),
    pytest.param("two-disks", {}, 1e-11, marks=pytest.mark.collective),
    ("two-disks-k2.5", {"wavenumber": 2.5}, 1e-10),
    ("two-disks-k3.4", {"wavenumber": 3.4}, 1e-10),
    ("low-index", {}, 1e-10),
    ("ellipse", {}, 1e-8),
    pytest.param("half-boundary", {}, 1e-6, marks=pytest.mark.collective),
    ("sensors", {}, 1e-6),
    ("ball", {}, 1e-5),
]


@pytest.mark.parametrize(("name", "keys", "tolerance"), REFERENCES)
@pytest.mark.slow("ball")
def test_examples_match_the_reference_within_their_own_estimate(name, keys, tolerance):
    case = helmfx.load_case(name.partition("-k")[0], keys | {"noise.level": 0})
    measurements = helmfx.simulate(case)
    error = distance(measurements.V, reference(name))
    assert error < tolerance
    assert error < max(measurements.forward_error, 3e-12)


def test_the_tests_own_solutions_match_the_reference():
    disk = series.disk_in_disk(1, 1, (-0.2, 0), 0.1, 9, 16)
    pear = series.curve_in_disk(1, lambda t: (0.2 + 0.03 * np.cos(3 * t)) * np.exp(1j * t), 5, 16)
    assert distance(disk, reference("single-disk")) < 1e-13
    assert distance(pear, reference("pear")) < 1e-13


@pytest.mark.parametrize(
    ("k", "q0", "center", "radius", "q", "outer"),
    [
        (5.0, 1.0, (0.3, -0.2), 0.25, 4.0, 1.0),
        (2.2, 1.7, (-0.4, 0.1), 0.15, 0.0001, 1.0),
        (0.7, 0.6, (0.5, 0.9), 0.4, 3.0, 2.5),
        (1.0, 1.0, (0.0, 0.82), 0.1, 6.0, 1.0),
    ],
)
def test_disks_match_the_series(k, q0, center, radius, q, outer):
    scatterer = (Disk(center=center, radius=radius), q)
    case = case_of(scatterer, domain=Disk(radius=outer), q0=q0, k=k, patterns=Fourier())
    exact = series.disk_in_disk(k, q0, center, radius, q, 16, outer, images=110)
    assert distance(helmfx.difference_matrix(case), exact) < 1e-10


@pytest.mark.parametrize(
    ("k", "shape", "curve"),
    [
        (
            4.8,
            helmfx.Ellipse(center=(0.2, 0.1), semi_axes=(0.3, 0.15), angle=30),
            lambda t: 0.2 + 0.1j + (0.3 * np.cos(t) + 0.15j * np.sin(t)) * np.exp(1j * np.pi / 6),
        ),
        (
            2.4,
            helmfx.Star(center=(-0.3, 0), radius=0.25, cos={2: 0.03}, sin={5: 0.015}),
            lambda t: -0.3 + (0.25 + 0.03 * np.cos(2 * t) + 0.015 * np.sin(5 * t)) * np.exp(1j * t),
        ),
    ],
)
def test_other_smooth_shapes_match_fundamental_solutions(k, shape, curve):
    computed = helmfx.difference_matrix(case_of((shape, 3.0), k=k, patterns=Fourier()))
    assert distance(computed, series.curve_in_disk(k, curve, 3.0, 16, 200, 0.16)) < 1e-10


@pytest.mark.collective
def test_an_index_that_varies_matches_the_radial_equation():
    def profile(r):
        return 2 + 3 * np.cos(4 * r)

    scatterer = (Disk(radius=0.4), lambda x: profile(np.hypot(x[0], x[1])))
    case = case_of(scatterer, k=1.3, forward=Forward(tolerance=1e-9))
    assert distance(helmfx.difference_matrix(case), series.graded_disk(1.3, profile, 0.4, 4)) < 1e-9


@pytest.mark.collective
@pytest.mark.parametrize("background", ["auto", "fem"])
def test_the_forward_and_difference_problems_agree_with_either_background(background):
    settings = {"q0": 1.4, "k": 2.0, "forward": Forward(tolerance=1e-9, background=background)}
    case = case_of((Disk(center=(0.3, 0.1), radius=0.2), 3.0), **settings)
    empty, V = series.empty_disk(2.0, 1.4, 4), series.disk_in_disk(2.0, 1.4, (0.3, 0.1), 0.2, 3, 4)
    assert distance(helmfx.measurement_matrix(case_of(**settings)), empty) < 1e-9
    assert distance(helmfx.measurement_matrix(case), empty + V) < 1e-9
    assert distance(helmfx.difference_matrix(case), V) < 1e-9


@pytest.mark.parametrize(("order", "size"), [(1, 0.12), (2, 0.3), (4, 0.4)])
def test_the_error_falls_at_twice_the_order(order, size):
    exact = series.disk_in_disk(1.5, 1.2, (0.2, 0.1), 0.3, 4.0, 4)
    errors = []
    for mesh_size in (size, size / 2):
        forward = Forward(order=order, mesh_size=mesh_size)
        case = case_of((Disk(center=(0.2, 0.1), radius=0.3), 4.0), k=1.5, q0=1.2, forward=forward)
        errors.append(distance(helmfx.difference_matrix(case), exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 * order, rel=0.25)


def test_a_rectangle_matches_its_eigenfunctions():
    """F(q0) for cosines on one side of a rectangle is diagonal: −cot(γb)/γ, γ² = k² − (jπ/a)²."""
    right_side = helmfx.Cosine(count=4, arc=(0, 60))
    domain = helmfx.Rectangle(corner=(5, -3), size=(2, 1))
    gamma = np.sqrt(1.2**2 - (np.pi * np.arange(4)) ** 2 + 0j)
    computed = helmfx.measurement_matrix(case_of(domain=domain, patterns=right_side, k=1.2))
    assert distance(computed, np.diag(-1 / (gamma * np.tan(2 * gamma))).real) < 1e-7


def test_corners_reach_the_default_tolerance():
    ell = helmfx.Polygon(vertices=[(0, 0), (0, 2), (1, 2), (1, 1), (2, 1), (2, 0)])
    parts = [
        (helmfx.Rectangle(corner=(0.2, 0.3), size=(0.5, 0.2)), 3.0),
        (helmfx.Polygon(vertices=[(1.2, 0.2), (1.7, 0.3), (1.4, 0.7)]), 5.0),
    ]
    default = helmfx.simulate(case_of(*parts, domain=ell, k=0.8))
    finer = case_of(*parts, domain=ell, k=0.8, forward=Forward(tolerance=1e-10))
    assert default.forward_error < 1e-7
    assert distance(default.V, helmfx.difference_matrix(finer)) < 1e-7


def test_a_rectangle_and_its_polygon_give_the_same_v():
    rectangle = helmfx.Rectangle(corner=(-0.1, 0.1), size=(0.4, 0.2))
    clockwise = helmfx.Polygon(
        vertices=[(0.3, 0.3), (0.3, 0.1), (0.1, 0.1), (-0.1, 0.1), (-0.1, 0.3)]
    )
    one, other = (helmfx.difference_matrix(case_of((each, 4.0))) for each in (rectangle, clockwise))
    assert distance(one, other) < 1e-7
