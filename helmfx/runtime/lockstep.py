"""Keep the ranks together while each runs a user's code, and say so if they part ways."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helmfx.model import HelmfxError, InputError, recorded_warnings
from helmfx.runtime.mpi import Comm
from helmfx.runtime.ranks import share_outcome

# Ranks that compute alike may still round differently, for instance on other processors.
_ROUNDING = 1e-8
_LEAVING = "end the method"


class Lockstep:
    """Compares what the ranks are about to do, before a collective step could hang on it."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._broken: Exception | None = None

    @contextmanager
    def step(self, name: str, checked: Callable[[], NDArray[Any]]) -> Iterator[NDArray[Any]]:
        """Yield rank 0's `checked()` values, if all ranks take this step with them. Collective."""
        values = self._meet(name, checked)
        try:
            yield values
        except Exception as error:
            if not isinstance(error, HelmfxError):  # only our own errors reach all ranks
                self._broken = error
            raise

    def finish(self, method: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        """Run a method that takes steps, and give rank 0's values. Collective.

        If it ends or fails on some ranks, the next step of the others raises an error too.
        """
        return self._meet(_LEAVING, method)

    def _meet(self, name: str, compute: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        if self._comm.size == 1:
            return compute()
        values, failure = np.empty(0), None
        with recorded_warnings() as messages:
            try:
                values = compute()
            except Exception as error:
                failure = error
        if self._broken is not None:
            raise failure or self._broken
        first = self._comm.bcast(values)
        size = np.abs(first).max(initial=0)
        is_same = values.shape == first.shape and np.allclose(values, first, 0, _ROUNDING * size)
        names, are_same = zip(*self._comm.allgather((name, is_same)), strict=True)
        try:
            share_outcome(self._comm, messages, failure)
            _check_alike(names, are_same)
        except Exception as error:
            self._broken = error if _LEAVING in names else None
            raise
        return first


def _check_alike(names: Sequence[str], are_same: Sequence[bool]) -> None:
    for rank, (name, is_same) in enumerate(zip(names, are_same, strict=True)):
        if name != names[0] or not is_same:
            other = name if name != names[0] else "do so with other values"
            raise InputError(
                f"rank 0 was about to {names[0]}, and rank {rank} to {other}; every rank must use "
                "the operator in the same way, so seed any random numbers and do not branch on "
                "the rank"
            )
