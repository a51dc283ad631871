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
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.roughness import Orders
from helmfx.inverse.shapes.segmentation import along, united
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.model import Floats


@dataclass(eq=False)
class Topology:
    """A descent in `Fit.score`. `tried` keeps the deviance and the medium of every fit."""

    model: Model
    best: Fit | None = None
    tried: list[tuple[float, PiecewiseMedium]] = field(default_factory=list)

    def consider(self, borders: Sequence[Border]) -> bool:
        """Fit from these borders, and keep the result if it is the best."""
        rival = math.inf if self.best is None else self.best.score
        return self._may_go_on and self.keep(fitted(self.model, self._start(borders), rival))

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
            any(map(self.consider, _changes(self.best, self._places))) or self._restart(self.best)
        ):
            pass

    def try_stars(self) -> bool:
        """A curve with a few Fourier terms is simpler than a free one, if it does as well."""
        before = self.best
        for number in range(len(before.medium.borders) if before else 0):
            assert self.best is not None
            borders = list(self.best.medium.borders)
            if star := borders[number].as_star(Orders.up_to(self.model.settings.star_order)):
                borders[number] = star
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
    def _places(self) -> Floats:
        return _spread(self.model.forward.pixels.centroids(), self.model.settings.places)

    @property
    def _may_go_on(self) -> bool:
        return self.model.tally.solves <= self.model.settings.max_solves and progress().has_time()

    def _start(self, borders: Sequence[Border]) -> list[Border]:
        """Where the prior rules out the background's index, only a hole can have that."""
        medium = PiecewiseMedium.of(borders)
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
        if not fit.is_far_off.any():
            return False
        borders = sorted(fit.medium.borders, key=lambda border: -abs(border.strength))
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
    border, contrast = medium.borders[number], medium.contrasts[number]
    is_nested = medium.inside[number].sum() > 1
    if (
        border.is_hole
        or not is_nested
        or abs(contrast) >= settings.max_hole_contrast * abs(border.jump)
    ):
        return None
    return replace(border, is_hole=True).with_jump(border.jump - contrast)


def _changes(fit: Fit, places: Floats) -> Iterator[Sequence[Border]]:
    """Starts with a border turned into a hole, dropped, merged with another, added, or split."""
    medium, borders, settings = fit.medium, fit.medium.borders, fit.model.settings
    errors = [
        np.linalg.norm(rows[-1 - fit.model.absorbs :])
        for rows in medium.split(fit.covariance_root())
    ]
    for number in np.argsort([abs(border.strength) for border in borders]):
        border = borders[number]
        if hole := _as_hole(medium, number, settings):
            yield [*medium.without(number), hole]
        if abs(border.strength) < settings.sure_significance * errors[number]:
            yield medium.without(number)
    for (first, one), (second, other) in combinations(enumerate(borders), 2):
        gap = cdist(one.points, other.points).min()
        is_nested = medium.inside[first, second] or medium.inside[second, first]
        is_alike = abs(np.log(complex(one.jump / other.jump))) < math.log(settings.max_jump_ratio)
        if is_alike and gap < min(one.radius, other.radius) and not is_nested:
            whole = united(fit.model.forward.pixels, one, other) or _merged(one, other)
            yield [*medium.without(first, second), whole]
    if len(borders) < settings.max_borders:
        yield from ([*borders, ball] for ball in _one_more(fit, places))
        for number, border in enumerate(borders):
            if parts := _split(border, settings):
                yield [*medium.without(number), *parts]


def _merged(one: Border, other: Border) -> Border:
    """An ellipsoid in place of two borders. They count by size, since their phases may differ."""
    volume = one.volume + other.volume
    strength, size = one.strength + other.strength, abs(one.strength) + abs(other.strength)
    shares = [(each, abs(each.strength) / size) for each in (one, other)]
    center = np.sum([share * each.centroid for each, share in shares], axis=0)
    moments = [s * (e.covariance + np.outer(*[e.centroid - center] * 2)) for e, s in shares]
    return Border.ellipsoid(center, np.add(*moments), volume, strength / volume)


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
            return [part for loop in loops if len(loop) > 3 and (part := along(loop, border.jump))]
    moments, axes = np.linalg.eigh(border.covariance)
    if moments[-1] < settings.min_axis_ratio**2 * moments[-2]:
        return []
    axis = axes[:, -1] * np.sign(axes[:, -1] @ [1, 0.123, 0.0123][:dimension])
    offset = math.sqrt(moments[-1] - moments[-2])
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
    each = zip(probed.blocks, model.data.measured, strict=True)
    products = [(block, block[-len(places) :].columns(measured)) for block, measured in each]
    units = fit.medium.borders[0].units
    matches = [
        fit.matched([model.data.as_real(block.acting(unit) * each) for block, each in products])
        for unit in units
    ]
    strengths, deviations = units @ np.swapaxes(matches, 0, 1)
    q0, around = model.background_at(places), fit.medium.at(places)
    usual = np.sign(strengths) * np.where(strengths.real > 0, q0, (q0 + around) / 2).real
    jumps = (around + usual).view(float).clip(*model.bounds(q0)).view(around.dtype) - around
    deviations = np.abs(deviations) * ((jumps * strengths.conj()).real > 0)
    # A residual far above the noise counts as an error, and is itself only a few deviations.
    least = min(
        model.settings.min_significance,
        math.sqrt(model.settings.min_explained_share * np.sum(fit.squares / fit.variances)),
    )
    if deviations[best := deviations.argmax()] > least:
        volume = (strengths[best] / jumps[best]).real
        yield Border.ellipsoid(places[best], np.eye(pixels.dimension), volume, jumps[best])


def _spread(points: Floats, count: int) -> Floats:
    """So many of the points, each the farthest from those before."""
    gaps = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen, gaps = [int(gaps.argmin())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        gaps = np.minimum(gaps, np.linalg.norm(points - points[chosen[-1]], axis=1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]
