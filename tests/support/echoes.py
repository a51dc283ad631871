"""Captures of a linear array that are made from travel times alone, and the cases for them."""

from dataclasses import replace

import numpy as np

import helmfx
from helmfx import DataFormat, Disk, Domain, Rectangle, Scatterer, Sources

SPEED, FREQUENCY, RATE, COUNT, PITCH = 6000.0, 5e6, 40e6, 20, 0.6e-3
PLACES = PITCH * (np.arange(COUNT) - (COUNT - 1) / 2)
TIMES = np.arange(400) / RATE
AXES = ("time", "receiver", "source")
ARRAY = helmfx.Case(
    domain=Domain(
        Rectangle(corner=(-0.009, 0.006), size=(0.018, 0.012)),
        exterior="half-space",
        wave_speed=SPEED,
    ),
    sources=Sources(count=COUNT, pitch=PITCH),
    data=DataFormat(axes=AXES, sampling_rate=RATE),
)
TWO = [(-0.003, 0.009), (0.002, 0.014)]
HALF_SPACE = helmfx.Case(
    wavenumber=[6, 10, 14],
    domain=Domain(Rectangle(corner=(-1.1, 0.5), size=(2, 1.4)), exterior="half-space"),
    sources=Sources(count=32, pitch=0.1),
    scatterers=[
        Scatterer(Disk(center=(0.3, 1), radius=0.12), obstacle="sound-hard"),
        Scatterer(Disk(center=(-0.5, 1.4), radius=0.2), 1.5),
    ],
)


def pulse(times):
    """It rises faster than it dies away, as a real one does."""
    cycles = FREQUENCY * times
    return np.sin(2 * np.pi * cycles + 0.7) * np.exp(
        -((cycles / np.where(cycles < 0, 0.7, 1.1)) ** 2)
    )


def traces_of(points=TWO, *, strengths=None, wall=None, noise=0.02, speed=SPEED, seed=0):
    """The echoes of points, and of a wall (depth, strength). The noise is a share of their peak."""
    traces = np.zeros((len(TIMES), COUNT, COUNT))
    for (x, y), strength in zip(points, strengths or [1] * len(points), strict=True):
        ways = np.hypot(PLACES - x, y)
        sizes = (y / ways) ** 0.5 * (0.01 / ways) ** 0.5
        delays = np.add.outer(ways, ways) / speed
        traces += strength * np.outer(sizes, sizes) * pulse(TIMES[:, None, None] - delays)
    if wall:
        ways = np.hypot(np.subtract.outer(PLACES, PLACES), 2 * wall[0])
        traces += wall[1] * pulse(TIMES[:, None, None] - ways / speed)
    return traces + noise * np.random.default_rng(seed).normal(size=traces.shape)


def with_keys(case=ARRAY, **sections):
    """The case with some keys of its sections changed, as in data={"band": [3e6, 6e6]}."""
    return replace(case, **{k: replace(getattr(case, k), **keys) for k, keys in sections.items()})


def pictured(traces, method="migration", case=ARRAY, **sections):
    sections["inversion"] = {"method": method, **sections.get("inversion", {})}
    return helmfx.reconstruct(with_keys(case, **sections), helmfx.Measurements(traces))


def misses(result, points):
    """How far each point lies from the flaw nearest to it. There must be as many of those."""
    found = np.array([each["centroid"] for each in result.components])
    assert len(found) == len(points), found
    return np.linalg.norm(found - np.array(points)[:, None], axis=2).min(axis=1)


def codes_of(result):
    return {each["code"] for each in result.summary["findings"]}
