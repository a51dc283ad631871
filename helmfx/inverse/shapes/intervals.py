"""95 % intervals for fitted curves, from the linearised covariance."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from helmfx.inverse.shapes.curves import COEFFICIENTS, SIZE, SPREAD, STRENGTH, Curve
from helmfx.inverse.shapes.fit import CurveFit
from helmfx.model import Floats, Mask

QUANTILE = float(special.ndtri(0.975))
# Terms that the data did not ask for may still be there, so the covariance includes so many more
# orders. It is empirical: fewer make the intervals too narrow, and more make them wider.
_UNSEEN_ORDERS = 2
# Standard deviations. Noise alone takes an index on its bound so far out once in 30,000 times.
_CLEARLY = 4.0
# Size and index count as inseparable if they may trade this share either way. This is a convention,
# which decides only whether there is a note.
VAGUE = 0.2
_LEAST_SINGULAR_VALUE = 1e-12  # relative; just above rounding, it keeps unseen directions finite
_WIDEST_LOG_STRENGTH = 5  # against overflow; a factor e⁵ ≈ 150 already says that s is unknown


@dataclass(frozen=True)
class Intervals:
    """The low and high end for one curve's index, its area, and each axis of its centroid."""

    index: list[float]
    area: list[float]
    centroid: list[list[float]]
    separates_size_from_index: bool


def intervals_of(fit: CurveFit) -> list[Intervals]:
    """From (JᵀJ)⁻¹ for the whitened J, widened if the misfit exceeds the noise."""
    richer = [each.with_orders(range(2, each.order + _UNSEEN_ORDERS + 1)) for each in fit.curves]
    free = replace(fit, curves=richer).free
    roots = QUANTILE * _linearise(fit, free)[1]
    return list(map(_intervals, fit.curves, roots, _hidden_squares(fit)))


def _hidden_squares(fit: CurveFit) -> Floats:
    """For each curve, the greatest a_m² + b_m² to be expected of an order that was not fitted."""
    is_coefficient = np.arange(len(fit.free)) % SIZE >= COEFFICIENTS.start
    changes, roots = _linearise(fit, fit.free | is_coefficient)
    squares = (changes**2 + np.sum(roots**2, axis=2)) * ~fit.free.reshape(-1, SIZE)
    return squares[:, COEFFICIENTS].reshape(len(squares), -1, 2).sum(axis=2).max(axis=1)


def has_active_bound(fit: CurveFit) -> list[bool]:
    """For each curve, whether the data clearly asks for an index outside the prior's range."""
    free = fit.free | (np.arange(len(fit.free)) % SIZE == SPREAD)
    changes, roots = _linearise(fit, free)
    wanted = fit.joined("values")[SPREAD::SIZE] + changes[:, SPREAD]
    beyond = np.abs(wanted - wanted.clip(fit.curves[0].indices.least_spread, 1))
    return (beyond > _CLEARLY * np.linalg.norm(roots[:, SPREAD], axis=1)).tolist()


def _linearise(fit: CurveFit, free: Mask) -> tuple[Floats, Floats]:
    """For each curve: its Gauss–Newton step without bounds, and its rows of a covariance's root."""
    steps, weights = fit.joined("steps")[free], np.ones(len(fit.residual))
    weights[: len(fit.misfit)] = fit.excess**-0.5
    jacobian = weights[:, None] * fit.jacobian[:, free] * steps
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    root = np.zeros((len(free), len(values)))
    root[free] = steps[:, None] * right.T / values.clip(_LEAST_SINGULAR_VALUE * values[0])
    roots = root.reshape(-1, SIZE, len(values))
    return roots @ (weights * fit.residual @ left), roots


def _intervals(curve: Curve, root: Floats, hidden: float) -> Intervals:
    """A quantity with the gradient g has the half-width ‖gᵀ·root‖.

    A Fourier coefficient ε raises the second moment by the share 2ε², which no linearisation at
    ε = 0 sees. `hidden` is the ε² that noise may hide. The fit would take that for spread, so w and
    the area may be less.
    """
    sides, least = np.array([-1, 1]), curve.indices.least_spread
    half_width = float(np.linalg.norm(root[SPREAD]))
    smoothing = np.array([1 + 2 * hidden, 1])
    spreads = np.clip((curve.spread + sides * half_width) / smoothing, least, 1)
    # The area is s·w, so the prior's range bounds it as well.
    log_half_width = min(float(np.linalg.norm(root[STRENGTH])), _WIDEST_LOG_STRENGTH)
    strengths = curve.strength * np.exp(sides * log_half_width)
    areas = curve.area + sides * np.linalg.norm(curve.normal_velocities.sum(axis=1) @ root)
    shifts = (curve.normal_velocities @ (curve.points - curve.centroid) / curve.area).T @ root
    return Intervals(
        sorted(map(curve.indices.index, spreads)),
        np.clip(areas / smoothing, *(strengths * [least, 1])).tolist(),
        (curve.centroid[:, None] + sides * np.linalg.norm(shifts, axis=1)[:, None]).tolist(),
        half_width <= min(VAGUE * curve.spread, 1 - least),
    )
