"""The three kinds of cone, each holding a primal point s, a dual point z and their scaling.

The Nesterov–Todd scaling W takes both to one point, λ = W⁻ᵀs = Wz. Steps are given in that scaled
space, where the condition s∘z = weight·μ·e, linearised, reads: primal step + dual step = target.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from helmfx.model import Floats

# A product s∘z counts as central within this factor of its target. The value is empirical. A wider
# band leaves products that cut the next step short; a narrower one spends the corrector on harmless
# ones.
_BAND = 2.0


class Step(NamedTuple):
    """A change of s and one of z, both scaled."""

    primal: Floats
    dual: Floats

    def times(self, primal: float, dual: float) -> "Step":
        return Step(primal * self.primal, dual * self.dual)


class Cone(ABC):
    """A symmetric cone with its Jordan product ∘, whose unit is e."""

    point: Floats
    """λ."""
    identity: Floats
    """e."""
    weight: float | Floats
    """The weight of this cone's barrier; in an orthant, it may differ between entries."""

    @abstractmethod
    def product(self, left: Floats, right: Floats) -> Floats:
        """left∘right."""

    @abstractmethod
    def quotient(self, product: Floats) -> Floats:
        """The q with λ∘q = product."""

    @abstractmethod
    def spectral(self, function: Callable[[Floats], Floats], element: Floats) -> Floats:
        """The element with the function applied to its eigenvalues."""

    @abstractmethod
    def shrinkage(self, change: Floats) -> float:
        """The least c for which λ + change/c lies in the cone; at most 0 if every c > 0 does."""

    @abstractmethod
    def advance(self, step: Step) -> None:
        """Move s and z, and scale anew."""

    def target(self, mu: float, predicted: Step) -> Floats:
        """Mehrotra's target: the central point at μ, less the predicted second-order term."""
        centre = self.weight * mu * self.identity
        return self.quotient(centre - self.product(*predicted)) - self.point

    def recentring(self, mu: float, trial: Step) -> Floats:
        """Gondzio's addition to the target: it pulls in the products that a trial left far out."""
        least, most = self.weight * mu / _BAND, self.weight * mu * _BAND
        products = self.product(self.point + trial.primal, self.point + trial.dual)
        pull = self.spectral(lambda v: np.maximum(v.clip(least, most) - v, -most), products)
        return self.quotient(pull)


class Orthant(Cone):
    """Vectors with positive entries. W is the diagonal matrix `scaling`."""

    def __init__(self, primal: Floats, dual: Floats, weight: float) -> None:
        self.weight, self.identity = weight, np.ones_like(primal)
        self._place(primal, dual)

    def _place(self, primal: Floats, dual: Floats) -> None:
        self.primal, self.dual = primal, dual
        self.scaling = np.sqrt(primal / dual)
        self.point = self.scaling * dual

    def product(self, left: Floats, right: Floats) -> Floats:
        return left * right

    def quotient(self, product: Floats) -> Floats:
        return product / self.point

    def spectral(self, function: Callable[[Floats], Floats], element: Floats) -> Floats:
        return function(element)

    def shrinkage(self, change: Floats) -> float:
        return -float((change / self.point).min())

    def advance(self, step: Step) -> None:
        self._place(self.primal + self.scaling * step.primal, self.dual + step.dual / self.scaling)


class Lorentz(Cone):
    """Vectors (t, r) with t > ‖r‖. W is `stretch` times the boost that takes e to `axis`."""

    def __init__(self, primal: Floats, dual: Floats, weight: float) -> None:
        self.weight, self.identity = weight, np.eye(1, len(primal))[0]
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

    def product(self, left: Floats, right: Floats) -> Floats:
        product = left[0] * right + right[0] * left
        product[0] = left @ right
        return product

    def quotient(self, product: Floats) -> Floats:
        head = _reflect(self.point) @ product / self._point_length**2
        quotient = (product - head * self.point) / self.point[0]
        quotient[0] = head
        return quotient

    def spectral(self, function: Callable[[Floats], Floats], element: Floats) -> Floats:
        radius = np.linalg.norm(element[1:])
        greater, lesser = function(element[0] + np.array([radius, -radius])) / 2
        mapped = element * ((greater - lesser) / (radius or 1.0))
        mapped[0] = greater + lesser
        return mapped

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


class Semidefinite(Cone):
    """Positive definite matrices, s = GΛGᵀ and z = G⁻ᵀΛG⁻¹ with Λ diagonal.

    Only the factors are kept and updated, so s and z stay definite however small their least
    eigenvalues become. They start with the common eigenvectors `basis`.
    """

    def __init__(self, basis: Floats, primal: Floats, dual: Floats, weight: float) -> None:
        self.weight, self.identity = weight, np.eye(len(basis))
        self.primal_factor = basis * (primal / dual) ** 0.25
        self.dual_factor = basis * (dual / primal) ** 0.25
        self._place(np.sqrt(primal * dual))

    def _place(self, diagonal: Floats) -> None:
        self._diagonal, self.point = diagonal, np.diag(diagonal)
        self._means = np.add.outer(diagonal, diagonal) / 2
        self._roots = np.sqrt(np.outer(diagonal, diagonal))

    @property
    def primal(self) -> Floats:
        return (self.primal_factor * self._diagonal) @ self.primal_factor.T

    @property
    def dual(self) -> Floats:
        return (self.dual_factor * self._diagonal) @ self.dual_factor.T

    def product(self, left: Floats, right: Floats) -> Floats:
        product = left @ right
        return (product + product.T) / 2

    def quotient(self, product: Floats) -> Floats:
        return product / self._means

    def spectral(self, function: Callable[[Floats], Floats], element: Floats) -> Floats:
        values, vectors = np.linalg.eigh(element)
        return (vectors * function(values)) @ vectors.T

    def shrinkage(self, change: Floats) -> float:
        return -float(np.linalg.eigvalsh(change / self._roots)[0])

    def advance(self, step: Step) -> None:
        primal_root = np.linalg.cholesky(self.point + step.primal)
        dual_root = np.linalg.cholesky(self.point + step.dual)
        left, diagonal, right = np.linalg.svd(dual_root.T @ primal_root)
        self.primal_factor = self.primal_factor @ (primal_root @ right.T / np.sqrt(diagonal))
        self.dual_factor = self.dual_factor @ (dual_root @ left / np.sqrt(diagonal))
        self._place(diagonal)
