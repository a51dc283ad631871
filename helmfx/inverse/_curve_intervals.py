"""95 % intervals for fitted curves, from the linearised covariance."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from helmfx.inverse._curve_fit import CurveFit
from helmfx.inverse._curves import SIZE, SPREAD, STRENGTH, Curve
from helmfx.model._arrays import Floats, Mask

_QUANTILE = float(special.ndtri(0.975))
_UNSEEN_ORDERS = 2  # terms that the data did not ask for may still be there
_CLEARLY = 4.0  # standard deviations
_VAGUE = 0.2  # size and index count as inseparable if they may trade this share either way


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
    return list(map(_intervals, fit.curves, _QUANTILE * _linearise(fit, free)[1]))


def strains_prior(fit: CurveFit) -> list[bool]:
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
    root[free] = steps[:, None] * right.T / values.clip(1e-12 * values[0])
    root = root.reshape(-1, SIZE, len(values))
    return root @ (weights * fit.residual @ left), root


def _intervals(curve: Curve, root: Floats) -> Intervals:
    """A quantity with the gradient g has the half-width ‖gᵀ·root‖."""
    sides, least = np.array([-1, 1]), curve.indices.least_spread
    leeway = float(np.linalg.norm(root[SPREAD]))
    spreads = np.clip(curve.spread + sides * leeway, least, 1)
    # The area is s·w, so the prior's range bounds it as well.
    strengths = curve.strength * np.exp(sides * min(float(np.linalg.norm(root[STRENGTH])), 5))
    areas = curve.area + sides * np.linalg.norm(curve.sweeps.sum(axis=1) @ root)
    shifts = (curve.sweeps @ (curve.points - curve.centroid) / curve.area).T @ root
    return Intervals(
        sorted(map(curve.indices.index, spreads)),
        np.clip(areas, *(strengths * [least, 1])).tolist(),
        (curve.centroid[:, None] + sides * np.linalg.norm(shifts, axis=1)[:, None]).tolist(),
        leeway <= min(_VAGUE * curve.spread, 1 - least),
    )
