"""Minimise misfit²/2 + λ TV(a) against the full model, and choose λ on the way.

The misfit is the root mean square, over the wavenumbers, of the relative residuals. At the current
picture, λ makes the penalty a fixed share of the first term. So it needs no noise level.
"""

import math
from dataclasses import replace

import numpy as np

from helmfx.forward import MODEL_ERROR, Readings
from helmfx.inverse.components import typical_size
from helmfx.inverse.driver import GaussNewton, continued, descend
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.iterate import Iterate
from helmfx.inverse.journal import Entry
from helmfx.inverse.total_variation.settings import VariationSettings
from helmfx.inverse.total_variation.steps import Box, PenalisedSteps
from helmfx.model import TOTAL_VARIATION, Numbers

_LEAST_MISFIT = MODEL_ERROR[2]  # a closer fit would mean nothing


def minimised(
    instrument: Instrument, data: Readings, box: Box, start: Numbers, settings: VariationSettings
) -> tuple[Iterate, int]:
    """The picture within the box that the descent reaches from `start`, and the number of steps."""
    steps, scales = PenalisedSteps(instrument.forward.pixels, box, settings), dict[float, float]()
    descent, sharpening = Descent(steps, scales), Sharpening(steps, scales)
    # The penalty would raise the mean gain, to make do with a fainter picture.
    reached = continued(descent, data, replace(instrument, is_level=True), steps.clipped(start))
    sharpening.steps = descent.steps
    if reached.unknowns.any() and settings.power == 1:
        reached = descend(sharpening, data, reached.instrument, reached.unknowns)
    return reached, sharpening.steps


def reweighted(
    found: Iterate, box: Box, settings: VariationSettings, factor: float
) -> tuple[Iterate, int]:
    """The picture for `factor` times the λ of the one that was `found`, and the number of steps."""
    steps = PenalisedSteps(found.instrument.forward.pixels, box, settings)
    descent = Reweighting(steps, found, factor)
    return descend(descent, found.errors.data, found.instrument, found.unknowns), descent.steps


