"""Minimise misfit²/2 + λ TV(a) against the full model, and choose λ on the way.

The misfit is the root mean square, over the wavenumbers, of the relative residuals. At the current
picture, λ makes the penalty a fixed share of the first term. So it needs no noise level.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from helmfx.inverse.components import typical_size
from helmfx.inverse.instrument import Instrument, Linearised
from helmfx.inverse.journal import Sketch, journal
from helmfx.inverse.misfit import RIG_ERROR
from helmfx.inverse.total_variation.linear_model import LinearModel
from helmfx.inverse.total_variation.linear_step import LinearSteps
from helmfx.inverse.total_variation.system import inverse_of
from helmfx.inverse.total_variation.variation import Variation
from helmfx.model import TOTAL_VARIATION, Data, Floats, Numbers, ResonanceError
from helmfx.runtime import report_progress

# The penalty, as a share of the part of the cost that is noise, and of the rest. Noise is
# independent from entry to entry, so a picture can take up little of it. An error of the model
# looks like signal, and would turn into ripples. docs/total-variation.md has the measurements.
_NOISE_SHARE, _ERROR_SHARE = 0.35, 1.0
# λ falls by at most this factor a step. The picture then grows from its coarse features, and so
# avoids the false minima of a scatterer that delays the wave by half a period.
_FASTEST_FALL = 0.4
_NEAR = 2 / 3  # two values of λ count as alike within this factor
_WORTHWHILE = 0.2  # the share of the misfit that a λ below the rule's must remove, or it is undone
_JOINING = 1.3  # wavenumbers within this factor of the last that joined come in together
_MOST_STEPS = 30  # for each group of wavenumbers; a cap on the time
_SHORTER_STEPS = (0.5, 0.2, 0.05)  # few, since each costs a solve at every wavenumber
# The picture has settled when a step changes it by less than this share: on the way, and at last.
_ROUGHLY, _FINALLY = 0.1, 0.02
_ITERATIONS = {_ROUGHLY: 25, _FINALLY: 60}  # of ADMM, a step
# Free pixels make up for their own coarseness, so that excuses at most this share of the data.
# Without a limit, the ragged picture of a false minimum would excuse its own misfit.
UNRESOLVED = 0.02
_DRIFT_TOLERANCE = 1e-3  # each new drift costs three factorisations for each wavenumber
_NOTABLE_LEVEL = 3e-3  # of the background; a common contrast below it is left to the steps
_LEAST_MISFIT = 1e-4  # the model's own error in 2D; a closer fit would mean nothing
# TV(a) wears down the contrast and rounds the edges. So in the last steps, a jump of this share of
# the picture's contrast counts half as much as a small one, and a larger jump still less.
_SHARPENING_STEPS, _EDGE = 3, 0.3


@dataclass(frozen=True, eq=False)
class Iterate:
    """Pixel values a, their `raw` data, what the `instrument` makes of it, and its `misfit`.

    `weight` is the λ that led here.
    """

    contrast: Numbers
    raw: Numbers
    instrument: Instrument
    predicted: Numbers
    misfit: float
    weight: float = np.inf


class Descent:
    """Gauss–Newton steps within a box, which is complex if absorption is sought too.

    `steps` counts them.
    """

    def __init__(self, instrument: Instrument, lower: Numbers, upper: Numbers) -> None:
        # The penalty would raise the mean gain, to make do with a fainter picture.
        self._instrument, self.steps = replace(instrument, is_level=True), 0
        self._absorbs = np.iscomplexobj(lower)
        self._box = self._flat(lower), self._flat(upper)
        self._variation = Variation(instrument.forward.pixels, 1 + self._absorbs)
        self._linear = LinearSteps(self._variation, *self._box)
        self._curved: LinearModel | None = None  # whose Hessian the linear steps use
        self._may_keep = True  # that Hessian for another step, until one has failed with it
        self._edges: Floats | float = 1.0
        self._errors: dict[float, float] = {}  # by how much they exceed the usual, for a wavenumber

    def run(self, data: Data, start: Numbers) -> Iterate:
        """Wavenumbers join from the lowest, since a high one has many false minima."""
        rising, contrast = (
            np.argsort(data.wavenumbers),
            self._joined(self._flat(start).clip(*self._box)),
        )
        if (instrument := self._instrument).sides is not None:  # gains need a picture to act on
            lowest, self._instrument = data.at(rising[0]), instrument.without_gains()
            contrast, self._instrument = (
                self._settle(lowest, contrast, _ROUGHLY).contrast,
                instrument,
            )
        wavenumbers, count = np.sort(data.wavenumbers), 1
        while count < len(rising):
            contrast = self._settle(data.at(rising[:count]), contrast, _ROUGHLY).contrast
            count = max(count + 1, np.sum(wavenumbers < _JOINING * wavenumbers[count - 1]))
        return self._sharpen(data, self._settle(data, contrast, _FINALLY))

    def _sharpen(self, data: Data, current: Iterate) -> Iterate:
        current = self.evaluate(data, current.contrast)
        for _ in range(_SHARPENING_STEPS if current.contrast.any() else 0):
            edge = _EDGE * typical_size(current.contrast)
            self._edges = edge / (edge + self._variation(self._flat(current.contrast)))
            most = self._ceiling(data, current)  # the penalty has changed, so λ starts anew
            current = self._step(data, replace(current, weight=np.inf), most, _ITERATIONS[_FINALLY])
        return current

    def _settle(self, data: Data, contrast: Numbers, tolerance: float) -> Iterate:
        """Step until nothing changes. If the data is not fitted then, try a lower λ."""
        current, settled, self._may_keep = self.evaluate(data, contrast), None, True
        most = self._ceiling(data, current)
        for _ in range(_MOST_STEPS):
            before, current = current, self._step(data, current, most, _ITERATIONS[tolerance])
            most = current.weight
            is_faint = most > self._ceiling(data, current) / _NEAR
            change = np.linalg.norm(current.contrast - before.contrast)
            enough = (_ROUGHLY if is_faint else tolerance) * np.linalg.norm(current.contrast)
            if change > enough or self._rule(data, current) < _NEAR * most:
                continue
            if settled is not None and current.misfit > (1 - _WORTHWHILE) * settled.misfit:
                current = settled
                break
            if not is_faint and current.misfit <= 3 * max(self.noise(data), _LEAST_MISFIT):
                break
            settled, most = None if is_faint else current, _FASTEST_FALL * most
        self._distrust(data, current)
        return current

    def _distrust(self, data: Data, current: Iterate) -> None:
        """If the errors are unknown, a wavenumber that fits worse than most has larger ones."""
        if data._is_noise_a_floor:
            shares = np.linalg.norm(data.residual(current.predicted), axis=(1, 2)) / _sizes(data)
            ratios = np.maximum(shares / max(np.median(shares), _LEAST_MISFIT), 1)
            self._errors.update(zip(data.wavenumbers, ratios, strict=True))

    def _step(self, data: Data, current: Iterate, most: float, iterations: int) -> Iterate:
        """One step with λ at `most`, unless an earlier run has taken it."""
        self.steps += 1
        if current.instrument.drifts and current.instrument.forward.has_resonances:
            current = self._rebased(data, current)
        self._instrument = current.instrument.relinearised(_DRIFT_TOLERANCE)
        count, kind = len(data.wavenumbers), f"total variation at {data.wavenumbers}"
        if (kept := journal().recall(kind)) is not None:
            self._linear.multipliers = kept["multipliers"]
            reached = self._iterate(data, kept["contrast"], kept["raw"])
            reached = replace(reached, weight=float(kept["weight"]))
        else:
            report_progress(
                f"Total variation with {count} of {len(self._instrument.forward.wavenumbers)} "
                f"wavenumbers: step {self.steps}, misfit {100 * current.misfit:.3g} %"
            )
            reached = self._descend(data, current, most, iterations)
            entry = {name: getattr(reached, name) for name in ("contrast", "raw", "weight")}
            journal().record(kind, entry | {"multipliers": self._linear.multipliers})
        journal().show(Sketch(TOTAL_VARIATION, count, reached.misfit, lambda: reached.contrast))
        return reached

    def _rebased(self, data: Data, current: Iterate) -> Iterate:
        """Turn a contrast that most pixels share into a drift.

        In a closed domain the two give the same data, so the steps would hardly tell them apart.
        """
        backgrounds = current.instrument.forward.backgrounds
        level = float(np.median((current.contrast / backgrounds).real))
        if abs(level) < _NOTABLE_LEVEL:
            return current
        lowered = current.contrast - level * (backgrounds if self._absorbs else backgrounds.real)
        contrast = self._joined(self._flat(lowered).clip(*self._box))
        if self._penalty(contrast) > self._penalty(current.contrast):
            return current
        self._instrument = current.instrument.risen(level)
        with suppress(ResonanceError):
            if (trial := self.evaluate(data, contrast)).misfit < current.misfit + UNRESOLVED:
                return replace(trial, weight=current.weight)
        return current

    def _descend(self, data: Data, current: Iterate, most: float, iterations: int) -> Iterate:
        """The step to the linearised optimum if it helps; or else a corrected or a shorter one."""
        contrast = current.contrast
        if self._instrument is not current.instrument:
            current = replace(self.evaluate(data, contrast), weight=current.weight)
        unknowns, weights = self.unknowns(data, current), self._weights(data)
        model = LinearModel(
            current.instrument, unknowns, data, weights, contrast, current.predicted
        )
        is_kept = self._may_keep and self._curved is not None and model.is_like(self._curved)
        if not is_kept:
            self._renew_hessian(model)
        if contrast.any():
            weight = self._rule(data, current)
            if current.weight < np.inf:
                weight = max(weight, _FASTEST_FALL * current.weight)
            scale = typical_size(contrast)
        else:
            weight, scale = self._first_guess(model)
        weight, multipliers = min(weight, most), self._linear.multipliers

        def cost(picture: Iterate) -> float:
            return model.cost(picture.predicted) + weight * self._penalty(picture.contrast)

        to_beat = cost(current)

        def optimum(start: Numbers, slope: Numbers) -> Numbers:
            weighted = (weight, self._edges), scale, iterations
            return self._joined(self._linear.solve(self._flat(start), self._flat(slope), *weighted))

        def trials() -> Iterator[Iterate]:
            target = optimum(contrast, model.gradient)
            with suppress(ResonanceError):
                yield (whole := self.evaluate(data, target))
                if self._curved is model:
                    # Near a resonance the cost's valley is narrow and bent, and a good step ends
                    # part way up its side. A second one with the same Jacobian leads back down.
                    slope = model.gradient_with(whole.predicted)
                    yield self.evaluate(data, optimum(target, slope))
            for share in _SHORTER_STEPS if self._curved is model else ():
                with suppress(ResonanceError):
                    yield self.evaluate(data, (1 - share) * contrast + share * target)

        def first_that_helps() -> Iterate | None:
            return next((trial for trial in trials() if cost(trial) < to_beat), None)

        reached = first_that_helps()
        if reached is None and is_kept:  # the earlier Hessian may be at fault
            self._may_keep, self._linear.multipliers = False, multipliers
            self._renew_hessian(model)
            reached = first_that_helps()
        return replace(reached or current, weight=weight)

    def _renew_hessian(self, model: LinearModel) -> None:
        model.prepare_hessian()
        self._curved = model
        self._linear.use(partial(self._hessian, model))

    def _hessian(self, model: LinearModel, change: Floats) -> Floats:
        return self._flat(model.hessian(self._joined(change)))

    def _rule(self, data: Data, current: Iterate) -> float:
        """λ for this picture."""
        square = max(current.misfit, _LEAST_MISFIT) ** 2
        white = data.deltas if data.white_noise is None else data.white_noise
        noise = min(square, float(np.linalg.norm(self._weights(data) * white)) ** 2)
        penalty = _NOISE_SHARE * noise + _ERROR_SHARE * (square - noise)
        return penalty / 2 / (self._penalty(current.contrast) or 1e-300)

    def _ceiling(self, data: Data, current: Iterate) -> float:
        """λ for this picture, if its misfit were no more than errors can explain.

        The rest is signal that is yet to be fitted. As an error, it would erase a faint picture.
        """
        misfit = min(current.misfit, max(RIG_ERROR, self.noise(data)))
        return self._rule(data, replace(current, misfit=misfit))

    def _first_guess(self, model: LinearModel) -> tuple[float, float]:
        """A λ at which a smooth picture already beats the empty one, and that picture's size."""
        jumps, gradient = self._variation.jumps, self._flat(model.gradient)
        smooth = inverse_of(jumps.T @ jumps)(gradient)
        slope, picture = float(gradient @ smooth), self._joined(smooth)
        length = slope / float(smooth @ self._hessian(model, smooth))
        return slope / 2 / self._penalty(picture), length * typical_size(picture)

    def _flat(self, contrast: Numbers) -> Floats:
        return np.append(contrast.real, contrast.imag) if self._absorbs else contrast

    def _joined(self, values: Floats) -> Numbers:
        return [1, 1j] @ values.reshape(2, -1) if self._absorbs else values

    def _penalty(self, contrast: Numbers) -> float:
        return float(np.sum(self._edges * self._variation(self._flat(contrast))))

    def evaluate(self, data: Data, contrast: Numbers) -> Iterate:
        return self._iterate(data, contrast, self._instrument.forward(contrast, data.wavenumbers))

    def _iterate(self, data: Data, contrast: Numbers, raw: Numbers) -> Iterate:
        instrument = self._instrument.fitted(data, raw, *[partial(self._variances, data)] * 3)
        predicted = instrument.read(data, raw)
        residuals = np.linalg.norm(data.residual(predicted), axis=(1, 2))
        misfit = float(np.linalg.norm(self._weights(data) * residuals))
        return Iterate(contrast, raw, instrument, predicted, misfit)

    def unknowns(self, data: Data, current: Iterate) -> Linearised | None:
        """Those of the instrument, if it has any."""
        if not len(current.instrument.values):
            return None
        squares = np.linalg.norm(data.residual(current.predicted), axis=(1, 2)) ** 2
        return current.instrument.linearised(data, current.raw, self._variances(data, squares))

    def _variances(self, data: Data, squares: Floats) -> Floats:
        """Of an entry, as the weights have it."""
        weights = self._weights(data) ** 2
        return max(float(weights @ squares), _LEAST_MISFIT**2) / data._counts.sum() / weights

    def explains(self, data: Data, result: Iterate) -> bool:
        """Whether noise, the pixels' coarseness or a rig's errors may account for its misfit."""
        rig = RIG_ERROR if data._is_noise_a_floor else 0
        return result.misfit <= max(1.5 * self.noise(data) + UNRESOLVED, rig)

    def noise(self, data: Data) -> float:
        """The misfit that the noise alone gives."""
        return float(np.linalg.norm(self._weights(data) * data.deltas))

    def _weights(self, data: Data) -> Floats:
        """One over each wavenumber's error; scaled to give the empty picture the misfit 1."""
        errors = _sizes(data) * [self._errors.get(wavenumber, 1) for wavenumber in data.wavenumbers]
        return 1 / errors / np.linalg.norm(data.norms / errors)


def _sizes(data: Data) -> Floats:
    """δ; or if that is only a floor, the data's norm, of which errors tend to be a share."""
    return (data.norms if data._is_noise_a_floor else data.deltas).clip(1e-100)
