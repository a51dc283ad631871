"""Let the evidence choose how many borders there are."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from helmfx.inverse.prior import is_one_sided
from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.poles import past_pole
from helmfx.inverse.shapes.polygons import nearest_polygon
from helmfx.inverse.shapes.posterior import Fit, Rival
from helmfx.inverse.shapes.roughness import Orders
from helmfx.inverse.shapes.segmentation import along, united
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.model import Floats


@dataclass(eq=False)
class Topology:
    """A descent in `Fit.score`. `tried` keeps the deviance and the medium of every fit.

    `rival` is a fit with other physics that beats the best, once one has been found.
    """

    model: Model
    best: Fit | None = None
    tried: list[tuple[float, PiecewiseMedium]] = field(default_factory=list)
    rival: Rival | None = None
    may_split: bool = True  # if False, only a fit that leaves more than noise is split
    _rough: tuple[Fit, float] | None = None  # a fit with its score under the rough model

    @property
    def fit(self) -> Fit:
        """The best fit, once there is one."""
        assert self.best is not None
        return self.best

    def consider(self, borders: Sequence[Border]) -> bool:
        """Fit from these borders, and keep the result if it is the best."""
        if not self._may_go_on:
            return False
        start, rival = self._start(borders), math.inf if self.best is None else self.best.score
        if self.model.follows_borders and len(self.model.data.values) > 3 and self.best:
            if self._rough is None or self._rough[0] is not self.best:
                same = Fit.of(self.model.rough, self.best.medium)
                self._rough = self.best, math.inf if same is None else same.score
            trial = fitted(self.model.rough, start, self._rough[1])
            if trial is None or trial.score > self._rough[1] + self.model.settings.max_score_lag:
                return False
            start = list(trial.unknowns)
        return self.keep(fitted(self.model, start, rival))

    def keep(self, fit: Fit | None) -> bool:
        """Keep a fit if it is the best. Of two that are about as good, fewer borders win."""
        if fit is None:
            return False
        fit = past_pole(fit)
        self.tried.append((fit.deviance, fit.medium))
        if self.best is not None:
            is_simpler = len(fit.medium.borders) < len(self.best.medium.borders)
            if fit.score >= self.best.score + self.model.settings.min_score_gain * (
                1 if is_simpler else -1
            ):
                return False
        self.best = fit
        return True

    def improve(self) -> None:
        while self.best is not None and (
            any(map(self.consider, self.changes(self.best))) or self._restart(self.best)
        ):
            pass

    def changes(self, fit: Fit) -> Iterator[Sequence[Border]]:
        """The starts that might improve on a fit."""
        return _changes(fit, self.places, may_split=self.may_split or not fit.leaves_only_noise)

    def try_stars(self) -> bool:
        """A curve with a few Fourier terms is simpler than a free one, if it does as well."""
        before = self.best
        for number in range(len(before.medium.borders) if before else 0):
            borders = list(self.fit.medium.borders)
            if star := borders[number].as_star(Orders.up_to(self.model.settings.star_order)):
                borders[number] = star
                self.consider(borders)
        return self.best is not before

    def try_polygons(self) -> bool:
        """Bars and plates have corners, which a few Fourier terms would round off."""
        before, settings = self.best, self.model.settings
        for number in range(len(before.medium.borders) if before else 0):
            borders = list(self.fit.medium.borders)
            radii = np.linalg.norm(borders[number].points - borders[number].centroid, axis=1)
            if radii.std() < settings.max_roundness * radii.mean():
                continue
            most = borders[number].corners - 1 if borders[number].corners else settings.max_corners
            corners = nearest_polygon(borders[number].points, most)
            if corners is not None:
                borders[number] = borders[number].as_polygon(corners)
                self.consider(borders)
        return self.best is not before

    def follow_drift(self) -> None:
        """Go on with the background that the best fit asks for."""
        best, tolerance = self.best, self.model.settings.drift_tolerance
        if (
            best
            and best.instrument.has_drifted(tolerance)
            and (fit := fitted(self.model, best.unknowns, follows_drift=True))
        ):
            self.model, self.best = fit.model, fit

    @cached_property
    def places(self) -> Floats:
        """Where a further border may begin."""
        return _spread(self.model.forward.pixels.centroids(), self.model.settings.places)

    @property
    def _may_go_on(self) -> bool:
        return self.model.tally.solves <= self.model.settings.max_solves and progress().has_time()

    def _start(self, borders: Sequence[Border]) -> list[Border]:
        """Where the prior rules out the background's index, only a hole can have that."""
        medium = PiecewiseMedium.of(borders := list(map(self.model.with_channels, borders)))
        is_ruled_out = is_one_sided(self.model.forward, self.model.prior)
        marked = [
            _as_hole(medium, n, self.model.settings) if is_ruled_out else None
            for n in range(len(borders))
        ]
        return self.model.placed([new or old for new, old in zip(marked, borders, strict=True)])

    def _restart(self, fit: Fit) -> bool:
        """From a false minimum: start anew from the lowest wavenumber, with other indices.

        First the weakest border goes, since a speck that presses on something holds up the rest.
        """
        if not fit.is_far_off.any() or fit.is_explained:
            return False
        borders = sorted(fit.medium.borders, key=lambda border: -border.size)
        starts = [
            borders[:-1],
            *([b.scaled(size) for b in borders] for size in self.model.settings.restart_sizes),
        ]
        return any(
            self._may_go_on and self.keep(fitted(self.model, self._start(each), from_lowest=True))
            for each in starts
            if each
        )


