"""What a fitted medium leaves open, from the linearised posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from helmfx.inverse.instrument import QUANTILE
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.roughness import SQUARE, Orders
from helmfx.model import Floats, Mask, contrast_bounds


@dataclass(frozen=True)
class Intervals:
    """The low and high ends for one region. The density is in units of the domain's.

    `openness` is half the width of the material's intervals, as a share of its jump at the border.
    """

    index: list[float]
    absorption: list[float]
    density: list[float]
    volume: list[float]
    centroid: list[list[float]]
    separates_size_from_index: bool
    openness: float


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A quantity with the gradient g has the standard deviation ‖g·root‖."""

    fit: Fit

    @cached_property
    def root(self) -> Floats:
        widened = [each.widened() for each in self.fit.roughness]
        return self.fit.with_roughness(widened).covariance_root()

    @cached_property
    def _shapes(self) -> list[Floats]:
        """Each border's rows of `root`, without that of its strength."""
        medium = self.fit.medium
        return [
            r[: len(b.shape)] for r, b in zip(medium.split(self.root), medium.borders, strict=True)
        ]

    @cached_property
    def expected_overlap(self) -> float:
        """The Dice that a true medium of this topology has with the fitted one, on average."""
        medium = self.fit.medium
        swept = sum(
            np.sqrt(2 / np.pi) * np.linalg.norm(border.velocities.T @ rows, axis=1).sum()
            for border, rows in zip(medium.borders, self._shapes, strict=True)
        )
        return float(max(1 - swept / 2 / medium.volumes[medium.regions].sum(), 0))

    def intervals(self, number: int) -> Intervals:
        """The 95 % intervals for the region of one border.

        Wrinkles that the noise hides raise the second moment, which no linearisation sees. The fit
        takes that for size, so the intervals reach further towards less volume and more contrast.
        """
        medium, model = self.fit.medium, self.fit.model
        borders, own = medium.borders, medium.own[number]
        volume, centroid = medium.volumes[number], medium.centroids[number]
        max_loss = model.settings.max_volume_loss

        def width(slopes: Floats) -> Floats:
            return QUANTILE * np.linalg.norm(slopes @ self.root, axis=-1)

        moments = [b.extended((b.points - centroid).T @ b.velocities.T) for b in borders]
        shifts = width(np.hstack([share * each for share, each in zip(own, moments, strict=True)]))
        spread, hidden = width(own @ medium.volume_slopes) / volume, self._hidden(number)
        # The jump is the strength over the volume, so its inverse is what is nearly Gaussian.
        jumps, size = medium.jump_parts[number], borders[number].size / borders[number].volume
        slopes = np.tensordot(medium.inside[number], medium.jump_part_slopes, 1)
        along = jumps @ slopes / size**2
        relative, across = width(along), width(slopes - np.outer(jumps, along))
        factors = 1 / np.array([1 + relative, 1 - min(float(relative) + hidden, max_loss)])
        q0, parts = model.backgrounds(medium)[number], medium.inside[number] @ medium.jump_parts
        ends = np.sort(parts[:, None] + np.outer(jumps, factors - 1)) + np.outer(across, [-1, 1])
        low, high = contrast_bounds(model.prior, q0)
        density = model.background_densities(medium)[number] + ends[-1] * model.has_density
        ends[0] = ends[0].clip(low, high)
        return Intervals(
            index=(q0.real + ends[0]).tolist(),
            absorption=(q0.imag + ends[int(model.absorbs)] * model.absorbs).clip(0).tolist(),
            density=density.clip(0).tolist(),
            volume=(volume * np.array([1 - min(spread + hidden, max_loss), 1 + spread])).tolist(),
            centroid=(centroid[:, None] + np.outer(shifts / volume, [-1, 1])).tolist(),
            separates_size_from_index=bool(
                relative < model.settings.max_index_spread or low == high
            ),
            openness=float(linalg.norm(np.diff(ends)) / 2 / size),
        )

    def _hidden(self, number: int) -> float:
        """The share of the volume that wrinkles below the noise may account for."""
        border, rows = self.fit.medium.borders[number], self._shapes[number]
        if border.obstacle:  # its size is not traded against a contrast
            return 0.0
        if isinstance(border.roughness, Orders):
            return self._hidden_term(number, border.roughness)
        wrinkles, areas = border.sphere.degrees > 1, linalg.norm(border.normals, axis=1)
        depths = linalg.norm(border.velocities[wrinkles].T @ rows[wrinkles], axis=1) / areas
        width = border.dimension * border.volume / areas.sum()
        # In space the model's own error hides corners, so any border may have them.
        roughness = min(border.roughness.wrinkles / SQUARE, 1) if border.dimension == 2 else 1
        corners = self.fit.model.settings.corner_shares[border.dimension - 2] * roughness
        return float(4 * np.average(depths**2, weights=areas) / width**2) + corners

    def _hidden_term(self, number: int, fitted: Orders) -> float:
        """The hidden share of a star's volume: 2ε², for the deepest term ε that may be missing."""
        roughness, medium = self.fit.roughness, self.fit.medium
        roughness[number], border = Orders.up_to(), medium.borders[number]
        changes, errors = self.fit.with_roughness(roughness).unhindered(self.fit.fixed)
        squares = medium.split(changes**2 + np.sum(errors**2, axis=1))[number][: len(border.shape)]
        by_order = np.bincount(border.sphere.degrees, squares) / border.thickness**2
        return float(2 * np.delete(by_order, [0, *fitted.orders]).max())

    def is_strained(self) -> Mask:
        """For each border, whether the data clearly asks for an index outside the prior's range."""
        medium = self.fit.medium
        changes, errors = self.fit.unhindered(np.full_like(medium.parts, np.nan))
        wanted = medium.parts + medium.part_slopes @ changes
        beyond = np.abs(wanted - wanted.clip(*self.fit.limits))
        is_clear = beyond > self.fit.model.settings.min_strain_significance * np.linalg.norm(
            medium.part_slopes @ errors, axis=1
        )
        return is_clear[:: medium.jump_parts.shape[1]]
