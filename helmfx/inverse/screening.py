"""Find sensors that are dead, reversed or very noisy, and isolated spikes.

Suspects are set aside one after another, until the rest of the data agrees with itself. Each is
then held against what that rest predicts, and cleared unless it shows one of those faults. So a
scatterer close to a sensor, which no smooth prediction follows, costs nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from helmfx.forward import JacobianBlock, Readings, completed
from helmfx.inverse.instrument import empty_change
from helmfx.inverse.smoothing import Lines, Smoothed, bases_of, fields_of, left_by_points
from helmfx.model import Floats, Mask, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

SPIKE = "spike"  # the reason for leaving out a single entry


@dataclass(frozen=True, kw_only=True)
class ScreeningSettings:
    """With these settings, nothing is left out of 80 sound data sets; see docs/accuracy.md."""

    min_lines: int = 6  # sources and receivers; with fewer, none can vouch for another
    max_rounds: int = 40
    lines_per_suspect: int = 50  # one round sets aside a line for each so many
    suspect_ratio: float = 4  # a suspect line has this multiple of the usual line's mean square
    noisy_ratio: float = 5  # a noisy line has this multiple of the noise's deviation
    spike_deviations: float = 8  # a spike is off by so many deviations, which noise never reaches
    min_error: float = 0.1  # an error below this share of a typical entry does no harm
    min_miss_ratio: float = 3  # a faulty line is off by so many times the error of its prediction
    max_remainder: float = 0.4  # a fault explains a line if it leaves less of the difference
    # A sensor at a node of the waves is faint too. A dead one has only noise, and crosstalk.
    dead_noise_ratio: float = 1.5
    max_crosstalk: float = 0.02
    max_unexplained: float = 0.05  # point scatterers that leave less of its miss clear a suspect
    min_rough_share: float = 0.3  # a noisy line has this share outside the data's leading half


class Omission(NamedTuple):
    """What is left out: a row or a column, with None for the other; or an entry of one `matrix`."""

    reason: str
    receiver: int | None
    source: int | None
    matrix: int | None = None

    @property
    def mirrored(self) -> "Omission":
        return self._replace(receiver=self.source, source=self.receiver)

    def covers(self, entry: "Omission") -> bool:
        is_on_it = self.receiver in (None, entry.receiver) and self.source in (None, entry.source)
        return self.matrix is None and entry.matrix is not None and is_on_it

    @property
    def place(self) -> tuple[int | slice, ...]:
        places = (self.matrix, self.receiver, self.source)
        return tuple(slice(None) if each is None else each for each in places)


def screened(
    forward: "ForwardOperator",
    values: Numbers,
    reference: Numbers | None,
    kind: type[Readings],
    *,
    drifts: bool,
    are_sensors: bool,
    settings: ScreeningSettings | None = None,
) -> list[Omission]:
    """The faults in data of some `kind`, with NaN for holes. A computed `reference` was subtracted.

    Unless the patterns `are_sensors`, a symmetric scatterer fills single entries too. In symmetric
    data, a fault of a sensor's row or column counts for both.
    """
    settings = settings or ScreeningSettings()
    reference = np.zeros_like(values) if reference is None else np.nan_to_num(reference)
    if drifts and not kind.drift_is_a_contrast:
        change = _drift_in(forward, values)
        values, reference = values - change, reference + change
    if min(values.shape[1:]) < settings.min_lines:
        return []
    used, suspects = ~np.isnan(values), _unlike(reference, values, settings)
    for suspect in suspects:
        used[suspect.place] = False
    sizes = np.linalg.norm(np.where(used, values, 0), axis=(1, 2), keepdims=True)
    if not sizes.all():
        return []
    sizes /= np.sqrt(used.sum(axis=(1, 2), keepdims=True))
    values, fields = values / sizes, fields_of(forward)
    bases = list(map(bases_of, fields))
    least = np.full(values.shape[1:], settings.min_error if are_sensors else 1.0)
    if not are_sensors:
        np.fill_diagonal(least, np.inf)
    fits = list(map(Smoothed.of, bases, values, used.copy(), np.zeros_like(values)))
    for _ in range(settings.max_rounds):
        if not (more := _suspects(fits, least, settings)):
            break
        if kind.is_symmetric and more[0].matrix is None:  # the sensor's other role too
            more += [each.mirrored for each in more]
        before, suspects = used.copy(), suspects + more
        for suspect in more:
            used[suspect.place] = False
        if min(used.any(axis=axis).sum(axis=1).min() for axis in (1, 2)) < settings.min_lines - 2:
            return []
        for n in np.flatnonzero((used != before).any(axis=(1, 2))):
            fits[n] = Smoothed.of(bases[n], values[n], used[n].copy(), fits[n].predicted)
    trial = _Trial(
        values, fields, fits, reference / sizes, suspects, kind.is_symmetric, are_sensors, settings
    )
    found = [each._replace(reason=reason) for each in suspects if (reason := trial.reason(each))]
    found = [each for each in found if not any(other.covers(each) for other in found)]
    return found + [each.mirrored for each in found if kind.is_symmetric and each.matrix is None]


def _unlike(reference: Numbers, values: Numbers, settings: ScreeningSettings) -> list[Omission]:
    """Lines that have lost the reference itself, and so would drown all the others."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gains = np.ma.masked_invalid(1 + (values / reference).real)
    rows, columns = (
        np.ma.filled(np.ma.median(gains, axes), 1) < settings.max_remainder
        for axes in ((0, 2), (0, 1))
    )
    if max(rows.mean(), columns.mean()) > 1 / 4:  # then the reference is what is wrong
        return []
    found = [Omission("", number, None) for number in np.flatnonzero(rows).tolist()]
    return found + [Omission("", None, number) for number in np.flatnonzero(columns).tolist()]


