"""Move the borders and their indices to the posterior's maximum."""

import math
from collections.abc import Sequence
from functools import partial
from operator import attrgetter

import numpy as np
from scipy import linalg

from helmfx.inverse.journal import Sketch, journal
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import Medium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.packing import packed, unpacked
from helmfx.inverse.shapes.posterior import Fit
from helmfx.model import Floats, Numbers
from helmfx.runtime import report_progress

# The limits of one descent are empirical. Lower ones end fits that would still gain.
_MOST_STEPS, _MOST_REFUSALS = 30, 7
_LEAST_GAIN = 0.3  # of −2 log likelihood; a parameter is then within half a deviation of its best
_ROUGH_GAIN = 10  # the same for a fit that is only a start
_PATIENCE, _PROGRESS = 5, 2  # so many steps must lower the score by so much
_FIRST_REACH = 0.25  # of a border's radius: how far a first step may move it
# A fit is given up once three times its promise leaves it this far behind its rival's score.
_HOPELESS = 20


def fitted(
    model: Model, borders: Sequence[Border], rival: float = math.inf, gain: float = _LEAST_GAIN
) -> Fit | None:
    """Levenberg–Marquardt from these borders; None if the model does not admit them.

    It ends when a step promises less than `gain`, or if its score cannot catch up with a `rival`.
    """
    kind = f"{len(borders)} borders at {model.data.wavenumbers}"
    if (kept := journal().recall(kind)) is not None:
        fit = Fit.of(model, Medium.of(unpacked(kept)))
        model.tally.solves = int(kept["solves"])
    else:
        fit = _descended(model, borders, rival, gain)
        reached = packed(fit.medium.borders if fit else ())
        journal().record(kind, {**reached, "solves": model.tally.solves})
    if fit is not None:
        contrast = partial(_on_pixels, fit)
        journal().show(Sketch("shapes", len(fit.squares), fit.misfit, contrast))
    return fit


def _on_pixels(fit: Fit) -> Numbers:
    return fit.medium.at(fit.model.forward.pixels.centroids())


def _descended(model: Model, borders: Sequence[Border], rival: float, gain: float) -> Fit | None:
    fit, reach, refusals = Fit.of(model, Medium.of(borders)), _FIRST_REACH, 0
    taken: list[Fit] = []
    for number in range(_MOST_STEPS):
        if fit is None or refusals == _MOST_REFUSALS:
            break
        if len(taken) > _PATIENCE:
            best = min(taken, key=attrgetter("score"))
            if taken.pop(0).score < best.score + _PROGRESS:  # the prior and the form go in a circle
                return best
        report_progress(
            f"Fitting {len(borders)} border(s) with {len(fit.squares)} of "
            f"{len(model.forward.wavenumbers)} wavenumbers: solve {model.tally.solves}, "
            f"misfit {100 * fit.misfit:.3g} %"
        )
        before, fit = fit.roughness, _with_likeliest_roughness(fit)
        change, promise, is_whole = _step(fit, reach)
        is_behind = number > 3 and is_whole and fit.score - 3 * promise > rival + _HOPELESS
        if (promise < gain or is_behind) and fit.roughness == before:
            break
        if promise < gain:
            continue
        trial, length = _after(fit, change), _length(fit, change)
        if trial is None:
            reach, refusals = length / 3, refusals + 1
            continue
        if fit.cost(fit.deviations) - trial.cost(fit.deviations) < promise / 2:
            reach = length
        elif not is_whole:
            reach = 2 * length
        taken.append(fit)
        fit = trial
    return fit


def climbed(model: Model, borders: Sequence[Border]) -> Fit | None:
    """As `fitted`, with the wavenumbers joining from the lowest: a high one has false minima."""
    rising = np.argsort(model.data.wavenumbers)
    for count in range(1, len(rising)):
        fit = fitted(model.at(rising[:count]), borders, gain=_ROUGH_GAIN)
        borders = fit.medium.borders if fit else borders
    return fitted(model, borders)


def _with_likeliest_roughness(fit: Fit) -> Fit:
    roughness = fit.likeliest_roughness()
    borders = list(map(Border.with_roughness, fit.medium.borders, roughness))
    if all(
        np.array_equal(a.shape, b.shape) for a, b in zip(borders, fit.medium.borders, strict=True)
    ):
        return fit.with_roughness(roughness)
    return Fit.of(fit.model, Medium.of(borders)) or fit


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
        border.extended(
            border.sphere.degrees.clip(1) / border.thickness, 0.5 / abs(border.strength)
        )
        for border in fit.medium.borders
    ]
    return np.concatenate(rows)


def _length(fit: Fit, change: Floats) -> float:
    return float(max(map(np.linalg.norm, fit.medium.split(_metric(fit) * change))))


def _step(fit: Fit, reach: float) -> tuple[Floats, float, bool]:
    """The change within `reach`, the fall of the cost that it promises, and if it is undamped."""
    medium, units, held = fit.medium, fit.deviations, fit.fixed
    metric = _metric(fit) * units
    while True:  # again with each bound that the step would pass
        hessian, gradient = fit.system(held)
        values, vectors = linalg.eigh(np.diag(metric**2), hessian, check_finite=False)
        shares = gradient @ vectors
        for damping in (0, *np.geomspace(1e-2, 1e16, 78)):
            step = vectors @ (shares / (1 + damping * values.clip(0)))
            if max(map(np.linalg.norm, medium.split(metric * step))) <= reach:
                break
        reached = medium.parts + medium.part_slopes @ (units * step)
        within = reached.clip(*fit.limits)
        if not (has_passed := np.isnan(held) & (within != reached)).any():
            break
        held = np.where(has_passed, within, held)
    hessian, gradient = fit.system()
    return units * step, float(step @ (2 * gradient - hessian @ step)), not damping
