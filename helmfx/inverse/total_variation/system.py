"""The linear system of ADMM: (H/ρ + A)x = b, for a sparse A and an H that is known by products."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import splu

from helmfx.model import Floats

_MOST_DIRECTIONS = 400  # bounds the memory; with more to remember, the iterations converge slower
_ROUNDING = 0.01  # the share of a residual that rounding may have in it; it is not critical
_STIFF = 1 / 3  # a direction is remembered if H has this share of its energy
_GUESSES = 2  # solves in a row without H; with 3, it took more time in all, and a step failed

type Product = Callable[[Floats], Floats]


def inverse_of(matrix: Any) -> Product:
    """Solve with a sparse, positive definite matrix."""
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    return partial(factors.solve, trans="T")  # SuperLU's code for the transpose is twice as quick


class System:
    """Solves for one b after another, by conjugate directions with the preconditioner A.

    H outweighs ρA only in the directions that the data determines. Those are remembered as they
    turn up, so that a later b takes about one product with H, even for another ρ.
    """

    def __init__(self, metric: Any) -> None:
        self._metric, self._inverse = metric, inverse_of(metric)
        self._room = np.empty((2, _MOST_DIRECTIONS, metric.shape[0]))

    def use(self, hessian: Product) -> None:
        self._hessian, self._rho = hessian, 1.0
        self._directions, self._images = self._room[:, :0]

    def start(self, rho: float) -> None:
        """Restart from x = 0, with the remembered directions made conjugate for this ρ."""
        gain, self._rho = self._rho / rho, rho
        self._x, self._image = np.zeros((2, self._metric.shape[0]))
        soft, self._guesses = self._soft_images(), 0
        shares, turn = np.linalg.eigh(self._directions @ soft.T)
        turn = (turn / np.sqrt(shares + gain * (1 - shares).clip(0))).T
        self._directions[:] = turn @ self._directions
        self._images[:] = turn @ (soft + gain * (self._images - soft))

    def solve(self, b: Floats, *, may_guess: bool) -> Floats:
        """The x for this b. After a solve that found no new direction, a few may be guesses."""
        if may_guess and self._guesses:
            self._guesses -= 1
            return self._guess(b)
        self._correct(b)
        self._guesses = _GUESSES * (len(self._images) < _MOST_DIRECTIONS)
        while True:
            residual = b - self._image
            plain = self._inverse(residual)
            direction = self._conjugate(plain)
            # The two are equal until only rounding is left, from which no new direction can come.
            if abs(direction @ residual - plain @ residual) >= _ROUNDING * (plain @ residual):
                return self._correct(b)
            stiff = self._hessian(direction) / self._rho
            image = stiff + self._metric @ direction
            if (energy := direction @ image) <= 0:
                return self._x
            length = direction @ residual / energy
            self._x, self._image = self._x + length * direction, self._image + length * image
            # Where A alone rules, one step is nearly exact.
            if direction @ stiff < _STIFF * energy or len(self._images) == _MOST_DIRECTIONS:
                return self._x
            self._remember(direction, image)
            self._guesses = 0

    def _guess(self, b: Floats) -> Floats:
        """The solution if, since the last solve, H acts on the remembered directions alone."""
        shares = self._directions @ (b - self._image)
        residual = b - self._image - shares @ self._images
        direction = self._conjugate(self._inverse(residual))
        energy = direction @ (self._metric @ direction) or 1  # conjugating may raise it manyfold
        return self._x + shares @ self._directions + direction @ residual / energy * direction

    def _conjugate(self, direction: Floats) -> Floats:
        return direction - (self._images @ direction) @ self._directions

    def stiff_directions(self) -> Floats:
        """Rows U with UᵀU ≈ H/ρ, in units of the diagonal of A."""
        return (self._images - self._soft_images()) / np.sqrt(self._metric.diagonal().mean())

    def _soft_images(self) -> Floats:
        return (self._metric @ self._directions.T).T

    def _correct(self, b: Floats) -> Floats:
        """The best x that the remembered directions lead to."""
        shares = self._directions @ (b - self._image)
        self._x = self._x + shares @ self._directions
        self._image = self._image + shares @ self._images
        return self._x

    def _remember(self, direction: Floats, image: Floats) -> None:
        """Making it conjugate a second time keeps rounding errors from growing."""
        shares, count = self._images @ direction, len(self._images)
        pair = np.array([direction - shares @ self._directions, image - shares @ self._images])
        self._room[:, count] = pair / np.sqrt(pair[0] @ pair[1])
        self._directions, self._images = self._room[:, : count + 1]
