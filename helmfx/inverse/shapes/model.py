"""What a fit of borders works on: the data, the bounds on the index, and the full model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from helmfx.forward import MODEL_ERROR, JacobianBlock, Points, Readings
from helmfx.inverse.error_model import ErrorModel
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.prior import MIN_DIVISOR, index_bounds
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.model import Domain, Floats, Mask, Numbers, NumericalError, Prior

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_SHRINKING = (1, 0.95, 0.85, 0.7, 0.5, 0.3)  # the sizes at which a start is tried


@dataclass(eq=False)
class Tally:
    """How many media were tried."""

    solves: int = 0


@dataclass(frozen=True, eq=False)
class Model:
    """Borders of any form, which enter the operator's fixed mesh by quadrature."""

    follows_borders: ClassVar[bool] = False
    """Whether each start needs a mesh of its own, so that starts are tried `rough` first."""

    instrument: Instrument
    data: Readings
    prior: Prior | None = None
    settings: ShapeSettings = field(default_factory=ShapeSettings)
    tally: Tally = field(default_factory=Tally)
    polarization: Literal["TM", "TE"] | None = None  # in place of the domain's

    def at(self, numbers: ArrayLike) -> Self:
        """The model at some of the wavenumbers."""
        return replace(self, data=self.data.at(numbers))

    @cached_property
    def rough(self) -> Self:
        """The model for quick fits, at the lower half of the wavenumbers."""
        rising, settings = np.argsort(self.data.wavenumbers), self.settings
        quick = replace(
            settings, min_gain=settings.min_score_gain, max_steps=settings.max_rough_steps
        )
        return replace(self.at(rising[: (len(rising) + 1) // 2]), settings=quick)

    @property
    def forward(self) -> "ForwardOperator":
        return self.instrument.forward

    @cached_property
    def domain(self) -> Domain:
        own = self.forward.domain
        return own if self.polarization is None else replace(own, polarization=self.polarization)

    @property
    def absorbs(self) -> bool:
        """Whether the contrasts are complex."""
        return self.prior is not None and bool(self.prior.absorbing)

    @property
    def has_density(self) -> bool:
        return self.prior is not None and self.prior.density

    @property
    def has_obstacles(self) -> bool:
        return self.prior is not None and self.prior.obstacles

    def with_channels(self, border: Border) -> Border:
        """A border with all the strengths that are sought."""
        strength = complex(border.strength) if self.absorbs else border.strength
        density = (border.density_strength or 0.0) if self.has_density else None
        return replace(border, strength=strength, density_strength=density)

    def background_at(self, points: Floats) -> Numbers:
        """q0 at any points, with the drift that the waves are solved for."""
        return (1 + self.instrument.solved_drift) * self.forward.background_at(points)

    def backgrounds(self, medium: PiecewiseMedium) -> Numbers:
        """The mean of q0 inside each border."""
        if not np.ptp(self.forward.backgrounds):
            return self.instrument.backgrounds[:1].repeat(len(medium.borders))
        rules = (border.quadrature(2) for border in medium.borders)
        return np.array([np.average(self.background_at(x), weights=w) for x, w in rules])

    def background_densities(self, medium: PiecewiseMedium) -> Floats:
        """The mean of ρ0 inside each border, in units of the domain's density."""
        if not np.ptp(self.forward.densities):
            return self.forward.densities[:1].repeat(len(medium.borders))
        rules = (border.quadrature(2) for border in medium.borders)
        return np.array([np.average(self.forward.density_at(x), weights=w) for x, w in rules])

    def bounds(self, q0: Numbers, density: Floats) -> tuple[Floats, Floats]:
        """The bounds on the `parts` of contrasts, one a row, over this background."""
        ends = [index_bounds(self.domain, self.prior, q0)]
        ends += [(-q0.imag, np.full(len(q0), np.inf))] * self.absorbs
        ends += [((MIN_DIVISOR - 1) * density, np.full(len(q0), np.inf))] * self.has_density
        low, high = np.transpose(ends, (1, 2, 0))
        return low, high

    @cached_property
    def errors(self) -> ErrorModel:
        share = self.settings.model_margin * MODEL_ERROR[self.forward.pixels.dimension]
        shares = np.minimum(share * self.data.magnification, self.settings.max_model_error)
        return ErrorModel(self.data, shares * self.data.norms)

    def limits(self, medium: PiecewiseMedium) -> tuple[Floats, Floats]:
        """The least and the greatest value of each of the medium's `parts`."""
        is_hole, is_material = np.c_[[b.is_hole for b in medium.borders]], np.c_[medium.is_material]
        ends = self.bounds(self.backgrounds(medium), self.background_densities(medium))
        low, high = (
            np.where(is_material, np.where(is_hole, 0, end), none).ravel()
            for end, none in zip(ends, (-np.inf, np.inf), strict=True)
        )
        return low, high

    def clearances(self, medium: PiecewiseMedium) -> tuple[Floats, Floats]:
        """Quantities that no step may make negative, and their derivative for each parameter."""
        return np.zeros(0), np.zeros((0, medium.volume_slopes.shape[1]))

    def admits(self, medium: PiecewiseMedium) -> bool:
        return all(border.is_sound and self._is_inside(border) for border in medium.borders)

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """A start that the model admits, if shrinking helps: a blurred picture spills over."""
        return [self._shrunk(border, self._is_inside) or border for border in borders]

    def has_room(self, medium: PiecewiseMedium, points: Floats) -> Mask:
        """At which of the points a further border may begin."""
        return np.ones(len(points), bool)

    def solve(
        self, medium: PiecewiseMedium, probes: Floats
    ) -> tuple[Numbers, list[JacobianBlock], list[Floats]] | None:
        """The data, the Jacobian's blocks, and the quadrature weights inside each border.

        The blocks hold the points inside each border, then those on each, and then the `probes`.
        """
        self.tally.solves += 1
        places, weights = zip(*self.insides(medium), strict=True)
        points = np.vstack([*places, *(border.points for border in medium.borders), probes])
        masses = np.concatenate(list(map(np.multiply, medium.jumps, weights)))
        masses, rims = np.pad(masses, (0, len(points) - len(masses))), _slices(medium, weights)[1]
        try:
            return *self._linearised(medium, points, masses, rims), list(weights)
        except NumericalError:
            return None

    def _linearised(
        self, medium: PiecewiseMedium, points: Floats, masses: Numbers, rims: Sequence[slice]
    ) -> tuple[Numbers, list[JacobianBlock]]:
        unknowns, drift = self.unknowns(medium, points, rims), self.instrument.solved_drift
        raw, jacobian = self.forward.linearize(
            masses, self.data.wavenumbers, drift=drift, unknowns=unknowns
        )
        return raw, jacobian.blocks()

    def insides(self, medium: PiecewiseMedium) -> list[tuple[Floats, Floats]]:
        """Quadrature points and weights inside each border."""
        highest = max(self.data.wavenumbers)
        inside = highest * np.sqrt(np.abs(self.backgrounds(medium)) + np.abs(medium.contrasts))
        return [b.quadrature(_layers(b, k)) for b, k in zip(medium.borders, inside, strict=True)]

    def unknowns(self, medium: PiecewiseMedium, points: Floats, rims: Sequence[slice]) -> Points:
        """What the operator gets. The `rims` are the points on each border."""
        return Points(points)

    def jacobian(
        self,
        medium: PiecewiseMedium,
        cells: JacobianBlock,
        weights: Sequence[Floats],
        measured: Mask,
    ) -> Numbers:
        """The `measured` data's derivative at one wavenumber, with a row for each parameter."""
        insides, rims = _slices(medium, weights)
        signals = self.material_signals(medium, cells, list(zip(insides, weights, strict=True)))
        jacobian = signals[:, measured].astype(self.data.values.dtype)
        for number, rows in enumerate(medium.split(jacobian)):
            moved = self.border_signals(medium, number, cells[rims[number]])
            rows[: len(moved)] += moved[:, measured]
        return jacobian

    def material_signals(
        self, medium: PiecewiseMedium, cells: JacobianBlock, insides: Sequence[tuple[slice, Floats]]
    ) -> Numbers:
        """k²·∂jump ∫ u_r u_s dx for each parameter. The `insides` hold points and weights."""
        integrals = [cells[part].signal(weights) for part, weights in insides]
        return np.tensordot(cells.acting(medium.jump_slopes).T, integrals, 1)

    def border_signals(self, medium: PiecewiseMedium, number: int, rim: JacobianBlock) -> Numbers:
        """k²·jump ∮ u_r u_s θ·ν ds, for each motion θ of one border."""
        border = medium.borders[number]
        return rim.acting(border.jump) * rim.signals(border.velocities)

    def probe_signals(
        self, medium: PiecewiseMedium, places: Floats, cells: JacobianBlock, measured: Mask
    ) -> list[Numbers]:
        """For each part of a strength, the signal of a unit of it at each of the `places`."""
        products = cells.columns(measured)
        return [cells.acting(unit) * products for unit in medium.borders[0].units]

    def _is_inside(self, border: Border) -> bool:
        return bool(self.forward.contains(border.points).all())

    @staticmethod
    def _shrunk(border: Border, fits: Callable[[Border], bool]) -> Border | None:
        return next(filter(fits, map(border.scaled, _SHRINKING)), None)


def _slices(medium: PiecewiseMedium, weights: Sequence[Floats]) -> tuple[list[slice], list[slice]]:
    """Which of a solve's points lie inside each border, and which on it."""
    ends = np.cumsum([0, *map(len, weights), *(len(border.points) for border in medium.borders)])
    parts = list(map(slice, ends[:-1], ends[1:]))
    return parts[: len(weights)], parts[len(weights) :]


def _layers(border: Border, wavenumber: float) -> int:
    """Gauss points on a ray. Measured: these leave the data an error of about 1e-4.

    They are many, since the finite elements would otherwise see them as separate scatterers.
    """
    reach = np.linalg.norm(border.points - border.shape[: border.dimension], axis=1).max()
    return min(math.ceil(4 + (6 if border.dimension == 2 else 3) * wavenumber * reach), 64)
