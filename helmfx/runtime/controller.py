"""Let rank 0, the controller, run a serial algorithm while the others work on its orders."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from helmfx.model import HelmfxError, recorded_warnings
from helmfx.runtime.mpi import Comm
from helmfx.runtime.ranks import RootOnly, next_order, share_outcome
from helmfx.runtime.threads import cores_of_waiting_ranks, one_thread


def run_as_controller[T, R](
    comm: Comm, collective: Callable[..., R], algorithm: Callable[[Callable[..., R]], T]
) -> RootOnly[T]:
    """`algorithm(call)` on rank 0, where `call` runs `collective` on all ranks. Collective.

    Only one rank decides, so rounding can never send the ranks down different branches. Between
    calls the workers sleep, and rank 0 has their cores. All ranks raise the algorithm's error.
    """
    is_in_step = True

    def call(*arguments: Any) -> R:
        nonlocal is_in_step
        with one_thread():
            try:
                next_order(comm, arguments)
                return collective(*arguments)
            except Exception as error:
                # Our own errors reach all ranks. After any other, the workers may be anywhere.
                is_in_step = isinstance(error, HelmfxError)
                raise

    result, failure = None, None
    with cores_of_waiting_ranks(comm), recorded_warnings() as messages:
        if comm.rank == 0:
            try:
                result = algorithm(call)
            except Exception as error:
                if not is_in_step:
                    raise
                failure = error
            next_order(comm, None)
        else:
            while (arguments := next_order(comm, None)) is not None:
                with suppress(HelmfxError):  # rank 0 meets it too, and decides what follows
                    collective(*arguments)
    share_outcome(comm, messages, failure)
    return result
