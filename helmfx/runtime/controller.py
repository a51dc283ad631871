"""Let rank 0 run a serial algorithm that calls a collective function as often as it likes."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from helmfx.model import HelmfxError
from helmfx.runtime.mpi import Comm
from helmfx.runtime.ranks import together


def run_as_controller[T, R](
    comm: Comm, collective: Callable[..., R], algorithm: Callable[[Callable[..., R]], T]
) -> T:
    """`algorithm(call)` on rank 0, where `call` runs `collective` on all ranks. Collective.

    Only one rank decides, so rounding can never send the ranks down different branches. As with
    `on_root`, all ranks raise its error, and the others get None.
    """

    def call(*arguments: Any) -> R:
        return collective(*comm.bcast(arguments))

    result: Any = None
    with together(comm):
        if comm.rank == 0:
            try:
                result = algorithm(call if comm.size > 1 else collective)
            finally:
                comm.bcast(None)
        else:
            while (arguments := comm.bcast(None)) is not None:
                with suppress(HelmfxError):  # rank 0 meets it too, and decides what follows
                    collective(*arguments)
    return result
