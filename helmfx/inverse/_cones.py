"""The three kinds of cone, each holding a primal point s, a dual point z and their scaling.

The Nesterov–Todd scaling W takes both to one point, λ = W⁻ᵀs = Wz. Steps are given in that scaled
space, where the linearised condition s∘z = weight·μ·e reads: primal step + dual step = target.
"""

from typing import NamedTuple, Protocol

import numpy as np

from helmfx.model._arrays import Floats


class Step(NamedTuple):
    """A change of s and one of z, both scaled."""

    primal: Floats
    dual: Floats


class Cone(Protocol):
    """What the main loop needs of a cone."""

    point: Floats
    """λ."""
    degree: float
    """⟨s, z⟩/μ on the central path."""

    def target(self, mu: float, predicted: Step | None) -> Floats:
        """The sum of the two steps that leads to the central point at μ."""

    def shrinkage(self, change: Floats) -> float:
        """The least c for which λ + change/c lies in the cone; at most 0 if every c > 0 does."""

    def advance(self, step: Step) -> None:
        """Move s and z, and scale anew."""


class Orthant:
    """Vectors with positive entries. W is the diagonal matrix `scaling`."""

    def __init__(self, primal: Floats, dual: Floats, weight: float) -> None:
        self.weight, self.degree = weight, weight * primal.size
        self._place(primal, dual)

    def _place(self, primal: Floats, dual: Floats) -> None:
        self.primal, self.dual = primal, dual
        self.scaling = np.sqrt(primal / dual)
        self.point = self.scaling * dual

    def target(self, mu: float, predicted: Step | None) -> Floats:
        second_order = predicted.primal * predicted.dual if predicted else 0.0
        return (self.weight * mu - second_order) / self.point - self.point

    def shrinkage(self, change: Floats) -> float:
        return -float((change / self.point).min())

    def advance(self, step: Step) -> None:
        self._place(self.primal + self.scaling * step.primal, self.dual + step.dual / self.scaling)


class Lorentz:
    """Vectors (t, r) with t > ‖r‖. W is `stretch` times the boost that takes e to `axis`."""

    def __init__(self, primal: Floats, dual: Floats, weight: float) -> None:
        self.degree = weight
        self._place(primal, dual)

    def _place(self, primal: Floats, dual: Floats) -> None:
        self.primal, self.dual = primal, dual
        primal_length, dual_length = _length(primal), _length(dual)
        s, z = primal / primal_length, dual / dual_length
        self.axis = (s + _reflect(z)) / np.sqrt(2 * (1 + s @ z))
        self.stretch = np.sqrt(primal_length / dual_length)
        self.point = self.scale(dual)
        self._point_length = np.sqrt(primal_length * dual_length)

    def scale(self, vector: Floats) -> Floats:
        """W times a vector."""
        return self.stretch * _boost(self.axis, vector)

    def target(self, mu: float, predicted: Step | None) -> Floats:
        product = np.zeros_like(self.point)
        if predicted:
            s, z = predicted
            product = -(s[0] * z + z[0] * s)
            product[0] = -s @ z
        product[0] += self.degree * mu
        head = _reflect(self.point) @ product / self._point_length**2
        quotient = (product - head * self.point) / self.point[0]
        quotient[0] = head
        return quotient - self.point

    def shrinkage(self, change: Floats) -> float:
        relative = _boost(_reflect(self.point) / self._point_length, change) / self._point_length
        return float(np.linalg.norm(relative[1:]) - relative[0])

    def advance(self, step: Step) -> None:
        dual = self.dual + _boost(_reflect(self.axis), step.dual) / self.stretch
        dual[0] = self.dual[0]  # it is the weight of the norm, which rounding must not move
        self._place(self.primal + self.scale(step.primal), dual)


def _reflect(vector: Floats) -> Floats:
    reflected = -vector
    reflected[0] = vector[0]
    return reflected


def _length(vector: Floats) -> float:
    """√(t² − ‖r‖²)."""
    radius = np.linalg.norm(vector[1:])
    if not vector[0] > radius:
        raise np.linalg.LinAlgError("rounding has put the point on the cone's boundary")
    return float(np.sqrt((vector[0] - radius) * (vector[0] + radius)))


def _boost(axis: Floats, vector: Floats) -> Floats:
    head = axis @ vector
    boosted = vector + (vector[0] + head) / (1 + axis[0]) * axis
    boosted[0] = head
    return boosted


class Semidefinite:
    """Positive definite matrices, s = GΛGᵀ and z = G⁻ᵀΛG⁻¹ with Λ diagonal.

    Only the factors are kept and updated, so s and z stay definite however small their least
    eigenvalues become. They start with the common eigenvectors `basis`.
    """

    def __init__(self, basis: Floats, primal: Floats, dual: Floats, weight: float) -> None:
        self.weight, self.degree = weight, weight * len(basis)
        self.primal_factor = basis * (primal / dual) ** 0.25
        self.dual_factor = basis * (dual / primal) ** 0.25
        self._place(np.sqrt(primal * dual))

    def _place(self, diagonal: Floats) -> None:
        self._diagonal, self.point = diagonal, np.diag(diagonal)
        self._sums = np.add.outer(diagonal, diagonal)
        self._roots = np.sqrt(np.outer(diagonal, diagonal))

    @property
    def primal(self) -> Floats:
        return (self.primal_factor * self._diagonal) @ self.primal_factor.T

    @property
    def dual(self) -> Floats:
        return (self.dual_factor * self._diagonal) @ self.dual_factor.T

    def target(self, mu: float, predicted: Step | None) -> Floats:
        target = np.diag(self.weight * mu / self._diagonal - self._diagonal)
        if predicted:
            product = predicted.primal @ predicted.dual
            target -= (product + product.T) / self._sums
        return target

    def shrinkage(self, change: Floats) -> float:
        return -float(np.linalg.eigvalsh(change / self._roots)[0])

    def advance(self, step: Step) -> None:
        primal_root = np.linalg.cholesky(self.point + step.primal)
        dual_root = np.linalg.cholesky(self.point + step.dual)
        left, diagonal, right = np.linalg.svd(dual_root.T @ primal_root)
        self.primal_factor = self.primal_factor @ (primal_root @ right.T / np.sqrt(diagonal))
        self.dual_factor = self.dual_factor @ (dual_root @ left / np.sqrt(diagonal))
        self._place(diagonal)
