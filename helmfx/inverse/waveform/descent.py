"""Gauss–Newton steps at a few frequencies at a time, from the lowest to the highest.

The cost is Σ_f ‖residual_f‖²/σ_f² + λ·penalty. Only the newest frequencies f are solved for. The
earlier ones stay in the cost through their last linear models, which need no further solve. σ_f is
the noise, or the present residual if that is larger. So a poor fit gets a smooth picture, and the
picture grows from its coarse features.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.driver import GaussNewton
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.journal import Entry
from helmfx.inverse.progress import progress
from helmfx.inverse.waveform.cycles import is_delayed, uniform_starts
from helmfx.inverse.waveform.models import Canvas, LinearModel, Window
from helmfx.inverse.waveform.penalty import Penalty, Singles, variation
from helmfx.inverse.waveform.settings import WaveformSettings
from helmfx.model import WAVEFORM, Floats, InputError, Ints, Numbers, NumericalError
from helmfx.runtime import report_progress

_DRIFT_PHASE = 0.01  # radians across the region; a smaller change of the drift needs no new solves


@dataclass(frozen=True, eq=False)
class Picture:
    """A `State` of the driver. Its `model` of the newest frequencies may be from a step before.

    A picture `is_settled` if the step that gave it has ended the descent.
    """

    unknowns: Singles
    instrument: Instrument
    model: LinearModel
    is_settled: bool = False
    known_misfit: float | None = None

    @cached_property
    def misfit(self) -> float:
        if self.known_misfit is not None:
            return self.known_misfit
        data = self.model.data
        return data.relative_misfit(self.instrument.read(data, self.model.predicted(self.unknowns)))

    def picture(self) -> Numbers:
        return self.model.canvas.on_pixels(self.unknowns)


class Descent(GaussNewton[Singles, Picture]):
    """Fits all the `data`, with each channel of the picture between its `bounds`.

    `choice` says whether the penalty is smooth rather than total variation, and gives a factor for
    its weight. The method `has_restarted` if it went on from a start of its own.
    """

    stage, title = WAVEFORM, "Waveform inversion"
    has_restarted = False

    def __init__(
        self,
        canvas: Canvas,
        data: Readings,
        bounds: tuple[Singles, Singles],
        choice: tuple[bool, float],
        settings: WaveformSettings,
    ) -> None:
        if not data.norms.all():  # the residual there would have an infinite weight
            blank = progress().named([data.wavenumbers[int(data.norms.argmin())]])
            raise InputError(
                f"the scattered field is zero throughout at {blank}; leave that frequency out, "
                "or give its data"
            )
        self._canvas, self._data, self._bounds = canvas, data, bounds
        self._choice, self._settings = choice, settings
        self._earlier: list[LinearModel] = []
        self._latest: LinearModel | None = None
        forward = canvas.forward
        phase = max(data.wavenumbers) * forward.background**0.5 * forward.length
        self.drift_tolerance = _DRIFT_PHASE / phase

    def stages(self, wavenumbers: Floats) -> list[Ints]:
        """The lowest alone. The others join singly or in even numbers, which suit two ranks."""
        rising, settings = np.argsort(wavenumbers), self._settings
        stages, end = [], len(rising)
        while end > 1:
            lowest = wavenumbers[rising[end - 1]] / settings.joining_ratio
            count = min(int(np.sum(wavenumbers[rising[: end - 1]] >= lowest)), settings.max_joining)
            count = max(count - count % 2, 1)
            stages.append(rising[end - count : end])
            end -= count
        return [rising[:1], *stages[::-1]]

    def costs(self, stages: Sequence[Floats]) -> list[float]:
        """A solve grows with the cells; the first descent takes several, and the check one each."""
        power = {2: 2, 3: 4}[len(self._canvas.lattice.shape)]
        solves = [float(np.sum(each**power)) for each in stages]
        return [10 * solves[0], *(2.5 * each for each in solves[1:]), sum(solves)]

    def begin(self, data: Readings, *, is_last: bool) -> None:
        self._batch, latest = data, self._latest
        if latest is not None and latest.data.wavenumbers != data.wavenumbers:
            self._earlier.append(latest)
        while sum(len(each.data.values) for each in self._earlier) > self._settings.max_kept:
            del self._earlier[0]
        self._latest, self.max_steps = None, self._settings.max_steps[bool(self._earlier)]

    def evaluate(self, instrument: Instrument, unknowns: Singles) -> Picture:
        model = LinearModel(self._canvas, self._batch, unknowns, instrument.solved_drift)
        return Picture(unknowns, instrument, model)

    def step(self, current: Picture) -> Picture:
        settings, model, drift = self._settings, current.model, current.instrument.solved_drift
        self._earlier = [
            each if each.drift == drift else each.solved_at(current.unknowns, drift)
            for each in self._earlier
        ]
        target, instrument, raw = self._minimiser(
            current, Window([*self._earlier, model], self._data)
        )
        data, size = model.data, float(np.linalg.norm(model.data.norms)) or 1.0
        raw = raw[-len(data.values) :]
        promised = data.relative_misfit(instrument.read(data, raw))
        change = np.linalg.norm((raw - model.predicted(current.unknowns)) * model.measured) / size
        is_fitted = self._fits(model, promised)
        is_linear = change**2 < settings.max_nonlinearity * promised
        moved = np.linalg.norm(target - current.unknowns)
        is_slow = promised > (1 - settings.min_promised_gain) * current.misfit
        is_still = is_slow and moved <= settings.tolerance * np.linalg.norm(target)
        if is_linear and (is_fitted or is_still):
            return Picture(target, instrument, model, True, promised)
        for length in settings.step_lengths:
            with suppress(NumericalError):
                trial = self.evaluate(instrument, (1 - length) * current.unknowns + length * target)
                if trial.misfit <= max(current.misfit, settings.max_misfit_per_noise * promised):
                    return trial
        return Picture(current.unknowns, current.instrument, model, True, current.misfit)

    def review(self, before: Picture, after: Picture) -> tuple[Picture, bool]:
        self._latest = after.model
        least, faint = 1 - self._settings.min_misfit_gain, self._settings.max_misfit
        return after, after.is_settled or least * before.misfit < after.misfit < faint

    def rescued(self, reached: Picture, again: Callable[[Singles], Picture]) -> Picture:
        """The best of the first descent and, if that may have skipped a cycle, of a few restarts.

        One frequency may fit with a cycle skipped too, but the picture then varies far more.
        """
        canvas, data, settings, best = self._canvas, reached.model.data, self._settings, reached
        contrast = canvas.contrast(reached.unknowns)[canvas.spectra.inside.ravel()]
        is_at_risk = data.is_plausible and is_delayed(canvas.forward, data, contrast, settings)
        if not (is_at_risk and progress().has_time()):
            return reached

        def rank(state: Picture) -> tuple[bool, float]:
            fits = self._fits(state.model, state.misfit)
            return not fits, variation(state.unknowns) if fits else state.misfit

        report_progress("The object may have made the descent skip a cycle: trying other starts")
        starts = uniform_starts(canvas, data, reached.unknowns, settings)
        for number, (misfit, start) in enumerate(starts):
            if self._fits(best.model, best.misfit) and (number or misfit > 1):
                break
            best = min(best, again(start.clip(*self._bounds)), key=rank)
        self._latest, self.has_restarted = best.model, best is not reached
        return best

    def packed(self, state: Picture) -> Entry:
        return {
            "picture": state.unknowns,
            "linearised_at": state.model.at,
            "instrument": state.instrument.values,
            "is_settled": state.is_settled,
            "misfit": state.misfit,
        }

    def unpacked(self, instrument: Instrument, entry: Entry) -> Picture:
        model = self.evaluate(instrument, entry["linearised_at"]).model
        instrument = instrument.with_values(entry["instrument"])
        is_settled, misfit = bool(entry["is_settled"]), float(entry["misfit"])
        return Picture(entry["picture"], instrument, model, is_settled, misfit)

    def _fits(self, model: LinearModel, misfit: float) -> bool:
        noise = self._settings.max_misfit_per_noise * np.linalg.norm(model.noise)
        return bool(misfit * np.linalg.norm(model.data.norms) <= noise)

    def _minimiser(self, current: Picture, window: Window) -> tuple[Singles, Instrument, Numbers]:
        """The picture and the instrument that minimise the linearised cost, and their raw data."""
        picture, instrument, settings = current.unknowns, current.instrument, self._settings
        raw, counts = window.predicted(picture), window.measured.sum(axis=(1, 2))
        most = (settings.max_error * window.data.norms) ** 2

        def variances(squares: Floats) -> Floats:
            """The variance of an entry's real or imaginary part, from squared residual norms."""
            return np.maximum(np.minimum(squares, most), window.noise**2) / (2 * counts)

        for _ in range(settings.rounds if picture.any() else 1):
            instrument = instrument.fitted(window.data, raw, variances)
            residual = window.data.residual(instrument.read(window.data, raw))
            spread = variances(np.linalg.norm(residual, axis=(1, 2)) ** 2)
            penalty = self._penalty(picture, window, 0.5 / spread / window.weights)
            change, signals = _conjugate_gradients(
                window, (instrument, raw), (residual, spread), penalty, picture, settings
            )
            picture, raw = picture + change, raw + signals
        largest = self._canvas.forward.background + np.abs(current.unknowns).max()
        reach = np.abs(picture - current.unknowns).max() / (settings.max_change * largest)
        allowed = picture if reach <= 1 else current.unknowns + (picture - current.unknowns) / reach
        if not np.array_equal(allowed := allowed.clip(*self._bounds), picture):
            raw = window.predicted(allowed)
        return allowed, instrument.fitted(window.data, raw, variances), raw

    def _penalty(self, picture: Singles, window: Window, factors: Floats) -> Penalty:
        canvas, spectrum = self._canvas, window.spectrum(factors)
        if picture.any():
            data = (spectrum, float(window.measured.sum()))
            return Penalty.at(picture, canvas.spectra, data, self._choice, self._settings)
        kappa = min(window.data.wavenumbers) * canvas.forward.background**0.5
        phase = self._settings.first_wavenumber * kappa * canvas.lattice.spacing
        return Penalty.for_empty(picture, canvas.spectra, spectrum, phase, self._settings)


