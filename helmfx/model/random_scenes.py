"""Seeded random scenes: a few uniform scatterers that lie apart."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from helmfx.model.antennas import Sources
from helmfx.model.arrays import Floats
from helmfx.model.checks import listed, number, positive, whole, wrong
from helmfx.model.errors import InputError
from helmfx.model.media import Domain, Scatterer
from helmfx.model.shapes import Ball, Box, Disk, Ellipse, Ellipsoid, Polygon, Shape, Star

# In units of the radius: the scatterers lie within the first, and their circles the second apart.
_REACH, _GAP = 0.75, 0.08
_MOST_DRAWS = 100_000  # of all the places at once, which takes a few seconds


def random_scene(
    domain: Domain,
    seed: int | np.random.Generator,
    *,
    count: int | None = None,
    index: Sequence[float] | None = None,
    size: Sequence[float] | None = None,
    center: Sequence[float] | None = None,
    radius: float | None = None,
) -> list[Scatterer]:
    """Random scatterers that lie apart, within three quarters of a disk's or a ball's radius.

    In 2D they are disks, ellipses, stars, rectangles and Ls, turned at random. In 3D they are
    balls, ellipsoids and boxes. The same arguments always give the same scene.

    Args:
        domain: The `Domain` that they are for.
        seed: A whole number, or a NumPy generator to draw from.
        count: How many, up to 10. By default one, two or three.
        index: The least and the greatest index. By default it is 1.5 to 4 times the domain's, and
            for one scatterer in four 0.2 to 0.6 times.
        size: The least and the greatest distance that a scatterer reaches from its centre, as a
            share of `radius`. By default it is 0.14 to 0.3; up to 0.4 for a single one, and less
            for more than three.
        center, radius: Those of the disk or ball. By default they are the domain's own; for any
            other shape of domain, give both.

    Returns:
        Each `Scatterer`, for a case's `scatterers`.

    Example:
        >>> domain = helmfx.Domain(helmfx.Disk(radius=1))
        >>> len(helmfx.random_scene(domain, seed=7, count=2, index=(2, 3)))
        2
    """
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(whole(0)("seed", seed))
    random, ball = seed, ball_in(domain, center, radius)
    count = int(random.integers(1, 4)) if count is None else whole(1, 10)("count", count)
    usual = min(1, 3 / count) * np.array([0.14, 0.4 if count == 1 else 0.3])
    places, reaches = _placed(random, count, ball.dimension, _range("size", size) or usual)
    if ends := _range("index", index):
        indices = random.uniform(ends[0], ends[1], count)
    else:
        is_low = random.random(count) < 0.25
        low, high = random.uniform(0.2, 0.6, count), random.uniform(1.5, 4, count)
        indices = domain.index * np.where(is_low, low, high)
    shape = _flat_shape if ball.dimension == 2 else _solid
    each = zip(ball.center + ball.radius * places, ball.radius * reaches, indices, strict=True)
    return [Scatterer(shape(random, place, reach), float(q)) for place, reach, q in each]


def ball_in(domain: Domain, center: Any, radius: Any) -> Disk | Ball:
    """The disk or ball that a random scene fills, which by default is the domain."""
    if not isinstance(domain, Domain):
        raise wrong("domain", domain, "a helmfx.Domain, such as case.domain")
    if isinstance(domain.shape, Disk | Ball):
        center = domain.shape.center if center is None else center
        radius = domain.shape.radius if radius is None else radius
    if center is None or radius is None:
        raise InputError(
            f"{'center' if center is None else 'radius'} is missing; the domain is no disk or "
            "ball, so give the center and the radius of one in it"
        )
    shape = domain.shape if isinstance(domain.shape, Shape) else None
    center = listed(number, *([shape.dimension] if shape else [2, 3]))("center", center)
    ball = (
        Disk(center=center, radius=radius)
        if len(center) == 2
        else Ball(center=center, radius=radius)
    )
    rim = center + 0.99 * ball.radius * Sources(count=200, radius=1).vectors(len(center))
    if shape and not shape.contains(rim).all():
        raise InputError(
            f"radius: {ball.radius:g} around the center {list(center)} reaches out of the domain; "
            "lower it, or move the center"
        )
    return ball


def _range(key: str, given: Any) -> tuple[float, ...] | None:
    ends = None if given is None else listed(positive, 2)(key, given)
    if ends and ends[0] > ends[1]:
        raise wrong(key, given, "the least value and then the greatest")
    return ends


def _placed(
    random: np.random.Generator, count: int, dimension: int, size: Any
) -> tuple[Floats, Floats]:
    """The centres and the radii of balls in the unit ball that keep their distance."""
    pairs = np.triu_indices(count, 1)
    for _ in range(_MOST_DRAWS):
        reaches = random.uniform(size[0], size[1], count)
        centers = random.uniform(-_REACH, _REACH, (count, dimension))
        if np.all(np.linalg.norm(centers, axis=1) + reaches < _REACH):
            gaps = np.linalg.norm(centers - centers[:, None], axis=2) - reaches - reaches[:, None]
            if np.all(gaps[pairs] > _GAP):
                return centers, reaches
    raise InputError(
        f"size: {count} scatterer(s) of {size[0]:g} to {size[1]:g} times the radius find no room; "
        "lower it, or the count"
    )


def _flat_shape(random: np.random.Generator, center: Floats, reach: float) -> Shape:
    kind, turn = random.integers(5), random.uniform(0, 2 * np.pi)
    if kind == 0:
        return Disk(center=center.tolist(), radius=0.8 * reach)
    if kind == 1:
        axes = (reach, reach * random.uniform(0.4, 0.8))
        return Ellipse(center=center.tolist(), semi_axes=axes, angle=math.degrees(turn))
    if kind == 2:
        order, depth = int(random.integers(3, 6)), random.uniform(0.1, 0.25)
        radius = reach / (1 + depth)
        cos, sin = _rounded(radius * depth * np.array([math.cos(turn), math.sin(turn)]))
        return Star(center=center.tolist(), radius=radius, cos={order: cos}, sin={order: sin})
    half = random.uniform(0.45, np.pi / 4)
    corners = np.exp(1j * np.array([-half, half, np.pi - half, np.pi + half]))
    if kind == 4:
        corners = np.array([-1 - 1j, 1 - 1j, 1, 0, 1j, -1 + 1j]) / math.sqrt(2)
    corners = reach * np.exp(1j * turn) * corners
    return Polygon(vertices=_rounded(center + np.c_[corners.real, corners.imag]))


def _solid(random: np.random.Generator, center: Floats, reach: float) -> Shape:
    kind, sides = random.integers(3), random.uniform(0.5, 1, 3)
    if kind == 0:
        return Ball(center=center.tolist(), radius=0.8 * reach)
    if kind == 1:
        return Ellipsoid(center=center.tolist(), semi_axes=(reach * sides / sides.max()).tolist())
    halves = reach * sides / np.linalg.norm(sides)
    return Box(corner=_rounded(center - halves), size=_rounded(2 * halves))


def _rounded(values: Floats) -> Any:
    """Without the last digits, in which processors differ: a study knows its runs by them all."""
    return np.vectorize(lambda x: float(f"{x:.11g}"))(values).tolist()
