"""The Jacobian at one wavenumber, from the fields on some cells.

Let u_r and u_s be the fields that receiver r and source s excite in the medium. If the contrast of
a cell rises by h, their entry of the data rises by h·k² ∫ u_r u_s dx over that cell.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from helmfx.model import Floats, Ints, Mask, Numbers, Sensitivities, scaled_losses

_CHUNK = 4096  # cells at a time, which bounds the temporary arrays


class Mixtures(NamedTuple):
    """Which mixture of a solver's N fields each of the `receivers` and `sources` excites.

    Each has one column. Where the solver computes their own fields, both are the identity.
    """

    receivers: Numbers
    sources: Numbers

    def of(self, products: Numbers) -> Numbers:
        """The matrix between the receivers and the sources, for one between the N fields."""
        return self.receivers.T @ (products @ self.sources)

    def transposed(self, matrix: Numbers) -> Numbers:
        """The transpose of the map `of`."""
        return self.receivers @ matrix @ self.sources.T


@dataclass(frozen=True, eq=False)
class JacobianBlock:
    """The sensitivities `S` of consecutive cells to the N fields, and the fields' `mixtures`.

    The imaginary part of a cell's value acts on the waves with the `loss_factor`.
    """

    S: Sensitivities
    mixtures: Mixtures
    loss_factor: float = 1.0

    @classmethod
    def of(cls, wavenumber: float, fields: Numbers, weights: Floats, mixtures: Mixtures) -> Self:
        """The block of N `fields` at quadrature points, whose `weights` have a row for a cell."""
        by_cell = fields.reshape(*weights.shape, fields.shape[1])
        return cls(Sensitivities((wavenumber * np.sqrt(weights)[..., None] * by_cell).mT), mixtures)

    def __len__(self) -> int:
        return len(self.S)

    def __getitem__(self, cells: Ints | slice) -> Self:
        return replace(self, S=Sensitivities(self.S.factors[cells]))

    @property
    def fields(self) -> Numbers:
        """k√w times the N fields, with a row for each quadrature point of the weight w."""
        return self.S.factors.mT.reshape(-1, self.S.factors.shape[1])

    def columns_of(self, mixing: Floats) -> Self:
        """The block with its factors times the `mixing`: one matrix, or one for each cell."""
        return replace(self, S=Sensitivities(self.S.factors @ mixing))

    def with_losses(self, factor: float) -> Self:
        return replace(self, loss_factor=factor)

    def acting(self, values: Any) -> Any:
        """The contrast at this wavenumber, for values of the unknowns."""
        return scaled_losses(values, self.loss_factor)

    def signal(self, change: Numbers) -> Numbers:
        """The change of the data for a `change` of the cells' values."""
        return self.mixtures.of(self.S.combine(self.acting(change)))

    def signals(self, changes: Floats) -> Numbers:
        """The change of the data for each row of real `changes`, on a few cells."""
        fields, (receivers, sources) = self.fields, self.mixtures
        # Many receivers mix only the sums over the cells, which is much quicker than `columns`.
        is_mixed = receivers.shape[1] < fields.shape[1]
        left, right = fields @ receivers if is_mixed else fields, fields @ sources
        pairs = np.multiply(left[:, :, None], right[:, None], order="C")
        at_points = changes.repeat(self.S.factors.shape[2], axis=1)
        # Real changes act on the real and the imaginary parts alike, which halves the work.
        sums = (at_points @ pairs.reshape(len(pairs), -1).view(float)).view(pairs.dtype)
        sums = sums.reshape(len(changes), *pairs.shape[1:])
        return sums if is_mixed else receivers.T @ sums

    def gradient(self, signal: Numbers, *, is_real: bool) -> Numbers:
        """The conjugate transpose of `signal`; or its real part, for cells with real values."""
        matrix, per_cell = self.mixtures.transposed(signal.conj()), self.S.factors.shape[2]
        matrix = matrix.real if is_real and not np.iscomplexobj(self.S.factors) else matrix
        chunks = (each.fields for each in self._chunks())
        at_points = np.concatenate([np.einsum("pn,pn->p", u @ matrix, u) for u in chunks])
        values = at_points.reshape(-1, per_cell).sum(axis=1)
        return values.real if is_real else self.acting(values.conj())

    def columns(self, measured: Mask) -> Numbers:
        """The change of the `measured` entries for a unit contrast in each cell, one cell a row."""
        receivers, sources = (self.fields @ each for each in self.mixtures)
        rows, columns = np.nonzero(measured)
        products = np.multiply(receivers[:, rows], sources[:, columns], order="C")
        by_cell = products.reshape(len(self), -1, len(rows))
        return by_cell[:, 0] if by_cell.shape[1] == 1 else by_cell.sum(axis=1)

    def singular_values(self) -> Floats:
        """Estimates of the singular values of the data's change with each cell, largest first.

        They are exact if the receivers and the sources have the same mixtures.
        """
        sides = []
        for mixture in self.mixtures:
            values, vectors = np.linalg.eigh((mixture @ mixture.conj().T).real)
            root = (vectors * np.sqrt(values.clip(0))).T
            parts = [Sensitivities(root @ each.S.factors).eigenvalues() for each in self._chunks()]
            sides.append(np.concatenate(parts).clip(0))
            if np.array_equal(*self.mixtures):
                return sides[0]
        return np.sqrt(sides[0] * sides[1])

    def _chunks(self) -> Iterator[Self]:
        return (self[start : start + _CHUNK] for start in range(0, len(self) or 1, _CHUNK))
