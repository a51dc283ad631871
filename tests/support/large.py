"""Cases just beyond the size from which helmfx solves on equal cells, with their exact fields."""

from dataclasses import replace
from functools import cache

import numpy as np
from support.open_space import disk_near_field, noisy, open_case

import helmfx
from helmfx import Disk, Measurements, Noise, Receivers, Sources

ELEMENTS = {"sources": Sources(count=48, radius=2), "receivers": Receivers(count=48, radius=2)}
PLACES = ELEMENTS["sources"].vectors(2)
CENTER, RADIUS, INDEX = (0.15, -0.1), 0.5, 1.06
DISK = open_case(
    (Disk(center=CENTER, radius=RADIUS), INDEX),
    k=[16.0, 24.0, 32.0, 40.0],
    noise=Noise(level=0.03),
    **ELEMENTS,
)
UNKNOWN = replace(DISK, noise=Noise())


def series(index=INDEX, wavenumbers=DISK.wavenumbers, receivers=PLACES, sources=PLACES):
    """The disk's scattered fields by Bessel series."""
    return np.array(
        [disk_near_field(k, CENTER, RADIUS, index, receivers, sources) for k in wavenumbers]
    )


def measured(exact=None, level=0.03):
    exact = series() if exact is None else exact
    return np.array([noisy(each, level, seed) for seed, each in enumerate(exact)])


def error_of(result, index=INDEX):
    """The relative L² error of the picture, a third of a wavelength or more from the border."""
    gaps = np.linalg.norm(result.pixels.centroids() - CENTER, axis=1) - RADIUS
    true, is_clear = (index - 1) * (gaps < 0), np.abs(gaps) > 0.05
    found = result.contrast + 1j * result.absorption
    return np.linalg.norm((found - true)[is_clear]) / np.linalg.norm(true[is_clear])


@cache
def delayed_at_one_frequency():
    """The disk delays the wave by 0.7 periods."""
    case = replace(UNKNOWN, wavenumber=40.0)
    return helmfx.reconstruct(case, Measurements(measured(series(1.23, [40.0]))))