def _drift_in(forward: "ForwardOperator", values: Numbers) -> Numbers:
    """The change of the incident field, which no scatterer in the region could mimic."""
    slopes = np.array([empty_change(forward, k, 0.0)[1] for k in forward.wavenumbers])
    slopes = np.where(np.isnan(values), 0, slopes)
    return slopes * np.vdot(slopes, np.nan_to_num(values)).real / np.vdot(slopes, slopes).real


def _lines(fits: list[Smoothed]) -> Lines:
    """The rows and then the columns, summed over the wavenumbers."""
    return Lines(*np.sum([fit.lines for fit in fits], axis=0))


def _suspects(fits: list[Smoothed], least: Floats, settings: ScreeningSettings) -> list[Omission]:
    """A line that is far too weak; or the worst line, unless single entries account for it.

    Those are off by at `least` so much.
    """
    lines = _lines(fits)
    rows, means = len(fits[0].values), lines.surprise / lines.entries.clip(1)

    def worst(scores: Floats) -> list[Omission]:
        """Of very many lines, a few at a time, since the rest hardly misses them."""
        first = int(np.argmax(scores))
        start, end = (0, rows) if first < rows else (rows, len(scores))
        numbers = start + np.argsort(-scores[start:end], kind="stable")
        numbers = numbers[: max((end - start) // settings.lines_per_suspect, 1)]
        numbers = numbers[scores[numbers] >= scores[first] / 2].tolist()
        return [
            Omission("", n, None) if n < rows else Omission("", None, n - rows) for n in numbers
        ]

    # It is nearer to 0 than to a prediction of at least about its size.
    is_weak = (lines.miss > lines.measured) & (lines.predicted > lines.measured / 2)
    if np.any(is_weak := is_weak & (lines.miss > settings.min_error**2 * lines.entries)):
        shortfall = lines.miss / (lines.measured + 1e-9 * lines.entries + 1e-300)
        return worst(is_weak * (means + shortfall))
    is_odd = means > settings.suspect_ratio * max(np.median(means[lines.entries > 0]), 1)
    weight = lines.surprise[is_odd].max(initial=0)
    spikes = []
    for number, fit in enumerate(fits):
        surprises = fit.surprises * (np.abs(fit.misses) > least) * fit.is_isolated
        if surprises.max() ** 2 > max(settings.spike_deviations**2, weight / 3 / len(fits)):
            row, column = np.unravel_index(surprises.argmax(), surprises.shape)
            spikes.append(Omission("", int(row), int(column), number))
    return spikes or (worst(is_odd * means) if is_odd.any() else [])


@dataclass(frozen=True, eq=False)
class _Trial:
    """The data, in units of a typical entry, and its `fits` without the `suspects`."""

    values: Numbers
    fields: list[JacobianBlock]
    fits: list[Smoothed]
    offsets: Numbers
    suspects: list[Omission]
    is_symmetric: bool
    are_sensors: bool
    settings: ScreeningSettings

    def reason(self, suspect: Omission) -> str | None:
        """The suspect's fault, if it has one."""
        reason = self._apparent_fault(suspect)
        return reason if reason and not self._is_a_scatterer(suspect) else None

    def _is_a_scatterer(self, suspect: Omission) -> bool:
        """Whether a few point scatterers explain a suspect as well as they do the rest.

        One near the boundary makes a sensor differ sharply from its neighbours.
        """
        chosen = np.zeros(self.values.shape, bool)
        for each in (suspect, suspect.mirrored)[: 1 + self.is_symmetric]:
            chosen[each.place] = True
        chosen &= ~np.isnan(self.values)
        for other in self.suspects:
            chosen[other.place] &= other in (suspect, suspect.mirrored) or other.matrix is not None
        numbers = np.flatnonzero(chosen.any(axis=(1, 2)))
        without, whole = (
            sum(
                left_by_points(self.fields[n], self.values[n], self.fits[n].used | more[n])
                for n in numbers
            )
            for more in (np.zeros_like(chosen), chosen)
        )
        miss = np.linalg.norm((self.values - self._predicted)[chosen]) ** 2
        return bool(without < miss and whole - without < self.settings.max_unexplained * miss)

    def _apparent_fault(self, suspect: Omission) -> str | None:
        if suspect.matrix is not None:
            return SPIKE if self._is_spike(suspect) else None
        chosen = self._entries(suspect)
        measured, predicted = (
            each[chosen] + self.offsets[chosen] for each in (self.values, self._predicted)
        )
        miss, noise = np.linalg.norm(measured - predicted), np.linalg.norm(self._noise[chosen])
        settings, uncertainty = self.settings, float(np.linalg.norm(self._errors[chosen]))
        error = max(settings.min_miss_ratio * uncertainty, self._worst_miss)
        if min(miss, np.linalg.norm(predicted)) > error:
            faint = settings.max_crosstalk * miss + settings.dead_noise_ratio * noise
            if np.linalg.norm(measured) < faint:
                return "dead"
            if np.linalg.norm(measured + predicted) < settings.max_remainder * miss + noise / 2:
                return "reversed"
        return "noisy" if self._is_noisy(suspect, chosen) else None

    def _entries(self, line: Omission) -> Mask:
        """A line's measured entries, less those that another suspect has a part in."""
        chosen = np.zeros(self.values.shape, bool)
        chosen[line.place] = True
        for other in self.suspects:
            chosen[other.place] &= other is line
        return chosen & ~np.isnan(self.values)

    def _is_noisy(self, line: Omission, chosen: Mask) -> bool:
        """A scatterer would change the line by a smooth wave, which the other lines share."""
        misses = np.where(chosen, self.values - self._predicted, 0)
        turned = (lambda a: a) if line.source is None else np.matrix_transpose
        number, rough, whole = line.receiver if line.source is None else line.source, 0.0, 0.0
        for predicted, miss, used in zip(
            *map(turned, (self._predicted, misses, chosen)), strict=True
        ):
            if (kept := used[number]).any():
                waves = np.linalg.svd(predicted[:, kept], full_matrices=False)[2][: kept.sum() // 2]
                whole += (square := np.linalg.norm(miss[number, kept]) ** 2)
                rough += square - np.linalg.norm(waves.conj() @ miss[number, kept]) ** 2
        is_large = (
            chosen.any()
            and np.median(np.abs(misses / self._noise)[chosen]) > 0.7 * self.settings.noisy_ratio
        )
        return bool(is_large and rough > self.settings.min_rough_share * whole)

    def _is_spike(self, entry: Omission) -> bool:
        """Beside a sensor, a scatterer can raise a few entries alone, but it keeps the rank low."""
        miss = float(abs((self.values - self._predicted)[entry.place]))
        if miss < max(
            self.settings.min_error,
            0.75 * self.settings.spike_deviations * float(self._errors[entry.place]),
        ):
            return False
        if not self.is_symmetric:
            return True
        if not self.are_sensors:  # a few modes hold most of the data, so only reciprocity can tell
            return bool(
                abs(self.values[entry.place] - self.values[entry.mirrored.place]) > miss / 2
            )
        hidden = self.values.copy()
        for other in (each for each in self.suspects if each.matrix is not None):
            hidden[other.place] = hidden[other.mirrored.place] = np.nan
        V, kept, _ = completed(hidden[entry.matrix])
        row, column = kept.cumsum()[np.array([entry.receiver, entry.source])] - 1
        return bool(abs(self.values[entry.place] - V[row, column]) > miss / 2)

    @cached_property
    def _worst_miss(self) -> float:
        """The largest miss of a line that is no suspect. Around it, the predictions overshoot."""
        return float(np.sqrt(_lines(self.fits).miss.max()))

    @cached_property
    def _predicted(self) -> Numbers:
        return np.array([fit.predicted for fit in self.fits])

    @cached_property
    def _noise(self) -> Floats:
        return np.array([np.full(fit.used.shape, fit.noise) for fit in self.fits])

    @cached_property
    def _errors(self) -> Floats:
        """The deviation of an entry that was set aside from its prediction."""
        return self._noise * np.sqrt([1 + fit.leverages for fit in self.fits])
