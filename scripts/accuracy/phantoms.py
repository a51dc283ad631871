"""Scans of seeded phantoms in a ring in water, and the error of a picture of them."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

import helmfx

WATER = 1500.0


@dataclass(frozen=True)
class Scan:
    """A phantom in a ring of `elements`, at `count` frequencies within a `band` in kHz.

    It is `helmfx.random_phantom` of the `seed` with any `tissue` arguments, in a region of some
    `radius` in metres. The `noise` is a share of the direct wave. Pairs less than 45° apart are not
    measured.
    """

    seed: int = 0
    elements: int = 96
    band: tuple[float, float] = (200, 600)
    count: int = 7
    noise: float = 0.02
    ring: float = 2.0  # times the region's radius
    radius: float = 0.035
    tissue: dict[str, float] = field(default_factory=dict)

    def case(self) -> helmfx.Case:
        """What is known before the scan."""
        radius = self.radius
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

    def phantom(self) -> list[helmfx.Scatterer]:
        return helmfx.random_phantom(self.case().domain, self.seed, **self.tissue)

    def errors(self, result: helmfx.Result) -> tuple[float, float]:
        """The RMS errors of the speed and of the attenuation inside the body, without the water."""
        (body,), at, areas = self.phantom(), result.pixels.centroids().T, result.pixels.volumes()
        speed, loss = body.speed(at), body.attenuation(at)
        pairs = ((result.speed, speed), (result.attenuation, loss))
        first, second = (np.average((a - b) ** 2, weights=areas * (loss > 0.02)) for a, b in pairs)
        return float(first**0.5), float(second**0.5)

    def exact(self, comm: object = None) -> helmfx.Measurements:
        """The scattered fields, from finer cells than an inversion has."""
        return helmfx.simulate(replace(self.case(), scatterers=self.phantom()), comm=comm)

    def measured(self, exact: helmfx.Measurements) -> helmfx.Measurements:
        """Those fields with their noise, whose size is left for helmfx to find."""
        random, turns = np.random.default_rng(self.seed), np.arange(self.elements)
        angles = 2 * np.pi * (turns[:, None] - turns) / self.elements
        is_measured = np.cos(angles) < np.cos(np.pi / 4) + 1e-9
        distances = 2 * self.ring * self.radius * np.abs(np.sin(angles[is_measured] / 2))
        wavenumbers, fields = self.case().wavenumbers, []
        for k, clean in zip(wavenumbers, exact.matrices, strict=True):
            direct = np.sqrt(np.mean(np.abs(special.hankel1(0, k * distances) / 4) ** 2))
            noise = random.normal(0, self.noise * direct / 2**0.5, (*clean.shape, 2)) @ [1, 1j]
            fields.append(np.where(is_measured, clean + noise, np.nan))
        return helmfx.Measurements(np.array(fields), wavenumber=wavenumbers)
