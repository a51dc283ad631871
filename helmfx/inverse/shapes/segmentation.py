"""Read borders off a pixel picture, in the few ways in which it can be meant."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from helmfx.inverse.components import connected_parts, typical_size
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.polygons import nearest_plate
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.sphere import HIGHEST_DEGREE, unit_sphere
from helmfx.inverse.total_variation.plateaus import above_half, plateaus, signed_sizes
from helmfx.model import Floats, Ints, Mask, Mesh, Numbers

_HALO = 2  # rings of pixels about a strong material, which only its blur may have filled


def segmentations(
    pixels: Mesh, contrast: Numbers, settings: ShapeSettings, density: Floats | None = None
) -> Iterator[list[Border]]:
    """Sets of borders for a picture of the contrast, and for any of the `density`'s.

    A picture with several parts is cut by its sizes, and gives each region their proportions.
    """
    parts = [contrast.real, *[contrast.imag] * np.iscomplexobj(contrast)]
    parts += [] if density is None else [density]
    like: Any = {
        "strength": contrast.dtype.type(0),
        "density_strength": None if density is None else 0,
    }
    for borders in _real_segmentations(pixels, signed_sizes(contrast, density), settings):
        if len(parts) > 1:
            medium = PiecewiseMedium.of(borders)
            is_in = medium.labels(pixels.centroids()) == np.c_[: len(borders)]
            sums = is_in @ np.transpose(parts)
            sums[~sums.any(axis=1), 0] = 1
            jumps = medium.own.T @ (sums * np.c_[medium.contrasts / np.linalg.norm(sums, axis=1)])
            borders = [
                replace(b, **like).with_jumps(j) for b, j in zip(borders, jumps, strict=True)
            ]
        yield borders


def around_currents(pixels: Mesh, sizes: Floats, settings: ShapeSettings) -> Iterator[list[Border]]:
    """Sets of borders around strong currents: around all such parts, and the strongest alone."""
    masses, typical, seen = pixels.volumes() * sizes, typical_size(sizes), list[Mask]()
    for cut in settings.current_cuts:
        mask = ~_grown(pixels, ~_grown(pixels, sizes > cut * typical, 1), 1)
        parts = sorted(connected_parts(pixels, mask), key=lambda part: -masses[part].sum())
        least = settings.min_current_share * masses[mask].sum()
        solids: list[Mask] = []
        for part in (part for part in parts[: settings.max_borders] if masses[part].sum() > least):
            if not any(each[part[0]] for each in solids):
                solids.append(_filled(pixels, part)[0])
        for chosen in (solids, solids[:1]) if solids else ():
            whole = np.any(chosen, axis=0)
            if all(np.sum(whole ^ each) > settings.min_start_change * whole.sum() for each in seen):
                seen.append(whole)
                yield (smooth := [_around(pixels, np.flatnonzero(each), 1.0) for each in chosen])
                if pixels.dimension == 2 and _is_hollow(pixels, chosen[0], settings):
                    plate = nearest_plate(smooth[0].points, settings.max_corners // 2 - 1)
                    yield [smooth[0].as_plate(*plate), *smooth[1:]]


def _is_hollow(pixels: Mesh, mask: Mask, settings: ShapeSettings) -> bool:
    """Whether some pixels are walls about a cavity, which a curve follows only at great cost."""
    hull = ConvexHull(pixels.points[np.unique(pixels.cells[mask])])
    return bool(pixels.volumes() @ mask < settings.max_wall_share * hull.volume)


def _real_segmentations(
    pixels: Mesh, contrast: Floats, settings: ShapeSettings
) -> Iterator[list[Border]]:
    """A strong material amid a weaker may be one blurred region, lie inside it, or beside it."""
    found = above_half(contrast, plateaus(pixels, contrast))
    least = settings.min_part_share * pixels.volumes() @ np.abs(contrast * found)
    parts = [
        contrast * _mask(pixels, part)
        for sign in (1, -1)
        for part in connected_parts(pixels, found & (sign * contrast > 0))
    ]
    levelled = [
        (part, sorted(plateaus(pixels, part), key=abs))
        for part in parts
        if pixels.volumes() @ np.abs(part) > least
    ]
    seen = set()
    for cut in settings.cuts:
        for way in (_blurred, _inside, _beside):
            pieces = [
                piece for part, levels in levelled for piece in way(pixels, part, levels, cut)
            ]
            borders = [each for mask, jump in pieces for each in _borders(pixels, mask, jump)]
            borders = [each for each in borders if abs(each.strength) > least / 2]
            borders = sorted(borders, key=lambda each: -abs(each.strength))[: settings.max_borders]
            kind = tuple(sorted(round(each.jump.real, 9) for each in borders))
            if borders and kind not in seen:
                seen.add(kind)
                yield borders


type Pieces = Iterator[tuple[Mask, float]]


def _blurred(pixels: Mesh, part: Floats, levels: list[float], cut: float) -> Pieces:
    level = min(
        levels,
        key=lambda level: (
            pixels.volumes() @ (part**2 * (part / level - 1) ** 2).clip(max=part**2 / 16)
        ),
    )
    yield part / level > cut, level


def _inside(pixels: Mesh, part: Floats, levels: list[float], cut: float) -> Pieces:
    for below, level in zip([0, *levels], levels, strict=False):
        yield (part - below) / (level - below) > cut, level - below


def _beside(pixels: Mesh, part: Floats, levels: list[float], cut: float) -> Pieces:
    taken = np.zeros(len(part), bool)
    layers = list(zip(_inside(pixels, part, levels, cut), levels, strict=True))
    for (mask, _), level in reversed(layers):
        free = mask & ~_grown(pixels, taken, _HALO)
        yield _grown(pixels, ~_grown(pixels, ~free, 1), 1) if taken.any() else free, level
        taken |= mask


def _grown(pixels: Mesh, mask: Mask, rings: int) -> Mask:
    for _ in range(rings):
        mask = np.isin(pixels.cells, pixels.cells[mask]).any(axis=1)
    return mask


def _mask(pixels: Mesh, numbers: Ints) -> Mask:
    return np.bincount(numbers, minlength=len(pixels.cells)) > 0


def _borders(pixels: Mesh, mask: Mask, jump: float) -> Iterator[Border]:
    """A border about each connected part, and one about each of its holes."""
    for part in connected_parts(pixels, mask):
        filled, holes = _filled(pixels, part)
        yield from (_around(pixels, hole, -jump) for hole in holes)
        yield _around(pixels, np.flatnonzero(filled), jump)


def _filled(pixels: Mesh, part: Ints) -> tuple[Mask, list[Ints]]:
    """A connected part with its holes filled, and those holes."""
    filled, holes = _mask(pixels, part), []
    low, high = (f(pixels.points[pixels.cells[part]], axis=(0, 1)) for f in (np.min, np.max))
    for other in connected_parts(pixels, ~filled):
        corners = pixels.points[pixels.cells[other]]
        if np.all((low < corners) & (corners < high)):
            filled[other] = True
            holes.append(other)
    return filled, holes


def united(pixels: Mesh, one: Border, other: Border) -> Border | None:
    """The curve about two that touch, with their strength; None if they do not, or in space."""
    if pixels.dimension != 2:
        return None
    mask = one.holds(pixels.centroids()) | other.holds(pixels.centroids())
    parts = connected_parts(pixels, mask | ~_grown(pixels, ~_grown(pixels, mask, 1), 1))
    border = along(_rim(pixels, parts[0]), one.jump) if len(parts) == 1 else None
    if border is None or not 0.7 < border.volume / (one.volume + other.volume) < 1.4:
        return None
    return border.made_of(one).with_strengths(one.strengths + other.strengths)


def _around(pixels: Mesh, numbers: Ints, jump: float) -> Border:
    """In the plane, the border follows the pixels. In space it starts as their ellipsoid."""
    if pixels.dimension == 2 and (border := along(_rim(pixels, numbers), jump)):
        return border
    volumes, corners = pixels.volumes()[numbers], pixels.points[pixels.cells[numbers]]
    center = volumes @ corners.mean(axis=1) / volumes.sum()
    weights = volumes.repeat(corners.shape[1])
    covariance = np.cov(corners.reshape(len(weights), -1).T, aweights=weights)
    return Border.ellipsoid(center, covariance, volumes.sum(), jump)


def along(polygon: Floats, jump: complex) -> Border | None:
    """A smooth border near a counter-clockwise polygon, with as many degrees as stay sound."""
    directions = unit_sphere(2).directions @ [1, 1j]
    corners = np.append(polygon, polygon[:1], axis=0) @ [1, 1j]
    lengths = np.cumsum([0, *np.abs(np.diff(corners))])
    shares = np.arange(len(directions)) / len(directions)
    # Start the curve where its mean motion has no rotation, since a `Sphere` has none.
    turn = np.angle(np.vdot(directions, np.interp(shares * lengths[-1], lengths, corners)))
    points = np.interp((shares - turn / (2 * np.pi)) % 1 * lengths[-1], lengths, corners)
    for highest in range(min(HIGHEST_DEGREE[2], 1 + len(polygon) // 8), 0, -1):
        if (border := Border.through(np.c_[points.real, points.imag], jump, highest)).is_sound:
            return border
    return None


def _rim(pixels: Mesh, numbers: Ints) -> Floats:
    """The vertices about triangles, counter-clockwise; by Hierholzer's walk, as parts may pinch."""
    cells = pixels.cells[numbers]
    is_turned = np.linalg.det(pixels.points[cells[:, 1:]] - pixels.points[cells[:, :1]]) < 0
    cells = np.where(is_turned[:, None], cells[:, ::-1], cells)
    edges = set(zip(cells.ravel().tolist(), np.roll(cells, -1, 1).ravel().tolist(), strict=True))
    onward = defaultdict(list)
    for start, end in sorted(edges):
        if (end, start) not in edges:
            onward[start].append(end)
    path, loop = [max(onward, key=lambda vertex: tuple(pixels.points[vertex]))], []
    while path:
        if onward[path[-1]]:
            path.append(onward[path[-1]].pop())
        else:
            loop.append(path.pop())
    return pixels.points[loop[:0:-1]]
