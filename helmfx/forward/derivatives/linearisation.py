"""The Jacobian at several wavenumbers, which stays on the ranks that have computed its fields."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.derivatives.block import JacobianBlock
from helmfx.forward.derivatives.channels import ChannelBlock
from helmfx.forward.derivatives.compression import CompressedBlock
from helmfx.model import Floats, Ints, Numbers, Sensitivities
from helmfx.runtime import MPI, Comm, Ensemble, Lockstep, RootOnly, held


class Linearisation(LinearOperator):
    """The `data` of a medium, and the Jacobian J with respect to its `count` unknowns.

    For each wavenumber that this rank has a part in, `parts` holds its share of the cells and their
    block. With two `channels`, the cells' densities follow their indices among the unknowns.
    Products solve nothing, and J is never formed. Every method is a step of the `lockstep`.
    """

    def __init__(
        self,
        lockstep: Lockstep,
        ensemble: Ensemble,
        wavenumbers: Sequence[float],
        parts: Mapping[float, tuple[Any, Any]],
        data: Numbers,
        count: int,
        channels: int = 1,
    ) -> None:
        self._count, self._channels = count // channels, channels
        self.data, self._lockstep, self._ensemble = data, lockstep, ensemble
        self._wavenumbers, self._rules = wavenumbers, {k: rule for k, (rule, _) in parts.items()}
        self._blocks: dict[float, Any] = {k: block for k, (_, block) in parts.items()}
        super().__init__(data.dtype, (data.size, count))
        lockstep.admit(self)

    def signals(self, change: Numbers) -> Numbers:
        """J times a change of the unknowns, in the shape of the data."""
        return self._lockstep.step("apply the Jacobian", self._signals, lambda: (np.ravel(change),))

    def gradient(self, signals: Numbers, *, is_real: bool = False) -> Numbers:
        """The conjugate transpose of J times `signals`; or its real part, for real unknowns."""
        shaped = np.reshape(signals, self.data.shape)
        return self._lockstep.step("apply the adjoint", self._gradient, lambda: (shaped, is_real))

    def blocks(self, cells: Ints | None = None) -> list[JacobianBlock]:
        """For each wavenumber, the block of all cells, or of some `cells` in rising order."""
        return self._lockstep.step("gather the Jacobian", self._gathered, lambda: (cells,))

    def singular_values(self) -> list[Floats]:
        """For each wavenumber, `JacobianBlock.singular_values` of all cells."""
        return self._lockstep.step("size up the Jacobian", self._singular_values, tuple)

    def compress(self, error: float) -> None:
        """Make the products quicker, for this relative error of the fields.

        It needs the fields' means on the pixels. Afterwards, only the products are available.
        """
        self._lockstep.step("compress the Jacobian", self._compress, lambda: (error,))

    def _matvec(self, change: Numbers) -> Numbers:
        return self.signals(change).ravel()

    def _rmatvec(self, residual: Numbers) -> Numbers:
        return self.gradient(residual)

    def _unknowns(self, values: Numbers, wavenumber: float) -> Numbers:
        """A view of those values that this rank's block acts on, with a row for each channel."""
        by_channel = values.reshape(2, -1) if self._channels == 2 else values
        return by_channel[..., self._cells(wavenumber)]

    def _cells(self, wavenumber: float) -> slice:
        """The unknowns of this rank's block. One that has cells of its own acts on them all."""
        if len(block := self._blocks[wavenumber]) == self._count:
            return slice(0, len(block))
        return slice(first := self._rules[wavenumber].first, first + len(block))

    def _signals(self, change: Numbers) -> Numbers:
        own = {k: block.signal(self._unknowns(change, k)) for k, block in self._blocks.items()}
        shares = self._ensemble.joined(own, self._wavenumbers)
        return self._lockstep.answer(np.array([sum(each) for each in shares]))

    def _gradient(self, signals: Numbers, is_real: bool) -> Numbers:
        kind = float if is_real else np.result_type(self.dtype, signals)
        own, whole = np.zeros((2, self.shape[1]), kind)
        for k, signal in zip(self._wavenumbers, signals, strict=True):
            if k in self._blocks:
                self._unknowns(own, k)[:] += self._blocks[k].gradient(signal, is_real=is_real)
        self._ensemble.comm.Reduce(own, whole)
        return self._lockstep.answer(whole)

    def _gathered(self, cells: Ints | None) -> list[JacobianBlock]:
        def own(k: float) -> JacobianBlock:
            if cells is None:
                return self._blocks[k]
            share = self._cells(k)
            return self._blocks[k][
                cells[(share.start <= cells) & (cells < share.stop)] - share.start
            ]

        shares = (own(k) if k in self._blocks else None for k in self._wavenumbers)
        blocks: list[Any] = [gathered(self._ensemble.comm, each) for each in shares]
        return self._lockstep.answer(blocks)

    def _singular_values(self) -> list[Floats]:
        own = {k: block.singular_values() for k, block in self._blocks.items()}
        shares = self._ensemble.joined(own, self._wavenumbers)
        return self._lockstep.answer(list(map(np.concatenate, shares)))

    def _compress(self, error: float) -> None:
        for k, block in self._blocks.items():
            compressed = partial(CompressedBlock, patches=self._rules[k].patches, error=error)
            is_sum = isinstance(block, ChannelBlock)
            self._blocks[k] = block.with_each(compressed) if is_sum else compressed(block)


def gathered(comm: Comm, own: JacobianBlock | None) -> RootOnly[JacobianBlock]:
    """The block that the ranks' `own` blocks make up. Collective."""
    factors = np.empty(0) if own is None else np.ascontiguousarray(own.S.factors)
    if comm.size == 1:
        return replace(held(own), S=Sensitivities(factors))
    heads = comm.gather((len(factors), None if own is None else own[:0]))
    if heads is None:
        comm.Gatherv(factors.view(float), None)
        return None
    like = next(head for _, head in heads if head is not None)
    counts, shape = np.array([count for count, _ in heads]), like.S.factors.shape[1:]
    whole = np.empty((counts.sum(), *shape), like.S.factors.dtype)
    doubles = counts * np.prod(shape) * whole.itemsize // 8
    comm.Gatherv(factors.view(float), (whole.view(float), doubles, MPI.DOUBLE))
    return replace(like, S=Sensitivities(whole))