class Descent(GaussNewton[Numbers, Iterate]):
    """Steps with a falling λ until nothing changes. If the fit is poor then, λ falls further.

    `scales` holds the `ErrorModel.scales` that earlier descents have found for each wavenumber.
    """

    stage, title = TOTAL_VARIATION, "Total variation"

    def __init__(self, steps: PenalisedSteps, scales: dict[float, float]) -> None:
        self._steps, self._scales, self._settings = steps, scales, steps.settings
        self.max_steps, self.joining_ratio = steps.settings.max_steps, steps.settings.joining_ratio
        self.drift_tolerance = steps.settings.drift_tolerance

    def begin(self, data: Readings, *, is_last: bool) -> None:
        scales = np.array([self._scales.get(wavenumber, 1) for wavenumber in data.wavenumbers])
        self._errors = ErrorModel(data, ErrorModel.max_unresolved * data.norms, scales)
        self._is_last, self._steps.may_keep_hessian = is_last, True
        self._weight = self._max_weight = math.inf  # λ of the last step, and the limit for the next
        self._settled: Iterate | None = None  # the picture before a lower λ was tried

    def evaluate(self, instrument: Instrument, unknowns: Numbers) -> Iterate:
        return Iterate.of(self._errors, instrument, unknowns)

    def step(self, current: Iterate) -> Iterate:
        weight, most = self._rule(current), self._max_weight
        if self._weight == math.inf:
            most = self._ceiling(current)
        else:
            weight = max(weight, self._settings.min_weight_ratio * self._weight)
        iterations = self._settings.admm_iterations[self._is_last]
        reached, self._weight = self._steps.take(current, min(weight, most), iterations)
        return reached

    def review(self, before: Iterate, after: Iterate) -> tuple[Iterate, bool]:
        settings, errors, settled = self._settings, self._errors, self._settled
        self._max_weight = weight = self._weight
        is_faint = settings.same_weight_ratio * weight > self._ceiling(after)
        tolerance = settings.tolerances[self._is_last and not is_faint]
        change = np.linalg.norm(after.unknowns - before.unknowns)
        is_moving = change > tolerance * np.linalg.norm(after.unknowns)
        noise = max(errors.weighted(errors.data.deltas), _LEAST_MISFIT)
        if is_moving or self._rule(after) < settings.same_weight_ratio * weight:
            has_ended = False
        elif settled is not None and after.misfit > (1 - settings.min_misfit_gain) * settled.misfit:
            after, has_ended = settled, True
        elif not is_faint and after.misfit <= settings.max_misfit_per_noise * noise:
            has_ended = True
        else:
            has_ended, self._settled = False, None if is_faint else after
            self._max_weight = settings.min_weight_ratio * weight
        self._scales.update(
            zip(errors.data.wavenumbers, errors.scales_after(after.predicted), strict=True)
        )
        return after, has_ended

    def _rule(self, current: Iterate, max_misfit: float = math.inf) -> float:
        """λ for a picture, whose misfit counts up to a limit."""
        errors, settings = self._errors, self._settings
        square = max(min(current.misfit, max_misfit), _LEAST_MISFIT) ** 2
        noise = min(square, errors.weighted(errors.data.independent_noise) ** 2)
        penalty = settings.noise_share * noise + settings.error_share * (square - noise)
        return penalty / 2 / (self._steps.penalty(current.unknowns) or 1e-300)

    def _ceiling(self, current: Iterate) -> float:
        """λ for a picture, if its misfit were no more than errors can explain.

        The rest is signal that is yet to be fitted. As an error, it would erase a faint picture.
        """
        errors = self._errors
        return self._rule(current, max(errors.max_error, errors.weighted(errors.data.deltas)))

    def without_level(self, current: Iterate) -> tuple[Numbers, float] | None:
        contrast, q0, steps = current.unknowns, current.instrument.backgrounds, self._steps
        level = float(np.median((current.picture() / q0).real))
        lowered = steps.clipped(contrast - level * np.pad(q0, (0, len(contrast) - len(q0))))
        is_simpler = steps.penalty(lowered) <= steps.penalty(contrast)
        return (lowered, level) if abs(level) >= self._settings.min_level and is_simpler else None

    def packed(self, state: Iterate) -> Entry:
        own = {"weight": self._weight, "multipliers": self._steps.admm.multipliers}
        return own | {"contrast": state.unknowns, "raw": state.raw}

    def unpacked(self, instrument: Instrument, entry: Entry) -> Iterate:
        self._weight, self._steps.admm.multipliers = float(entry["weight"]), entry["multipliers"]
        return Iterate.of(self._errors, instrument, entry["contrast"], entry["raw"])


class Sharpening(Descent):
    """A few steps whose penalty charges less for a large jump than for a small one."""

    def __init__(self, steps: PenalisedSteps, scales: dict[float, float]) -> None:
        super().__init__(steps, scales)
        self.max_steps = steps.settings.sharpening_steps

    def step(self, current: Iterate) -> Iterate:
        self._steps.spare_edges(
            current.unknowns, self._settings.edge_share * typical_size(current.unknowns)
        )
        self._weight = math.inf  # the penalty has changed, so λ starts anew
        return super().step(current)

    def review(self, before: Iterate, after: Iterate) -> tuple[Iterate, bool]:
        return after, not after.unknowns.any()


class Reweighting(Descent):
    """Steps with a fixed λ, which is a `factor` times the rule's for a picture that was `found`.

    A factor within the rule would feed on itself, since a higher λ leaves a higher misfit.
    """

    title = "Reweighting"

    def __init__(self, steps: PenalisedSteps, found: Iterate, factor: float) -> None:
        super().__init__(steps, {})
        steps.spare_edges(found.unknowns, self._settings.edge_share * typical_size(found.unknowns))
        self._errors = found.errors
        self._weight = factor * min(self._rule(found), self._ceiling(found))

    def begin(self, data: Readings, *, is_last: bool) -> None:
        """The errors stay those of the picture that was found."""

    def step(self, current: Iterate) -> Iterate:
        return self._steps.take(current, self._weight, self._settings.admm_iterations[1])[0]

    def review(self, before: Iterate, after: Iterate) -> tuple[Iterate, bool]:
        change, size = map(np.linalg.norm, (after.unknowns - before.unknowns, after.unknowns))
        return after, bool(change <= self._settings.tolerances[1] * size or not size)
