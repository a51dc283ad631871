"""The search and the intervals, on a cheap model: Born's approximation with harmonic fields."""

from dataclasses import replace

import numpy as np
import pytest

from helmfx.inverse import add_noise
from helmfx.inverse.packing import pack
from helmfx.inverse.shapes.curves import ANGLES, DIRECTIONS, Curve, IndexRange, Response
from helmfx.inverse.shapes.feasibility import FeasibilityCheck
from helmfx.inverse.shapes.fit import WhitenedData, fit_curves
from helmfx.inverse.shapes.intervals import has_active_bound, intervals_of
from helmfx.inverse.shapes.search import Probes, Search

INDICES = IndexRange(1.0, 1.0, 9.0)
ROOM = FeasibilityCheck(lambda points: np.linalg.norm(points, axis=1) < 1, DIRECTIONS)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def fields(points):
    powers = (points @ [1, 1j])[:, None] ** np.arange(7)
    return np.hstack([powers.real, powers.imag[:, 1:]])


def integral(curve):
    shares = (NODES + 1) / 2
    values = fields(
        (curve.center + shares[:, None, None] * (curve.points - curve.center)).reshape(-1, 2)
    )
    weights = np.outer(WEIGHTS * shares, curve.radii**2).ravel() * np.pi / len(ANGLES)
    return values.T * weights @ values


def born(curves):
    if not ROOM.admits(curves):
        return None
    integrals = np.array([integral(curve) for curve in curves])
    matrix = np.tensordot([curve.index - 1 for curve in curves], integrals, 1)
    return [Response(matrix, np.array([fields(curve.points) for curve in curves]), integrals)]


def disk(x, y, radius, index, indices=INDICES):
    spread = indices.least / (index - 1)
    return Curve.disk(indices, np.array([x, y]), np.pi * radius**2 / spread, spread)


def rippled(curve, order, depth):
    values = curve.values.copy()
    values[2 * order] = depth
    return replace(curve, values=values, orders=curve.orders | {order})


def measured(truth, level, seed=0, stated=1.0):
    matrix = born(truth)[0].matrix
    delta = level * np.linalg.norm(matrix)
    return WhitenedData([add_noise(matrix, delta, seed)], [stated * delta])


def search_fit(truth, start, level):
    grid = np.mgrid[-0.9:0.9:19j, -0.9:0.9:19j].reshape(2, -1).T
    grid = grid[np.linalg.norm(grid, axis=1) < 0.9]
    probes = Probes(grid, [pack(fields(grid)[:, :, None] * fields(grid)[:, None])])
    return Search(born, ROOM, measured(truth, level), INDICES, probes).run(start)


def search(truth, start, level=1e-3):
    return sorted(search_fit(truth, start, level).curves, key=lambda curve: curve.center[0])


PAIR = [disk(-0.3, 0.1, 0.12, 3), disk(0.2, 0.15, 0.15, 6)]
PEAR = [rippled(disk(0.1, 0.2, 0.3, 5), 3, 0.15)]


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        pytest.param(PAIR, [disk(0.1, 0.1, 0.35, 2)], id="merged"),
        pytest.param(PAIR, [disk(0.2, 0.1, 0.2, 4)], id="one missing"),
        pytest.param(PAIR, [], id="no start"),
        pytest.param(PAIR, [*PAIR, disk(0, -0.6, 0.05, 3), disk(0.9, 0, 0.08, 3)], id="specks"),
        pytest.param(PEAR, [disk(-0.1, 0.2, 0.18, 6), disk(0.3, 0.2, 0.18, 6)], id="split"),
        pytest.param(PEAR, [rippled(disk(0, 0, 0.4, 3), 6, 0.1)], id="wrong term"),
    ],
)
def test_a_poor_start_still_gives_the_right_curves_and_terms(truth, start):
    found = search(truth, start)
    assert [curve.orders for curve in found] == [curve.orders for curve in truth]
    for curve, true in zip(found, truth, strict=True):
        assert curve.centroid == pytest.approx(true.centroid, abs=0.01)
        assert curve.index == pytest.approx(true.index, rel=0.15)


def test_terms_that_noise_hides_are_left_out():
    assert search(PEAR, [disk(0, 0, 0.4, 3)], level=0.2)[0].orders == set()


@pytest.mark.parametrize(
    ("level", "stated", "is_sharp"), [(1e-3, 1, True), (1e-3, 0.25, True), (0.03, 1, False)]
)
def test_intervals_hold_the_truth_95_times_in_100(level, stated, is_sharp):
    """Also if δ is understated or size and index cannot be separated."""
    true, held, lows = disk(0.3, -0.2, 0.12, 3), [], []
    for seed in range(200):
        fit = fit_curves(
            born, measured([true], level, seed, stated), [disk(0.3, -0.2, 0.1, 4)], 0.02
        )
        (found,) = intervals_of(fit)
        assert found.separates_size_from_index == is_sharp
        assert 2 <= found.index[0] <= found.index[1] <= 10
        low, high = np.transpose([found.index, found.area, *found.centroid])
        values = [true.index, true.area, *true.center]
        held.append((low <= values) & (values <= high))
        lows.append(found.index[0])
    assert np.mean(held, axis=0).min() > 0.93
    # Hidden ripples widen only the other end, so this one shows the variance itself.
    assert not is_sharp or 0 < np.mean(np.array(lows) > true.index) < 0.06


def test_intervals_allow_for_a_ripple_that_the_noise_hides():
    true = rippled(disk(0.1, 0.1, 0.15, 5), 5, 0.15)
    (curve,) = (fit := search_fit([true], [disk(0, 0, 0.2, 3)], level=3e-4)).curves
    (found,) = intervals_of(fit)
    assert not curve.orders
    assert 4.7 < found.index[0] < curve.index < 4.9 < true.index < found.index[1] < 5.3
    assert found.area[0] < true.area < found.area[1]


@pytest.mark.parametrize(("index", "is_strained"), [(3.0, False), (5.0, True)])
def test_a_known_index_stays_fixed_and_a_wrong_one_is_noticed(index, is_strained):
    known = IndexRange(1.0, index - 1, index - 1)
    data = measured([disk(0.3, -0.2, 0.2, 3)], 1e-3)
    fit = fit_curves(born, data, [disk(0.25, -0.2, 0.15, index, known)])
    (found,) = intervals_of(fit)
    assert found.index == [index, index]
    assert found.separates_size_from_index
    assert has_active_bound(fit) == [is_strained]


def test_a_new_disk_shrinks_to_fit_and_keeps_its_strength():
    first, second = ROOM.with_disks([], [disk(0.7, 0, 0.35, 2), disk(0.3, 0, 0.3, 2)])
    assert ROOM.admits([first, second])
    assert first.strength == pytest.approx(np.pi * 0.35**2)
    assert ROOM.with_disks([first], [disk(0.7, 0, 0.01, 2), disk(1.5, 0, 0.1, 2)]) == [first]
