"""Fit a given set of curves to the data by nonlinear least squares."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from helmfx.inverse._curves import SIZE, STRENGTH, Curve, Response
from helmfx.inverse._packing import pack
from helmfx.model._arrays import Floats, Mask

# By how much χ² must fall to justify each. Noise alone pays for an order once in 90 times. A curve
# costs more than its four parameters, since it can pick the place where noise suits it best.
_ORDER_PRICE, _CURVE_PRICE = 9.0, 28.0
_MOST_SOLVES = 25
_MOST_REFUSALS = 4  # then the curves are pressing against something, and would only creep
_MOST_FADING = 3.0  # of log s in one fit; a curve that fades further is about to be dropped

type Model = Callable[[Sequence[Curve]], Sequence[Response] | None]
"""The response at each wavenumber, or None if the curves overlap or leave the domain."""


@dataclass(frozen=True, eq=False)
class Data:
    """V^δ and δ at each wavenumber."""

    matrices: Sequence[Floats]
    deltas: Sequence[float]

    def whitened(self, packed: Sequence[Floats]) -> Floats:
        """Packed matrices, one for each wavenumber, end to end and in units of their noise.

        Noise of norm δ has the variance δ²/N² in each entry. Symmetrising halves that off the
        diagonal, and packing doubles it again.
        """
        order = len(self.matrices[0])
        pairs = zip(packed, self.deltas, strict=True)
        return np.concatenate([order / delta * each for each, delta in pairs], axis=-1)

    @cached_property
    def vector(self) -> Floats:
        return self.whitened([pack(matrix) for matrix in self.matrices])


@dataclass(frozen=True, eq=False)
class CurveFit:
    """Curves, how well they explain the data, and the linearisation there.

    Vectors over the parameters hold those of one curve after another, fitted or not.
    """

    data: Data
    curves: Sequence[Curve]
    responses: Sequence[Response]

    def joined(self, name: str) -> Floats:
        """A property of the curves, for all parameters."""
        return np.concatenate([getattr(curve, name) for curve in self.curves], axis=-1)

    @cached_property
    def free(self) -> Mask:
        return self.joined("free").astype(bool)

    @cached_property
    def misfit(self) -> Floats:
        """V^δ − V(curves), whitened."""
        return self.data.vector - self.data.whitened([pack(each.matrix) for each in self.responses])

    @cached_property
    def residual(self) -> Floats:
        """The misfit, and then each parameter's distance from where it leans."""
        means, weights = self.joined("leaning")
        return np.append(self.misfit, weights * (means - self.joined("values")))

    @cached_property
    def jacobian(self) -> Floats:
        """The derivative of minus the residual."""
        blocks = [
            np.vstack(list(map(Curve.derivatives, self.curves, each.traces, each.integrals)))
            for each in self.responses
        ]
        return np.vstack([self.data.whitened(blocks).T, np.diag(self.joined("leaning")[1])])

    @property
    def chi_square(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def excess(self) -> float:
        """The variance of the misfit, as a multiple of that which δ gives; at least 1."""
        freedom = max(len(self.misfit) - int(self.free.sum()), 1)
        return max(1.0, float(self.misfit @ self.misfit) / freedom)

    @property
    def leaves_only_noise(self) -> bool:
        return self.excess < 1 + 3 * math.sqrt(2 / len(self.misfit))

    @property
    def score(self) -> float:
        return self.score_of(self.chi_square, self.curves)

    def score_of(self, chi_square: float, curves: Sequence[Curve]) -> float:
        """−2 log likelihood, where the noise may exceed δ, plus the price of the curves."""
        count = len(self.misfit)
        deviance = chi_square if chi_square < count else count * (1 + math.log(chi_square / count))
        return deviance + sum(_CURVE_PRICE + _ORDER_PRICE * len(each.orders) for each in curves)

    def linearised(self, free: Mask, residual: Floats) -> tuple[float, Floats]:
        """The least χ² that the `free` parameters promise from `residual`, and their change."""
        steps, change = self.joined("steps")[free], np.zeros(len(free))
        room = (self.joined("bounds") - self.joined("values"))[:, free] / steps
        matrix = self.jacobian[:, free] * steps
        solution = optimize.lsq_linear(matrix, residual, tuple(room), method="bvls")
        change[free] = steps * solution.x
        return 2 * float(solution.cost), change


def evaluate(model: Model, data: Data, curves: Sequence[Curve]) -> CurveFit | None:
    responses = model(curves)
    return None if responses is None else CurveFit(data, curves, responses)


class _Settled(Exception):
    """Further steps would gain too little."""


def fit_curves(
    model: Model, data: Data, curves: Sequence[Curve], tolerance: float = 0.5
) -> CurveFit | None:
    """Minimise χ² from `curves` until a step promises less than `tolerance`.

    The result fits no worse than the start. It is None if the model does not admit the start.
    """
    start = evaluate(model, data, curves)
    if start is None:
        return None
    best, refusals, free, origin = start, 0, start.free, start.joined("values")
    # SciPy's first trust radius is the norm of the start, and it keeps its steps off the bounds.
    steps = start.joined("steps")[free]
    first = np.full(len(steps), len(steps) ** -0.5)
    room = start.joined("bounds") - origin
    room[0, STRENGTH::SIZE] = -_MOST_FADING

    def residual(scaled: Floats) -> Floats:
        nonlocal best, refusals
        if np.abs(scaled - first).max() < 1e-8:
            return start.residual
        values = origin.copy()
        values[free] += steps * (scaled - first)
        rows = zip(curves, values.reshape(-1, SIZE), strict=True)
        trial = evaluate(model, data, [replace(curve, values=row) for curve, row in rows])
        if trial is None:
            if (refusals := refusals + 1) == _MOST_REFUSALS:
                raise _Settled
            return np.full_like(start.residual, np.inf)  # SciPy then takes a shorter step
        best = min(best, trial, key=lambda fit: fit.chi_square)
        return trial.residual

    def jacobian(_: Floats) -> Floats:
        # SciPy asks for it only after a successful step, so at the best point so far.
        gain = best.chi_square - best.linearised(free, best.residual)[0]
        if gain < tolerance * best.excess:
            raise _Settled
        return -best.jacobian[:, free] * steps

    bounds = tuple(first + room[:, free] / steps)
    with suppress(_Settled):
        optimize.least_squares(
            residual,
            first,
            jacobian,
            bounds,
            x_scale=1.0,
            ftol=0.1 * tolerance / len(start.misfit),
            xtol=1e-7,
            max_nfev=_MOST_SOLVES,
        )
    return best
