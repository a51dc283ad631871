"""The search where scatterers may be obstacles, which no picture of an index shows rightly."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.currents import current_sizes
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model, Tally
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.seeds import seeds
from helmfx.inverse.shapes.segmentation import around_currents
from helmfx.inverse.shapes.topology import Topology
from helmfx.model import HARD, SOFT
from helmfx.runtime import report_progress


class ObstacleSearch(Topology):
    """A search that also adds obstacles."""

    def changes(self, fit: Fit) -> Iterator[Sequence[Border]]:
        if not fit.leaves_only_noise and len(fit.unknowns) < self.model.settings.max_borders:
            yield from self.seeded(fit)
        yield from super().changes(fit)

    def seeded(self, fit: Fit | None) -> Iterator[Sequence[Border]]:
        """Starts with a small ball more than a fit has."""
        model, borders = self.model, fit.unknowns if fit else []
        for balls in seeds(model, fit, self.places):
            starts = [model.placed([*borders, ball]) for ball in balls]
            if start := starts[0] if len(starts) == 1 else _nearest(model.rough, starts):
                yield start


def rough_obstacles(model: Model, currents: Callable[[], list[list[Border]]]) -> Fit | None:
    """The best rough fit: from the currents, and else from small balls, which suit long waves."""
    if (first := from_currents(model, currents())) and first.leaves_only_noise:
        return first
    rough = model.rough
    solves = min(rough.settings.max_solves, rough.settings.max_rough_solves)
    settings = replace(rough.settings, max_solves=solves)
    search = ObstacleSearch(replace(rough, settings=settings, tally=Tally()), may_split=False)
    for start in search.seeded(None):
        if not (search.best and search.best.leaves_only_noise):
            search.consider(start)
    if first and _better(search.best or first, first) is first:  # the better goes first
        onward = ObstacleSearch(replace(search.model, tally=Tally()), first, may_split=False)
        onward.improve()
        first = onward.fit
    is_behind = first and first.is_explained and search.best and search.best.score > first.score
    if not is_behind:
        search.improve()
        if search.best and search.keep(with_better_kinds(search.best)):
            search.improve()
    search.keep(first)
    return search.best


def current_starts(model: Model) -> list[list[Border]]:
    """Sets of borders around the currents, of no particular kind."""
    report_progress("Looking for the currents that send the scattered waves")
    sizes = current_sizes(model.forward, model.data, model.settings.currents)
    return list(around_currents(model.forward.pixels, sizes, model.settings))


def from_currents(model: Model, readings: Iterable[Sequence[Border]]) -> Fit | None:
    """The best of the rough fits from some `current_starts`."""
    rough = model.rough
    media = (PiecewiseMedium.of(_with_likeliest_kinds(model, each)) for each in readings)
    if not (starts := [fit for each in media if (fit := Fit.of(rough, each))]):
        return None
    best = fitted(rough, starts[0].unknowns) or starts[0]  # the hulls, which are the simplest
    for start in sorted(starts[1:], key=attrgetter("score"))[: model.settings.max_current_starts]:
        if progress().has_time() and not best.leaves_only_noise:
            best = _better(best, fitted(rough, start.unknowns, best.score))
    return with_better_kinds(best) if model.has_obstacles else best


def try_kinds(search: Topology) -> bool:
    """Whether another kind of some scatterer gives the search a better fit."""
    if search.best is None or search.best.leaves_only_noise:
        return False
    if (before := fitted(search.model.rough, search.best.unknowns)) is None:
        return False
    after = with_better_kinds(before)
    return after is not before and search.consider(after.unknowns)


def with_better_kinds(best: Fit) -> Fit:
    """A fit, or a better one in which some borders are of another kind."""
    model = best.model
    for number, own in enumerate(best.unknowns):
        borders = list(best.unknowns)
        for kind in (kind for kind in (SOFT, HARD, None) if kind != own.obstacle):
            if best.leaves_only_noise or own.is_hole or not progress().has_time():
                break
            others = (each for each in _kinds(model, borders[number]) if each.obstacle == kind)
            starts = ([*borders[:number], each, *borders[number + 1 :]] for each in others)
            if start := _nearest(model, starts):
                best = _better(best, fitted(model, start, best.score))
    return best


def _with_likeliest_kinds(model: Model, borders: Sequence[Border]) -> Sequence[Border]:
    """Each border in turn gets the kind that fits the lowest wavenumber best, as it stands."""
    lowest = model.at(np.argmin(model.data.wavenumbers))
    chosen: Sequence[Border] = []
    for border in model.placed(list(map(model.with_channels, borders))):
        chosen = _nearest(lowest, [[*chosen, each] for each in _kinds(model, border)]) or chosen
    return chosen


def _nearest(model: Model, starts: Iterable[Sequence[Border]]) -> Sequence[Border]:
    """The start with the least misfit; or nothing, if the model admits none."""
    fits = [fit for each in starts if (fit := Fit.of(model, PiecewiseMedium.of(each)))]
    return min(fits, key=attrgetter("misfit")).unknowns if fits else []


def _better(best: Fit, other: Fit | None) -> Fit:
    is_better = other and other.score < best.score - best.model.settings.min_score_gain
    return other if other and is_better else best


def _kinds(model: Model, border: Border) -> Iterator[Border]:
    """A border around each of a few materials, and around each kind of obstacle that is allowed."""
    plain = replace(border, obstacle=None, is_hole=False)
    for share in model.settings.trial_jumps:
        yield plain.with_jumps(share * model.forward.background * np.eye(len(plain.units))[0])
    yield from map(border.as_obstacle, (SOFT, HARD) * model.has_obstacles)
