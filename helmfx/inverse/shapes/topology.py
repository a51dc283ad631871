"""Let the evidence choose how many borders there are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from helmfx.inverse.prior import is_one_sided
from helmfx.inverse.shapes.arms import STAR_ORDER, armed
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import climbed, fitted
from helmfx.inverse.shapes.medium import Medium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.poles import past_pole
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.roughness import Orders
from helmfx.inverse.shapes.segmentation import MOST_BORDERS, along, united
from helmfx.model import Floats

# These are empirical. They decide which starts are tried, while the score decides which are kept.
_MOST_SOLVES = 250  # no further fit begins after these
_LEAST_GAIN = 2  # in the score; a fit stops within about this of its best
_DRIFT_ROUNDS = 3
_PROBES = 400  # places for a further region
_WORTH_ADDING = 5  # standard deviations; noise alone gives about 3.5 at the best place
_MUCH = 0.3  # a further region that explains this share of the squared residual is tried too
_DOUBTED = 6  # standard deviations of a strength, below which its border may be needless
_ELONGATED = 1.25  # the ratio of axes from which a border may hide two regions
_NECK = 0.25  # a distance across a curve, over the shorter way round it; a circle has 2/π
_NEAR = 1.0  # two borders may be one if their gap is below this times the smaller radius
_OTHER_SIZES = (0.75, 1.3)  # for a fit that is stuck; the jump changes about twofold
_HOLE = 0.2  # a contrast below this share of its jump may be none


@dataclass(eq=False)
class Topology:
    """A descent in `Fit.score`. `tried` keeps the deviance and the medium of every fit."""

    model: Model
    best: Fit | None = None
    tried: list[tuple[float, Medium]] = field(default_factory=list)

    def consider(self, borders: Sequence[Border]) -> bool:
        """Fit from these borders, and keep the result if it is the best."""
        rival = math.inf if self.best is None else self.best.score
        return self._may_go_on and self.keep(fitted(self.model, self._start(borders), rival))

    def keep(self, fit: Fit | None) -> bool:
        """Keep a fit if it is the best. Of two that are about as good, fewer borders win."""
        if fit is None:
            return False
        fit = past_pole(fit) if self.model.forward.has_resonances else fit
        self.tried.append((fit.deviance, fit.medium))
        if self.best is not None:
            is_simpler = len(fit.medium.borders) < len(self.best.medium.borders)
            if fit.score >= self.best.score + (_LEAST_GAIN if is_simpler else -_LEAST_GAIN):
                return False
        self.best = fit
        return True

    def improve(self) -> None:
        while self.best is not None and (
            any(map(self.consider, _changes(self.best, self._places))) or self._restart(self.best)
        ):
            pass

    def try_stars(self) -> bool:
        """A curve with a few Fourier terms is simpler than a free one, if it does as well."""
        before = self.best
        for number in range(len(before.medium.borders) if before else 0):
            assert self.best is not None
            borders = list(self.best.medium.borders)
            if star := borders[number].as_star(Orders.up_to(STAR_ORDER)):
                borders[number] = star
                self.consider(borders)
        return self.best is not before

    def try_arms(self) -> bool:
        """A faint halo or a small core may stand in for a border's arms."""
        return self.best is not None and any(map(self.consider, armed(self.best)))

    def follow_drift(self) -> None:
        """Fit again on the background that the best fit asks for, until that stays."""
        for _ in range(_DRIFT_ROUNDS):
            if (
                self.best is None
                or (moved := self.best.instrument.relinearised()) is self.best.instrument
            ):
                return
            model = replace(self.model, instrument=moved)
            if (fit := fitted(model, self.best.medium.borders)) is not None:
                self.model, self.best = model, fit

    @cached_property
    def _places(self) -> Floats:
        return _spread(self.model.forward.pixels.centroids())

    @property
    def _may_go_on(self) -> bool:
        return self.model.tally.solves <= _MOST_SOLVES

    def _start(self, borders: Sequence[Border]) -> list[Border]:
        """Where the prior rules out the background's index, only a hole can have that."""
        medium, is_ruled_out = (
            Medium.of(borders),
            is_one_sided(self.model.forward, self.model.prior),
        )
        marked = [_as_hole(medium, n) if is_ruled_out else None for n in range(len(borders))]
        return self.model.placed([new or old for new, old in zip(marked, borders, strict=True)])

    def _restart(self, fit: Fit) -> bool:
        """From a false minimum: climb anew from the lowest wavenumber, with other indices.

        First the weakest border goes, since a speck that presses on something holds up the rest.
        """
        if not fit.is_far_off.any():
            return False
        borders = sorted(fit.medium.borders, key=lambda border: -abs(border.strength))
        starts = [borders[:-1], *([b.scaled(size) for b in borders] for size in _OTHER_SIZES)]
        return any(
            self._may_go_on and self.keep(climbed(self.model, self._start(each)))
            for each in starts
            if each
        )


def _as_hole(medium: Medium, number: int) -> Border | None:
    """If it lies inside another, and has nearly the background's index."""
    border, contrast = medium.borders[number], medium.contrasts[number]
    is_nested = medium.inside[number].sum() > 1
    if border.is_hole or not is_nested or abs(contrast) >= _HOLE * abs(border.jump):
        return None
    return replace(border, is_hole=True).with_jump(border.jump - contrast)


