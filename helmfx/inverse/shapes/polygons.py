"""The polygon or the bent plate that a closed curve suggests.

On a smooth curve, the sides' mean squared distance from it falls like the fourth power of their
count. So true corners show as a count at which that distance is lower than this law has it.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from helmfx.model import Complexes, Floats, InputError, Ints, Polygon, signed_area

_SAMPLES = 128
# Root mean square distances from the curve, in units of a disk's radius or of a plate's thickness:
# the most that a polygon may have, and one that no further corner is worth.
_MAX_DISTANCE, _NEGLIGIBLE_DISTANCE = 0.15, 0.02


def nearest_polygon(loop: Floats, most: int) -> Floats | None:
    """At `most` so many corners that suit a counter-clockwise loop best; None if none come near."""
    points, width = _evenly(loop)
    points = np.roll(points, -np.abs(points - points.mean()).argmax())  # the farthest is a corner
    path, choices = np.append(points, points[0]), []
    for square, breaks in _best_breaks(path, most):
        corners = _corners(path, breaks, is_closed=True)
        if len(corners) >= 3 and square < (_MAX_DISTANCE * width) ** 2 and _is_simple(corners):
            choices.append((_cost(square, breaks, width), corners))
    return min(choices, key=lambda choice: choice[0])[1] if choices else None


def nearest_plate(loop: Floats, most: int) -> tuple[Floats, float]:
    """The middle line, of at `most` so many sides, and the thickness of a plate within a loop."""
    points, width = _evenly(loop)
    steps = np.arange(_SAMPLES // 2 + 1)
    halves = [(points.take(n + steps, mode="wrap"), points[n - steps]) for n in steps[:-1]]
    one, other = min(halves, key=lambda pair: np.abs(pair[0] - pair[1]).sum())  # from tip to tip
    middle = (one + other[np.abs(one[:, None] - other).argmin(axis=1)]) / 2
    breaks = min(_best_breaks(middle, most), key=lambda each: _cost(each[0], each[1], width))[1]
    return _corners(middle, breaks, is_closed=False), width


def _evenly(loop: Floats) -> tuple[Complexes, float]:
    """Points at equal distances along a loop, and twice its area over its length."""
    ends = np.append(loop, loop[:1], axis=0) @ [1, 1j]
    lengths = np.cumsum([0, *np.abs(np.diff(ends))])
    points = np.interp(np.linspace(0, lengths[-1], _SAMPLES, endpoint=False), lengths, ends)
    return points, 2 * signed_area(loop) / lengths[-1]


def _cost(square: float, breaks: Ints, width: float) -> float:
    return (square + (_NEGLIGIBLE_DISTANCE * width) ** 2) * len(breaks) ** 4


def _best_breaks(path: Complexes, most: int) -> Iterator[tuple[float, Ints]]:
    """For 1 to `most` sides, the least mean squared distance and the points where the sides begin.

    They are found by dynamic programming.
    """
    chords, numbers = path - path[:, None], np.arange(len(path))
    along = (chords[:, None] * chords.conj()[..., None]).real / (
        np.abs(chords[..., None]) ** 2 + 1e-300
    )
    squares = np.abs(chords[:, None] - along.clip(0, 1) * chords[..., None]) ** 2
    is_between = (numbers[:, None, None] < numbers) & (numbers < numbers[:, None])
    costs = np.where(numbers[:, None] + 1 < numbers, np.sum(squares * is_between, axis=2), np.inf)
    totals, breaks = costs[0], np.zeros((len(path), 1), int)
    for _ in range(most):
        yield totals[-1] / len(path), breaks[-1]
        before = (totals[:, None] + costs).argmin(axis=0)
        totals, breaks = totals[before] + costs[before, numbers], np.c_[breaks[before], before]


def _corners(path: Complexes, breaks: Ints, *, is_closed: bool) -> Floats:
    """Where the lines meet that are nearest to a path between its `breaks`; and any two ends."""
    points, ends = np.c_[path.real, path.imag], np.append(breaks, len(path) - 1)
    sides = [points[start : end + 1] for start, end in pairwise(ends)]
    normals = np.array([np.linalg.eigh(np.cov(side.T))[1][:, 0] for side in sides])
    offsets = np.vecdot(normals, [side.mean(axis=0) for side in sides])
    meeting = np.arange(len(ends) - is_closed)[:, None] - np.array([1, 0])
    meeting = meeting if is_closed else meeting.clip(0, len(sides) - 1)
    near, pairs = points[ends[: len(meeting)]], normals[meeting]
    gaps = offsets[meeting] - np.vecdot(pairs, near[:, None])
    # Where two sides are nearly parallel, their corner stays near the path's own point.
    shifts = np.linalg.solve(pairs.mT @ pairs + 0.1 * np.eye(2), pairs.mT @ gaps[..., None])
    return near + shifts[..., 0]


def _is_simple(corners: Floats) -> bool:
    try:
        Polygon(vertices=corners.tolist())
    except InputError:
        return False
    return signed_area(corners) > 0
