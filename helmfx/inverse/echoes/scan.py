"""The linear model of echoes on a grid: the migration of data, and the data of a few points.

A point at x adds c·p·u_r(x)·u_s(x) to the data of the receiver r and the source s, where the pulse
p has one value for each wavenumber. That data is scaled to the norm 1 for c = 1, so that noise has
the same level all over a picture.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import ndimage

from helmfx.forward import Readings
from helmfx.inverse.echoes.grid import Grid, spread
from helmfx.inverse.echoes.settings import EchoSettings
from helmfx.model import Floats, Ints, Numbers

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Reflectors:
    """Some `places`, with the fields there on the axes wavenumber, place and element."""

    places: Ints
    receivers: Numbers
    sources: Numbers

    def norms(self, pulse: Numbers) -> Floats:
        back, forth = (np.sum(np.abs(each) ** 2, axis=2) for each in (self.receivers, self.sources))
        return np.sqrt(np.abs(pulse) ** 2 @ (back * forth)).clip(_TINY)

    def products(self, values: Numbers, pulse: Numbers) -> Numbers:
        """Of each point's data with some values."""
        each = np.sum(self.receivers @ values.conj().astype(np.complex64) * self.sources, axis=2)
        return (pulse @ each).conj() / self.norms(pulse)

    def gram(self, pulse: Numbers) -> Numbers:
        """The products of the points' data with one another."""
        gram, norms = np.zeros((len(self.places),) * 2, np.complex64), self.norms(pulse)
        for back, forth, size in zip(self.receivers, self.sources, np.abs(pulse), strict=True):
            gram += (float(size**2) * back.conj() @ back.T) * (forth.conj() @ forth.T)
        return gram / np.outer(norms, norms)

    def unpulsed(self, strengths: Numbers, pulse: Numbers) -> Numbers:
        """The data of points with these strengths, before its product with the pulse."""
        used = np.flatnonzero(strengths)
        scaled = self.receivers[:, used] * (strengths / self.norms(pulse))[used, None]
        return scaled.mT @ self.sources[:, used]


class Scan:
    """The `values` are the data over its norm, which is the `size`, with 0 for its holes."""

    def __init__(self, forward: "ForwardOperator", data: Readings, settings: EchoSettings) -> None:
        self.grid, self.data, self.settings = Grid.of(forward.pixels), data, settings
        self.size = float(np.linalg.norm(data.norms)) or 1.0
        self.values = data.residual(0) / self.size
        self._is_live = data.measured.any(axis=(0, 2)), data.measured.any(axis=(0, 1))
        is_inside, index = self.grid.is_inside, np.real(forward.backgrounds).max()
        self._numbers = is_inside.cumsum() - 1
        self._echoes = forward.echoes(self.grid.centers(np.flatnonzero(is_inside)))
        self.wavelength = float(2 * math.pi / np.mean(data.wavenumbers) / math.sqrt(index))
        self.stride = max(int(settings.coarse_step * self.wavelength / self.grid.step), 1)
        self.coarse = (slice(None, None, self.stride),) * is_inside.ndim
        """The cubes at which a picture is always computed."""

    def reflectors(self, places: Ints) -> Reflectors:
        fields, (back, forth) = self._echoes.fields(self._numbers[places]), self._is_live
        receivers = fields[:, :, self._echoes.receivers] * back
        return Reflectors(places, receivers, fields[:, :, : len(forth)] * forth)

    def residual(self, predicted: Numbers) -> Numbers:
        return self.values - predicted * self.data.measured

    def _tapered(self, values: Numbers) -> Numbers:
        """The values with the ends of the band faded out."""
        ranks = np.argsort(np.argsort(self.data.wavenumbers))
        inwards = np.minimum(ranks + 1, len(ranks) - ranks) / (
            1 + int(self.settings.taper * len(ranks))
        )
        return values * np.sin(np.pi / 2 * inwards.clip(max=1))[:, None, None] ** 2

    def migrated(self, values: Numbers) -> Floats:
        """The sizes of the products of some values with each point's data, for the pulse p = 1."""
        grid, settings = self.grid, self.settings
        places, is_inside = np.arange(grid.is_inside.size).reshape(grid.shape), grid.is_inside
        coarse, is_known = np.zeros(places[self.coarse].shape), is_inside[self.coarse]
        coarse[is_known] = known = self._sizes(values, places[self.coarse][is_known])
        coarse[~is_known] = usual = np.median(known)
        picture = spread(coarse, self.stride, grid.shape)
        # A peak may lie between the coarse points, beside any that is bright.
        near = ndimage.maximum_filter(picture, 2 * self.stride - 1)
        least = max(settings.bright_level * usual, np.quantile(near, 1 - settings.max_bright_share))
        is_wanted = (near > least) & is_inside
        is_wanted[self.coarse] = False
        picture[is_wanted] = self._sizes(values, places[is_wanted])
        return picture

    @cached_property
    def migration(self) -> Floats:
        """That of the data."""
        return self.migrated(self.values)

    @cached_property
    def spot(self) -> Floats:
        """The width along each axis, in cubes, of the migration of a point in the middle."""
        shape, widths = self.grid.shape, []
        middle, pulse = np.array(shape) // 2, np.ones(len(self.values))
        point = self.reflectors(np.ravel_multi_index(tuple(middle[:, None]), shape))
        values = point.unpulsed(np.ones(1), pulse) * self.pulse[:, None, None]
        for axis, count in enumerate(shape):
            numbers = np.repeat(middle[:, None], count, axis=1)
            numbers[axis] = np.arange(count)
            places = np.ravel_multi_index(tuple(numbers), shape)
            sizes = self._sizes(values, places[self.grid.is_inside.take(places)])
            labels = ndimage.label(sizes >= sizes.max() / 2)[0]
            widths.append(np.sum(labels == labels[sizes.argmax()]))
        return np.array(widths, float)

    @cached_property
    def pulse(self) -> Floats:
        """A first guess: the data's own spectrum, smoothed, and with no phase."""
        wavenumbers = np.array(self.data.wavenumbers)
        gaps = np.subtract.outer(wavenumbers, wavenumbers) / (np.ptp(wavenumbers) or 1)
        weights = np.exp(-((gaps / 0.08) ** 2) / 2)
        sizes = np.sqrt(weights @ self.data.norms**2 / weights.sum(axis=1))
        return sizes / sizes.max() if sizes.any() else np.ones(len(sizes))

    def _sizes(self, values: Numbers, places: Ints) -> Floats:
        products, norms = self._echoes.migrated(
            self._tapered(values), self._numbers[places], self._is_live
        )
        return np.abs(products) / norms.clip(_TINY)
