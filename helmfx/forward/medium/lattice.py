"""Unknowns on a regular lattice, between which the medium is smooth."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # its subpackages load on first use

from helmfx.model import Floats, Mask, Numbers

_LOBES = 3  # of Lanczos's kernel, which keeps waves down to three spacings within a few per cent
_CHUNK = 20_000  # points at a time, which bounds the temporary arrays


@dataclass(frozen=True)
class Lattice:
    """`count` nodes along each axis, `spacing` apart and symmetric about the `center`.

    The values stand in the order [x, y] or [x, y, z], and the medium is their Lanczos interpolant.
    """

    center: tuple[float, ...]
    spacing: float
    count: int

    @classmethod
    def over(cls, center: tuple[float, ...], radius: float, spacing: float) -> Self:
        """A lattice with at most this spacing, whose outermost nodes lie beyond the `radius`."""
        count = scipy.fft.next_fast_len(math.ceil(2 * radius / spacing) + 3, real=True)
        return cls(center, 2 * radius / (count - 3), count)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count,) * len(self.center)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def positions(self) -> Floats:
        """The nodes, one a row."""
        steps = np.indices(self.shape).reshape(len(self.center), -1).T - (self.count - 1) / 2
        return self.center + self.spacing * steps

    def within(self, radius: float) -> Mask:
        """Which nodes lie so close to the centre, in the lattice's shape."""
        return (np.linalg.norm(self.positions() - self.center, axis=1) < radius).reshape(self.shape)

    def weights(self, offsets: Floats) -> Floats:
        """Along one axis, each node's weight at offsets from the centre, on a new last axis."""
        nodes, own = self._stencils(offsets)
        weights = np.zeros((*offsets.shape, self.count + 2))
        np.put_along_axis(weights, nodes, own, axis=-1)
        return weights[..., 1:-1]

    def interpolated(self, values: Numbers, points: Floats) -> Numbers:
        """The medium at some points, one a row."""
        padded, parts = np.pad(values.reshape(self.shape), 1), []
        for chunk in np.array_split(points - self.center, len(points) // _CHUNK + 1):
            numbers, stencils = np.zeros((len(chunk), 1), int), list(map(self._stencils, chunk.T))
            for nodes, _ in stencils:
                numbers = (len(padded) * numbers[:, :, None] + nodes[:, None]).reshape(
                    len(chunk), -1
                )
            block = padded.take(numbers)
            for _, weights in stencils:
                block = (weights[:, None] @ block.reshape(len(chunk), 2 * _LOBES, -1))[:, 0]
            parts.append(block[:, 0])
        return np.concatenate(parts)

    def _stencils(self, offsets: Floats) -> tuple[Numbers, Floats]:
        """The nodes around each offset and their weights. Nodes 0 and `count` + 1 lie outside."""
        whole, part = np.divmod(offsets / self.spacing + (self.count + 1) / 2, 1)
        steps = np.arange(1 - _LOBES, _LOBES + 1)
        apart = (part[..., None] - steps).astype(np.float32)
        weights = np.sinc(apart) * np.sinc(apart / _LOBES)
        nodes = (whole.astype(int)[..., None] + steps).clip(0, self.count + 1)
        return nodes, weights / weights.sum(axis=-1, keepdims=True)
