"""Cases in open space, with their exact fields."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from support.cases import DATA, SHARED_MESHES

import helmfx
from helmfx import Ball, Disk, Receivers, Sources

MEASURED = SHARED_MESHES.with_name("measured")
needs_measurements = pytest.mark.skipif(
    not MEASURED.is_dir(), reason="the Institut Fresnel's files are not in ../shared/measured"
)


def exact_fields(name):
    return np.load(DATA / "reference" / "open" / f"{name}.npy")


def open_case(*scatterers, k, sources=None, receivers=None, region=None, q0=1.0, **sections):
    """A case from (shape, index) pairs; by default with plane waves and far fields."""
    return helmfx.Case(
        wavenumber=k,
        domain=helmfx.Domain(region or Disk(radius=1), q0, exterior="open"),
        sources=sources or Sources(kind="plane-waves", count=16),
        receivers=receivers or Receivers(kind="far-field", count=16),
        scatterers=[helmfx.Scatterer(*pair) for pair in scatterers],
        **sections,
    )


REFERENCES = {
    "two-disks": open_case(
        (Disk(center=(0.3, 0.2), radius=0.2), 3),
        (Disk(center=(-0.4, -0.3), radius=0.15), 0.4),
        k=5,
        sources=Sources(count=12, radius=2),
        receivers=Receivers(count=24, radius=2.5),
    ),
    "nested": open_case(
        (Disk(center=(0, 0.1), radius=0.5), 1.5),
        (Disk(center=(0.15, 0.2), radius=0.2), 3),
        k=8,
        sources=Sources(kind="plane-waves", count=32),
        receivers=Receivers(kind="far-field", count=32),
    ),
    "austria": replace(helmfx.load_case("austria"), noise=helmfx.Noise()),
    "ball": open_case(
        (Ball(center=(0.2, -0.1, 0.15), radius=0.3), 2.5),
        k=3,
        region=Ball(radius=1),
        sources=Sources(kind="plane-waves", directions=exact_fields("ball-directions").tolist()),
        receivers=Receivers(positions=exact_fields("ball-receivers").tolist()),
    ),
}


def _coefficients(k, radius, index):
    """The orders n, and b_n in the field J_n + b_n H_n outside a disk."""
    n, x, m = np.arange(-40, 41), k * radius, np.sqrt(index)
    inner, slope = special.jv(n, m * x), m * special.jvp(n, m * x)
    regular = special.jvp(n, x) * inner - special.jv(n, x) * slope
    return n, -regular / (special.h1vp(n, x) * inner - special.hankel1(n, x) * slope)


def disk_far_field(k, center, radius, index, count=16):
    """By Bessel series, for plane waves and directions evenly spaced from the +x axis."""
    n, b = _coefficients(k, radius, index)
    angles = 2 * np.pi * np.arange(count) / count
    shifts = np.exp(1j * k * (np.cos(angles) * center[0] + np.sin(angles) * center[1]))
    centred = np.exp(1j * np.subtract.outer(angles, angles)[..., None] * n) @ b
    return np.sqrt(2 / (1j * np.pi * k)) * centred * np.outer(shifts.conj(), shifts)


def disk_near_field(k, center, radius, index, receivers, sources):
    """By Bessel series, for point sources and receivers."""
    n, b = _coefficients(k, radius, index)
    r, s = ((np.array(each) - center) @ [1, 1j] for each in (receivers, sources))
    left, right = (special.hankel1(n, k * np.abs(each)[:, None]) for each in (r, s))
    left, right = (
        left * np.exp(1j * np.outer(np.angle(r), n)),
        right * np.exp(-1j * np.outer(np.angle(s), n)),
    )
    return 0.25j * (left * b) @ right.T


def noisy(values, level, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*values.shape, 2)) @ [1, 1j]
    return values + level * np.linalg.norm(np.nan_to_num(values)) * noise / np.linalg.norm(noise)


def contrast_of(parts, points):
    true = np.zeros(points.shape[:-1])
    for center, radius, index in parts:
        true[np.linalg.norm(points - center, axis=-1) < radius] = index - 1
    return true


def scores(result, parts):
    """Dice and the relative L² error against (centre, radius, index) triples; later ones cover.

    Dice counts where |q − 1| exceeds half the least true contrast.
    """
    corners = result.points[result.cells]
    weights = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), 40)
    points = np.einsum("sv,mvd->msd", weights, corners)
    true = contrast_of(parts, points)
    volumes, found = result.pixels.volumes(), result.contrast[:, None] + 0 * true
    inside, shown = (np.abs(each) > np.abs(true[true != 0]).min() / 2 for each in (true, found))
    dice = 2 * np.sum(volumes @ (inside & shown)) / np.sum(volumes @ inside + volumes @ shown)
    return dice, np.sqrt(np.sum(volumes @ (found - true) ** 2) / np.sum(volumes @ true**2))


AUSTRIA = [((-0.3, 0.6), 0.2, 2), ((0.3, 0.6), 0.2, 2), ((0, -0.2), 0.6, 2), ((0, -0.2), 0.3, 1)]
# The rig, the file, and the disks whose exact fields fit that file best.
TARGETS = {
    "foam": (
        "fresnel-2005",
        "FoamDielExtTM.exp",
        [((0.0024, 0.0016), 0.04, 1.43), ((-0.0535, 0.0012), 0.0155, 3.18)],
    ),
    "rod": ("fresnel-2001", "dielTM_dec8f.txt", [((0.0014, 0.026), 0.015, 3.28)]),
}


def from_the_laboratory(name, keys, folder=MEASURED):
    rig, file, _ = TARGETS[name]
    case = helmfx.load_case(rig, keys)
    return helmfx.reconstruct(case, helmfx.load_measurements(folder / file, case=case))
