"""The matrix A = K(a) − k²M(b) with the exterior's terms, and the unknowns that obstacles pin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from helmfx.forward.fem.dense import applied
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.space import Space
from helmfx.model import Mask, Numbers
from helmfx.runtime import PETSc


@dataclass(frozen=True, eq=False)
class System:
    """A is the `matrix`, less i times any `loss`. All methods are collective.

    `pinned` marks this rank's unknowns in obstacles, and is None on all ranks if there are none.
    """

    space: Space
    matrix: Any
    loss: Any = None
    pinned: Mask | None = None

    def plus(self, factor: float, parts: list[Any]) -> Self:
        """The system with a multiple of a real and any imaginary part. It replaces this one."""
        self.matrix.axpy(factor, parts[0], self.matrix.Structure.SAME)
        if len(parts) == 1:
            return self
        loss = self.matrix.duplicate() if self.loss is None else self.loss
        loss.axpy(-factor, parts[1], loss.Structure.SAME)
        return replace(self, loss=loss)

    def times(self, fields: Numbers) -> Numbers:
        """A times some fields. Call it before `factors`."""
        product = applied(self.space.comm, self.matrix.matMult, fields)
        if self.loss is None:
            return product
        return product - 1j * applied(self.space.comm, self.loss.matMult, fields)

    def factors(self, name: str) -> Factors:
        """The factors for loads that are `free`. They change the matrices."""
        loss = None if self.loss is None else self.without_pinned(self.loss)
        return Factors(self.without_pinned(self.matrix, 1.0), name, self.space.mesh.dimension, loss)

    def free(self, loads: Numbers) -> Numbers:
        """The loads with zeros for the pinned unknowns."""
        return loads if self.pinned is None else loads * ~self.pinned[:, None]

    def without_pinned(self, matrix: Any, diagonal: float = 0.0) -> Any:
        """The same matrix, in whose pinned rows and columns only this `diagonal` is left."""
        if self.pinned is not None:
            rows = matrix.getOwnershipRange()[0] + np.flatnonzero(self.pinned)
            matrix.zeroRowsColumns(rows.astype(PETSc.IntType), diagonal)
        return matrix


class Matrices(NamedTuple):
    """K(a) and M(b), each as its real and any imaginary part, and the `System.pinned` unknowns."""

    space: Space
    stiffness: list[Any]
    mass: list[Any]
    pinned: Mask | None

    @classmethod
    def of(cls, space: Space, a: Any, b: Any, pinned: Mask | None = None) -> Self:
        """a and b are numbers, or values at the space's quadrature points. Collective."""
        stiffness = list(map(space.weighted_stiffness, real_parts(a)))
        return cls(space, stiffness, list(map(space.mass, real_parts(b))), pinned)

    def system(self, wavenumber: float, terms: Sequence[tuple[float, list[Any]]] = ()) -> System:
        """A new system, with the exterior's `terms`. Collective."""
        empty = System(self.space, self.space.stiffness.duplicate(), pinned=self.pinned)
        system = empty.plus(1.0, self.stiffness).plus(-(wavenumber**2), self.mass)
        for factor, parts in terms:
            system = system.plus(factor, parts)
        return system


def real_parts(values: Any) -> list[Any]:
    """The real part, followed by the imaginary one if the values are of a complex type."""
    return [values.real, values.imag][: 1 + np.iscomplexobj(values)]
