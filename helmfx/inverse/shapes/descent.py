"""Move the borders and their indices to the posterior's maximum."""

import math
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from scipy import linalg

from helmfx.forward import Readings
from helmfx.inverse.driver import GaussNewton, continued, descend
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.journal import Entry
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.packing import packed, unpacked
from helmfx.inverse.shapes.posterior import Fit
from helmfx.model import SHAPES_METHOD, Floats, NumericalError

_GAP_TOLERANCE = 2e-4  # of a border's radius; a step keeps the gap to its neighbour that closely
_MOST_CONTACTS = 8  # points at which it does
_STIFFEST = 1e6  # beside the prior; the contact of a speck would otherwise drown that in rounding


def fitted(
    model: Model,
    borders: Sequence[Border],
    rival: float = math.inf,
    *,
    from_lowest: bool = False,
    follows_drift: bool = False,
) -> Fit | None:
    """The fit from these borders; None if the model does not admit them.

    It is given up if it cannot catch up with a `rival` score. `from_lowest` lets the wavenumbers
    join one by one.
    """
    method = LevenbergMarquardt(model, len(borders), rival)
    if follows_drift:
        method.drift_tolerance = model.settings.drift_tolerance
    try:
        return (continued if from_lowest else descend)(
            method, model.data, model.instrument, borders
        )
    except (NumericalError, np.linalg.LinAlgError):
        return None


class LevenbergMarquardt(GaussNewton[Sequence[Border], Fit]):
    """Steps within a trust radius, between which each border's prior follows the evidence."""

    stage, keeps_each_step = SHAPES_METHOD, False

    def __init__(self, model: Model, count: int, rival: float) -> None:
        self._model, self._rival, self._settings = model, rival, model.settings
        self.title, self.max_steps = f"Fitting {count} border(s)", model.settings.max_steps

    def begin(self, data: Readings, *, is_last: bool) -> None:
        settings, self._data = self._settings, data
        self._min_gain = settings.min_gain if is_last else settings.min_rough_gain
        self._radius = settings.first_trust_radius
        self._refusals = 0
        self._first_step = self.steps + 1
        self._taken: list[Fit] = []

    def evaluate(self, instrument: Instrument, unknowns: Sequence[Border]) -> Fit:
        model = replace(self._model, data=self._data, instrument=instrument)
        if (fit := Fit.of(model, PiecewiseMedium.of(unknowns))) is None:
            raise NumericalError("the borders cross, leave the domain or meet a resonance")
        return fit

    def step(self, current: Fit) -> Fit:
        fit = _with_likeliest_roughness(current)
        change, promise, is_whole = _step(fit, self._radius)
        lag = (
            fit.score - 3 * promise - self._rival
            if is_whole and self.steps > self._first_step + 3
            else 0
        )
        is_spent = promise < self._min_gain or lag > self._settings.max_score_lag
        self._has_ended = is_spent and fit.roughness == current.roughness
        if self._has_ended or promise < self._min_gain:
            return fit
        trial, length = _after(fit, change), _length(fit, change)
        if trial is None:
            self._radius, self._refusals = length / 3, self._refusals + 1
            return fit
        if fit.cost(fit.deviations) - trial.cost(fit.deviations) < promise / 2:
            self._radius = length
        elif not is_whole:
            self._radius = 2 * length
        self._taken.append(fit)
        return trial

    def review(self, before: Fit, after: Fit) -> tuple[Fit, bool]:
        settings, taken = self._settings, self._taken
        if self._has_ended or self._refusals >= settings.max_refusals:
            return after, True
        if len(taken) > settings.patience:
            best = min(taken, key=attrgetter("score"))
            # Without progress, the prior and the form go in a circle.
            if taken.pop(0).score < best.score + settings.min_score_gain:
                return best, True
        return after, False

    def packed(self, state: Fit) -> Entry:
        return {**packed(state.unknowns), "solves": self._model.tally.solves}

    def unpacked(self, instrument: Instrument, entry: Entry) -> Fit:
        fit = self.evaluate(instrument, unpacked(entry))
        self._model.tally.solves = int(entry["solves"])
        return fit


def _with_likeliest_roughness(fit: Fit) -> Fit:
    roughness = fit.likeliest_roughness()
    borders = list(map(Border.with_roughness, fit.medium.borders, roughness))
    if all(
        np.array_equal(a.shape, b.shape) for a, b in zip(borders, fit.medium.borders, strict=True)
    ):
        return fit.with_roughness(roughness)
    return Fit.of(fit.model, PiecewiseMedium.of(borders)) or fit


def _after(fit: Fit, change: Floats) -> Fit | None:
    """The fit after a step, if that is better.

    At low noise a valley is narrow, and a good step along it ends part way up its side. A short
    second step then leads back down.
    """
    cost, trial = fit.cost(fit.deviations), Fit.of(fit.model, fit.medium.moved(change))
    if trial is not None and trial.cost(fit.deviations) >= cost:
        trial = Fit.of(fit.model, trial.medium.moved(_step(trial, _length(fit, change) / 5)[0]))
    return trial if trial is not None and trial.cost(fit.deviations) < cost else None


def _metric(fit: Fit) -> Floats:
    """The size of a change of each parameter by 1. A wrinkle counts for more than a shift."""
    rows = [
        border.extended(border.sphere.degrees.clip(1) / border.thickness, 0.5 / border.size)
        for border in fit.medium.borders
    ]
    return np.concatenate(rows)


def _length(fit: Fit, change: Floats) -> float:
    return float(max(map(np.linalg.norm, fit.medium.split(_metric(fit) * change))))


def _step(fit: Fit, radius: float) -> tuple[Floats, float, bool]:
    """The step within the trust `radius`, the gain that it promises, and whether it is undamped."""
    medium, units, held = fit.medium, fit.deviations, fit.fixed
    metric = _metric(fit) * units
    room, slopes = fit.clearances
    slopes, is_pressed = slopes * units, np.zeros(len(room), bool)
    while True:  # again with each bound that the step would pass
        hessian, gradient = fit.system(held)
        tolerances = (np.linalg.norm(slopes[is_pressed], axis=1) / _STIFFEST).clip(_GAP_TOLERANCE)
        stiff = slopes[is_pressed] / tolerances[:, None]
        hessian, gradient = (
            hessian + stiff.T @ stiff,
            gradient - room[is_pressed] / tolerances @ stiff,
        )
        values, vectors = linalg.eigh(np.diag(metric**2), hessian, check_finite=False)
        shares = gradient @ vectors
        for damping in (0, *np.geomspace(1e-2, 1e16, 78)):
            step = vectors @ (shares / (1 + damping * values.clip(0)))
            if max(map(np.linalg.norm, medium.split(metric * step))) <= radius:
                break
        reached = medium.parts + medium.part_slopes @ (units * step)
        within = reached.clip(*fit.limits)
        left = np.where(is_pressed, 0, room + slopes @ step)
        if (
            is_too_near := left.min(initial=0) < -10 * _GAP_TOLERANCE
            and is_pressed.sum() < _MOST_CONTACTS
        ):
            is_pressed[left.argmin()] = True
        if not (has_passed := np.isnan(held) & (within != reached)).any() and not is_too_near:
            break
        held = np.where(has_passed, within, held)
    hessian, gradient = fit.system()
    return units * step, float(step @ (2 * gradient - hessian @ step)), not damping
