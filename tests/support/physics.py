"""Cases with a density, TE polarisation or obstacles, whose exact fields are in tests/data."""

from dataclasses import replace

import numpy as np
from scipy import special
from support.open_space import exact_fields, noisy

import helmfx
from helmfx import Disk, Domain, Polygon, Prior, Receivers, Scatterer, Sources, Star


def ring_case(*scatterers, k=(2, 4, 7), polarization="TM", **sections):
    return helmfx.Case(
        wavenumber=k,
        domain=Domain(Disk(radius=1), exterior="open", polarization=polarization),
        sources=Sources(count=16, radius=2),
        receivers=Receivers(count=32, radius=2.5),
        scatterers=scatterers,
        **sections,
    )


def horseshoe(count):
    t = 2 * np.pi * np.arange(count) / count
    z = (0.45 + 0.13 * np.cos(t)) * np.exp(2.3j * np.sin(t))
    return Scatterer(Polygon(vertices=np.c_[z.real, z.imag].tolist()), obstacle="sound-soft")


TREFOIL = Star(center=(0.1, -0.05), radius=0.45, cos={3: 0.12})
OBSTACLES = Prior(obstacles=True)
PHYSICS = {
    "density": ring_case(
        Scatterer(Disk(center=(0.35, 0.3), radius=0.25), 1, density=2),
        Scatterer(Disk(center=(-0.35, -0.25), radius=0.3), 1.6, density=0.8),
        prior=Prior(density=True),
    ),
    "te": ring_case(
        Scatterer(Disk(center=(0, 0.1), radius=0.5), 1.5),
        Scatterer(Disk(center=(0.15, 0.2), radius=0.2), 3),
        polarization="TE",
    ),
    "soft-trefoil": ring_case(Scatterer(TREFOIL, obstacle="sound-soft"), prior=OBSTACLES),
    "hard-trefoil": ring_case(Scatterer(TREFOIL, obstacle="sound-hard"), prior=OBSTACLES),
    "mixed": ring_case(
        Scatterer(Disk(center=(0.4, 0.2), radius=0.15), obstacle="sound-soft"),
        Scatterer(Disk(center=(-0.25, -0.1), radius=0.4), 1.45),
        prior=OBSTACLES,
    ),
    "soft-horseshoe": ring_case(horseshoe(200), k=(2, 4, 7, 10, 14), prior=OBSTACLES),
}


def from_exact_fields(name, level=0.03, seed=0, **sections):
    """The reconstruction from a reference's fields with noise, whose size is not given."""
    values = [noisy(V, level, [seed, n]) for n, V in enumerate(exact_fields(name))]
    return helmfx.reconstruct(replace(PHYSICS[name], **sections), helmfx.Measurements(values))


def with_rig_errors(case, seed=0):
    """Total and incident fields from a rig that is not quite as the case describes it.

    Its antennas are off by a thousandth of their distance, and by a further 1 % along it. It has
    another unit and phase at each frequency, a drift of 1 % and 1 % of noise. Receivers within 60°
    of the source are not read.
    """
    random, sides = np.random.default_rng(seed), {}
    for key in ("sources", "receivers"):
        places = getattr(case, key).vectors(2)
        places = 1.01 * places + 1e-3 * np.abs(places).max() * random.normal(size=places.shape)
        sides[key] = type(getattr(case, key))(positions=places.tolist())
    true = replace(case, **sides)
    total, incident = (
        helmfx.measurement_matrix(replace(true, scatterers=e)) for e in (case.scatterers, ())
    )
    units = np.exp(random.normal(size=(len(total), 1, 1, 2)) @ [1, 1j])
    total = total * (1 + 0.01 * random.normal(size=(len(total), 1, total.shape[2], 2)) @ [1, 1j])
    is_measured = (
        cosines := case.receivers.vectors(2) @ case.sources.vectors(2).T
    ) < cosines.max() / 2
    total, incident = (np.where(is_measured, units * each, np.nan) for each in (total, incident))
    return np.array([noisy(each, 0.01, [seed, n]) for n, each in enumerate(total)]), incident


def from_a_rig(case, folder):
    """The reconstruction from `with_rig_errors`, calibrated by helmfx."""
    total, incident = with_rig_errors(case)
    np.save(path := folder / "incident.npy", incident)
    data = helmfx.DataFormat(
        quantity="total", incident=path, calibration="opposite", allow_missing=True
    )
    return helmfx.reconstruct(replace(case, data=data), helmfx.Measurements(total))


TE_BAR = helmfx.Case(
    frequency=[4e9, 8e9, 12e9, 16e9],
    domain=Domain(Disk(radius=0.04), exterior="open", wave_speed=299792458.0, polarization="TE"),
    sources=Sources(count=18, radius=0.72),
    receivers=Receivers(count=72, radius=0.76),
    scatterers=[
        Scatterer(
            helmfx.Rectangle(corner=(-0.01, -0.018), size=(0.0127, 0.0245)), obstacle="conductor"
        )
    ],
    prior=OBSTACLES,
    forward=helmfx.Forward(tolerance=1e-4),
)
HOLE = helmfx.Case(
    wavenumber=[1.0, 2.5, 3.4],
    domain=Domain(helmfx.Rectangle(corner=(-1, -0.7), size=(2, 1.4))),
    patterns=helmfx.Sensors(count=24, coverage=0.5),
    scatterers=[
        Scatterer(
            helmfx.Ellipse(center=(0.3, 0.1), semi_axes=(0.25, 0.15), angle=30),
            obstacle="sound-hard",
        )
    ],
    noise=helmfx.Noise(level=0.01),
    prior=OBSTACLES,
    forward=helmfx.Forward(tolerance=1e-5),
)
DENSE_BALL = helmfx.Case(
    wavenumber=[2, 3.5],
    domain=Domain(helmfx.Ball(radius=1), exterior="open"),
    sources=Sources(kind="plane-waves", count=20),
    receivers=Receivers(kind="far-field", count=40),
    scatterers=[Scatterer(helmfx.Ball(center=(0.2, -0.1, 0.15), radius=0.4), 1, density=2)],
    noise=helmfx.Noise(level=0.03),
    prior=Prior(density=True),
    forward=helmfx.Forward(tolerance=1e-3),
)


def centred(dimension, k, radius, inside, degrees, outer=1.0):
    """F for each degree, for a disk or ball at the centre of one of the `outer` radius.

    `inside` is the pair of coefficients (a, b), or the kind of an obstacle.
    """

    def waves(x):
        """The regular and the singular wave, each with its slope."""
        if dimension == 2:
            return [(f(degrees, x), g(degrees, x)) for f, g in _CYLINDRICAL]
        return [(f(degrees, x), f(degrees, x, True)) for f in _SPHERICAL]

    if isinstance(inside, str):
        value, flux = {"sound-soft": (0, 1), "sound-hard": (1, 0)}[inside]
    else:
        kappa = k * np.sqrt(inside[1] / inside[0])
        value, slope = waves(kappa * radius)[0]
        flux = inside[0] * kappa * slope
    (j, dj), (y, dy) = waves(k * radius)
    share = -(flux * j - value * k * dj) / (flux * y - value * k * dy)
    (j, dj), (y, dy) = waves(k * outer)
    return (j + share * y) / (k * (dj + share * dy))


_CYLINDRICAL = ((special.jv, special.jvp), (special.yv, special.yvp))
_SPHERICAL = (special.spherical_jn, special.spherical_yn)