def _conjugate_gradients(
    window: Window,
    reading: tuple[Instrument, Numbers],
    errors: tuple[Numbers, Floats],
    penalty: Penalty,
    picture: Singles,
    settings: WaveformSettings,
) -> tuple[Singles, Numbers]:
    """A change of the picture that lowers the linearised cost, and the change of the raw data.

    `reading` holds the instrument and the raw data, and `errors` the residual and its variances.
    What the instrument could take up does not count in the Hessian.
    """
    (instrument, raw), (residual, variances), channels = reading, errors, len(picture)
    weights = (window.measured / (2 * variances[:, None, None])).astype(np.float32)
    slopes = instrument.linearised(window.data, raw, variances) if len(instrument.values) else None
    spectra = window.models[0].canvas.spectra

    def pull(signals: Numbers) -> Singles:
        return window.gradient(instrument.adjoint(weights * signals), channels)

    descent = pull(residual) - penalty.gradient(picture)
    change, direction = np.zeros((2, *picture.shape), np.float32)
    moved, before = np.zeros(raw.shape, np.complex64), np.inf
    gained = 0.0
    for number in range(1, settings.max_iterations + 1):
        filtered = spectra.filtered(descent, penalty.factors)
        if (slope := float(np.vdot(descent, filtered))) <= 0:
            break
        direction, before = filtered + slope / before * direction, slope
        signals, bending = window.signals(direction), penalty.gradient(direction)
        read = left = instrument.applied(signals)
        if slopes is not None:
            left = slopes.remainder(read, window.measured)
        length = slope / float(np.vdot(read, weights * left).real + np.vdot(direction, bending))
        change += length * direction
        moved += length * signals
        gained += length * slope
        if (
            length * slope < settings.min_iteration_gain * gained
            or number == settings.max_iterations
        ):
            break
        descent -= length * (pull(left) + bending)
    return change, moved
