"""Take any Gauss–Newton method through its steps and through the wavenumbers.

The driver also reports progress, keeps the journal and the time, and follows a drift of the
background. So a method holds only its mathematics.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.journal import Entry, Sketch, journal
from helmfx.inverse.progress import progress
from helmfx.model import Floats, Ints, Numbers, NumericalError


class State[U](Protocol):
    """Values of the `unknowns`, the `instrument` that suits them, and their relative `misfit`."""

    @property
    def unknowns(self) -> U: ...

    @property
    def instrument(self) -> Instrument: ...

    @property
    def misfit(self) -> float: ...

    def picture(self) -> Numbers:
        """The contrast on the pixels."""


class GaussNewton[U, S: State](ABC):
    """A method that improves unknowns U step by step. `steps` counts what it has taken."""

    stage: str  # the method's name in results
    title: str  # how progress reports and the journal call it
    max_steps: int  # for each set of wavenumbers
    # Wavenumbers within this factor of the last that joined come in together.
    joining_ratio: float = 1.0
    # How far the fitted drift may lie from the one that the waves are solved for.
    drift_tolerance: float = math.inf
    # If False, the journal keeps only the end of each descent. That suits a method for which
    # `unpacked` costs as much as a step.
    keeps_each_step: bool = True
    steps: int = 0

    @abstractmethod
    def begin(self, data: Readings, *, is_last: bool) -> None:
        """Prepare a descent on these wavenumbers. Unless it `is_last`, a rough result will do."""

    @abstractmethod
    def evaluate(self, instrument: Instrument, unknowns: U) -> S:
        """Solve the model for these unknowns, or raise `NumericalError`."""

    @abstractmethod
    def step(self, current: S) -> S:
        """The state after one step, which is the same if no step helps."""

    @abstractmethod
    def review(self, before: S, after: S) -> tuple[S, bool]:
        """The state to go on from after a step, and whether the descent has ended."""

    @abstractmethod
    def packed(self, state: S) -> Entry:
        """A state for the journal, with all that `step` has changed in the method itself."""

    @abstractmethod
    def unpacked(self, instrument: Instrument, entry: Entry) -> S:
        """The inverse of `packed`."""

    def stages(self, wavenumbers: Floats) -> list[Ints]:
        """For each descent, the places of its wavenumbers. By default, the earlier ones stay."""
        rising, counts = np.argsort(wavenumbers), [1]
        while counts[-1] < len(rising):
            highest = self.joining_ratio * wavenumbers[rising[counts[-1] - 1]]
            counts.append(max(counts[-1] + 1, int(np.sum(wavenumbers < highest))))
        return [*(rising[:count] for count in counts[:-1]), np.arange(len(rising))]

    def costs(self, stages: Sequence[Floats]) -> list[float]:
        """The relative times of the descents at these wavenumbers, and of any work after them."""
        return [*map(len, stages), len(stages[-1])]

    def rescued(self, reached: S, again: Callable[[U], S]) -> S:
        """The end of the first descent, or a better one. `again` descends from another start."""
        return reached

    def without_level(self, current: S) -> tuple[U, float] | None:
        """The unknowns less a contrast that fills the domain, and that as a share of q0; if any."""
        return None


def continued[U, S: State](
    method: GaussNewton[U, S], data: Readings, instrument: Instrument, start: U
) -> S:
    """Frequency continuation: wavenumbers join from the lowest, as a high one has false minima."""
    wavenumbers, course = np.array(data.wavenumbers), progress()
    stages = method.stages(wavenumbers)
    for places in course.planned(stages, method.costs([wavenumbers[each] for each in stages])):
        if (is_last := places is stages[-1]) or course.has_time():
            if instrument.has_gains and not instrument.values.any():  # gains need a picture
                plain = instrument.without_gains()
                start = descend(method, data.at(stages[0]), plain, start, is_last=False).unknowns
            again = partial(descend, method, data.at(places), instrument, is_last=is_last)
            reached = method.rescued(again(start), again) if places is stages[0] else again(start)
            start, instrument = reached.unknowns, reached.instrument
    return reached


def descend[U, S: State](
    method: GaussNewton[U, S],
    data: Readings,
    instrument: Instrument,
    start: U,
    *,
    is_last: bool = True,
) -> S:
    """Take steps on all the data's wavenumbers, until the method has ended and the drift stays."""

    def settle(current: S) -> S:
        for _ in range(method.max_steps):
            if not progress().has_time():
                break
            current = _on_drifted_background(method, data, current)
            method.steps += 1
            current, has_ended = method.review(current, take(current))
            if has_ended and not current.instrument.has_drifted(method.drift_tolerance):
                break
        return current

    def step(current: S) -> S:
        progress().report(method.title, data.wavenumbers, current.misfit)
        return method.step(current)

    kept = partial(_kept, method, data)
    take = partial(kept, step) if method.keeps_each_step else step
    method.begin(data, is_last=is_last)
    first = method.evaluate(instrument, start)
    return settle(first) if method.keeps_each_step else kept(settle, first)


def _kept[U, S: State](
    method: GaussNewton[U, S], data: Readings, work: Callable[[S], S], current: S
) -> S:
    """The outcome of some work, which the journal gives if an earlier run has done it."""
    kind = f"{method.title} at {data.wavenumbers}"
    if (entry := journal().recall(kind)) is not None:
        reached = method.unpacked(current.instrument.solved_at(float(entry["drift"])), entry)
    else:
        reached = work(current)
        journal().record(kind, {**method.packed(reached), "drift": reached.instrument.solved_drift})
    used = sum(k <= max(data.wavenumbers) for k in current.instrument.forward.wavenumbers)
    journal().show(Sketch(method.stage, used, reached.misfit, reached.picture))
    return reached


def _on_drifted_background[U, S: State](method: GaussNewton[U, S], data: Readings, current: S) -> S:
    """The state, solved for the drift that was fitted to it.

    Where a drift gives the same data as a contrast that fills the domain, steps would hardly tell
    the two apart. Such a contrast is then turned into a drift.
    """
    instrument = current.instrument
    if instrument.drifts and data.drift_is_a_contrast and (split := method.without_level(current)):
        with suppress(NumericalError):
            trial = method.evaluate(instrument.risen(split[1]), split[0])
            if trial.misfit < current.misfit + ErrorModel.max_unresolved:
                current, instrument = trial, trial.instrument
    if instrument.has_drifted(method.drift_tolerance):
        with suppress(NumericalError):
            return method.evaluate(instrument.solved_at(instrument.drift), current.unknowns)
    return current