def _changes(fit: Fit, places: Floats) -> Iterator[Sequence[Border]]:
    medium, borders = fit.medium, fit.medium.borders
    errors = [
        np.linalg.norm(rows[-1 - fit.model.absorbs :])
        for rows in medium.split(fit.covariance_root())
    ]
    for number in np.argsort([abs(border.strength) for border in borders]):
        border = borders[number]
        if hole := _as_hole(medium, number):
            yield [*medium.without(number), hole]
        if abs(border.strength) < _DOUBTED * errors[number]:
            yield medium.without(number)
    for (first, one), (second, other) in combinations(enumerate(borders), 2):
        gap = cdist(one.points, other.points).min()
        is_nested = medium.inside[first, second] or medium.inside[second, first]
        if is_nested and (
            (one.jump / other.jump).real > 0 or 0.7 < one.volume / other.volume < 1.4
        ):
            yield [
                *medium.without(first, second),
                _merged(one, other, max(one.volume, other.volume)),
            ]
        elif abs(np.log(complex(one.jump / other.jump))) < math.log(2) and gap < _NEAR * min(
            one.radius, other.radius
        ):
            whole = united(fit.model.forward.pixels, one, other)
            whole = whole or _merged(one, other, one.volume + other.volume)
            yield [*medium.without(first, second), whole]
    if len(borders) < MOST_BORDERS:
        yield from ([*borders, ball] for ball in _one_more(fit, places))
        for number, border in enumerate(borders):
            if parts := _split(border):
                yield [*medium.without(number), *parts]


def _merged(one: Border, other: Border, volume: float) -> Border:
    strength = one.strength + other.strength
    shares = [(each, (each.strength / strength).real) for each in (one, other)]
    center = np.sum([share * each.centroid for each, share in shares], axis=0)
    moments = [s * (e.covariance + np.outer(*[e.centroid - center] * 2)) for e, s in shares]
    return Border.ellipsoid(center, np.add(*moments), volume, strength / volume)


def _split(border: Border) -> list[Border]:
    """A curve at its neck, or else an ellipsoid across its longest axis."""
    points, dimension = border.points, border.dimension
    if dimension == 2:
        lengths = np.linalg.norm(border.normals, axis=1).cumsum()
        around = np.abs(np.subtract.outer(lengths, lengths))
        ratios = (cdist(points, points) + lengths[-1] / 100) / np.minimum(
            around, lengths[-1] - around
        ).clip(1e-300)
        inward = np.einsum("ijd,id->ij", points - points[:, None], border.normals) < 0
        ratios[~inward] = np.inf
        start, end = sorted(np.unravel_index(ratios.argmin(), ratios.shape))
        if ratios.min() < _NECK:
            loops = (
                points[start + 2 : end - 1],
                np.r_[points[end + 2 :], points[: max(start - 1, 0)]],
            )
            return [part for loop in loops if len(loop) > 3 and (part := along(loop, border.jump))]
    moments, axes = np.linalg.eigh(border.covariance)
    if moments[-1] < _ELONGATED**2 * moments[-2]:
        return []
    axis, offset = (
        axes[:, -1] * np.sign(axes[:, -1] @ [1, 0.123, 0.0123][:dimension]),
        math.sqrt(moments[-1] - moments[-2]),
    )
    across = border.covariance - offset**2 * np.outer(axis, axis)
    volume = min(border.volume / 2, 0.8 * border.volume * (offset / border.radius) ** dimension)
    return [
        Border.ellipsoid(
            border.centroid + side * offset * axis, across, volume, border.strength / 2 / volume
        )
        for side in (-1, 1)
    ]


def _one_more(fit: Fit, places: Floats) -> Iterator[Border]:
    """A small ball at the one of the `places` where it explains most of what is left."""
    model, pixels = fit.model, fit.model.forward.pixels
    places = places[model.has_room(fit.medium, places)]
    if not len(places) or (probed := Fit.of(model, fit.medium, places)) is None:
        return
    each = zip(probed.probed, model.data.measured, strict=True)
    products = [p.products(slice(-len(places), None), m) for p, m in each]
    units = fit.medium.borders[0].units
    matches = [
        fit.matched([model.data._as_real(unit * each) for each in products]) for unit in units
    ]
    strengths, deviations = units @ np.swapaxes(matches, 0, 1)
    q0, around = model.forward.background_at(places), fit.medium.at(places)
    usual = np.sign(strengths) * np.where(strengths.real > 0, q0, (q0 + around) / 2).real
    jumps = (around + usual).view(float).clip(*model.bounds(q0)).view(around.dtype) - around
    deviations = np.abs(deviations) * ((jumps * strengths.conj()).real > 0)
    # A residual far above the noise counts as an error, and is itself only a few deviations.
    least = min(_WORTH_ADDING, math.sqrt(_MUCH * np.sum(fit.squares / fit.variances)))
    if deviations[best := deviations.argmax()] > least:
        volume = (strengths[best] / jumps[best]).real
        yield Border.ellipsoid(places[best], np.eye(pixels.dimension), volume, jumps[best])


def _spread(points: Floats) -> Floats:
    """Some of the points, each the farthest from those before."""
    gaps = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen, gaps = [int(gaps.argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(_PROBES, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]