def _as_hole(medium: PiecewiseMedium, number: int, settings: ShapeSettings) -> Border | None:
    """A border as a hole, if it lies inside another and has nearly the background's index."""
    border, contrasts = medium.borders[number], medium.inside[number] @ medium.jump_parts
    is_nested = medium.inside[number].sum() > 1
    if (
        border.is_hole
        or border.obstacle
        or not is_nested
        or np.linalg.norm(contrasts) >= settings.max_hole_contrast * np.linalg.norm(border.jumps)
    ):
        return None
    return replace(border, is_hole=True).with_jumps(border.jumps - contrasts)


def _changes(fit: Fit, places: Floats, *, may_split: bool) -> Iterator[Sequence[Border]]:
    """Starts with a border turned into a hole, dropped, merged with another, added, or split."""
    medium, borders, settings = fit.medium, fit.medium.borders, fit.model.settings
    root = fit.covariance_root()
    errors = [
        np.linalg.norm(slopes @ root if border.obstacle else rows[len(border.shape) :])
        for border, slopes, rows in zip(
            borders, medium.volume_slopes, medium.split(root), strict=True
        )
    ]
    for number in np.argsort([border.size for border in borders]).tolist():
        border = borders[number]
        if hole := _as_hole(medium, number, settings):
            yield [*medium.without(number), hole]
        if border.size < settings.sure_significance * errors[number]:
            yield medium.without(number)
    for (first, one), (second, other) in combinations(enumerate(borders), 2):
        gap = cdist(one.points, other.points).min()
        is_nested = medium.inside[first, second] or medium.inside[second, first]
        if (
            _are_alike(one, other, settings)
            and gap < min(one.radius, other.radius)
            and not is_nested
        ):
            whole = united(fit.model.forward.pixels, one, other) or _merged(one, other)
            yield [*medium.without(first, second), whole]
    if len(borders) < settings.max_borders:
        yield from ([*borders, ball] for ball in _one_more(fit, places))
        for number, border in enumerate(borders if may_split else ()):
            if parts := _split(border, settings):
                yield [*medium.without(number), *parts]


def _are_alike(one: Border, other: Border, settings: ShapeSettings) -> bool:
    """Whether two borders are the same kind of obstacle, or have jumps of a like size and angle."""
    if one.obstacle or other.obstacle:
        return one.obstacle == other.obstacle
    first, second = map(np.linalg.norm, (one.jumps, other.jumps))
    angle = math.acos(np.clip(one.jumps @ other.jumps / first / second, -1, 1))
    return math.hypot(math.log(first / second), angle) < math.log(settings.max_jump_ratio)


