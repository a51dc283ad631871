"""How the ranks divide the solves of a method among themselves."""

from collections.abc import Callable, Sequence

from helmfx.forward.operator import ForwardOperator
from helmfx.runtime import RootOnly, together

# In 2D, a solve with up to so many pixels takes a tenth of a second or so. Ranks that share it
# spend what they gain on talking to each other.
_FEW_PIXELS = 30_000

type Work[T] = Callable[[ForwardOperator, float], T]
"""Something to compute with an operator at one wavenumber, by all ranks of that operator."""


class Division:
    """Small solves go to one rank for each wavenumber. All ranks share each of the others."""

    def __init__(self, forward: ForwardOperator) -> None:
        self._forward, self._comm, pixels = forward, forward.comm, forward.pixels
        is_small = pixels.dimension == 2 and len(pixels.cells) <= _FEW_PIXELS
        has_several = min(self._comm.size, len(forward.wavenumbers)) > 1
        self._is_dealt = is_small and has_several and forward._problem.case.forward.remesh
        if self._is_dealt:
            self._forward = forward._on_each_rank()

    def own[T](self, wavenumbers: Sequence[float], work: Work[T]) -> dict[float, T]:
        """The outcome at each wavenumber that this rank has a part in. Collective."""
        if not self._is_dealt:
            return {k: work(self._forward, k) for k in wavenumbers}
        with together(self._comm):
            return {k: work(self._forward, k) for k in wavenumbers if self._is_mine(k)}

    def gathered[T](self, wavenumbers: Sequence[float], work: Work[T]) -> RootOnly[list[T]]:
        """What the first rank of each operator gets. Collective."""
        outcomes = self.own(wavenumbers, work)
        for share in (self._comm.gather(outcomes) or ()) if self._is_dealt else ():
            outcomes |= share
        return [outcomes[k] for k in wavenumbers] if self._comm.rank == 0 else None

    def _is_mine(self, wavenumber: float) -> bool:
        """They are dealt to and fro, since the work rises with the wavenumber."""
        turn, place = divmod(sorted(self._forward.wavenumbers).index(wavenumber), self._comm.size)
        return self._comm.rank == (self._comm.size - 1 - place if turn % 2 else place)
