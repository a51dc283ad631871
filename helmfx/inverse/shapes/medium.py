"""Regions of constant index, as borders that may lie inside one another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg
from scipy.stats import qmc

from helmfx.inverse.shapes.border import Border
from helmfx.model import Floats

_NESTED = 0.8  # of a border's points lie inside its parent; not all, since the two may touch


@dataclass(frozen=True, eq=False)
class Medium:
    """The contrast at a point is the sum of the jumps of the `borders` around it.

    `inside[i, j]` is 1 if border i is border j or lies inside it. Vectors over the parameters hold
    each border's shape and strength, one border after another.
    """

    borders: Sequence[Border]
    inside: Floats

    @classmethod
    def of(cls, borders: Sequence[Border]) -> Self:
        inside = np.eye(len(borders))
        for i, j in np.argwhere(inside == 0):
            is_smaller = borders[j].is_sound and borders[i].volume < borders[j].volume
            inside[i, j] = is_smaller and borders[j].holds(borders[i].points).mean() > _NESTED
        return cls(borders, inside)

    def moved(self, change: Floats) -> Self:
        rows = change.reshape(len(self.borders), -1)
        return self.of(list(map(Border.moved, self.borders, rows)))

    def without(self, *numbers: int) -> list[Border]:
        return [border for number, border in enumerate(self.borders) if number not in numbers]

    @cached_property
    def jumps(self) -> Floats:
        return np.array([border.jump for border in self.borders])

    @property
    def contrasts(self) -> Floats:
        """q − q0 just inside each border."""
        return self.inside @ self.jumps

    @cached_property
    def own(self) -> Floats:
        """Takes an integral over the inside of each border to that over its own region alone."""
        return np.linalg.inv(self.inside.T).round()

    @cached_property
    def volumes(self) -> Floats:
        """Of each border's own region, without what lies in the borders inside it."""
        return self.own @ [border.volume for border in self.borders]

    @cached_property
    def centroids(self) -> Floats:
        moments = [border.volume * border.centroid for border in self.borders]
        return self.own @ moments / self.volumes[:, None]

    @cached_property
    def volume_slopes(self) -> Floats:
        """The derivative of the volume inside each border, with a column for each parameter."""
        rows = [np.append(border.velocities.sum(axis=1), 0) for border in self.borders]
        return linalg.block_diag(*rows)

    @cached_property
    def jump_slopes(self) -> Floats:
        """Likewise for the jumps."""
        volumes = np.array([[border.volume] for border in self.borders])
        of_strength = np.eye(len(self.borders[0].shape) + 1)[-1]
        by_strength = np.kron(np.eye(len(self.borders)), of_strength)
        return (by_strength - self.jumps[:, None] * self.volume_slopes) / volumes

    @property
    def regions(self) -> list[int]:
        """The borders that are no holes."""
        return [number for number, border in enumerate(self.borders) if not border.is_hole]

    def at(self, points: Floats) -> Floats:
        """The contrast there. In a hole it is exactly 0."""
        values = np.zeros(len(points))
        for number in np.argsort(self.inside.sum(axis=1), kind="stable"):
            border = self.borders[number]
            values[border.holds(points)] = 0 if border.is_hole else self.contrasts[number]
        return values

    def points_inside(self, count: int) -> Floats:
        """About so many evenly spread points in the regions."""
        samples = []
        for number in self.regions:
            skin = self.borders[number].skin
            low, high = skin.min(axis=0), skin.max(axis=0)
            total = count * np.prod(high - low) / self.volumes[self.regions].sum()
            unit = qmc.Halton(len(low), scramble=False).random(min(int(total) + 1, 50 * count))
            points = low + (high - low) * unit
            samples.append(points[self.at(points) == self.contrasts[number]])
        return np.vstack(samples)
