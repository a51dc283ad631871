"""How well a medium explains the data: its posterior, linearised, and the evidence for it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from helmfx.inverse.derivative import Probed
from helmfx.inverse.interface import Operator
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.likelihood import Likelihood
from helmfx.inverse.shapes.medium import Medium
from helmfx.model import Data, Floats, Numbers, ResonanceError
from helmfx.runtime import report_progress

# The prior. A jump of the index is about the background's own, within this deviation of its
# logarithm: from a tenth to ten times as much. Harmonics of degree l are expected to fall as 1/l²,
# like those of a polygon; their size is the one among `_ROUGHNESS` that the data favours.
_JUMP_DEVIATION = 1.2
_ROUGHNESS = np.geomspace(0.004, 2.0, 10)
_STIFFNESS = 1e-3  # an index may pass its bound by about this share of its jump


@dataclass(eq=False)
class Model:
    """The data, and the `bounds` on a contrast. `solves` counts the media that were tried."""

    forward: Operator
    data: Data
    bounds: tuple[float, float]
    solves: int = 0

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood.of(self.data, self.forward.pixels.dimension)

    def fit_of(self, medium: Medium, probes: Floats | None = None) -> "Fit | None":
        """One solve of the full model; None if the borders are unsound, or leave the domain."""
        rims = np.vstack([border.points for border in medium.borders])
        is_sound = all(border.is_sound for border in medium.borders)
        if not is_sound or not self.forward.contains(rims).all():
            return None
        self.solves += 1
        report_progress(f"Fitting {len(medium.borders)} border(s): solve {self.solves}")
        indices = self.forward.background + np.abs(medium.contrasts)
        highest = max(self.data.wavenumbers) * np.sqrt(indices)
        rules = [
            each.quadrature(_layers(each, k))
            for each, k in zip(medium.borders, highest, strict=True)
        ]
        points = np.vstack(
            [*(points for points, _ in rules), rims, rims[:0] if probes is None else probes]
        )
        masses = np.concatenate(
            [jump * rule[1] for jump, rule in zip(medium.jumps, rules, strict=True)]
        )
        try:
            probed = self.forward.probe(points, np.pad(masses, (0, len(points) - len(masses))))
        except ResonanceError:
            return None
        return Fit(self, medium, probed, [weights for _, weights in rules])


def _layers(border: Border, wavenumber: float) -> int:
    """Gauss points on a ray. Measured: these leave the data an error of about 1e-4.

    They are many, since the finite elements would otherwise see them as separate scatterers.
    """
    reach = np.linalg.norm(border.points - border.shape[: border.dimension], axis=1).max()
    return min(math.ceil(4 + (6 if border.dimension == 2 else 3) * wavenumber * reach), 64)


@dataclass(frozen=True, eq=False)
class Fit:
    """A medium, its fields at the `weights` inside each border and then on them, and the cost."""

    model: Model
    medium: Medium
    probed: Sequence[Probed]
    weights: Sequence[Floats]

    @property
    def predicted(self) -> Numbers:
        return np.array([each.data for each in self.probed])

    @cached_property
    def residuals(self) -> list[Floats]:
        """Of the measured entries, as real numbers."""
        each = zip(self.model.data.residual(self.predicted), self.model.data.measured, strict=True)
        return [residual[measured].view(float) for residual, measured in each]

    @cached_property
    def squares(self) -> Floats:
        return np.array([each @ each for each in self.residuals])

    @property
    def deviance(self) -> float:
        return self.model.likelihood.deviance(self.squares)

    @cached_property
    def variances(self) -> Floats:
        return self.model.likelihood.variances(self.squares)

    @cached_property
    def jacobians(self) -> list[Floats]:
        """k²·jump ∮ u_r u_s θ·ν ds + k²·∂jump ∫ u_r u_s dx, with a row for each parameter."""
        borders, jacobians = self.medium.borders, []
        ends = np.cumsum([0, *map(len, self.weights), *(len(border.points) for border in borders)])
        parts = list(map(slice, ends[:-1], ends[1:]))
        for probed, measured in zip(self.probed, self.model.data.measured, strict=True):
            insides = [
                probed.integral(*each)[measured] for each in zip(parts, self.weights, strict=False)
            ]
            jacobian = self.medium.jump_slopes.T @ np.array(insides).view(float)
            blocks = jacobian.reshape(len(borders), -1, jacobian.shape[1])
            for block, border, rim in zip(blocks, borders, parts[len(borders) :], strict=True):
                block[:-1] += border.jump * border.velocities @ probed.products(rim, measured)
            jacobians.append(jacobian)
        return jacobians

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """JJᵀ and J·residual, weighted by the data's errors."""
        each = list(zip(self.jacobians, self.residuals, self.variances, strict=True))
        return sum(J @ J.T / v for J, _, v in each), sum(J @ r / v for J, r, v in each)  # type: ignore[return-value]

    @property
    def roughness(self) -> list[tuple[float, float]]:
        return [border.roughness for border in self.medium.borders]

    def with_roughness(self, roughness: Sequence[tuple[float, float]]) -> "Fit":
        pairs = zip(self.medium.borders, roughness, strict=True)
        borders = [replace(border, roughness=each) for border, each in pairs]
        other = replace(self, medium=replace(self.medium, borders=borders))
        for name in ("residuals", "jacobians", "information"):  # they stay as they are
            vars(other)[name] = getattr(self, name)
        return other

    @cached_property
    def deviations(self) -> Floats:
        """Of the prior, for each parameter. They also serve as its units."""
        return np.concatenate(
            [
                _deviations(each, each.roughness, self.model.forward.length)
                for each in self.medium.borders
            ]
        )

    @cached_property
    def offsets(self) -> Floats:
        """From the prior's mean, which is a ball."""
        shapes = [
            np.append(each.shape * (each.sphere.degrees > 0), 0) for each in self.medium.borders
        ]
        return np.concatenate(shapes)

    def index_terms(self, change: Floats | None = None) -> tuple[Floats, Floats]:
        """Residuals and slopes for the jumps' prior, and for bounds that a `change` passes."""
        medium, slopes = self.medium, self.medium.jump_slopes
        sizes = np.log(np.abs(medium.jumps).clip(1e-100) / self.model.forward.background)
        is_hole = np.array([border.is_hole for border in medium.borders])
        low, high = (np.where(is_hole, 0, bound) for bound in self.model.bounds)
        reached = medium.contrasts + (0 if change is None else medium.inside @ slopes @ change)
        bounds = reached.clip(low, high)
        weights = ((bounds != reached) | is_hole) / (_STIFFNESS * np.abs(medium.jumps))
        return (
            np.append(sizes / _JUMP_DEVIATION, weights * (medium.contrasts - bounds)),
            np.vstack(
                [
                    slopes / medium.jumps[:, None] / _JUMP_DEVIATION,
                    weights[:, None] * (medium.inside @ slopes),
                ]
            ),
        )

    def cost(self, deviations: Floats) -> float:
        """−2 log posterior, for a prior with these `deviations`."""
        penalties = np.append(self.offsets / deviations, self.index_terms()[0])
        return self.deviance + float(penalties @ penalties)

    def system(
        self, change: Floats | None = None, *, bounded: bool = True
    ) -> tuple[Floats, Floats]:
        """Half the Hessian and minus half the gradient of the cost, in units of `deviations`."""
        values, slopes = self.index_terms(change)
        if not bounded:
            kept = [True] * len(self.weights) + [each.is_hole for each in self.medium.borders]
            values, slopes = values[kept], slopes[kept]
        (hessian, gradient), units = self.information, self.deviations
        hessian = units[:, None] * (hessian + slopes.T @ slopes) * units + np.eye(len(units))
        return hessian, units * (gradient - values @ slopes) - self.offsets / units

    def covariance_root(self) -> Floats:
        """R, where RRᵀ is the parameters' covariance if their bounds are ignored."""
        lower = np.linalg.cholesky(self.system(bounded=False)[0])
        return self.deviations[:, None] * np.linalg.inv(lower).T

    def matched(self, signals: Iterable[Floats]) -> tuple[Floats, Floats]:
        """The best multiple of each signal if the borders may follow, and that in deviations.

        For each wavenumber, `signals` holds one or more rows like the residual.
        """
        root = self.covariance_root()
        match: Any = 0.0
        square: Any = 0.0
        shared: Any = 0.0
        for number, signal in enumerate(signals):
            weighted = signal / self.variances[number]
            match += weighted @ self.residuals[number]
            square += np.sum(weighted * signal, axis=-1)
            shared += weighted @ self.jacobians[number].T @ root
        # What the borders could still gain by themselves is not the signal's.
        match -= shared @ (root.T @ (self.system(bounded=False)[1] / self.deviations))
        square = np.maximum(square - np.sum(np.square(shared), axis=-1), 1e-9 * square + 1e-300)
        return match / square, match / np.sqrt(square)

    @cached_property
    def score(self) -> float:
        """−2 log evidence, by Laplace's approximation. It charges for what the data had to fix."""
        volume = np.linalg.slogdet(self.system(bounded=False)[0])[1]
        holes = sum(border.is_hole for border in self.medium.borders)  # their index is no unknown
        return self.cost(self.deviations) + float(volume) + 2 * holes * math.log(_STIFFNESS)

    def with_likeliest_roughness(self) -> "Fit":
        """The one with the most evidence in the linearised model, for one border at a time."""
        borders, length, units = self.medium.borders, self.model.forward.length, self.deviations
        hessian, gradient = self.system()
        hessian, offsets = hessian - np.eye(len(units)), self.offsets / units
        pull = gradient + offsets + hessian @ offsets
        roughness = self.roughness

        def score(number: int, kind: int, value: float) -> float:
            roughness[number] = (
                (value, roughness[number][1]) if kind == 0 else (roughness[number][0], value)
            )
            scales = (
                np.concatenate(
                    [_deviations(b, r, length) for b, r in zip(borders, roughness, strict=True)]
                )
                / units
            )
            root = linalg.cholesky(
                scales[:, None] * hessian * scales + np.eye(len(units)),
                lower=True,
                check_finite=False,
            )
            explained = linalg.solve_triangular(root, scales * pull, lower=True, check_finite=False)
            return float(2 * np.log(root.diagonal()).sum() - explained @ explained)

        for number, kind in product(range(len(borders)), (1, 0)):
            near = np.argsort(np.abs(np.log(_ROUGHNESS / roughness[number][kind])))[:3]
            score(number, kind, min(_ROUGHNESS[near], key=lambda value: score(number, kind, value)))
        return self.with_roughness(roughness)


def _deviations(border: Border, roughness: tuple[float, float], length: float) -> Floats:
    degrees = border.sphere.degrees
    shares = np.where(degrees == 1, roughness[0], roughness[1] / degrees.clip(1) ** 2)
    sizes = np.append(border.radius * np.where(degrees, shares, 1), 3 * abs(border.strength))
    sizes[: border.dimension] = length / 2
    return sizes
