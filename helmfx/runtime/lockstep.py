"""Keep the ranks together while a method uses the operator.

Each use is a step that all ranks take with rank 0's arguments. A user's method runs on every rank,
so the others check that they were about to take the same step. A built-in method runs on rank 0
alone, where rounding cannot send the ranks down different branches, and the others follow it.
"""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from helmfx.model import Finding, InputError, recorded_findings
from helmfx.runtime.abort import abort, settle_failure
from helmfx.runtime.mpi import MPI, Comm, private_part
from helmfx.runtime.ranks import (
    RootOnly,
    everywhere,
    is_shared,
    next_order,
    share_outcome,
    wait_asleep,
)
from helmfx.runtime.threads import cores_of_waiting_ranks, one_thread

# Ranks that compute alike may still round differently, for instance on other processors.
_ROUNDING = 1e-8
# Seconds for the other ranks to join one whose method raised. It is a choice: a shorter time ends
# jobs whose ranks are only slow, and a longer one keeps a stuck job waiting.
_GRACE = 30.0
_LEAVING = "end the method"


@dataclass
class _Arrival:
    """What one rank brings to a meeting: the step that it is about to take, and how it got on."""

    name: str
    arguments: tuple[Any, ...] = ()
    findings: list[Finding] = field(default_factory=list)
    failure: BaseException | None = None

    @contextmanager
    def recording(self) -> Iterator[None]:
        with recorded_findings() as findings:
            try:
                yield
            except (Exception, SystemExit) as error:
                self.failure = error
        self.findings += findings


class Lockstep:
    """The steps of one operator and of its linearisations. All its methods are collective."""

    def __init__(self, comm: Comm) -> None:
        # A meeting must never be matched with a collective call of the user's own.
        self._comm = private_part(comm) if comm.size > 1 else comm
        self._members: WeakValueDictionary[int, Any] = WeakValueDictionary()
        self._numbers, self._is_led = count(), False
        self._broken: Exception | None = None

    def admit(self, member: object) -> None:
        """Let an object that all ranks have just created take steps."""
        self._members[next(self._numbers)] = member

    def step[T](self, name: str, task: Callable[..., T], checked: Callable[[], tuple]) -> T:
        """Have all ranks call `task`, a method of a member, with the `checked()` arguments.

        The `name` describes the step in errors. The ranks must agree on that, and on the numbers
        in the arguments.
        """
        if self._comm.size == 1:
            return task(*checked())
        if self._broken is not None:
            raise self._broken
        if self._is_led:
            arguments, members = checked(), dict(self._members)
            number = next(n for n, each in members.items() if each is task.__self__)  # type: ignore[attr-defined]
            next_order(self._comm, (list(members), number, task.__name__, arguments))
        else:
            own = _Arrival(name)
            with own.recording():
                own.arguments = checked()
            arguments = self._agreed(own, self._meet(own))
        try:
            with one_thread():
                return task(*arguments)
        except Exception as error:
            if not is_shared(error):  # the other ranks may be anywhere
                self._broken = error
            raise

    def answer[T](self, value: RootOnly[T]) -> T:
        """Rank 0's outcome of a step, on every rank that runs the method."""
        return value if self._is_led else everywhere(self._comm, value)  # type: ignore[return-value]

    def run_on_root[T](self, method: Callable[[], T]) -> RootOnly[T]:
        """Run a method on rank 0, which has the cores of the others while they wait for a step."""
        result, own, self._is_led = None, _Arrival(_LEAVING), True
        with cores_of_waiting_ranks(self._comm):
            if self._comm.rank == 0:
                with own.recording():
                    result = method()
                if self._broken is not None:
                    raise self._broken
                next_order(self._comm, None)
            else:
                self._follow()
        self._is_led = False
        share_outcome(self._comm, own.findings, own.failure)
        return result

    def _follow(self) -> None:
        """Take rank 0's steps. A member that a step returns is kept as long as rank 0 keeps it."""
        kept: list[Any] = []
        while (order := next_order(self._comm, None)) is not None:
            in_use, number, task, arguments = order
            kept = [self._members.get(each) for each in in_use]
            try:
                kept.append(getattr(self._members[number], task)(*arguments))
            except Exception as error:
                if not is_shared(error):  # else rank 0 meets it too, and decides what follows
                    raise

    def run_on_all[T](self, method: Callable[[], T], checked: Callable[[T], NDArray[Any]]) -> None:
        """Run a method on every rank, and see that all ranks' `checked` results agree.

        If it ends or fails on some ranks, each further step of the others raises an error too, and
        all ranks leave with the same one. If it raises and the others do not come, the job is
        aborted.
        """
        if self._comm.size == 1:
            checked(method())
            return
        own = _Arrival(_LEAVING)
        with own.recording():
            returned = method()
            if self._broken is not None:
                raise self._broken
        raised = own.failure
        if raised is None:
            with own.recording():
                own.arguments = (checked(returned),)
        while set(names := self._meet(own, raised)) != {_LEAVING}:
            with own.recording():
                self._agreed(own, names)
        self._agreed(own, names)

    def _meet(self, own: _Arrival, raised: BaseException | None = None) -> list[str]:
        """The step that each rank is about to take. Only a rank that has `raised` gives up."""
        if raised is None:
            wait_asleep(self._comm)
        elif not wait_asleep(self._comm, _GRACE):
            settle_failure(MPI.COMM_WORLD, lambda: _explain(raised), 1)
            abort(MPI.COMM_WORLD, 1)
        return self._comm.allgather(own.name)

    def _agreed(self, own: _Arrival, names: Sequence[str]) -> tuple[Any, ...]:
        """Rank 0's arguments. All ranks raise an error if any has failed, or differs from it."""
        first = self._comm.bcast(own.arguments)
        are_same = self._comm.allgather(all(map(_is_close, own.arguments, first)))
        share_outcome(self._comm, own.findings, own.failure)
        _check_alike(names, are_same)
        return first


def _is_close(own: Any, of_first: Any) -> bool:
    """Whether an argument has the numbers that rank 0 gave. Other objects are not compared."""
    values, first = np.asarray(own), np.asarray(of_first)
    if object in (values.dtype, first.dtype):
        return values.dtype == first.dtype
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return values.shape == first.shape and np.allclose(
        values, first, rtol=0, atol=_ROUNDING * size, equal_nan=True
    )


def _check_alike(names: Sequence[str], are_same: Sequence[bool]) -> None:
    for rank, (name, is_same) in enumerate(zip(names, are_same, strict=True)):
        if name != names[0] or not is_same:
            other = name if name != names[0] else "do so with other values"
            raise InputError(
                f"rank 0 was about to {names[0]}, and rank {rank} to {other}; every rank must use "
                "the operator in the same way, so seed any random numbers and do not branch on "
                "the rank"
            )


def _explain(error: BaseException) -> None:
    sys.stderr.write(
        f"{''.join(traceback.format_exception(error))}error: inversion.method raised this on rank "
        f"{MPI.COMM_WORLD.rank}, and other ranks did not follow within {_GRACE:g} s, so the job is "
        "ended; they may be waiting in a collective call of the method's own\n"
    )
