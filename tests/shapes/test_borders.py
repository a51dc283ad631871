"""Free borders and their model, against geometry, series and finite differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import series
from support.borders import ball, data_of, jacobian_error, star, with_model
from support.cases import case_of, distance
from support.open_space import disk_far_field, open_case

import helmfx
from helmfx import Ball, Forward, Inversion
from helmfx.inverse import ErrorModel
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.posterior import Fit, _with_prior
from helmfx.inverse.shapes.roughness import Orders
from helmfx.inverse.shapes.segmentation import along
from helmfx.inverse.shapes.sphere import unit_sphere
from helmfx.inverse.shapes.topology import _merged
from helmfx.model import unit_ball_volume


def bent():
    arc = np.exp(1j * np.linspace(0.7, 2 * np.pi - 0.7, 60))
    corners = np.r_[0.5 * arc, 0.3 * arc[::-1]]
    return along(np.c_[corners.real, corners.imag], 1.0)


@settings(max_examples=10)
@given(st.sampled_from([2, 3]), st.integers(0, 1000))
def test_an_ellipsoid_has_its_volume_moments_and_inside(dimension, seed):
    random = np.random.default_rng(seed)
    axes = np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
    halves, center = random.uniform(0.2, 1, dimension), random.normal(size=dimension)
    covariance = axes * halves**2 @ axes.T / (dimension + 2)
    volume = unit_ball_volume(dimension) * halves.prod()
    border = Border.ellipsoid(center, covariance, volume, 2.0)
    assert border.is_sound
    assert (border.volume, border.jump) == pytest.approx((volume, 2), rel=1e-7)
    assert border.centroid == pytest.approx(center, abs=1e-7)
    assert border.covariance == pytest.approx(covariance, abs=1e-7)
    points = random.uniform(-1, 1, (3000, dimension))
    depths = np.linalg.norm(points @ axes / halves, axis=1)
    is_clear = np.abs(depths - 1) > 0.03
    assert np.array_equal(border.holds(center + points)[is_clear], depths[is_clear] < 1)


def test_a_bent_border_leaves_out_its_own_centre():
    border = bent()
    assert border.volume == pytest.approx((np.pi - 0.7) * 0.16, rel=0.02)
    assert border.holds(np.array([[0, 0], [-0.4, 0], [0.4, 0]])).tolist() == [False, True, False]


def test_a_border_that_crosses_itself_is_unsound():
    z = unit_sphere(2).directions @ [1, 1j]
    for depth, is_sound in ((0.4, True), (0.6, False)):
        curve = z + depth * z**2
        assert Border.through(np.c_[curve.real, curve.imag], 1, 2).is_sound == is_sound


def test_what_two_crossing_borders_share_counts_once():
    medium = PiecewiseMedium.of(
        [ball((0, 0), 1, 1.0), ball((1, 0), 1, 2.0), ball((-0.5, 0), 0.3, 1.0)]
    )
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    assert medium.points_inside(20000)[1].sum() == pytest.approx(2 * np.pi - lens, rel=3e-3)


def test_a_region_excludes_those_inside_it():
    medium = PiecewiseMedium.of(
        [ball((0.1, 0), 0.1, 2), ball((0, 0), 0.5, 1), ball((0.1, 0), 0.3, -0.5)]
    )
    assert medium.contrasts == pytest.approx([2.5, 1, 0.5])
    assert medium.volumes == pytest.approx(np.pi * np.array([0.01, 0.16, 0.08]))
    assert medium.at(np.array([[0.1, 0], [0.3, 0], [-0.4, 0], [0.9, 0]])) == pytest.approx(
        [2.5, 0.5, 1, 0]
    )


@given(st.floats(0.01, 100))
def test_the_variance_is_the_inverse_slope_of_the_deviance(square):
    likelihood, squares = ErrorModel(data_of(np.ones((1, 31, 31)), (1.0,))), np.array([square])
    slope = (likelihood.deviance(squares * (1 + 1e-9)) - likelihood.deviance(squares)) / (
        1e-9 * square
    )
    assert 1 / slope == pytest.approx(likelihood.variances(squares)[0], rel=1e-3)


FEW = Inversion(pixels=100)
CASES = {
    "closed": case_of(k=2.5, inversion=FEW),
    "open": open_case(k=5.0, inversion=FEW),
    "sensors": case_of(
        domain=helmfx.Ellipse(semi_axes=(1.2, 0.9)),
        patterns=helmfx.Sensors(count=6, coverage=0.5),
        inversion=FEW,
    ),
    "ball": case_of(
        domain=Ball(radius=1),
        patterns=helmfx.Harmonics(degree=2),
        k=1.4,
        forward=Forward(operator_order=2),
        inversion=FEW,
    ),
}


@pytest.mark.collective
@pytest.mark.parametrize(
    ("name", "exact"),
    [
        ("closed", series.disk_in_disk(2.5, 1, (0.3, -0.1), 0.25, 4, 4)),
        ("open", disk_far_field(5.0, (0.3, -0.1), 0.25, 4)),
    ],
)
def test_a_disk_has_the_data_of_the_series(comm, name, exact):
    medium = PiecewiseMedium.of([ball((0.3, -0.1), 0.25, 3)])
    assert (
        distance(
            with_model(comm, CASES[name], lambda model: Fit.of(model, medium).predicted[0]), exact
        )
        < 3e-4
    )


@pytest.mark.collective
@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_matches_finite_differences(comm, name):
    borders = (
        [bent(), ball((0, 0.4), 0.05, -0.5)] if name != "ball" else [ball((0.1, 0, 0.2), 0.4, 2)]
    )
    assert with_model(comm, CASES[name], lambda model: jacobian_error(model, borders)) < 3e-3


@settings(max_examples=25)
@given(st.lists(st.floats(-0.05, 0.05), min_size=8, max_size=8), st.floats(1e-2, 1e2))
def test_a_star_is_its_shape_and_comes_back_from_a_free_border(terms, radius):
    border = star((0.3 * radius, -0.7 * radius), radius, 2.0, terms)
    assert border.star().volume == pytest.approx(border.volume, rel=1e-8)
    assert border.star().surface_points(border.sphere.directions) == pytest.approx(border.points)
    again = Border.through(border.points, 2.0, 12).as_star(Orders.up_to())
    inside = border.star().contains
    assert inside(again.scaled(0.98).points).all()
    assert not inside(again.scaled(1.02).points).any()


def test_a_bent_border_is_no_star():
    assert bent().as_star(Orders()) is None


def test_a_stiff_posterior_stays_definite():
    slopes = 1e10 * np.random.default_rng(0).normal(size=(200, 3))
    hessian = _with_prior(slopes @ slopes.T, np.ones(200))
    lower = np.linalg.cholesky(hessian)
    assert lower @ lower.T == pytest.approx(slopes @ slopes.T, abs=1e9)


@pytest.mark.filterwarnings("error")
def test_borders_of_opposite_signs_merge_into_a_sound_one():
    """A contrast in the density looks like a thin shell, whose signed moments are negative."""
    inner, outer = ball((0, 0), 0.3, 2.0), ball((0, 0), 0.34, -1.4)
    merged = _merged(inner, outer)
    assert merged.is_sound
    assert (merged.thickness, merged.strength) == pytest.approx(
        (np.hypot(0.3, 0.34), inner.strength + outer.strength)
    )
