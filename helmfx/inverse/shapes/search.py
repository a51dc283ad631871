"""Let the data choose how many curves there are, and how many Fourier terms each has."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from helmfx.inverse.shapes.curves import (
    COEFFICIENTS,
    DIRECTIONS,
    HIGHEST_ORDER,
    SIZE,
    STRENGTH,
    Curve,
    IndexRange,
    Response,
)
from helmfx.inverse.shapes.feasibility import FeasibilityCheck
from helmfx.inverse.shapes.fit import CurveFit, Model, WhitenedData, fit_curves
from helmfx.model import Floats

# Unless a reason is given, these are empirical. They decide which starts are tried, while the score
# alone decides which are kept. Trying more costs forward solves, and trying fewer may leave the
# search in a local minimum.
MOST_CURVES = 12
# In one search; no further fit begins after these. A disk or the pear takes 9 to 15 in all.
_SOLVES, _SOLVES_PER_CURVE = 60, 30
_CHANGES_TRIED = 2  # of those that the linearisation favours most
_LEAST_GAIN = 1  # in the score; a fit stops within this of its minimum, so less means nothing
_CATCH_UP = 2  # a start is given up unless so many more gains like its last would reach its rival
_ORDERS_AHEAD = 5  # a square has no term before the fourth
_ELONGATED = 0.15  # the size of the second order from which a curve may hide two scatterers
_NEAR = 1.3  # curves may be one scatterer if their distance is below this times their radii
_KEEP_OUT = 1.3  # no disk is added within this multiple of a curve, whose own terms act there
# Other indices to start from, as powers of the least spread: the middle of the prior's range on a
# logarithmic scale, and a point near each end.
_SPREAD_POWERS = (0.15, 0.5, 0.85)
# The least offset of a split curve's halves, in its radii. Each has 1/√2 of its radius, so this
# leaves them the clearance of new disks, 1.2/√2 = 0.85.
_SPLIT_OFFSET = 0.9
# An eigenvector's sign is LAPACK's choice, so this direction fixes it. Its slope is odd, so that no
# axis at a round angle is perpendicular to it.
_ORIENTATION = (1, 0.123)

type Change = tuple[float, list[Curve]]
"""The score that the linearisation promises, and the curves to start from."""


@dataclass(frozen=True, eq=False)
class Probes:
    """Places for a further curve, and at each wavenumber the packed V of a unit strength there."""

    points: Floats
    signals: Sequence[Floats]


@dataclass(eq=False)
class Search:
    """A descent in `CurveFit.score`."""

    model: Model
    feasibility: FeasibilityCheck
    data: WhitenedData
    indices: IndexRange
    probes: Probes
    _solves_left: int = field(init=False)

    def run(self, curves: Sequence[Curve]) -> CurveFit | None:
        """The best fit found from `curves`, or None if there is no start that the model admits."""
        self._solves_left = _SOLVES + _SOLVES_PER_CURVE * max(len(curves), 1)
        best = self._descend(curves) or self._descend(self._first_disk())
        while best is not None:
            trials = (self._descend(start, rival=best) for start in self._restarts(best))
            if (better := _first_better(trials, best)) is None:
                break
            best = better
        return best

    def _fit(self, curves: Sequence[Curve]) -> CurveFit | None:
        def counted(trial: Sequence[Curve]) -> Sequence[Response] | None:
            self._solves_left -= 1
            return self.model(trial)

        return fit_curves(counted, self.data, curves) if curves and self._solves_left > 0 else None

    def _descend(self, curves: Sequence[Curve], rival: CurveFit | None = None) -> CurveFit | None:
        """Fit, and then make the changes that the linearisation favours, as long as they pay.

        Behind a `rival`, give up as soon as the last change closed too little of the gap.
        """
        fit = self._fit(curves)
        while fit is not None:
            changes = [*self._other_orders(fit), *self._fewer(fit), *self._one_more(fit)]
            changes.sort(key=lambda change: change[0])
            promising = [
                start
                for score, start in changes[:_CHANGES_TRIED]
                if score < fit.score - _LEAST_GAIN
            ]
            if (better := _first_better(map(self._fit, promising), fit)) is None:
                break
            if rival is not None and better.score - rival.score > _CATCH_UP * (
                fit.score - better.score
            ):
                return None
            fit = better
        return fit

    def _other_orders(self, fit: CurveFit) -> Iterator[Change]:
        """For each curve, the best of: one order more or less, or all up to a higher one."""
        for number, curve in enumerate(fit.curves):
            within = range(2, min(curve.order + _ORDERS_AHEAD, HIGHEST_ORDER) + 1)
            choices = [curve.orders ^ {order} for order in within]
            choices += [frozenset(range(2, order + 1)) for order in within if order > curve.order]
            changes = [_with_orders(fit, number, orders) for orders in dict.fromkeys(choices)]
            yield min(changes, key=lambda change: change[0])

    def _fewer(self, fit: CurveFit) -> Iterator[Change]:
        for number in range(len(fit.curves) if len(fit.curves) > 1 else 0):
            others = _without(fit.curves, number)
            free = fit.free & (np.arange(len(fit.free)) // SIZE != number)
            # A curve's share of V is about its derivative by log s.
            residual = fit.residual + fit.jacobian[:, number * SIZE + STRENGTH]
            yield fit.score_of(fit.linearised(free, residual)[0], others), others

    def _one_more(self, fit: CurveFit) -> Iterator[Change]:
        """A disk where it explains most of what the present curves cannot."""
        count, points = len(fit.misfit), self.probes.points
        basis = np.linalg.qr((fit.jacobian * fit.joined("steps"))[:count, fit.free])[0]
        signals = self.data.whitened(self.probes.signals)
        signals -= signals @ basis @ basis.T
        outside = ~np.any([curve.holds(points, _KEEP_OUT) for curve in fit.curves], axis=0)
        gain, disk = self._best_disk(signals * outside[:, None], fit.misfit)
        if disk is not None and len(fit.curves) < MOST_CURVES:
            score = fit.score_of(fit.chi_square - gain, [*fit.curves, disk])
            curves = self.feasibility.with_disks(fit.curves, [disk]) if score < fit.score else []
            if len(curves) > len(fit.curves):
                yield score, curves

    def _first_disk(self) -> list[Curve]:
        signals = self.data.whitened(self.probes.signals)
        disk = self._best_disk(signals, self.data.vector)[1]
        return [] if disk is None else self.feasibility.with_disks([], [disk])

    def _best_disk(self, signals: Floats, misfit: Floats) -> tuple[float, Curve | None]:
        """The fall in χ² from the best single probe, and a disk of its strength."""
        matches, squares = (signals @ misfit).clip(0), np.sum(signals**2, axis=1)
        strengths = matches / np.where(squares > 0, squares, 1)
        best = np.argmax(strengths * matches)
        if not strengths[best]:
            return 0.0, None
        spread = math.sqrt(self.indices.least_spread)
        disk = Curve.disk(self.indices, self.probes.points[best], strengths[best], spread)
        return float(strengths[best] * matches[best]), disk

    def _restarts(self, fit: CurveFit) -> Iterator[list[Curve]]:
        """Starts beyond the linearisation's reach: pruned, merged, split, or with other indices."""
        curves, is_stuck = fit.curves, not fit.leaves_only_noise
        if is_stuck:  # a speck that presses against something holds up all the others
            yield _without(curves, int(np.argmin([curve.strength for curve in curves])))
        for (first, one), (second, other) in combinations(enumerate(curves), 2):
            if math.dist(one.center, other.center) < _NEAR * (one.radii.max() + other.radii.max()):
                others = _without(curves, first, second)
                yield self.feasibility.with_disks(others, [_merged(one, other)])
        for number, curve in enumerate(curves if len(curves) < MOST_CURVES else ()):
            elongation = math.hypot(*curve.values[COEFFICIENTS][:2])
            # A fitting curve with two terms is already cheaper than two disks.
            if elongation > _ELONGATED and (is_stuck or len(curve.orders) > 2):
                yield self.feasibility.with_disks(_without(curves, number), _halves(curve))
        if is_stuck:
            for spread in sorted({self.indices.least_spread**power for power in _SPREAD_POWERS}):
                disks = [Curve.disk(self.indices, c.centroid, c.strength, spread) for c in curves]
                yield self.feasibility.with_disks([], disks)


