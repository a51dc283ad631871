"""Regions of one material each, as borders that may lie inside one another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from helmfx.inverse.components import points_in_cube
from helmfx.inverse.shapes.border import Border
from helmfx.model import Floats, Ints, Mask, Numbers

_NESTED = 0.8  # of a border's points lie inside its parent; not all, since the two may touch


@dataclass(frozen=True, eq=False)
class PiecewiseMedium:
    """The contrast at a point is the sum of the jumps of the `borders` around it.

    `inside[i, j]` is 1 if border i is border j or lies inside it. Vectors over the parameters hold
    each border's shape and strength, one border after another.
    """

    borders: Sequence[Border]
    inside: Floats

    @classmethod
    def of(cls, borders: Sequence[Border]) -> Self:
        inside = np.eye(len(borders))
        for i, j in np.argwhere(inside == 0).tolist():
            is_smaller = borders[j].is_sound and borders[i].volume < borders[j].volume
            inside[i, j] = is_smaller and borders[j].holds(borders[i].points).mean() > _NESTED
        return cls(borders, inside)

    def split(self, vector: Floats) -> list[Floats]:
        """Each border's rows of an array over the parameters."""
        return np.split(vector, np.cumsum([len(b.shape) + len(b.units) for b in self.borders[:-1]]))

    def moved(self, change: Floats) -> Self:
        return self.of(list(map(Border.moved, self.borders, self.split(change))))

    def within(self, low: Floats, high: Floats) -> Self:
        """The medium with its `parts` clipped to these bounds. Sizes make up for a small excess."""
        if np.array_equal(parts := self.parts.clip(low, high), self.parts):
            return self
        jumps = self.own.T @ parts.reshape(len(self.borders), -1) * self.is_material[:, None]
        pairs = zip(self.borders, jumps, strict=True)
        return replace(self, borders=[b.thickened(jump).with_jumps(jump) for b, jump in pairs])

    def without(self, *numbers: int) -> list[Border]:
        return [border for number, border in enumerate(self.borders) if number not in numbers]

    @cached_property
    def jumps(self) -> Numbers:
        return np.array([border.jump for border in self.borders])

    @property
    def contrasts(self) -> Numbers:
        """q − q0 just inside each border."""
        return self.inside @ self.jumps

    @property
    def density_contrasts(self) -> Floats:
        """ρ − ρ0 just inside each border, in units of the domain's density."""
        return self.inside @ self.jump_parts @ (self.borders[0].units == 0)

    @property
    def is_material(self) -> Mask:
        """Which borders are no obstacles."""
        return np.array([not border.obstacle for border in self.borders])

    @cached_property
    def jump_parts(self) -> Floats:
        """The `Border.jumps`, one border a row."""
        return np.array([border.jumps for border in self.borders])

    @property
    def parts(self) -> Floats:
        """For one border after another, the contrasts of all that its `jumps` hold."""
        return (self.inside @ self.jump_parts).ravel()

    @cached_property
    def part_slopes(self) -> Floats:
        """The derivative of the `parts`, with a column for each parameter."""
        return np.tensordot(self.inside, self.jump_part_slopes, 1).reshape(len(self.parts), -1)

    @cached_property
    def own(self) -> Floats:
        """Takes an integral over the inside of each border to that over its own region alone."""
        return np.linalg.inv(self.inside.T).round()

    @cached_property
    def volumes(self) -> Floats:
        """The volume of each border's own region, without what lies in the borders inside it."""
        return self.own @ [border.volume for border in self.borders]

    @cached_property
    def centroids(self) -> Floats:
        moments = [border.volume * border.centroid for border in self.borders]
        return self.own @ moments / self.volumes[:, None]

    @cached_property
    def volume_slopes(self) -> Floats:
        """The derivative of the volume inside each border, with a column for each parameter."""
        rows = [border.extended(border.velocities.sum(axis=1)) for border in self.borders]
        return linalg.block_diag(*rows)

    @cached_property
    def jump_part_slopes(self) -> Floats:
        """The derivative of the `jump_parts`, with a last axis for the parameters."""
        volumes, count = (
            np.array([border.volume for border in self.borders]),
            self.jump_parts.shape[1],
        )
        by_strength = linalg.block_diag(
            *(
                np.eye(count, len(b.shape) + count, len(b.shape)) * (not b.obstacle)
                for b in self.borders
            )
        ).reshape(len(volumes), count, -1)
        by_volume = self.jump_parts[..., None] * self.volume_slopes[:, None]
        return (by_strength - by_volume) / volumes[:, None, None]

    @cached_property
    def jump_slopes(self) -> Numbers:
        """The derivative of each border's jump of the index, with a column for each parameter."""
        return self.borders[0].units @ self.jump_part_slopes

    @property
    def regions(self) -> list[int]:
        """The borders that are no holes."""
        return [number for number, border in enumerate(self.borders) if not border.is_hole]

    def labels(self, points: Floats) -> Ints:
        """The innermost border around each point, or −1."""
        labels = np.full(len(points), -1)
        for number in np.argsort(self.inside.sum(axis=1), kind="stable"):
            labels[self.borders[number].holds(points)] = number
        return labels

    def at(self, points: Floats) -> Numbers:
        """The contrast at the points. In a hole and in an obstacle it is exactly 0."""
        return self.spread(self.contrasts, self.labels(points))

    def density_at(self, points: Floats) -> Floats:
        """The contrast of the density at the points."""
        return self.spread(self.density_contrasts, self.labels(points))

    def spread(self, values: Numbers, labels: Ints) -> Numbers:
        """Each border's value where points have its label, if it holds a material of its own."""
        is_own = [not (border.is_hole or border.obstacle) for border in self.borders]
        return np.append(values * is_own, 0)[labels]

    def covers(self, points: Floats) -> Mask:
        """Which points lie in a region."""
        return np.isin(self.labels(points), self.regions)

    def points_inside(self, count: int) -> tuple[Floats, Floats]:
        """About so many evenly spread points in the regions, and the volume that each stands for.

        What two crossing borders share is in both their `volumes`, but counts once here.
        """
        samples, weights = [], []
        for number in self.regions:
            border = self.borders[number]
            low, high = border.vertices.min(axis=0), border.vertices.max(axis=0)
            total = count * np.prod(high - low) / self.volumes[self.regions].sum()
            points = low + (high - low) * points_in_cube(len(low), min(int(total) + 1, 50 * count))
            labels = self.labels(points := points[border.holds(points)])
            samples.append(points[labels == number])
            own = np.sum((labels == number) | (self.inside[labels, number] == 0))
            weights.append(np.full(len(samples[-1]), self.volumes[number] / max(own, 1)))
        return np.vstack(samples), np.concatenate(weights)
