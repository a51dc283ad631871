"""Migration and the sparse fit find flaws, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.echoes import (
    ARRAY,
    AXES,
    FREQUENCY,
    PLACES,
    SPEED,
    TIMES,
    TWO,
    codes_of,
    misses,
    pictured,
    pulse,
    traces_of,
    with_keys,
)
from support.open_space import MEASURED, needs_measurements

import helmfx
from helmfx import (
    Box,
    DataFormat,
    Disk,
    Domain,
    Layer,
    Noise,
    Pulse,
    Receivers,
    Rectangle,
    Scatterer,
    Sources,
)
from helmfx.inverse.echoes.sparse import lasso

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")

METHODS = ["migration", "sparse"]


@pytest.mark.collective
@pytest.mark.parametrize("method", METHODS)
def test_two_points_are_two_flaws_at_their_places(method):
    result = pictured(traces_of(), method)
    assert result.status == "ok"
    assert misses(result, TWO).max() < 2e-4
    assert codes_of(result) == {"one-sided", "no-shear"}
    assert result.summary["walls"] == []
    assert all(each["height_over_clutter"] > 20 for each in result.components)
    peak = result.pixels.centroids()[result.reflectivity.argmax()]
    assert np.linalg.norm(peak - TWO[0]) < 3e-4


@pytest.mark.parametrize("method", METHODS)
def test_an_irregular_array_finds_the_same_points(method):
    """Elements at two depths and with two widths see no two pixels alike."""
    places = np.c_[PLACES, 1e-6 * (np.arange(len(PLACES)) % 2)].tolist()
    sides = {
        "sources": Sources(positions=places),
        "receivers": Receivers(positions=places, width=1e-4),
    }
    result = pictured(traces_of(), method, replace(ARRAY, **sides), inversion={"pixels": 8000})
    assert misses(result, TWO).max() < 2e-4


def test_auto_takes_the_sparse_fit_which_is_sharper_and_predicts_the_echoes():
    sparse, migration = (pictured(traces_of(), method) for method in ("auto", "migration"))
    assert sparse.summary["stage"] == "sparse"
    assert sparse.components[0]["volume"] < 0.5 * migration.components[0]["volume"]
    assert sparse.summary["misfit"] < 0.2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("depth", [0.016, 0.0195], ids=["inside", "beneath"])
def test_a_back_wall_is_no_flaw_and_hides_none(method, depth):
    result = pictured(traces_of(TWO[:1], wall=(depth, 10)), method)
    assert misses(result, TWO[:1]).max() < 2e-4
    walls = [each["centroid"][1] for each in result.summary["walls"]]
    assert walls == pytest.approx([depth] * (depth < 0.018), abs=2e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"wall": (0.016, 10)},
        {"wall": (0.0195, 10), "noise": 1e-3},
        {"points": [(0.013, 0.012)]},
        {"points": [(0, 0.0195)], "noise": 1e-3},
    ],
    ids=["noise", "wall", "wall beneath", "flaw beside", "flaw beneath"],
)
def test_a_sound_part_gives_nothing_detected(method, keys):
    result = pictured(traces_of(**{"points": [], **keys}), method)
    assert (result.status, result.components) == ("nothing detected", [])


@pytest.mark.parametrize("method", METHODS)
def test_a_flaw_far_below_the_noise_of_each_trace_is_found(method):
    assert misses(pictured(traces_of(TWO[:1], noise=2), method), TWO[:1]).max() < 3e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_weak_flaw_is_found_beside_a_strong_one(method):
    assert misses(pictured(traces_of(strengths=[1, 0.2]), method), TWO).max() < 2e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_crack_is_one_flaw_with_its_length(method):
    crack = [(x, 0.011 + 0.2 * x) for x in np.arange(-0.002, 0.00201, 2e-4)]
    result = pictured(traces_of(crack), method)
    assert misses(result, [(0, 0.011)]).max() < 1e-3
    assert result.components[0]["extent"][0] == pytest.approx(0.004, abs=0.001)


@pytest.mark.parametrize("factor", [0.9, 1.12])
def test_a_wrong_speed_is_noticed_and_the_right_one_named(factor):
    result = pictured(traces_of(TWO[:1], speed=factor * SPEED))
    assert result.status == "doubtful"
    named = float(result.warnings[0].partition("a speed of about ")[2].split()[0])
    assert named == pytest.approx(factor * SPEED, rel=0.03)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(0.01, 0.9))
def test_the_lasso_meets_the_conditions_of_its_optimum(seed, share):
    random = np.random.default_rng(seed)
    columns, values = (random.normal(size=(30, n, 2)) @ [1, 1j] for n in (12, 1))
    gram, products = columns.conj().T @ columns, columns.conj().T @ values[:, 0]
    weights = share * np.abs(products).max() * random.uniform(0.5, 1, 12)
    strengths = lasso(gram, products, weights, np.zeros(12), 500)
    slopes, is_used = products - gram @ strengths, strengths != 0
    assert np.all(np.abs(slopes) < 1.001 * weights)
    assert slopes[is_used] == pytest.approx((weights * np.sign(strengths))[is_used], rel=2e-3)


def test_a_matrix_array_finds_a_point_in_a_box():
    array, point = Sources(count=(6, 5), pitch=1e-3), np.array([0.001, -0.0005, 0.006])
    box = Box(corner=(-0.005, -0.005, 0.003), size=(0.01, 0.01, 0.006))
    case = replace(with_keys(domain={"shape": box}), sources=array, receivers=None)
    ways = np.linalg.norm(array.vectors(3) - point, axis=1)
    traces = pulse(TIMES[:200, None, None] - np.add.outer(ways, ways) / SPEED)
    result = pictured(
        traces + np.random.default_rng(0).normal(0, 0.05, traces.shape), "sparse", case
    )
    assert misses(result, [point]).max() < 3e-4
    assert len(result.plot().axes) == 4


def holes(*centers, radius=1.5e-4, **sections):
    shape = Rectangle(corner=(-0.004, 0.007), size=(0.008, 0.0045))
    return replace(
        with_keys(domain={"shape": shape}),
        data=DataFormat(),
        pulse=Pulse(frequency=FREQUENCY),
        scatterers=[
            Scatterer(Disk(center=c, radius=radius), obstacle="sound-hard") for c in centers
        ],
        noise=Noise(level=0.05),
        **sections,
    )


@pytest.mark.slow
@pytest.mark.collective
def test_simulated_holes_within_one_spot_are_shown_as_two():
    centers = [(-0.0004, 0.0085), (0.0004, 0.0085)]
    traces = helmfx.simulate(case := holes(*centers))
    merged = helmfx.reconstruct(with_keys(case, inversion={"method": "migration"}), traces)
    assert len(merged.components) == 1
    assert misses(helmfx.reconstruct(case, traces), centers).max() < 3e-4


@pytest.mark.slow
@pytest.mark.collective
def test_finite_element_fields_focus_through_known_structure():
    lens = Scatterer(Disk(center=(0.0005, 0.0085), radius=0.0011), speed=4200.0)
    case = with_keys(holes((0.0005, 0.0102), background=[lens]), inversion={"method": "migration"})
    case = replace(case, pulse=Pulse(frequency=2.5e6, bandwidth=0.5))
    traces = helmfx.simulate(case)
    known, unknown = (helmfx.reconstruct(e, traces) for e in (case, replace(case, background=())))
    peak = unknown.pixels.centroids()[unknown.reflectivity.argmax()]
    assert misses(known, [(0.0005, 0.0102)]).max() < 2e-4 < (peak[1] - 0.0102) / 2
    assert "narrow-domain" in codes_of(unknown)


def test_the_interface_echo_tells_the_pulses_delay():
    """A point lies beneath water and steel. Its rays come from a search along the interface."""
    top, delay, point, crossings = 0.003, 3e-7, (0.001, 0.009), np.linspace(-0.007, 0.007, 2000)
    places = ARRAY.sources.vectors(2)[:, :1]
    ways = (
        np.hypot(crossings - places, top) / 1500
        + np.hypot(crossings - point[0], point[1] - top) / SPEED
    )
    times, ways = TIMES[:, None, None] - delay, ways.min(axis=1)
    traces = pulse(times - np.add.outer(ways, ways))
    traces += 8 * pulse(times - np.hypot(places - places.T, 2 * top) / 1500)
    case = with_keys(
        domain={
            "wave_speed": 1500.0,
            "shape": Rectangle(corner=(-0.006, 0.006), size=(0.012, 0.006)),
        }
    )
    result = pictured(traces, case=replace(case, layers=[Layer(top=top, speed=SPEED, density=7.8)]))
    assert result.summary["traces"]["delay"] == pytest.approx(delay, abs=5e-8)
    assert misses(result, [point]).max() < 2e-4


CAPTURES = {
    "ArraySteelPins.mat": ((-0.016, 0.033), (0.032, 0.016), 40e-6, [(10.6, 38.15), (-9.5, 43.1)]),
    "ArrayCuBlockStationary.mat": (
        (-0.018, 0.026),
        (0.036, 0.018),
        28e-6,
        [(-0.8, 33.6), (13.6, 37.2)],
    ),
    "exp_data.mat7.mat": ((-0.02, 0.005), (0.04, 0.04), None, [(-2.0, 20.0)]),
}


@pytest.mark.slow
@needs_measurements
@pytest.mark.parametrize("name", CAPTURES)
def test_measured_captures_show_their_flaws_and_no_others(name):
    corner, size, start, flaws = CAPTURES[name]
    shape, speed = Rectangle(corner=corner, size=size), 1480.0 if start else 6320.0
    case = helmfx.Case(domain=Domain(shape, exterior="half-space", wave_speed=speed))
    if start:
        data = DataFormat(axes=AXES, sampling_rate=50e6, start_time=start)
        layers = [Layer(top=0.0236, speed=4660.0, density=8.9)] * ("Cu" in name)
        case = replace(
            case, sources=Sources(count=32, pitch=1e-3, width=0.85e-3), data=data, layers=layers
        )
    result = helmfx.reconstruct(case, helmfx.load_measurements(MEASURED / name, case=case))
    assert result.status == "ok"
    assert misses(result, np.array(flaws) / 1000).max() < (7e-4 if "Cu" in name else 3e-4)
