"""The derivative of the data with respect to the pixels, at one wavenumber."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from helmfx.model import Floats, Ints, Mask, Numbers, Sensitivities


class Mixtures(NamedTuple):
    """Which mixture of N fields each of the `receivers` and `sources` excites, one a column."""

    receivers: Numbers
    sources: Numbers

    def of(self, products: Numbers) -> Numbers:
        """The data's change, for the `products` of the N fields."""
        return self.receivers.T @ (products @ self.sources)


@dataclass(frozen=True, eq=False)
class Derivative:
    """The data's change with pixel m is LᵀS_m R, for the `mixtures` L and R.

    In a closed domain, both are the identity.
    """

    S: Sensitivities
    mixtures: Mixtures

    def __call__(self, change: Numbers) -> Numbers:
        """The data's change for a `change` of the pixels."""
        return self.mixtures.of(self.S.combine(change))

    def of_pixels(self, pixels: Ints) -> Self:
        return replace(self, S=Sensitivities(self.S.factors[pixels]))

    def singular_values(self) -> Floats:
        """About those of each LᵀS_m R, largest first, and exactly those if L and R are alike."""
        sides = []
        for mixture in self.mixtures:
            values, vectors = np.linalg.eigh((mixture @ mixture.conj().T).real)
            root = (vectors * np.sqrt(values.clip(0))).T
            sides.append(Sensitivities(root @ self.S.factors).eigenvalues().clip(0))
            if np.array_equal(*self.mixtures):
                return sides[0]
        return np.sqrt(sides[0] * sides[1])


class Linearisation(Protocol):
    """The derivative at several wavenumbers, from each field's mean over each pixel.

    It is shared among the ranks. The data's change is Lᵀ P R, for the `mixtures` L and R and the
    `products` P of each wavenumber.
    """

    @property
    def mixtures(self) -> list[Mixtures]: ...

    def products(self, change: Numbers) -> list[Numbers]:
        """P, for a change of the pixels."""

    def spread(self, matrices: Sequence[Numbers]) -> Numbers:
        """The gradient of Re Σ P_ij X_ij for these matrices X; complex if the contrast is."""

    def of_pixels(self, pixels: Ints) -> list[Numbers]:
        """P for a unit change of each of these, which are in rising order."""

    def compress(self, error: float) -> None:
        """Make the products quicker, for this relative error of the fields. Call it only once."""


@dataclass(frozen=True, eq=False)
class Probed:
    """The `data` of a medium at one wavenumber, and k times its N `fields`, one point a row.

    A small volume at a point changes the data by its contrast times the product of the receiver's
    and the source's `mixtures` of the fields there.
    """

    data: Numbers
    fields: Numbers
    mixtures: Mixtures

    def integral(self, points: slice, weights: Floats) -> Numbers:
        """The data's change for a unit contrast on these quadrature points."""
        return self.mixtures.of(self.fields[points].T * weights @ self.fields[points])

    def products(self, points: slice, measured: Mask) -> Numbers:
        """The change of the `measured` entries for each of the points."""
        receivers, sources = (self.fields[points] @ each for each in self.mixtures)
        rows, columns = np.nonzero(measured)
        return np.ascontiguousarray(receivers[:, rows] * sources[:, columns])