def _merged(one: Border, other: Border) -> Border:
    """An ellipsoid in place of two borders. They count by size, since their phases may differ."""
    volume = one.volume + other.volume
    shares = [(each, each.size / (one.size + other.size)) for each in (one, other)]
    center = np.sum([share * each.centroid for each, share in shares], axis=0)
    moments = [s * (e.covariance + np.outer(*[e.centroid - center] * 2)) for e, s in shares]
    whole = Border.ellipsoid(center, np.add(*moments), volume, 0).made_of(one)
    return whole.with_strengths(one.strengths + other.strengths)


def _split(border: Border, settings: ShapeSettings) -> list[Border]:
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
        if ratios.min() < settings.max_neck:
            loops = (
                points[start + 2 : end - 1],
                np.r_[points[end + 2 :], points[: max(start - 1, 0)]],
            )
            parts = (along(loop, 0) for loop in loops if len(loop) > 3)
            return [part.made_of(border) for part in parts if part]
    moments, axes = np.linalg.eigh(border.covariance)
    if moments[-1] < settings.min_axis_ratio**2 * moments[-2]:
        return []
    axis = axes[:, -1] * np.sign(axes[:, -1] @ [1, 0.123, 0.0123][:dimension])
    offset = math.sqrt(moments[-1] - moments[-2])
    across = border.covariance - offset**2 * np.outer(axis, axis)
    volume = min(border.volume / 2, 0.8 * border.volume * (offset / border.radius) ** dimension)
    return [
        Border.ellipsoid(border.centroid + side * offset * axis, across, volume, 0)
        .made_of(border)
        .with_strengths(border.strengths / 2)
        for side in (-1, 1)
    ]


def _one_more(fit: Fit, places: Floats) -> Iterator[Border]:
    """A small ball at the one of the `places` where it explains most of what is left."""
    model, pixels = fit.model, fit.model.forward.pixels
    places = places[model.has_room(fit.medium, places)]
    if not len(places) or (probed := Fit.of(model, fit.medium, places)) is None:
        return
    each = zip(probed.blocks, model.data.measured, strict=True)
    signals = [model.probe_signals(fit.medium, places, b[-len(places) :], m) for b, m in each]
    matches = [
        fit.matched(list(map(model.data.as_real, part))) for part in zip(*signals, strict=True)
    ]
    strengths, deviations = np.transpose(matches, (1, 2, 0))  # with a row for each place
    q0, medium = model.background_at(places), fit.medium
    around = medium.inside @ medium.jump_parts * np.c_[[not b.is_hole for b in medium.borders]]
    around = np.pad(around, ((0, 1), (0, 0)))[medium.labels(places)]
    directions = strengths / np.linalg.norm(strengths, axis=1, keepdims=True).clip(1e-300)
    usual = np.where(strengths[:, 0] > 0, q0.real, (q0.real + around[:, 0]) / 2)
    limits = model.bounds(q0, model.forward.density_at(places))
    jumps = (around + directions * usual[:, None]).clip(*limits) - around
    deviations = np.linalg.norm(deviations, axis=1) * (np.vecdot(jumps, strengths) > 0)
    # A residual far above the noise counts as an error, and is itself only a few deviations.
    least = min(
        model.settings.min_significance,
        math.sqrt(model.settings.min_explained_share * np.sum(fit.squares / fit.variances)),
    )
    if deviations[best := deviations.argmax()] > least:
        volume = strengths[best] @ jumps[best] / (jumps[best] @ jumps[best])
        ball = Border.ellipsoid(places[best], np.eye(pixels.dimension), volume, 0.0)
        yield model.with_channels(ball).with_jumps(jumps[best])


def _spread(points: Floats, count: int) -> Floats:
    """So many of the points, each the farthest from those before."""
    gaps = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen, gaps = [int(gaps.argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]
