"""Seeded phantoms of soft tissue, for ultrasound."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import nonnegative, positive, whole
from helmfx.model.errors import InputError
from helmfx.model.media import Domain, Scatterer, uniform_index, units_of
from helmfx.model.random_scenes import ball_in
from helmfx.model.shapes import Disk

_BLUR, _SAMPLES_PER_BLUR = 4e-4, 2.5  # in metres; and how finely the maps are kept
_RADII = (0.005, 0.25)  # in metres: from a few times the skin's thickness to a whole trunk
_DEEPEST_DIP = 65  # m/s, by which a tissue may be slower than the domain
_MOST_SAMPLES = 4000  # across the maps, which then take 128 MB each


def random_phantom(
    domain: Domain,
    seed: int,
    *,
    contrast: float = 1.0,
    texture: float | None = None,
    blur: float | None = None,
    center: Sequence[float] | None = None,
    radius: float | None = None,
) -> list[Scatterer]:
    """A random slice of a breast: fat and glands with three lesions, in a skin of 1.5 mm.

    It fills about four fifths of a disk's radius. Its speeds lie from 50 m/s below the domain's to
    70 m/s above, and its attenuations from 0.1 to 1.2 dB/cm/MHz. The same arguments always give
    the same phantom.

    Args:
        domain: The `Domain` that it is for, in 2D, with a `wave_speed` and a `length_unit`.
        seed: A whole number.
        contrast: A factor on the tissues' differences of speed.
        texture: The standard deviation of a speckle of 1 mm, in the unit of `wave_speed`. By
            default it is 3 m/s.
        blur: The length over which borders are blurred. By default it is 0.4 mm.
        center, radius: Those of the disk, as for `random_scene`.

    Returns:
        One `Scatterer` in a list, whose `speed` and `attenuation` are functions of position.

    Example:
        >>> (body,) = helmfx.random_phantom(helmfx.load_case("ring").domain, seed=1)
        >>> bool(1440 < body.speed(np.zeros((2, 1)))[0] < 1590)
        True
    """
    disk, units = ball_in(domain, center, radius), units_of(domain)
    if disk.dimension != 2 or not (units.wave_speed and units.metres):
        raise InputError(
            'kind: a "phantom" needs a 2D domain with its wave_speed and length_unit; add those'
        )
    if not _RADII[0] <= (size := disk.radius * units.metres) <= _RADII[1]:
        raise InputError(
            f"radius is {size:g} m, but a phantom needs {_RADII[0]:g} to {_RADII[1]:g} m; check "
            "domain.length_unit"
        )
    blur = _BLUR / units.metres if blur is None else positive("blur", blur)
    least, most = 2 * _SAMPLES_PER_BLUR * disk.radius / _MOST_SAMPLES, disk.radius / 10
    if not least <= blur <= most:
        raise InputError(f"blur is {blur:g}; give a length from {least:.3g} to {most:.3g}")
    around = np.array(uniform_index(domain, 1.0))
    phantom = Phantom(
        whole(0)("seed", seed),
        nonnegative("contrast", contrast),
        3 / units.metres if texture is None else nonnegative("texture", texture),
        blur,
        tuple(disk.center),
        disk.radius,
        units.metres,
        (
            float(units.quantity("speed", around, 1)),
            float(units.quantity("attenuation", around, 1)),
        ),
    )
    if _DEEPEST_DIP * phantom.contrast / units.metres + 6 * phantom.texture >= phantom.around[0]:
        raise InputError("contrast or texture is so large that the speed could fall to 0; lower it")
    body = Disk(center=disk.center, radius=0.92 * disk.radius)
    return [Scatterer(body, speed=Tissue(phantom, 0), attenuation=Tissue(phantom, 1))]


@dataclass(frozen=True)
class Phantom:
    """The checked arguments of `random_phantom`, and what it takes from the domain.

    That is the size in `metres` of the unit of length, and the speed and attenuation `around` it.
    """

    seed: int
    contrast: float
    texture: float
    blur: float
    center: tuple[float, ...]
    radius: float
    metres: float
    around: tuple[float, float]


@dataclass(frozen=True)
class Tissue:
    """A function of position: a `phantom`'s speed if the `quantity` is 0, or its attenuation.

    Unlike other functions it is a plain value, so that files and studies can name it.
    """

    phantom: Phantom
    quantity: int

    def __call__(self, x: Floats) -> Floats:
        from scipy import ndimage

        spline, radius = _splines(self.phantom)[self.quantity], self.phantom.radius
        offsets = (np.asarray(x)[:2].T - self.phantom.center).T
        places = (offsets + radius) * ((len(spline) - 1) / (2 * radius))
        return ndimage.map_coordinates(spline, places, mode="nearest", prefilter=False).clip(0)


def phantom_arguments(domain: Domain, scatterers: Sequence[Scatterer]) -> dict[str, Any] | None:
    """The arguments for which `random_phantom` gives just these scatterers, if there are any."""
    if len(scatterers) != 1 or not isinstance(tissue := scatterers[0].speed, Tissue):
        return None
    given = {k: v for k, v in vars(tissue.phantom).items() if k not in ("metres", "around")}
    try:
        return given if random_phantom(domain, **given) == list(scatterers) else None
    except InputError:  # it was made for another domain
        return None


@lru_cache(maxsize=2)
def _splines(phantom: Phantom) -> list[Floats]:
    """The coefficients of the speed's and the attenuation's splines, as [x, y]."""
    from scipy import ndimage

    random, metres = np.random.default_rng(phantom.seed), phantom.metres
    radius, blur = phantom.radius * metres, phantom.blur * metres
    axis = np.linspace(-radius, radius, round(2 * _SAMPLES_PER_BLUR * radius / blur))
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
    speed = phantom.around[0] + phantom.contrast * speed / metres + phantom.texture * field(0.001)
    pairs = zip((speed, loss), phantom.around, strict=True)
    maps = (ndimage.gaussian_filter(np.where(depth > 0, *pair), blur / step) for pair in pairs)
    return list(map(ndimage.spline_filter, maps))
