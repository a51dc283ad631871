"""The program as plain arrays, with its value and its dual bound."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from helmfx.inverse._packing import pack, unpack
from helmfx.model._arrays import Floats

_EPSILON = float(np.finfo(float).eps)


class Multipliers(NamedTuple):
    """The packed dual matrices: 0 ⪯ Y ⪯ I for the eigenvalues, ‖Z‖_F ≤ w for the norm."""

    eigenvalues: Floats
    norm: Floats


class Certificate(NamedTuple):
    """A point x, its value, a lower bound on the optimum, and how far rounding blurs the two."""

    fill: Floats
    value: float
    bound: float
    floor: float

    @property
    def relative_gap(self) -> float:
        return max(self.value - self.bound, 0.0) / self.value if self.value else 0.0

    def meets(self, tolerance: float) -> bool:
        """Whether the gap is within the tolerance, or else no larger than rounding makes it."""
        return self.value - self.bound <= max(tolerance * self.value, self.floor)


@dataclass(frozen=True, eq=False)
class Fit:
    """Minimise Σ λ⁺(R − sI) + w‖R‖_F over 0 ≤ x ≤ 1, where R is b − Aᵀx, unpacked.

    `rows` is A, with one row a pixel; `data` is b; `weight` is w. `shift` is s, or None to leave
    the eigenvalues out; b may then be any vector.
    """

    rows: Floats
    data: Floats
    shift: float | None
    weight: float

    def residual(self, fill: Floats) -> Floats:
        return self.data - fill @ self.rows

    def shifted(self, residual: Floats) -> Floats:
        """R − sI."""
        matrix = unpack(residual)
        return matrix - self.shift * np.eye(len(matrix))

    def excess(self, residual: Floats) -> float:
        """Σ λ⁺(R − sI)."""
        if self.shift is None:
            return 0.0
        return float(np.linalg.eigvalsh(self.shifted(residual)).clip(min=0).sum())

    def value(self, residual: Floats) -> float:
        return self.excess(residual) + self.weight * float(np.linalg.norm(residual))

    def subgradient(self, residual: Floats) -> Multipliers:
        """The multipliers that attain the value at R."""
        projector = np.zeros_like(residual)
        if self.shift is not None:
            values, vectors = np.linalg.eigh(self.shifted(residual))
            projector = pack((vectors * (values > 0)) @ vectors.T)
        return Multipliers(projector, self.weight * residual / (np.linalg.norm(residual) or 1.0))

    def certify(
        self, fill: Floats, residual: Floats, multipliers: Multipliers, gains: Floats
    ) -> Certificate:
        """Weak duality: the optimum is at least ⟨Y, R(0) − sI⟩ + ⟨Z, R(0)⟩ − Σ max(g_m, 0).

        `gains` is g = A(Y + Z). The floor is the change of the value when each of the two terms of
        R moves by √n units in the last place, n being the length of b.
        """
        total = multipliers.eigenvalues + multipliers.norm
        bound = total @ self.data - gains.clip(min=0).sum()
        if self.shift:
            bound -= self.shift * np.trace(unpack(multipliers.eigenvalues))
        excess = self.excess(residual)
        value = excess + self.weight * np.linalg.norm(residual)
        slope = self.weight + max(float(excess > 0), float(np.linalg.norm(multipliers.eigenvalues)))
        size = np.linalg.norm(self.data) + np.linalg.norm(self.data - residual)
        floor = _EPSILON * np.sqrt(len(residual)) * size * slope
        return Certificate(fill, float(value), max(float(bound), 0.0), float(floor))

    def certify_point(self, fill: Floats, multipliers: Multipliers | None = None) -> Certificate:
        """`certify` from x alone, or from x and multipliers that are feasible."""
        residual = self.residual(fill)
        multipliers = multipliers or self.subgradient(residual)
        gains = self.rows @ (multipliers.eigenvalues + multipliers.norm)
        return self.certify(fill, residual, multipliers, gains)
