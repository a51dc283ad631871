"""Find densities, TE scatterers and obstacles, and name the physics that a case leaves out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.borders import ball, with_model
from support.cases import distance
from support.open_space import MEASURED, needs_measurements
from support.physics import (
    DENSE_BALL,
    HOLE,
    PHYSICS,
    TE_BAR,
    from_a_rig,
    from_exact_fields,
    ring_case,
)

import helmfx
from helmfx import Disk, Inversion, Noise, Prior, Scatterer
from helmfx.inverse import PiecewiseMedium
from helmfx.inverse.shapes.descent import _step
from helmfx.inverse.shapes.fitted_model import FittedModel
from helmfx.inverse.shapes.gaps import gaps_between
from helmfx.inverse.shapes.packing import packed, unpacked
from helmfx.inverse.shapes.polygons import nearest_plate, nearest_polygon
from helmfx.inverse.shapes.posterior import Fit

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

FEW = Inversion(pixels=2000)
BAR = np.array([(-0.3, -0.1), (0.3, -0.1), (0.3, 0.15), (-0.3, 0.15)])
BENT = np.array([(0.4, 0.3), (-0.4, 0.3), (-0.4, -0.3), (0.4, -0.3)])


def dense(border, density):
    return replace(border, density_strength=density * border.volume)


@pytest.mark.collective
@pytest.mark.parametrize(
    ("keys", "borders"),
    [
        ({"polarization": "TE"}, [ball((0, 0.1), 0.5, 0.5), ball((0.1, 0.2), 0.2, 1.5)]),
        ({"prior": Prior(density=True)}, [dense(ball((0.2, 0), 0.3, 0.4), 0.8)]),
        (
            {"prior": Prior(density=True, absorbing=True)},
            [dense(ball((0.2, 0), 0.3, 0.4 + 0.3j), -0.3)],
        ),
        (
            {"prior": Prior(obstacles=True)},
            [
                ball((0.4, 0), 0.2, 0.0).as_obstacle("sound-soft"),
                ball((-0.3, 0.4), 0.2, 0.0).as_obstacle("sound-hard"),
                ball((-0.3, -0.4), 0.2, 1.0),
            ],
        ),
    ],
)
def test_the_derivatives_of_borders_agree_with_finite_differences(comm, keys, borders):
    case = ring_case(k=3, inversion=Inversion(pixels=100), **keys)

    def error(model):
        fit = Fit.of(
            model := replace(model, prior=case.prior), medium := PiecewiseMedium.of(borders)
        )
        change = fit.deviations * np.random.default_rng(0).normal(size=len(fit.deviations))
        above, below = (Fit.of(model, medium.moved(h * change)).residuals[0] for h in (1e-5, -1e-5))
        return distance(change @ fit.jacobians[0], (below - above) / 2e-5)

    assert with_model(comm, case, error, FittedModel) < 0.03


def test_a_speck_that_presses_on_a_border_leaves_a_step_to_take(comm):
    case = ring_case(k=3, inversion=Inversion(pixels=100), prior=Prior(obstacles=True))

    def step(model):
        borders = [ball((0, 0), 0.3, 0.0).as_obstacle("sound-hard"), ball((0.5, 0), 0.05, 1.0)]
        fit = Fit.of(replace(model, prior=case.prior), PiecewiseMedium.of(borders))
        room, slopes = fit.clearances
        vars(fit)["clearances"] = 0 * room, 1e8 * slopes
        return _step(fit, 0.25)[:2]

    change, promise = with_model(comm, case, step, FittedModel)
    assert np.isfinite(change).all() and promise > 0


def test_a_gap_has_its_derivative():
    medium = PiecewiseMedium.of([ball((0, 0), 0.3, 1.0), ball((0.45, 0), 0.1, 1.0)])
    gaps, slopes = gaps_between(medium, 0, 1)
    change = 1e-5 * np.random.default_rng(0).normal(size=slopes.shape[1])
    moved, nearest = gaps_between(medium.moved(change), 0, 1)[0], gaps.argmin()
    assert gaps[nearest] == pytest.approx(0.5)
    assert moved[nearest] - gaps[nearest] == pytest.approx(slopes[nearest] @ change, rel=0.2)


@settings(max_examples=10, deadline=None)
@given(st.floats(0, 6.28), st.floats(0.3, 1))
def test_a_rectangle_keeps_its_four_corners(angle, height):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    corners = BAR * [1, 2 * height] @ turn
    border = ball((0, 0), 1, 1.0).as_polygon(corners)
    found = nearest_polygon(border.points, 10)
    assert border.volume == pytest.approx(0.3 * height)
    assert len(found) == 4
    assert np.linalg.norm(found[:, None] - corners, axis=2).min(axis=0).max() < 0.02


def test_a_bent_plate_is_found_again_and_survives_the_journal():
    plate = ball((0, 0), 1, 1.0).as_plate(BENT, 0.05).as_obstacle("sound-soft")
    middle, thickness = nearest_plate(plate.vertices, 4)
    assert plate.volume == pytest.approx(2.2 * 0.05)
    assert thickness == pytest.approx(0.05, rel=0.05)
    assert np.linalg.norm(middle[:, None] - BENT, axis=2).min(axis=0).max() < 0.04
    borders = [plate, dense(ball((0, 0), 1, 1j).as_polygon(BAR), 2)]
    again = unpacked({key: np.asarray(value) for key, value in packed(borders).items()})
    for one, other in zip(borders, again, strict=True):
        assert (one.obstacle, one.roughness) == (other.obstacle, other.roughness)
        assert np.array_equal(one.points, other.points)
        assert np.array_equal(one.strengths, other.strengths)


@pytest.mark.collective
def test_an_obstacle_is_told_from_a_penetrable_scatterer(tmp_path, comm):
    result = from_exact_fields("mixed", inversion=FEW)
    penetrable, solid = result.components
    assert (result.status, solid["obstacle"]) == ("ok", "sound-soft")
    assert result.summary["overlap"] > 0.97
    assert penetrable["index"] == pytest.approx(1.45, rel=0.02)
    assert result.pixels.volumes() @ result.obstacle == pytest.approx(np.pi * 0.15**2, rel=0.05)
    if comm.rank == 0:
        result.save(tmp_path)
        assert np.array_equal(helmfx.load_result(tmp_path).obstacle, result.obstacle)
        assert "sound-soft" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hard-trefoil", "soft-horseshoe"])
def test_an_obstacle_has_its_shape_and_its_kind(name):
    result = from_exact_fields(name, inversion=FEW)
    assert result.status == "ok"
    assert result.summary["overlap"] > 0.97
    assert [each["obstacle"] for each in result.components] == [
        PHYSICS[name].scatterers[0].obstacle
    ]


@pytest.mark.slow
def test_each_index_and_density_is_found_in_the_users_unit(tmp_path):
    domain = replace(PHYSICS["density"].domain, density=1000)
    result = from_exact_fields("density", inversion=FEW, domain=domain)
    assert result.status == "ok"
    assert result.summary["overlap"] > 0.97
    for part, true in zip(result.components, [(1.6, 800), (1, 2000)], strict=True):
        assert (part["index"], part["density"]) == pytest.approx(true, rel=0.02)
        assert part["density_interval"][0] < part["density"] < part["density_interval"][1]
    assert np.median(result.density) == 1000
    result.save(tmp_path)
    assert (tmp_path / "density.png").exists()


@pytest.mark.slow
def test_nested_scatterers_are_found_in_te_polarisation():
    result = from_exact_fields("te", inversion=FEW)
    assert result.status == "ok"
    assert [each["index"] for each in result.components] == pytest.approx([1.5, 3], rel=0.02)


@pytest.mark.slow
def test_a_bar_keeps_its_corners_in_te_polarisation_despite_a_rigs_errors(tmp_path):
    result = from_a_rig(replace(TE_BAR, inversion=FEW), tmp_path)
    (bar,) = result.components
    assert (result.status, bar["obstacle"], bar["corners"]) == ("ok", "sound-hard", 4)
    assert np.ptp(bar["outline"], axis=0) == pytest.approx([0.0127, 0.0245], abs=0.0015)


@pytest.mark.slow
def test_a_hole_is_found_in_a_closed_part():
    result = helmfx.run(replace(HOLE, inversion=FEW))
    assert (result.status, result.components[0]["obstacle"]) == ("ok", "sound-hard")
    assert result.summary["overlap"] > 0.9


@pytest.mark.slow
def test_a_ball_of_another_density_is_found():
    result = helmfx.run(replace(DENSE_BALL, wavenumber=3, inversion=Inversion(pixels=4000)))
    assert result.summary["overlap"] > 0.9
    assert result.components[0]["density"] == pytest.approx(2, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "polarization", "setting"),
    [
        ({"index": 2}, "TE", 'domain.polarization = "TE"'),
        ({"obstacle": "conductor"}, "TM", "prior.obstacles = true"),
        ({"index": 1.5, "absorption": 0.3}, "TM", "prior.absorbing = true"),
        ({"index": 0.95, "density": 1.15}, "TM", "prior.density = true"),
    ],
)
def test_the_first_warning_names_the_key_that_is_missing(keys, polarization, setting):
    part = Scatterer(Disk(center=(0.1, 0.2), radius=0.35), **keys)
    true = ring_case(part, k=(2, 4), polarization=polarization, noise=Noise(level=0.02))
    told = ring_case(k=(2, 4), inversion=FEW)
    result = helmfx.reconstruct(told, helmfx.Measurements(helmfx.simulate(true).V))
    assert result.status == "doubtful"
    assert result.warnings[0].startswith(f"set {setting}")


def test_the_calibration_allows_for_known_structure(tmp_path):
    from helmfx.forward import Cache, working_on
    from helmfx.workflows.data import prepare_data

    pipe = Scatterer(Disk(radius=0.4), obstacle="conductor")
    case = ring_case(Scatterer(Disk(center=(0.7, 0), radius=0.1), 2), k=3, background=[pipe])
    total, incident = (
        helmfx.measurement_matrix(replace(case, scatterers=e)) for e in (case.scatterers, ())
    )
    np.save(path := tmp_path / "incident.npy", 7j * incident)
    case = replace(
        case, data=helmfx.DataFormat(quantity="total", incident=path, calibration="opposite")
    )
    with working_on(case, Cache(None)) as problem:
        data = prepare_data(problem, helmfx.Measurements(7j * total))[1]
    assert distance(data.values[0], total - incident) < 1e-6
    assert data.incident_errors[0] < 1e-6


@pytest.mark.slow
@needs_measurements
def test_the_measured_u_has_three_walls_and_an_open_mouth():
    case = helmfx.load_case("fresnel-2001", {"prior.obstacles": True})
    result = helmfx.reconstruct(
        case, helmfx.load_measurements(MEASURED / "uTM_shaped.txt", case=case)
    )
    (part,) = result.components
    metal = helmfx.Polygon(vertices=1000 * np.array(part["outline"]))
    walls = np.array([(-37.1, -0.6), (0.4, 21.9), (0.4, -23.1)])
    assert result.status == "ok"
    assert metal.contains(walls).all()
    assert not metal.contains(np.c_[np.linspace(-30, 45, 30), np.zeros(30)]).any()