def _first_better(trials: Iterable[CurveFit | None], fit: CurveFit) -> CurveFit | None:
    return next(
        (trial for trial in trials if trial and trial.score < fit.score - _LEAST_GAIN), None
    )


def _without(curves: Sequence[Curve], *numbers: int) -> list[Curve]:
    return [curve for number, curve in enumerate(curves) if number not in numbers]


def _with_orders(fit: CurveFit, number: int, orders: frozenset[int]) -> Change:
    curves = list(fit.curves)
    curves[number] = curves[number].with_orders(orders)
    changed = replace(fit, curves=curves)
    cut = changed.joined("values") - fit.joined("values")
    chi_square = fit.linearised(changed.free, fit.residual - fit.jacobian @ cut)[0]
    return fit.score_of(chi_square, curves), curves


def _merged(one: Curve, other: Curve) -> Curve:
    strength = one.strength + other.strength
    center = (one.strength * one.centroid + other.strength * other.centroid) / strength
    return Curve.disk(one.indices, center, strength, (one.area + other.area) / strength)


def _halves(curve: Curve) -> list[Curve]:
    """Two disks on the curve's longest axis, clear of each other."""
    weights = curve.radii**4 / (2 * np.sum(curve.radii**2))
    moments, axes = np.linalg.eigh(DIRECTIONS.T * weights @ DIRECTIONS)
    reach = max(math.sqrt(moments[1] - moments[0]), _SPLIT_OFFSET * curve.radius)
    axis = axes[:, 1] * np.sign(axes[:, 1] @ _ORIENTATION)
    half = curve.strength / 2
    return [
        Curve.disk(curve.indices, curve.centroid + side * reach * axis, half, curve.spread)
        for side in (-1, 1)
    ]
