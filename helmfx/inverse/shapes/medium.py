"""Regions of constant index, as borders that may lie inside one another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from helmfx.inverse.components import points_in_cube
from helmfx.inverse.shapes.border import Border
from helmfx.model import Floats, Ints, Numbers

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
        for i, j in np.argwhere(inside == 0):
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
        contrasts = self.parts.clip(low, high).view(self.contrasts.dtype)
        if np.array_equal(contrasts, self.contrasts):
            return self
        pairs = zip(self.borders, self.own.T @ contrasts, strict=True)
        return replace(self, borders=[each.thickened(jump).with_jump(jump) for each, jump in pairs])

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
    def parts(self) -> Floats:
        """The contrasts; or if they are complex, the real and the imaginary part of each."""
        return self.contrasts.view(float)

    @cached_property
    def part_slopes(self) -> Floats:
        """The derivative of the `parts`, with a column for each parameter."""
        return (self.inside @ self.jump_slopes).T.copy().view(float).T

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
    def jump_slopes(self) -> Numbers:
        """The derivative of each border's jump, with a column for each parameter."""
        volumes = np.array([[border.volume] for border in self.borders])
        by_strength = linalg.block_diag(
            *(np.append(0 * each.shape, each.units) for each in self.borders)
        )
        return (by_strength - self.jumps[:, None] * self.volume_slopes) / volumes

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
        """The contrast at the points. In a hole it is exactly 0."""
        is_region = [not border.is_hole for border in self.borders]
        return np.append(self.contrasts * is_region, 0)[self.labels(points)]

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
