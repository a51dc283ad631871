"""The linearised problem: minimise g·h + h·Hh/2 + λ TV(a + h) with a + h in a box, by ADMM."""

import numpy as np
from scipy import sparse

from helmfx.inverse.total_variation.system import Product, System
from helmfx.inverse.total_variation.variation import Variation
from helmfx.model import Floats

# These set the speed and not the minimiser. They gave the least cost after a fixed number of
# iterations, in a scan on measured data and on a closed domain, with the box and without.
_BOX_WEIGHT = 1.5  # ε, beside the weight 1 of a jump
_THRESHOLD = 0.07  # λ/ρ, as a share of the picture's contrast
_QUADRATIC_THRESHOLD = 0.5  # λ/ρ for a quadratic penalty: ρ is then its curvature
_RELAXATION = 1.7  # the usual over-relaxation of ADMM
_PROJECTION_STEPS = 30  # of Newton's method, which mostly ends after five


class Admm:
    """Solves one such problem after another, each from the multipliers of the last.

    ADMM splits off the jumps Ga, which it shrinks, and a copy of a, which it clips. What remains
    is a system with H + ρA, where the sparse A = GᵀG + εI is factorised once.
    """

    def __init__(self, variation: Variation, lower: Floats, upper: Floats) -> None:
        self._variation, self._box = variation, (lower, upper)
        copy = _BOX_WEIGHT**0.5 * sparse.eye_array(len(lower))
        self._split = sparse.vstack([variation.jumps, copy]).tocsr()
        self._join = self._split.T.tocsr()
        self._system = System((self._join @ self._split).tocsr())
        self.multipliers = np.zeros(self._split.shape[0])  # in units of λ

    def use(self, hessian: Product) -> None:
        """Replace the Hessian H, and discard the directions remembered for the old one."""
        self._system.use(hessian)

    def solve(
        self,
        contrast: Floats,
        gradient: Floats,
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
        if self._variation.power == 2:
            threshold = _QUADRATIC_THRESHOLD
        rho, system = weights[0] / threshold, self._system
        system.start(rho)
        # The scaled dual variables of ADMM, whose unit is ρ.
        copies, duals = self._split @ contrast, threshold * self.multipliers
        offset = self._join @ copies + gradient / rho
        for number in range(iterations):
            b = self._join @ (copies - duals) - offset
            step = system.solve(b, may_guess=number < iterations - 2)
            wanted = self._split @ (_RELAXATION * (contrast + step))
            wanted += (1 - _RELAXATION) * copies + duals
            jumps = self._variation.shrunk(wanted[:-count], threshold * weights[1])
            copies = np.append(jumps, root * np.clip(wanted[-count:] / root, *self._box))
            duals = wanted - copies
        self.multipliers = duals / threshold
        return _projected(contrast + step, system.stiff_directions(), *self._box)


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
