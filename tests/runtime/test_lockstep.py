"""Ranks take each step of a method together, and leave it together."""

import sys
import time
import weakref
from contextlib import suppress

import numpy as np
import pytest

from helmfx import InputError, NumericalError
from helmfx.runtime import Ensemble, Lockstep, is_shared, on_root
from helmfx.runtime.mpi import private_part

pytestmark = pytest.mark.collective


def take_step(lockstep, values=(1.0,)):
    return lockstep.step("step", lambda agreed: agreed, lambda: (np.array(values),))


def test_values_that_are_not_finite_are_compared_like_others(comm):
    lockstep, values = Lockstep(comm), [np.nan, np.inf, 1]
    assert np.array_equal(take_step(lockstep, values), values, equal_nan=True)
    if comm.size > 1:
        with pytest.raises(InputError, match="other values"):
            take_step(lockstep, [np.nan, np.inf, comm.rank])


@pytest.mark.parametrize("place", ["method", "step"])
def test_ranks_that_catch_anothers_error_still_leave_with_it(comm, place):
    lockstep, of_another_operator = Lockstep(comm), Lockstep(comm)

    def method():
        if place == "step":
            lockstep.step("step", lambda _: 1 / (comm.size - 1 - comm.rank), lambda: (1,))
        1 / (comm.size - 1 - comm.rank)
        for each in (of_another_operator, lockstep):
            with suppress(ZeroDivisionError):
                take_step(each)

    with pytest.raises(ZeroDivisionError) as caught:
        lockstep.run_on_all(method, lambda _: np.ones(1))
    assert comm.size == 1 or is_shared(caught.value)
    assert take_step(Lockstep(comm)) == 1


def test_an_exit_on_one_rank_reaches_all(comm):
    with pytest.raises(SystemExit, match="enough"):
        Lockstep(comm).run_on_all(lambda: comm.rank or sys.exit("enough"), np.atleast_1d)


def test_a_rank_that_has_returned_waits_for_a_slow_one_without_a_limit(comm, monkeypatch):
    monkeypatch.setattr("helmfx.runtime.lockstep._GRACE", 0)

    def refuse(_):
        raise InputError("unfit result")

    with pytest.raises(InputError, match="unfit result"):
        Lockstep(comm).run_on_all(lambda: time.sleep(0.1 * (comm.rank == 0)), refuse)


def test_a_communicator_has_one_twin_which_is_freed_with_it(comm):
    team = comm.Dup()
    twin = private_part(team)
    assert private_part(team) is twin and twin not in (team, private_part(comm))
    team.Free()
    assert not twin


class Counter:
    """A member whose steps involve all ranks."""

    def __init__(self, comm, lockstep, alive):
        self.comm, self.lockstep, self.alive = comm, lockstep, alive
        lockstep.admit(self)
        alive.add(self)

    def take(self, task, value=0):
        return self.lockstep.step("step", task, lambda: (value,))

    def total(self, value):
        if value < 0:
            raise InputError("negative")
        return self.comm.allreduce(value)

    def inverse(self, value):
        return on_root(self.comm, lambda: 1 / value)

    def another(self, _):
        return Counter(self.comm, self.lockstep, self.alive)

    def census(self, _):
        return self.comm.allgather(len(self.alive))


def test_the_ranks_survive_an_error_that_rank_0_handles_and_share_one_that_it_raises(comm):
    counter = Counter(comm, lockstep := Lockstep(comm), weakref.WeakSet())

    def method():
        with pytest.raises(InputError):
            counter.take(counter.total, -1)
        with pytest.raises(ZeroDivisionError):  # as from a function that the user gave
            counter.take(counter.inverse, 0)
        raise NumericalError(f"sum {counter.take(counter.total, 2)}")

    with pytest.raises(NumericalError, match=f"sum {2 * comm.size}"):
        lockstep.run_on_root(method)


def test_the_other_ranks_keep_a_member_just_as_long_as_rank_0_does(comm):
    counter = Counter(comm, lockstep := Lockstep(comm), weakref.WeakSet())

    def method():
        first, second = counter.take(counter.another), counter.take(counter.another)
        with_both = first.take(first.census)
        del first
        return with_both, second.take(second.census)

    assert comm.bcast(lockstep.run_on_root(method)) == ([3] * comm.size, [2] * comm.size)


@pytest.mark.parametrize("groups", [1, 2, 3])
def test_each_task_goes_to_one_whole_group_and_its_error_to_all(comm, groups):
    tasks = [1, 2, 3, 4, 5]
    ensemble = Ensemble(comm, min(groups, comm.size), tasks)
    own = ensemble.map(lambda task: (task, ensemble.group.allreduce(1)), tasks[::-1])
    shares = comm.bcast(ensemble.joined(own, tasks))
    assert [set(each) for each in shares] == [{(n + 1, len(each))} for n, each in enumerate(shares)]
    assert comm.allreduce(ensemble.group.rank == 0) == min(groups, comm.size)

    def failing(task):
        if task == 2:
            raise InputError("the second")

    with pytest.raises(InputError, match="the second"):
        ensemble.map(failing, tasks)
