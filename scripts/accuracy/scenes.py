"""Scenes with no prior: named ones, and random ones of which a third are too hard to solve."""

from dataclasses import replace
from typing import Any

import numpy as np

import helmfx

HARD = ("long waves", "much noise", "strong and no low wavenumber", "close together")
PHYSICS = ("density", "TE", "sound-soft", "sound-hard", "mixed")


def kind_of(seed: int) -> str:
    return HARD[seed // 6 % len(HARD)] if seed % 3 == 2 else "ordinary"


def scene(seed: int) -> helmfx.Case:
    """Even seeds are in a closed domain, and odd ones in open space. There is no prior."""
    random, is_open, kind = np.random.default_rng([12, seed]), seed % 2 == 1, kind_of(seed)
    domain = helmfx.Domain(helmfx.Disk(radius=1), exterior="open" if is_open else "closed")
    scatterers = helmfx.random_scene(domain, random)
    wavenumbers = np.array([3.0, 7.0] if is_open else [1.0, 2.5, 3.4])
    level = float(np.exp(random.uniform(np.log(0.005), np.log(0.05))))
    if kind == "long waves":
        wavenumbers = wavenumbers[:1] * random.uniform(0.15, 0.5)
    elif kind == "much noise":
        wavenumbers, level = wavenumbers[:1], random.uniform(0.2, 0.5)
    elif kind == "strong and no low wavenumber":
        wavenumbers = wavenumbers[-1:] * 1.35
        strong = helmfx.random_scene(domain, random, count=2)
        scatterers = [replace(each, index=random.uniform(6, 12)) for each in strong]
    elif kind == "close together":
        wavenumbers, level = wavenumbers[:1], random.uniform(0.03, 0.1)
        radius, middle = random.uniform(0.04, 0.08), random.uniform(-0.3, 0.3, 2)
        turn = random.uniform(0, np.pi)
        offset = random.uniform(1.3, 2) * radius * np.array([np.cos(turn), np.sin(turn)])
        disks = (helmfx.Disk(center=(middle + s * offset).tolist(), radius=radius) for s in (1, -1))
        scatterers = [helmfx.Scatterer(disk, random.uniform(2, 5)) for disk in disks]
    antennas = {"patterns": helmfx.Fourier(modes=12)}
    if is_open:
        antennas = {
            "sources": helmfx.Sources(kind="plane-waves", count=16),
            "receivers": helmfx.Receivers(count=32, radius=3),
        }
    return helmfx.Case(
        wavenumber=wavenumbers.tolist(),
        domain=domain,
        scatterers=scatterers,
        noise=helmfx.Noise(level=level, seed=seed),
        forward=helmfx.Forward(tolerance=1e-5),
        **antennas,
    )


def physics_of(seed: int) -> tuple[str, bool]:
    """What a `physical_scene` holds, and whether its case says so. A third of them do not."""
    return PHYSICS[seed // 2 % len(PHYSICS)], seed // 10 % 3 != 1


def physical_scene(seed: int) -> tuple[helmfx.Case, helmfx.Case]:
    """An ordinary `scene` with more physics: the case to simulate, and that to reconstruct with."""
    random, (physics, is_declared) = np.random.default_rng([13, seed]), physics_of(seed)
    plain = scene(6 * seed + seed % 2)
    parts, domain, prior = list(plain.scatterers), plain.domain, None
    if physics == "TE":
        domain = replace(domain, polarization="TE")
    elif physics == "density":
        sizes = random.uniform(np.log(1.15), np.log(2.5), len(parts))
        densities = np.exp(sizes * random.choice([1, 1, -1], len(parts))).tolist()
        parts = [replace(part, density=each) for part, each in zip(parts, densities, strict=True)]
        prior = helmfx.Prior(density=True)
    else:
        kinds: list[Any] = [physics] * len(parts)
        if physics == "mixed":
            kinds = random.permutation(["sound-soft", "sound-hard"]).tolist()[
                : max(len(parts) - 1, 1)
            ]
        parts[: len(kinds)] = (
            helmfx.Scatterer(part.shape, obstacle=kind)
            for part, kind in zip(parts, kinds, strict=False)
        )
        prior = helmfx.Prior(obstacles=True)
    true = replace(plain, scatterers=parts, domain=domain, prior=prior)
    return true, true if is_declared else replace(plain, scatterers=parts)


def _closed(count: int, *pairs: tuple[helmfx.Shape, float]) -> helmfx.Case:
    return helmfx.Case(
        wavenumber=[1.0, 2.5, 3.4, 4.7][:count],
        domain=helmfx.Domain(helmfx.Disk(radius=1)),
        patterns=helmfx.Fourier(modes=16),
        scatterers=[helmfx.Scatterer(*pair) for pair in pairs],
        noise=helmfx.Noise(level=0.01),
        forward=helmfx.Forward(tolerance=1e-5),
    )


def _disk(x: float, y: float, radius: float) -> helmfx.Disk:
    return helmfx.Disk(center=(x, y), radius=radius)


def _polygon(corners: np.ndarray) -> helmfx.Polygon:
    return helmfx.Polygon(vertices=np.c_[corners.real, corners.imag].round(4).tolist())


def _austria(index: float) -> helmfx.Case:
    keys = {f"scatterer.{number}.index": index for number in range(3)}
    return helmfx.load_case("austria", keys | {"forward.tolerance": 1e-5})


_ARC = np.exp(1j * np.linspace(0.7, 2 * np.pi - 0.7, 14))
_L = 0.2 * np.array([-2 - 2j, 2 - 2j, 2 - 1j, -1 - 1j, -1 + 2j, -2 + 2j])
_CRACK = 0.2 + 0.3j + np.exp(0.5j) * np.array([-25 - 1j, 25 - 1j, 25 + 1j, -25 + 1j]) / 100
NAMED = {
    "pair": _closed(3, (_disk(0.35, 0.2, 0.15), 2), (_disk(-0.3, -0.35, 0.12), 2)),
    "both-signs": _closed(3, (_disk(0.35, 0.2, 0.15), 2), (_disk(-0.3, -0.35, 0.15), 0.3)),
    "unequal": _closed(4, (_disk(0.3, 0.2, 0.25), 1.4), (_disk(-0.4, -0.3, 0.1), 5)),
    "c-shape": _closed(4, (_polygon(np.r_[0.5 * _ARC, 0.3 * _ARC[::-1]]), 2)),
    "l-shape": _closed(4, (_polygon(_L), 2)),
    "crack": _closed(4, (_polygon(_CRACK), 0.2)),
    "nested": replace(
        _austria(2),
        wavenumber=8,
        sources=helmfx.Sources(kind="plane-waves", count=32),
        receivers=helmfx.Receivers(kind="far-field", count=32),
        scatterers=[
            helmfx.Scatterer(_disk(0, 0.1, 0.5), 1.5),
            helmfx.Scatterer(_disk(0.15, 0.2, 0.2), 3),
        ],
    ),
    **{f"austria-{index}": _austria(index) for index in (2, 2.5, 3)},
    "two-bodies": helmfx.Case(
        wavenumber=[1, 2.5, 3.8],
        domain=helmfx.Domain(helmfx.Ball(radius=1)),
        patterns=helmfx.Harmonics(degree=6),
        scatterers=[
            helmfx.Scatterer(helmfx.Ball(center=(0.35, 0.2, 0.1), radius=0.25), 2),
            helmfx.Scatterer(helmfx.Box(corner=(-0.6, -0.45, -0.25), size=(0.45, 0.35, 0.3)), 3.5),
        ],
        noise=helmfx.Noise(level=0.01),
        forward=helmfx.Forward(tolerance=1e-3),
    ),
}
