"""Ranks that run a user's code meet before each step, and leave it together."""

import sys
import time
from contextlib import suppress

import numpy as np
import pytest

from helmfx import InputError
from helmfx.runtime import Lockstep, is_shared
from helmfx.runtime.mpi import private_twin

pytestmark = pytest.mark.collective


def take_step(lockstep, values=(1.0,)):
    with lockstep.step("step", lambda: np.array(values)) as agreed:
        return agreed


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
            with lockstep.step("step", lambda: np.ones(1)):
                1 / (comm.size - 1 - comm.rank)
        1 / (comm.size - 1 - comm.rank)
        for each in (of_another_operator, lockstep):
            with suppress(ZeroDivisionError):
                take_step(each)

    with pytest.raises(ZeroDivisionError) as caught:
        lockstep.finish(method, lambda _: np.ones(1))
    assert comm.size == 1 or is_shared(caught.value)
    assert take_step(Lockstep(comm)) == 1


def test_an_exit_on_one_rank_reaches_all(comm):
    with pytest.raises(SystemExit, match="enough"):
        Lockstep(comm).finish(lambda: comm.rank or sys.exit("enough"), np.atleast_1d)


def test_a_rank_that_has_returned_waits_for_a_slow_one_without_a_limit(comm, monkeypatch):
    monkeypatch.setattr("helmfx.runtime.lockstep._GRACE", 0)

    def refuse(_):
        raise InputError("unfit result")

    with pytest.raises(InputError, match="unfit result"):
        Lockstep(comm).finish(lambda: time.sleep(0.1 * (comm.rank == 0)), refuse)


def test_a_communicator_has_one_twin_which_is_freed_with_it(comm):
    team = comm.Dup()
    twin = private_twin(team)
    assert private_twin(team) is twin and twin not in (team, private_twin(comm))
    team.Free()
    assert not twin
