"""Keep the ranks together while each runs a user's code, and say so if they part ways."""

import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.model import InputError, recorded_warnings
from helmfx.runtime.abort import abort, settle_failure
from helmfx.runtime.mpi import MPI, Comm, private_twin
from helmfx.runtime.ranks import is_shared, share_outcome, wait_asleep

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
    values: NDArray[Any] = field(default_factory=lambda: np.empty(0))
    messages: list[str] = field(default_factory=list)
    failure: BaseException | None = None

    @contextmanager
    def recording(self) -> Iterator[None]:
        with recorded_warnings() as messages:
            try:
                yield
            except (Exception, SystemExit) as error:
                self.failure = error
        self.messages += messages


class Lockstep:
    """Compares what the ranks are about to do, before a collective step could hang on it.

    Creating it is collective.
    """

    def __init__(self, comm: Comm) -> None:
        # A meeting must never be matched with a collective call of the user's own.
        self._comm = private_twin(comm) if comm.size > 1 else comm
        self._broken: Exception | None = None

    @contextmanager
    def step(self, name: str, checked: Callable[[], NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """Yield rank 0's `checked()` values, if all ranks take this step with them. Collective."""
        if self._comm.size == 1:
            yield checked()
            return
        if self._broken is not None:
            raise self._broken
        own = _Arrival(name)
        with own.recording():
            own.values = checked()
        values = self._agreed(own, self._meet(own))
        try:
            yield values
        except Exception as error:
            if not is_shared(error):  # the other ranks may be anywhere
                self._broken = error
            raise

    def finish[T](self, method: Callable[[], T], checked: Callable[[T], NDArray[Any]]) -> None:
        """Run a method that takes steps, and see that all ranks' `checked` results agree.

        Collective. If it ends or fails on some ranks, each further step of the others raises an
        error too, and all ranks leave with the same one. If it raises and the others do not come,
        the job is aborted.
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
                own.values = checked(returned)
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

    def _agreed(self, own: _Arrival, names: Sequence[str]) -> NDArray[Any]:
        """Rank 0's values. All ranks raise an error if any has failed, or differs from rank 0."""
        first = self._comm.bcast(own.values)
        are_same = self._comm.allgather(_is_close(own.values, first))
        share_outcome(self._comm, own.messages, own.failure)
        _check_alike(names, are_same)
        return first


def _is_close(values: NDArray[Any], first: NDArray[Any]) -> bool:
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
