"""How well a medium explains the data: its posterior, linearised, and the evidence for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg

from helmfx.forward import JacobianBlock
from helmfx.inverse.instrument import Instrument, InstrumentSlopes
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.roughness import Roughness
from helmfx.model import Floats, Mask, Numbers

_STIFFNESS = 1e-5  # a step holds an index at its bound to about this share of its jump


@dataclass(frozen=True, eq=False)
class Fit:
    """A medium with what `Model.solve` gives for it, and its cost. This is a `State` of the driver.

    The `instrument` is the best for this medium, and all that is linearised lets it follow.
    """

    model: Model
    medium: PiecewiseMedium
    raw: Numbers
    blocks: Sequence[JacobianBlock]
    weights: Sequence[Floats]
    instrument: Instrument

    @classmethod
    def of(cls, model: Model, medium: PiecewiseMedium, probes: Floats | None = None) -> Self | None:
        """One solve, with the indices brought within their bounds; None if that is not admitted."""
        if not medium.borders or not model.admits(medium):
            return None
        bounded = medium.within(*model.limits(medium))
        has_sizes = all(border.size for border in bounded.borders)
        if bounded is not medium and not (has_sizes and model.admits(bounded)):
            return None
        solved = model.solve(bounded, medium.borders[0].points[:0] if probes is None else probes)
        if solved is None:
            return None
        (raw, blocks, weights), errors = solved, model.errors
        # Gains that are not fitted yet would pass for errors of the model, and stay unfitted.
        stages = [errors.white_variances] * 2 + [errors.variances] * 2
        instrument = model.instrument.fitted(model.data, raw, *stages)
        each = zip(blocks, model.data.wavenumbers, strict=True)
        blocks = [replace(b, mixtures=instrument.with_gains(b.mixtures, k)) for b, k in each]
        return cls(model, bounded, raw, blocks, weights, instrument)

    @property
    def unknowns(self) -> Sequence[Border]:
        return self.medium.borders

    def picture(self) -> Numbers:
        return self.medium.at(self.model.forward.pixels.centroids())

    @property
    def predicted(self) -> Numbers:
        return self.instrument.read(self.model.data, self.raw)

    @cached_property
    def residuals(self) -> list[Floats]:
        """The residuals of the measured entries, as real numbers."""
        return self.model.data.real_residuals(self.predicted)

    @cached_property
    def squares(self) -> Floats:
        return np.array([each @ each for each in self.residuals])

    @property
    def misfit(self) -> float:
        """The residual, as a share of the data."""
        return math.sqrt(self.squares.sum()) / float(np.linalg.norm(self.model.data.norms) or 1)

    @property
    def deviance(self) -> float:
        return self.model.errors.deviance(self.squares) + self.instrument.penalty

    @property
    def excess(self) -> Floats:
        """At each wavenumber, the residual over what noise and the model's errors explain."""
        return np.sqrt(self.squares / (self.model.errors.noise + self.model.errors.floor))

    @property
    def leaves_only_noise(self) -> bool:
        return bool(np.all(self.excess <= 1))

    @property
    def is_explained(self) -> bool:
        """Whether the noise and any errors of a rig may account for the residual."""
        return self.model.errors.misfit(self.predicted).fits

    @property
    def is_far_off(self) -> Mask:
        return self.excess > self.model.settings.max_residual_ratio

    @cached_property
    def variances(self) -> Floats:
        return self.model.errors.variances(self.squares)

    @cached_property
    def jacobians(self) -> list[Floats]:
        """For each wavenumber, the data's derivative, with a row for each parameter."""
        model, each = self.model, zip(self.blocks, self.model.data.measured, strict=True)
        return [
            model.data.as_real(model.jacobian(self.medium, c, self.weights, m)) for c, m in each
        ]

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """JJᵀ and J·residual, weighted by the data's errors."""
        each = list(zip(self.jacobians, self.residuals, self.variances, strict=True))
        taken = self._taken_up(self.jacobians)
        hessian = sum((J @ J.T / v for J, _, v in each), -taken.T @ taken)
        return hessian, np.sum([J @ r / v for J, r, v in each], axis=0)

    @cached_property
    def _instrument_slopes(self) -> InstrumentSlopes | None:
        if not len(self.instrument.values):
            return None
        return self.instrument.linearised(self.model.data, self.raw, self.variances)

    def _taken_up(self, signals: Sequence[Floats]) -> Floats:
        """What the instrument can take up of the signals, in deviations; a column for each."""
        if self._instrument_slopes is None:
            return np.zeros((0, *signals[0].shape[:-1]))
        return self._instrument_slopes.overlap(signals)

    def instrument_facts(self, root: Floats) -> dict[str, Any]:
        """The summary's gains and drift, given the `root` of the borders' covariance."""
        if (unknowns := self._instrument_slopes) is None:
            return {}
        following = unknowns.change(self._taken_up(self.jacobians) @ root)
        return self.instrument.facts(self.model.data, np.hstack([unknowns.root, following]))

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        return self.model.limits(self.medium)

    @cached_property
    def clearances(self) -> tuple[Floats, Floats]:
        return self.model.clearances(self.medium)

    @property
    def roughness(self) -> list[Roughness]:
        return [border.roughness for border in self.medium.borders]

    def with_roughness(self, roughness: Sequence[Roughness]) -> Self:
        """The same medium under another prior."""
        pairs = zip(self.medium.borders, roughness, strict=True)
        borders = [replace(border, roughness=each) for border, each in pairs]
        other = replace(self, medium=replace(self.medium, borders=borders))
        for name in ("residuals", "jacobians", "information", "limits"):  # they stay as they are
            vars(other)[name] = getattr(self, name)
        return other

    @cached_property
    def deviations(self) -> Floats:
        """The prior's standard deviation for each parameter. They also serve as its units."""
        return np.concatenate(
            [
                _deviations(each, each.roughness, self.model.forward.length)
                for each in self.medium.borders
            ]
        )

    @cached_property
    def offsets(self) -> Floats:
        """The parameters' offsets from the prior's mean, which is a ball."""
        shapes = [
            each.extended(each.shape * (each.sphere.degrees > 0)) for each in self.medium.borders
        ]
        return np.concatenate(shapes)

    @cached_property
    def fixed(self) -> Floats:
        """Each of the medium's `parts` where it is known, and elsewhere NaN."""
        low, high = self.limits
        return np.where(low == high, low, np.nan)

    @cached_property
    def _jump_offsets(self) -> Floats:
        """The jumps' offsets from the mean of their prior, in its deviations."""
        q0 = (1 + self.instrument.solved_drift) * self.model.forward.background
        offsets = np.log(self._jump_sizes / q0) / self.model.settings.jump_deviation
        return offsets * self.medium.is_material

    @cached_property
    def _jump_sizes(self) -> Floats:
        return np.array([border.size / border.volume for border in self.medium.borders])

    def cost(self, deviations: Floats) -> float:
        """−2 log posterior, for a prior with these `deviations`."""
        penalties = np.append(_over(self.offsets, deviations), self._jump_offsets)
        return self.deviance + float(penalties @ penalties)

    def _pull(self, held: Floats) -> tuple[Floats, Floats]:
        """The `information` with the jumps' prior added, and with parts `held` unless NaN."""
        medium, sizes = self.medium, self._jump_sizes
        weights = ~np.isnan(held) / (_STIFFNESS * sizes.repeat(medium.jump_parts.shape[1]))
        values = np.append(self._jump_offsets, weights * np.nan_to_num(medium.parts - held))
        of_jumps = np.einsum("bc,bcp->bp", medium.jump_parts, medium.jump_part_slopes)
        of_jumps /= sizes[:, None] ** 2 * self.model.settings.jump_deviation
        slopes = np.vstack([of_jumps, weights[:, None] * medium.part_slopes])
        return self.information[0] + slopes.T @ slopes, self.information[1] - values @ slopes

    def system(self, held: Floats | None = None) -> tuple[Floats, Floats]:
        """Half the Hessian and minus half the gradient of the cost, in units of `deviations`.

        The parts that are `held` are by default the `fixed` ones.
        """
        hessian, gradient = self._pull(self.fixed if held is None else held)
        units = self.deviations
        return _with_prior(hessian, units), units * gradient - _over(self.offsets, units)

    def covariance_root(self, held: Floats | None = None) -> Floats:
        """R, where RRᵀ is the parameters' covariance."""
        lower = np.linalg.cholesky(self.system(held)[0])
        return self.deviations[:, None] * np.linalg.inv(lower).T

    def unhindered(self, held: Floats) -> tuple[Floats, Floats]:
        """The Gauss–Newton step that heeds no bounds, and the `covariance_root`."""
        return self.deviations * np.linalg.solve(*self.system(held)), self.covariance_root(held)

    def matched(self, signals: Sequence[Floats]) -> tuple[Floats, Floats]:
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
        taken = self._taken_up(signals).T
        square -= np.sum(taken**2, axis=-1)
        shared -= taken @ self._taken_up(self.jacobians) @ root
        # What the borders could still gain by themselves is not the signal's.
        match -= shared @ (root.T @ _over(self.system()[1], self.deviations))
        square = np.maximum(square - np.sum(np.square(shared), axis=-1), 1e-9 * square + 1e-300)
        return match / square, match / np.sqrt(square)

    @cached_property
    def score(self) -> float:
        """−2 log evidence, by Laplace's approximation. It charges for what the data had to fix."""
        volume = np.linalg.slogdet(self.system()[0])[1]
        volume += 2 * np.sum(~np.isnan(self.fixed)) * math.log(_STIFFNESS)  # these are no unknowns
        price = sum(each.price for each in self.roughness)
        return self.cost(self.deviations) + float(volume) + price

    def likeliest_roughness(self) -> list[Roughness]:
        """The roughness with the most evidence in the linearised model, border after border.

        Each moves only to a neighbour. The data hardly feels a star's arms while they are short, so
        a prior that became simple at once would drop them before they can grow.
        """
        is_at_bound = np.isclose(self.medium.parts, self.limits, 1e-3, 1e-12).any(axis=0)
        hessian, gradient = self._pull(np.where(is_at_bound, self.medium.parts, np.nan))
        borders, length, offsets = self.medium.borders, self.model.forward.length, self.offsets

        def score(roughness: Sequence[Roughness]) -> float:
            pairs = zip(borders, roughness, strict=True)
            units = np.concatenate([_deviations(*pair, length) for pair in pairs])
            factors = linalg.cho_factor(_with_prior(hessian, units), check_finite=False)
            pull = units * (gradient + hessian @ offsets)
            best = linalg.cho_solve(factors, pull, check_finite=False)
            change = units * best - offsets
            cost = change @ (hessian @ change - 2 * gradient) + best @ best
            price = sum(each.price for each in roughness)
            return float(cost + 2 * np.log(factors[0].diagonal()).sum() + price)

        chosen = self.roughness
        for number, now in enumerate(self.roughness):
            choices = ([*chosen[:number], each, *chosen[number + 1 :]] for each in now.neighbours())
            chosen = min(choices, key=score)
        return chosen


def _with_prior(information: Floats, units: Floats) -> Floats:
    """The Hessian in these units. Its diagonal is raised so that rounding leaves it definite."""
    hessian = units[:, None] * information * units
    return hessian + np.diag(1 + len(units) * np.finfo(float).eps * np.abs(hessian.diagonal()))


def _deviations(border: Border, roughness: Roughness, length: float) -> Floats:
    degrees = border.sphere.degrees
    shares = np.where(degrees, roughness.shares(degrees), 1)
    sizes = border.extended(border.radius * shares, 3 * float(np.linalg.norm(border.strengths)))
    sizes[: border.dimension] = length / 2
    return sizes


def _over(values: Floats, deviations: Floats) -> Floats:
    """A parameter with no deviation stays at 0."""
    return values / np.where(deviations > 0, deviations, np.inf)


@dataclass(frozen=True, eq=False)
class Rival:
    """A `fit` with the `physics` that a `setting` of the case would allow."""

    physics: str
    setting: str
    fit: Fit
