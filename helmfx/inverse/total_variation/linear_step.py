"""The linearised problem: minimise g·h + h·Hh/2 + λ TV(a + h) with a + h in a box, by ADMM."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from helmfx.inverse.total_variation.variation import Variation
from helmfx.model import Floats

# These set the speed and not the minimiser. They gave the least cost after a fixed number of
# iterations, in a scan on measured data and on a closed domain, with the box and without.
_BOX_WEIGHT = 1.5  # ε, beside the weight 1 of a jump
_THRESHOLD = 0.07  # λ/ρ, as a share of the picture's contrast
_RELAXATION = 1.7  # the usual over-relaxation of ADMM
_MOST_DIRECTIONS = 400  # bounds the memory; with more to remember, the iterations converge slower
_ROUNDING = 0.01  # the share of a residual that rounding may have in it; it is not critical
_PROJECTION_STEPS = 30  # of Newton's method, which mostly ends after five

type Product = Callable[[Floats], Floats]


class LinearSteps:
    """Solves one such problem after another, each from the multipliers of the last.

    ADMM splits off the jumps Ga, which it shrinks, and a copy of a, which it clips. What remains
    is a system with H + ρA, where the sparse A = GᵀG + εI is factorised once.
    """

    def __init__(self, variation: Variation, lower: Floats, upper: Floats) -> None:
        self._variation, self._box = variation, (lower, upper)
        copy = _BOX_WEIGHT**0.5 * sparse.eye_array(len(lower))
        self._split = sparse.vstack([variation.jumps, copy]).tocsr()
        self._join = self._split.T.tocsr()
        self._metric = (self._join @ self._split).tocsr()
        self._inverse = inverse_of(self._metric)
        self.multipliers = np.zeros(self._split.shape[0])  # in units of λ

    def solve(
        self,
        contrast: Floats,
        gradient: Floats,
        hessian: Product,
        weights: tuple[float, Floats | float],
        scale: float,
        iterations: int,
    ) -> Floats:
        """The minimiser a + h, for values of about the size `scale`.

        `weights` are λ, and a further factor for the jumps of each pixel. With a small `scale`, few
        `iterations` give a short and smooth step. That is wanted: a faint picture which takes whole
        steps ends in a false minimum, as on the Austria profile.
        """
        threshold, count, root = _THRESHOLD * scale, len(contrast), _BOX_WEIGHT**0.5
        rho = weights[0] / threshold
        system = _System(lambda h: hessian(h) / rho, self._metric, self._inverse)
        start = self._split @ contrast
        copies, debts = start, threshold * self.multipliers
        for _ in range(iterations):
            step = system.solve(self._join @ (copies - debts - start) - gradient / rho)
            wanted = _RELAXATION * (start + self._split @ step) + (1 - _RELAXATION) * copies + debts
            jumps = self._variation.shrunk(wanted[:-count], threshold * weights[1])
            copies = np.append(jumps, root * np.clip(wanted[-count:] / root, *self._box))
            debts = wanted - copies
        self.multipliers = debts / threshold
        return _projected(contrast + step, system.stiff_directions(), *self._box)


def inverse_of(matrix: Any) -> Product:
    """Solve with a sparse, positive definite matrix."""
    options = {"SymmetricMode": True}
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    return partial(factors.solve, trans="T")  # SuperLU's code for the transpose is twice as quick


class _System:
    """(H + A)x = b for one b after another, by conjugate directions with the preconditioner A.

    H outweighs A only in the directions that the data determines. Those are remembered as they
    turn up, so that a later b takes about one product with H.
    """

    def __init__(self, hessian: Product, metric: Any, inverse: Product) -> None:
        self._hessian, self._metric, self._inverse = hessian, metric, inverse
        self._x, self._image = np.zeros((2, metric.shape[0]))
        self._directions, self._images = np.empty((2, _MOST_DIRECTIONS, metric.shape[0]))
        self._count = 0

    def solve(self, b: Floats) -> Floats:
        self._correct(b)
        while True:
            residual = b - self._image
            plain = self._inverse(residual)
            direction = (
                plain - (self._images[: self._count] @ plain) @ self._directions[: self._count]
            )
            # The two are equal until only rounding is left, from which no new direction can come.
            if abs(direction @ residual - plain @ residual) >= _ROUNDING * (plain @ residual):
                return self._correct(b)
            stiff = self._hessian(direction)
            image = stiff + self._metric @ direction
            if (energy := direction @ image) <= 0:
                return self._x
            length = direction @ residual / energy
            self._x, self._image = self._x + length * direction, self._image + length * image
            # Where A alone rules, one step is nearly exact.
            if direction @ stiff < energy / 3 or self._count == _MOST_DIRECTIONS:
                return self._x
            self._remember(direction, image)

    def _correct(self, b: Floats) -> Floats:
        """The best x that the remembered directions lead to."""
        directions, images = self._directions[: self._count], self._images[: self._count]
        shares = directions @ (b - self._image)
        self._x, self._image = self._x + shares @ directions, self._image + shares @ images
        return self._x

    def _remember(self, direction: Floats, image: Floats) -> None:
        """Making it conjugate a second time keeps rounding errors from growing."""
        directions, images = self._directions[: self._count], self._images[: self._count]
        shares = images @ direction
        direction, image = direction - shares @ directions, image - shares @ images
        length = np.sqrt(direction @ image)
        self._directions[self._count], self._images[self._count] = (
            direction / length,
            image / length,
        )
        self._count += 1

    def stiff_directions(self) -> Floats:
        """Rows U with UᵀU ≈ H, in units of the diagonal of A."""
        count = self._count
        stiff = self._images[:count] - (self._metric @ self._directions[:count].T).T
        return stiff / np.sqrt(self._metric.diagonal().mean())


def _projected(target: Floats, U: Floats, lower: Floats, upper: Floats) -> Floats:
    """The x in the box that is nearest to `target` in the norm ‖h‖² + ‖Uh‖².

    ADMM leaves the box slightly violated, and plain clipping would spoil the fit of exact data.
    This is Newton's method for the dual variable y = U(x − target).
    """

    def dual(y: Floats) -> tuple[float, Floats]:
        push = y @ U
        change = np.clip(target - push, lower, upper) - target
        return float(y @ y / 2 - push @ change - change @ change / 2), change

    y = np.zeros(len(U))
    value, change = dual(y)
    for _ in range(_PROJECTION_STEPS):
        slope = y - U @ change
        if slope @ slope <= 1e-2 * (change @ change):
            break
        free = U[:, (lower < target + change) & (target + change < upper)]
        step = np.linalg.solve(np.eye(len(U)) + free @ free.T, slope)
        while (trial := dual(y - step))[0] > value and np.abs(step).max() > 1e-14:
            step /= 2
        y, (value, change) = y - step, trial
    return np.clip(target + change, lower, upper)
