"""The search and the intervals, on a cheap model: Born's approximation with harmonic fields."""

from dataclasses import replace

import numpy as np
import pytest
from support.borders import ball
from support.born import disk, measured

from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty


def search(truth, start, level=1e-3):
    topology = Topology(measured(truth, level))
    topology.consider(start)
    topology.improve()
    return topology.best


PAIR = [disk(-0.3, 0.1, 0.12, 3), disk(0.2, 0.15, 0.15, 6)]
PEAR = [disk(0.1, 0.2, 0.3, 5, 3, 0.15)]


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        pytest.param(PAIR, [disk(0.1, 0.1, 0.35, 2)], id="merged"),
        pytest.param(PAIR, [disk(0.2, 0.1, 0.2, 4)], id="one missing"),
        pytest.param(PAIR, [*PAIR, disk(0, -0.6, 0.05, 3), disk(0.9, 0, 0.08, 3)], id="specks"),
        pytest.param(PEAR, [disk(-0.1, 0.2, 0.18, 6), disk(0.3, 0.2, 0.18, 6)], id="split"),
        pytest.param(PEAR, [disk(0, 0, 0.4, 3, 6, 0.1)], id="wrong term"),
    ],
)
def test_a_poor_start_still_gives_the_right_curves_and_terms(truth, start):
    found = sorted(search(truth, start).medium.borders, key=lambda border: border.centroid[0])
    assert [border.roughness for border in found] == [border.roughness for border in truth]
    for border, true in zip(found, truth, strict=True):
        assert border.centroid == pytest.approx(true.centroid, abs=0.01)
        assert 1 + border.jump == pytest.approx(1 + true.jump, rel=0.15)


def test_terms_that_noise_hides_are_left_out():
    assert search(PEAR, [disk(0, 0, 0.4, 3)], level=0.2).roughness[0].orders == set()


@pytest.mark.parametrize(
    ("level", "stated", "is_sharp"), [(1e-3, 1, True), (1e-3, 0.25, True), (0.03, 1, False)]
)
@pytest.mark.slow
def test_intervals_hold_the_truth_95_times_in_100(level, stated, is_sharp):
    """Also if δ is understated or size and index cannot be separated."""
    true, held, lows = disk(0.3, -0.2, 0.12, 3), [], []
    for seed in range(100):
        model = replace(
            measured([true], level, seed, stated), settings=ShapeSettings(min_gain=0.02)
        )
        fit = fitted(model, [disk(0.3, -0.2, 0.1, 4)])
        found = Uncertainty(fit).intervals(0)
        assert stated < 1 or found.separates_size_from_index == is_sharp
        assert 2 <= found.index[0] <= found.index[1] <= 10
        low, high = np.transpose([found.index, found.volume, *found.centroid])
        values = [3, true.volume, *true.centroid]
        held.append((low <= values) & (values <= high))
        lows.append(found.index[0])
    assert np.mean(held, axis=0).min() > 0.93
    if is_sharp and stated == 1:  # hidden terms widen only the other end
        assert 1 < np.mean(3 - np.array(lows)) / np.std(lows) < 3


def test_intervals_allow_for_a_ripple_that_the_noise_hides():
    true = disk(0.1, 0.1, 0.15, 5, 5, 0.15)
    (border,) = (fit := search([true], [disk(0, 0, 0.2, 3)], level=3e-4)).medium.borders
    found = Uncertainty(fit).intervals(0)
    assert not border.roughness.orders
    assert 4.7 < found.index[0] < 1 + border.jump < 4.9 < 5 < found.index[1] < 5.3
    assert found.volume[0] < true.volume < found.volume[1]


@pytest.mark.parametrize(("index", "is_strained"), [(3.0, False), (5.0, True)])
def test_a_known_index_stays_fixed_and_a_wrong_one_is_noticed(index, is_strained):
    model = measured([disk(0.3, -0.2, 0.2, 3)], 1e-3, indices=(index, index))
    uncertainty = Uncertainty(fitted(model, [disk(0.25, -0.2, 0.15, index)]))
    assert uncertainty.intervals(0).index == [index, index]
    assert uncertainty.intervals(0).separates_size_from_index
    assert uncertainty.is_strained().tolist() == [is_strained]


def test_a_new_disk_shrinks_to_fit_and_keeps_its_strength():
    model = measured(PAIR, 0.01)
    first, second = model.placed([ball((0.7, 0), 0.35, 1), ball((0.3, 0), 0.3, 1)])
    assert model.admits(PiecewiseMedium.of([first, second]))
    assert first.strength == pytest.approx(np.pi * 0.35**2)
    assert len(model.placed([first, ball((0.7, 0), 0.01, 1), ball((1.5, 0), 0.1, 1)])) == 1
