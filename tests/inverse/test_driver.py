"""The driver, with a method whose every step halves the distance to a target."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.borders import data_of

from helmfx.inverse import Instrument, Journal, keeping
from helmfx.inverse.driver import GaussNewton, continued, descend
from helmfx.inverse.progress import Progress, following
from helmfx.runtime import listening

WAVENUMBERS = (4.0, 1.0, 2.2, 2.0, 2.4)
DATA = data_of(np.ones((5, 2, 2)), WAVENUMBERS)
PERFECT = Instrument(SimpleNamespace(wavenumbers=WAVENUMBERS))


@dataclass
class Point:
    unknowns: float
    instrument: Instrument
    misfit: float = 0.0
    picture = None


class Halving(GaussNewton):
    """The target is the highest wavenumber so far. `log` lists descents, and `taken` steps."""

    stage = title = "halving"
    max_steps = 50

    def __init__(self, **attributes):
        vars(self).update(attributes, log=[], taken=0)

    def begin(self, data, *, is_last):
        self.target = max(data.wavenumbers)
        self.log.append((data.wavenumbers, is_last))

    def evaluate(self, instrument, unknowns):
        return Point(unknowns, instrument, abs(unknowns - self.target))

    def step(self, current):
        self.taken += 1
        return self.evaluate(current.instrument, (current.unknowns + self.target) / 2)

    def review(self, before, after):
        return after, after.misfit < 0.01

    def packed(self, state):
        return {"value": state.unknowns}

    def unpacked(self, instrument, entry):
        return self.evaluate(instrument, entry["value"])


class Memory(Journal):
    def __init__(self, entries=()):
        self.earlier, self.entries = list(entries), list(entries)

    def recall(self, kind):
        return self.earlier.pop(0)[1] if self.earlier and self.earlier[0][0] == kind else None

    def record(self, kind, entry):
        self.entries.append((kind, entry))


@pytest.mark.parametrize(("ratio", "counts"), [(1.0, [1, 2, 3, 4]), (1.3, [1, 2, 4])])
def test_wavenumbers_join_from_the_lowest_and_end_in_the_order_of_the_data(ratio, counts):
    method, lines = Halving(joining_ratio=ratio), []
    with listening(lines.append), following(Progress()):
        assert continued(method, DATA, PERFECT, 0.0).unknowns == pytest.approx(4, abs=0.01)
    rising = tuple(sorted(WAVENUMBERS))
    assert method.log == [*((rising[:count], False) for count in counts), (WAVENUMBERS, True)]
    assert len(lines) == method.steps
    assert lines[-1].startswith(f"halving at k up to 4: step {method.steps},")


def test_a_descent_ends_after_its_most_steps():
    assert descend(Halving(max_steps=2), DATA, PERFECT, 0.0).unknowns == 3


@pytest.mark.parametrize("keeps_each_step", [True, False])
def test_a_second_run_takes_only_the_steps_that_the_journal_lacks(keeps_each_step):
    first, second = (Halving(keeps_each_step=keeps_each_step) for _ in range(2))
    with keeping(whole := Memory()):
        expected = continued(first, DATA, PERFECT, 0.0)
    assert len(whole.entries) == (first.taken if keeps_each_step else len(first.log))
    with keeping(rest := Memory(whole.entries[:3])):
        assert continued(second, DATA, PERFECT, 0.0) == expected
    assert rest.entries == whole.entries
    assert 0 < second.taken <= first.taken - 3


@pytest.mark.parametrize(("tolerance", "solved"), [(0.1, 0.0), (1e-3, 0.01)])
def test_the_waves_follow_a_drift_that_exceeds_the_tolerance(tolerance, solved):
    drifted = replace(PERFECT, values=np.array([0.01]), drifts=True)
    reached = descend(Halving(drift_tolerance=tolerance), DATA, drifted, 0.0)
    assert reached.instrument.solved_drift == solved
