"""Fit a given set of curves to the data by nonlinear least squares."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from helmfx.inverse.packing import pack
from helmfx.inverse.shapes.curves import SIZE, STRENGTH, Curve, Response
from helmfx.model import Floats, Mask

# By how much χ² must fall to justify each. Noise alone pays for an order once in 90 times. A curve
# costs more than its four parameters, since it can pick the place where noise suits it best.
# An order has two parameters, and their χ² exceeds 9 with the chance exp(−9/2). The curve's price
# is empirical: less adds false specks, and more loses weak scatterers.
_ORDER_PRICE, _CURVE_PRICE = 9.0, 28.0
# Under noise alone, χ²/n has the standard deviation √(2/n). This is the usual three of them.
_NOISE_DEVIATIONS = 3

# The limits of one descent are empirical. Lower ones end fits that would still gain; higher ones
# spend forward solves on fits that the search then discards.
_MOST_SOLVES = 25
_MOST_REFUSALS = 4  # then the curves are pressing against something, and would only creep
_MOST_FADING = 3.0  # of log s in one go; a curve that fades further is about to be dropped
# A correction's reach, as a share of the step that it corrects, and the next trust radius, as a
# multiple of that step. Both are empirical: too little crawls, and too much leaves the valley.
_CORRECTION, _RADIUS_GROWTH = 0.1, 1.5
# In units of `Curve.steps`. SciPy moves a start on a bound inwards by about 1e-10, and that needs
# no new solve. The least step is ten times the distance within which a point counts as the start.
_SAME_POINT, _LEAST_STEP = 1e-8, 1e-7

type Model = Callable[[Sequence[Curve]], Sequence[Response] | None]
"""The response at each wavenumber, or None if the curves overlap or leave the domain."""


@dataclass(frozen=True, eq=False)
class WhitenedData:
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

    data: WhitenedData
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
        """The misfit, and then each parameter's distance from the Gaussian prior's mean."""
        means, weights = self.joined("gaussian_prior")
        return np.append(self.misfit, weights * (means - self.joined("values")))

    @cached_property
    def jacobian(self) -> Floats:
        """The derivative of minus the residual."""
        blocks = [
            np.vstack(list(map(Curve.derivatives, self.curves, each.traces, each.integrals)))
            for each in self.responses
        ]
        return np.vstack([self.data.whitened(blocks).T, np.diag(self.joined("gaussian_prior")[1])])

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
        return self.excess < 1 + _NOISE_DEVIATIONS * math.sqrt(2 / len(self.misfit))

    @property
    def score(self) -> float:
        return self.score_of(self.chi_square, self.curves)

    def score_of(self, chi_square: float, curves: Sequence[Curve]) -> float:
        """−2 log likelihood, where the noise may exceed δ, plus the price of the curves."""
        count = len(self.misfit)
        deviance = chi_square if chi_square < count else count * (1 + math.log(chi_square / count))
        return deviance + sum(_CURVE_PRICE + _ORDER_PRICE * len(each.orders) for each in curves)

    def moved(self, change: Floats) -> list[Curve]:
        rows = (self.joined("values") + change).clip(*self.joined("bounds")).reshape(-1, SIZE)
        return [replace(curve, values=row) for curve, row in zip(self.curves, rows, strict=True)]

    def linearised(
        self, free: Mask, residual: Floats, reach: float = math.inf
    ) -> tuple[float, Floats]:
        """The least χ² that the `free` parameters promise from `residual`, and their change.

        None moves by more than `reach` times its `Curve.steps`.
        """
        steps, change = self.joined("steps")[free], np.zeros(len(free))
        slack = ((self.joined("bounds") - self.joined("values"))[:, free] / steps).clip(
            -reach, reach
        )
        matrix = self.jacobian[:, free] * steps
        solution = optimize.lsq_linear(matrix, residual, tuple(slack), method="bvls")
        change[free] = steps * solution.x
        return 2 * float(solution.cost), change


def fit_curves(
    model: Model, data: WhitenedData, curves: Sequence[Curve], tolerance: float = 1.0
) -> CurveFit | None:
    """Minimise χ² from `curves` until a step promises less than `tolerance`.

    By default that is 1, the change of χ² when a parameter moves by one standard deviation.
    The result is None if the model does not admit the start.
    """
    responses = model(curves)
    if responses is None:
        return None
    start = CurveFit(data, curves, responses)
    # What these curves cannot explain counts as noise, or large Fourier coefficients would try to
    # imitate it.
    excess = max(1.0, start.linearised(start.free, start.residual, 1.0)[0] / len(start.misfit))
    noisier = WhitenedData(data.matrices, [math.sqrt(excess) * delta for delta in data.deltas])
    descent = _Descent(model, replace(start, data=noisier), tolerance)
    while descent.solves_left > 0:
        with suppress(_Interrupt):
            descent.run()
    return replace(descent.best, data=data)


class _Interrupt(Exception):
    """Leave SciPy's loop: to stop, or to start it again from a better point."""


@dataclass(eq=False)
class _Descent:
    """SciPy's trust-region method, stopped by the noise level, and helped around bends."""

    model: Model
    best: CurveFit
    tolerance: float
    radius: float = 1.0
    solves_left: int = _MOST_SOLVES
    refusals: int = 0

    def run(self) -> None:
        start, free = self.best, self.best.free
        steps = start.joined("steps")[free]
        # SciPy takes the norm of the first point for its first trust radius.
        first = np.full(len(steps), self.radius / math.sqrt(len(steps)))
        slack = start.joined("bounds") - start.joined("values")
        slack[0, STRENGTH::SIZE] = -_MOST_FADING

        def residual(point: Floats) -> Floats:
            if np.abs(point - first).max() < _SAME_POINT:
                return start.residual
            change = np.zeros(len(free))
            change[free] = steps * (point - first)
            trial = self._try(start.moved(change))
            if trial is None:
                return np.full_like(start.residual, np.inf)  # SciPy then takes a shorter step
            if trial is not self.best:
                self._correct(trial)
            return trial.residual

        def jacobian(_: Floats) -> Floats:
            best = self.best  # SciPy asks only after a successful step
            gain = best.chi_square - best.linearised(free, best.residual)[0]
            if gain < self.tolerance * best.excess:
                self._stop()
            return -best.jacobian[:, free] * steps

        bounds = tuple(first + slack[:, free] / steps)
        ftol = self.tolerance / len(start.misfit)
        optimize.least_squares(
            residual, first, jacobian, bounds, ftol=ftol, xtol=_LEAST_STEP, x_scale=1.0
        )
        self._stop()

    def _stop(self) -> None:
        self.solves_left = 0
        raise _Interrupt

    def _try(self, curves: Sequence[Curve]) -> CurveFit | None:
        if not self.solves_left or self.refusals == _MOST_REFUSALS:
            self._stop()
        self.solves_left -= 1
        responses = self.model(curves)
        if responses is None:
            self.refusals += 1
            return None
        trial = CurveFit(self.best.data, curves, responses)
        self.best = min(self.best, trial, key=lambda fit: fit.chi_square)
        return trial

    def _correct(self, failed: CurveFit) -> None:
        """At low noise the valleys are narrow, and a good step along one ends part way up its side.

        A short second step leads back down, where a shorter first step would only crawl.
        """
        stride = (failed.joined("values") - self.best.joined("values")) / self.best.joined("steps")
        length = float(np.linalg.norm(stride))
        promise, change = failed.linearised(failed.free, failed.residual, _CORRECTION * length)
        if promise < self.best.chi_square and self._try(failed.moved(change)) is self.best:
            self.radius = _RADIUS_GROWTH * length
            raise _Interrupt
