"""Borders on a mesh that follows them, which density, TE polarisation and obstacles need.

With any of those, the gradient of a field jumps at a border. A fixed mesh would blur that kink.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np

from helmfx.forward import JacobianBlock, Points, Readings
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.gaps import gaps_between
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.traced import shape_of
from helmfx.model import (
    HARD,
    SOFT,
    TE,
    Floats,
    InputError,
    Mask,
    Numbers,
    NumericalError,
    Prior,
    Scatterer,
    coefficient_slopes,
    coefficients,
    uniform_index,
)

_MESH_ERROR = {2: 1e-4, 3: 1e-3}  # as that of the operator's fixed mesh


@dataclass(frozen=True, eq=False)
class FittedModel(Model):
    """Borders that do not touch, with true boundary conditions on those of obstacles."""

    follows_borders = True

    def admits(self, medium: PiecewiseMedium) -> bool:
        borders, least = medium.borders, self.settings.min_gap
        if not super().admits(medium) or any(
            each.obstacle and holds > 1
            for each, holds in zip(borders, medium.inside.sum(axis=0), strict=True)
        ):
            return False
        pairs = combinations(range(len(borders)), 2)
        return all(gaps_between(medium, *pair)[0].min() > least for pair in pairs)

    def placed(self, borders: Sequence[Border]) -> list[Border]:
        """Of two borders that touch, the larger shrinks; or the inner, if one holds the other."""
        borders = super().placed(borders)
        for _ in range(self.settings.parting_steps):
            medium, touching = PiecewiseMedium.of(borders), set()
            for one, other in combinations(range(len(borders)), 2):
                if gaps_between(medium, one, other)[0].min() < self.settings.wanted_gap:
                    inner = (a for a, b in permutations((one, other)) if medium.inside[a, b])
                    touching.add(next(inner, max(one, other, key=lambda n: borders[n].volume)))
            if not touching:
                break
            borders = [b.scaled(0.97) if n in touching else b for n, b in enumerate(borders)]
        return borders

    def clearances(self, medium: PiecewiseMedium) -> tuple[Floats, Floats]:
        pairs = [
            gaps_between(medium, *pair) for pair in combinations(range(len(medium.borders)), 2)
        ]
        if not pairs:
            return super().clearances(medium)
        gaps, slopes = map(np.concatenate, zip(*pairs, strict=True))
        return (gaps - self.settings.wanted_gap).clip(0), slopes

    def has_room(self, medium: PiecewiseMedium, points: Floats) -> Mask:
        is_solid = [bool(each.obstacle) for each in medium.borders]
        return ~np.append(is_solid, False)[medium.labels(points)]

    def insides(self, medium: PiecewiseMedium) -> list[tuple[Floats, Floats]]:
        """Each border's own region alone. Only the Jacobian needs it, so few points will do."""
        rules, highest = [], max(self.data.wavenumbers)
        for number, (border, index) in enumerate(
            zip(medium.borders, self._indices(medium), strict=True)
        ):
            phase = highest * abs(index) ** 0.5 * border.radius
            points, weights = border.quadrature(math.ceil(3 + 1.5 * phase))
            is_own = np.full(len(points), not border.obstacle)
            for inner in np.flatnonzero(medium.own[number] < 0).tolist():
                is_own &= ~medium.borders[inner].holds(points)
            rules.append((points[is_own], weights[is_own]))
        return rules

    def unknowns(self, medium: PiecewiseMedium, points: Floats, rims: Sequence[slice]) -> Points:
        sides, domain, parts = np.full(len(points), -1), self.domain, []
        materials = zip(self._indices(medium), self._densities(medium), strict=True)
        for number, (border, (index, density)) in enumerate(
            zip(medium.borders, materials, strict=True)
        ):
            sides[rims[number]] = number
            keys = {"index": max(index.real, 0), "absorption": max(index.imag, 0)}
            keys |= {"density": density * domain.density} if self.has_density else {}
            try:
                parts.append(
                    Scatterer(
                        shape_of(border),
                        **{"obstacle": border.obstacle} if border.obstacle else keys,
                    )
                )
            except InputError as flaw:
                raise NumericalError(str(flaw)) from flaw
        error, highest = _MESH_ERROR[points.shape[1]], max(self.data.wavenumbers)
        return Points(points, parts, error, 1.0, highest, sides, self.polarization, gradients=True)

    def material_signals(
        self, medium: PiecewiseMedium, cells: JacobianBlock, insides: Sequence[tuple[slice, Floats]]
    ) -> Numbers:
        of_values, of_gradients = split(cells)
        indices, densities, signals = self._indices(medium, cells), self._densities(medium), []
        for (part, weights), border, *material in zip(
            insides, medium.borders, indices, densities, strict=True
        ):
            integrals = (each[part].signal(weights) for each in (of_values, of_gradients))
            signals += self._by_channel(border, cells, material, *integrals)
        return np.tensordot(medium.part_slopes.T, signals, 1)

    def border_signals(self, medium: PiecewiseMedium, number: int, rim: JacobianBlock) -> Numbers:
        """∮ θ·ν (k²[b] u_r u_s − [a] ∇_τu_r·∇_τu_s + [1/a] a²∂_νu_r ∂_νu_s) ds.

        [b] is the value inside less that outside, and the fields are those outside. In a sound-hard
        obstacle a and b vanish with the flux a∂_νu; in a sound-soft one 1/a vanishes with u.
        """
        border, contrasts = medium.borders[number], medium.jump_parts[number]
        index, density = self._indices(medium, rim)[number], self._densities(medium)[number]
        a, b = self._coefficients(index, density)
        outer_density = density - contrasts[-1] * self.has_density
        outer_a, outer_b = self._coefficients(index - rim.acting(border.jump), outer_density)
        factors = {SOFT: (0, 0, -outer_a), HARD: (-outer_b, outer_a, 0)}.get(
            border.obstacle or "", (b - outer_b, outer_a - a, outer_a**2 * (1 / a - 1 / outer_a))
        )
        of_values, of_gradients = split(rim)
        normals = (border.normals / np.linalg.norm(border.normals, axis=1)[:, None])[..., None]
        tangents = np.linalg.svd(normals)[0][..., 1:]
        blocks = (of_values, of_gradients.columns_of(tangents), of_gradients.columns_of(normals))
        terms = [
            f * each.signals(border.velocities)
            for f, each in zip(factors, blocks, strict=True)
            if f
        ]
        return np.sum(terms, axis=0) if terms else 0 * of_values.signals(border.velocities)

    def probe_signals(
        self, medium: PiecewiseMedium, places: Floats, cells: JacobianBlock, measured: Mask
    ) -> list[Numbers]:
        index = self.background_at(places) + cells.acting(medium.at(places))
        density = self.forward.density_at(places) + medium.density_at(places)
        products = (each.columns(measured) for each in split(cells))
        material = [index[:, None], density[:, None]]
        return self._by_channel(medium.borders[0], cells, material, *products)

    def _by_channel(
        self, like: Border, cells: JacobianBlock, material: list[Numbers], uu: Numbers, gg: Numbers
    ) -> list[Numbers]:
        """The signal of each part of a strength, from the products of fields and of gradients."""
        by_a, by_b = coefficient_slopes(self.domain, self._plain, *material)
        of_index, of_density = (b * uu - a * gg for a, b in zip(by_a, by_b, strict=True))
        return [cells.acting(unit) * of_index if unit else of_density for unit in like.units]

    def _coefficients(self, index: complex, density: float) -> tuple[complex, complex]:
        return coefficients(self.domain, self._plain, index, density)

    @property
    def _plain(self) -> complex:
        """q0 apart from any known structure."""
        index = uniform_index(self.domain, min(self.forward.wavenumbers))
        return (1 + self.instrument.solved_drift) * index

    def _indices(self, medium: PiecewiseMedium, cells: JacobianBlock | None = None) -> Numbers:
        """q just inside each border, at the wavenumber of some cells or else at the lowest."""
        return self.backgrounds(medium) + (
            medium.contrasts if cells is None else cells.acting(medium.contrasts)
        )

    def _densities(self, medium: PiecewiseMedium) -> Floats:
        """ρ just inside each border, in units of the domain's."""
        return self.background_densities(medium) + medium.density_contrasts


def model_for(
    instrument: Instrument, data: Readings, prior: Prior | None, settings: ShapeSettings
) -> Model:
    """The fitted model if the scatterers may change a or be obstacles, and else the plain one."""
    may_kink = prior is not None and (prior.density or prior.obstacles)
    if prior is not None and prior.obstacles:  # no index can take up an error of the calibration
        instrument = instrument.with_calibration(data)
    is_fitted = may_kink or instrument.forward.domain.polarization == TE
    return (FittedModel if is_fitted else Model)(instrument, data, prior, settings)


def split(cells: JacobianBlock) -> tuple[JacobianBlock, JacobianBlock]:
    """The blocks of the fields' products and of their gradients'."""
    columns = np.eye(cells.S.factors.shape[2])
    return cells.columns_of(columns[:, :1]), cells.columns_of(columns[:, 1:])
