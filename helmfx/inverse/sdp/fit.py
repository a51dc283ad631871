"""The program as plain arrays, with its value and its dual bound."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from helmfx.inverse.sdp.packing import pack, unpack
from helmfx.inverse.sdp.rows import Rows
from helmfx.model import Floats

_EPSILON = float(np.finfo(float).eps)
# The relative accuracy of the best data: forward solves lose about three digits to rounding.
_DATA_ROUNDING = 1e-13


class Multipliers(NamedTuple):
    """The packed dual matrices: 0 ⪯ Y ⪯ I for the eigenvalues, ‖Z‖_F ≤ w for the norm."""

    eigenvalues: Floats
    norm: Floats


class Certificate(NamedTuple):
    """A point x, its value, and a lower bound on the optimum.

    `floor` is the gap that rounding accounts for. `is_exact` says that R is 0 but for rounding;
    such a point is optimal, and has no gap.
    """

    fill: Floats
    value: float
    bound: float
    floor: float = 0.0
    is_exact: bool = False

    @property
    def gap(self) -> float:
        return 0.0 if self.is_exact else max(self.value - self.bound, 0.0)

    @property
    def relative_gap(self) -> float:
        return self.gap / self.value if self.value else 0.0

    def meets(self, tolerance: float) -> bool:
        """Whether the gap is within the tolerance, or else no larger than rounding makes it."""
        return self.gap <= max(tolerance * self.value, self.floor)

    def join(self, other: "Certificate") -> "Certificate":
        """The better point of the two, with the better bound."""
        better = other if other.value <= self.value else self
        return better._replace(bound=max(self.bound, other.bound))


@dataclass(frozen=True, eq=False)
class Fit:
    """Minimise Σ λ⁺(R − sI) + w‖R‖_F over 0 ≤ x ≤ 1, where R is b − Aᵀx, unpacked.

    `rows` is A, with one row a pixel; `data` is b; `weight` is w. `shift` is s, or None to leave
    the eigenvalues out.
    """

    rows: Rows
    data: Floats
    shift: float | None
    weight: float

    def residual(self, fill: Floats) -> Floats:
        return self.data - fill @ self.rows if fill.any() else self.data

    def gains(self, multipliers: Multipliers) -> Floats:
        """A(Y + Z)."""
        return self.rows @ (multipliers.eigenvalues + multipliers.norm)

    def shifted(self, residual: Floats) -> Floats:
        """R − sI."""
        matrix = unpack(residual)
        return matrix - (self.shift or 0.0) * np.eye(len(matrix))

    def excess(self, residual: Floats) -> float:
        """Σ λ⁺(R − sI)."""
        if self.shift is None:
            return 0.0
        return float(np.linalg.eigvalsh(self.shifted(residual)).clip(min=0).sum())

    def value(self, residual: Floats) -> float:
        return self.excess(residual) + self.weight * _norm(residual)

    def subgradient(self, residual: Floats) -> Multipliers:
        """The multipliers that attain the value at R."""
        projector = np.zeros_like(residual)
        if self.shift is not None:
            values, vectors = np.linalg.eigh(self.shifted(residual))
            projector = pack((vectors * (values > 0)) @ vectors.T)
        return Multipliers(projector, self.weight * residual / (_norm(residual) or 1.0))

    def certify(
        self, fill: Floats, residual: Floats, multipliers: Multipliers, gains: Floats
    ) -> Certificate:
        """Weak duality: the optimum is at least ⟨Y, R(0) − sI⟩ + ⟨Z, R(0)⟩ − Σ max(g_m, 0).

        `gains` is g = A(Y + Z). The floor is how far the optimum moves when the data is rounded,
        plus the error of the positive eigenvalues at x, if it has any.
        """
        total = multipliers.eigenvalues + multipliers.norm
        bound = float(total @ self.data - gains.clip(min=0).sum())
        if self.shift:
            bound -= self.shift * float(np.trace(unpack(multipliers.eigenvalues)))
        excess, misfit = self.excess(residual), _norm(residual)
        size = _norm(self.data) + _norm(self.data - residual)
        floor = _DATA_ROUNDING * size * (self.weight + _norm(multipliers.eigenvalues))
        if excess:
            floor += _EPSILON * size * np.sqrt(len(residual))
        is_exact = misfit <= _DATA_ROUNDING * size and not excess
        return Certificate(fill, excess + self.weight * misfit, max(bound, 0.0), floor, is_exact)

    def certify_point(self, fill: Floats, multipliers: Multipliers | None = None) -> Certificate:
        """`certify` from x alone, or from x and multipliers that are feasible."""
        residual = self.residual(fill)
        multipliers = multipliers or self.subgradient(residual)
        return self.certify(fill, residual, multipliers, self.gains(multipliers))


def _norm(vector: Floats) -> float:
    return float(np.linalg.norm(vector))
