"""Seeded phantoms in a ring scanner in water, and the error of a picture of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, special

import helmfx
from helmfx.model import Floats

WATER = 1500.0
_SAMPLES_PER_BLUR = 2.5


@dataclass(frozen=True)
class Phantom:
    """Two tissues with three lesions in a skin, inside a region of some `radius` in metres.

    With the `contrast` 1, the speeds range from 1,450 to 1,570 m/s. Borders are blurred over the
    length `blur`, and `texture` is the deviation of a fine speckle in m/s.
    """

    seed: int = 0
    radius: float = 0.035
    contrast: float = 1.0
    blur: float = 4e-4
    texture: float = 3.0

    @cached_property
    def maps(self) -> tuple[Floats, Floats]:
        """The speed and the attenuation, as [x, y]."""
        random, radius = np.random.default_rng(self.seed), self.radius
        axis = np.linspace(-radius, radius, round(2 * _SAMPLES_PER_BLUR * radius / self.blur))
        (x, y), step = np.meshgrid(axis, axis, indexing="ij"), axis[1] - axis[0]

        def field(length: float) -> Floats:
            values = ndimage.gaussian_filter(random.normal(size=x.shape), length / step)
            return values / values.std()

        waves = (np.cos(n * np.arctan2(y, x) + random.uniform(0, 7)) for n in (2, 3))
        depth = 0.8 * radius * (1 + 0.04 * sum(waves)) - np.hypot(x, y)
        is_gland = field(0.003) > 0
        speed = np.where(is_gland, 30.0, -35.0) + 5 * field(0.008)
        loss = np.where(is_gland, 0.7, 0.4)
        for _ in range(3):
            center, size = random.uniform(-0.4, 0.4, 2) * radius, random.uniform(0.04, 0.12)
            inside = np.hypot(x - center[0], y - center[1]) < size * radius
            speed[inside], loss[inside] = random.uniform(-50, 70), random.uniform(0.1, 1.2)
        speed[depth < 0.0015], loss[depth < 0.0015] = 50, 0.8
        speed = self.contrast * speed + self.texture * field(0.001)
        speed, loss = (
            ndimage.gaussian_filter(a * (depth > 0), self.blur / step) for a in (speed, loss)
        )
        return WATER + speed, loss

    def scatterer(self) -> helmfx.Scatterer:
        speed, loss = map(self._interpolant, self.maps)
        return helmfx.Scatterer(
            helmfx.Disk(radius=0.92 * self.radius),
            speed=speed,
            attenuation=lambda x: loss(x).clip(0),
        )

    def errors(self, result: helmfx.Result) -> tuple[float, float]:
        """The RMS errors of the speed and of the attenuation inside the body."""
        at, areas = result.pixels.centroids().T, result.pixels.volumes()
        speed, loss = (self._interpolant(each)(at) for each in self.maps)
        pairs = ((result.speed, speed), (result.attenuation, loss))
        first, second = (np.average((a - b) ** 2, weights=areas * (loss > 0.02)) for a, b in pairs)
        return float(first**0.5), float(second**0.5)

    def _interpolant(self, values: Floats) -> Callable[[Floats], Floats]:
        spline, scale = ndimage.spline_filter(values), (len(values) - 1) / (2 * self.radius)
        return lambda x: ndimage.map_coordinates(
            spline, (x[:2] + self.radius) * scale, mode="nearest", prefilter=False
        )


@dataclass(frozen=True)
class Scan:
    """A `phantom` in a ring of `elements`, at `count` frequencies within a `band` in kHz.

    The `noise` is a share of the direct wave. Pairs less than 45° apart are not measured.
    """

    phantom: Phantom = Phantom()
    elements: int = 96
    band: tuple[float, float] = (200, 600)
    count: int = 7
    noise: float = 0.02
    ring: float = 2.0  # times the region's radius

    def case(self) -> helmfx.Case:
        """What is known before the scan."""
        radius = self.phantom.radius
        return helmfx.Case(
            frequency=np.linspace(*np.multiply(self.band, 1e3), self.count).round().tolist(),
            domain=helmfx.Domain(
                helmfx.Disk(radius=radius), exterior="open", wave_speed=WATER, length_unit="m"
            ),
            sources=helmfx.Sources(count=self.elements, radius=self.ring * radius),
            receivers=helmfx.Receivers(count=self.elements, radius=self.ring * radius),
            prior=helmfx.Prior(absorbing=True),
            data=helmfx.DataFormat(allow_missing=True),
        )

    def exact(self, comm: object = None) -> helmfx.Measurements:
        """The scattered fields, from finer cells than an inversion has."""
        return helmfx.simulate(
            replace(self.case(), scatterers=[self.phantom.scatterer()]), comm=comm
        )

    def measured(self, exact: helmfx.Measurements) -> helmfx.Measurements:
        """Those fields with their noise, whose size is left for helmfx to find."""
        random, turns = np.random.default_rng(self.phantom.seed), np.arange(self.elements)
        angles = 2 * np.pi * (turns[:, None] - turns) / self.elements
        is_measured = np.cos(angles) < np.cos(np.pi / 4) + 1e-9
        distances = 2 * self.ring * self.phantom.radius * np.abs(np.sin(angles[is_measured] / 2))
        wavenumbers, fields = self.case().wavenumbers, []
        for k, field in zip(wavenumbers, exact.matrices, strict=True):
            direct = np.sqrt(np.mean(np.abs(special.hankel1(0, k * distances) / 4) ** 2))
            noise = random.normal(0, self.noise * direct / 2**0.5, (*field.shape, 2)) @ [1, 1j]
            fields.append(np.where(is_measured, field + noise, np.nan))
        return helmfx.Measurements(np.array(fields), wavenumber=wavenumbers)
