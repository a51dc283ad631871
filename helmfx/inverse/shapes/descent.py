"""Move the borders and their indices to the posterior's maximum."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import Medium
from helmfx.inverse.shapes.posterior import Fit, Model
from helmfx.model import Floats, unit_ball_volume

# The limits of one descent are empirical. Lower ones end fits that would still gain.
_MOST_STEPS, _MOST_REFUSALS = 30, 7
_LEAST_GAIN = 0.3  # of −2 log likelihood; a parameter is then within half a deviation of its best
_FIRST_REACH = 0.25  # of a border's radius: how far a first step may move it
# A fit is given up once three times its promise leaves it this far behind its rival's score.
_HOPELESS = 20


def fitted(model: Model, borders: Sequence[Border], rival: float = math.inf) -> Fit | None:
    """Levenberg–Marquardt from these borders; None if the model does not admit them.

    It gives up early if its score cannot catch up with a `rival`.
    """
    fit = model.fit_of(Medium.of(borders)) if borders else None
    reach, refusals = _FIRST_REACH, 0
    for number in range(_MOST_STEPS):
        if fit is None or refusals == _MOST_REFUSALS:
            break
        before, fit = fit.roughness, fit.with_likeliest_roughness()
        change, promise, is_whole = _step(fit, reach)
        is_behind = number > 3 and is_whole and fit.score - 3 * promise > rival + _HOPELESS
        if (promise < _LEAST_GAIN or is_behind) and fit.roughness == before:
            break
        if promise < _LEAST_GAIN:
            continue
        trial, length = _after(fit, change), _length(fit, change)
        if trial is None:
            reach, refusals = length / 3, refusals + 1
            continue
        if fit.cost(fit.deviations) - trial.cost(fit.deviations) < promise / 2:
            reach = length
        elif not is_whole:
            reach = 2 * length
        fit = trial
    return fit


def _after(fit: Fit, change: Floats) -> Fit | None:
    """The fit after a step, if that is better.

    At low noise a valley is narrow, and a good step along it ends part way up its side. A short
    second step then leads back down.
    """
    cost, trial = fit.cost(fit.deviations), fit.model.fit_of(fit.medium.moved(change))
    if trial is not None and trial.cost(fit.deviations) >= cost:
        trial = fit.model.fit_of(trial.medium.moved(_step(trial, _length(fit, change) / 5)[0]))
    return trial if trial is not None and trial.cost(fit.deviations) < cost else None


def _metric(fit: Fit) -> Floats:
    """The size of a change of each parameter by 1. A wrinkle counts for more than a shift."""
    rows = [
        np.append(border.sphere.degrees.clip(1) / _thickness(border), 0.5 / abs(border.strength))
        for border in fit.medium.borders
    ]
    return np.concatenate(rows)


def _thickness(border: Border) -> float:
    """The radius of a ball with the same volume."""
    return (border.volume / unit_ball_volume(border.dimension)) ** (1 / border.dimension)


def _length(fit: Fit, change: Floats) -> float:
    return float(
        np.linalg.norm((_metric(fit) * change).reshape(len(fit.weights), -1), axis=1).max()
    )


def _step(fit: Fit, reach: float) -> tuple[Floats, float, bool]:
    """The change within `reach`, the fall of the cost that it promises, and if it is undamped."""
    units, change = fit.deviations, None
    metric = np.diag((_metric(fit) * units) ** 2)
    for _ in range(2):  # the second time with the bounds that the first would pass
        hessian, gradient = fit.system(change)
        values, vectors = linalg.eigh(hessian, metric, check_finite=False)
        shares = gradient @ vectors
        for damping in (0, *np.geomspace(1e-2, 1e12, 60)):
            step = vectors @ (shares / (values + damping))
            if _length(fit, units * step) <= reach:
                break
        change = units * step
        if np.array_equal(fit.index_terms(change)[0], fit.index_terms()[0]):
            break
    extra = [float(np.sum(each**2)) for each in (fit.index_terms(change)[0], fit.index_terms()[0])]
    return (
        units * step,
        float(step @ (2 * gradient - hessian @ step)) - max(extra[0] - extra[1], 0),
        not damping,
    )
