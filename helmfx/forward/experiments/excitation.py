"""A pattern set placed on a boundary: functions of position, which any mesh can read."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from helmfx.forward.experiments.closed_forms import closed_form
from helmfx.forward.experiments.surface_modes import facets_of_modes, surface_modes
from helmfx.meshing import ArcLength, Geometry, PatchSurface, Sizing, Stretch, facets_on, tabulate
from helmfx.model import (
    Cosine,
    Floats,
    Fourier,
    Functions,
    Harmonics,
    InputError,
    Ints,
    Patterns,
    Sensors,
    Surface,
    SurfaceModes,
    call_on_points,
)
from helmfx.runtime import Comm, from_root


@dataclass(frozen=True, eq=False)
class Excitation:
    """`values(points)` gives g_j at points of the boundary, one point a row.

    The patterns vary along the boundary with at most `wavenumber`. In 2D they jump at the
    boundary's parameters `jumps`; `is_smooth` is false if they jump anywhere.
    """

    values: Callable[[Floats], Floats]
    wavenumber: float
    is_smooth: bool = True
    jumps: Floats = field(default_factory=lambda: np.empty(0))
    modes: SurfaceModes | None = None


def excite(
    comm: Comm, geometry: Geometry, patterns: Patterns, modes: SurfaceModes | None = None
) -> Excitation:
    """Place the patterns; `modes` are those that were stored with data. Collective."""
    match patterns:
        case Fourier():
            return _fourier(geometry, patterns)
        case Cosine():
            return _cosine(geometry, patterns)
        case Sensors(boundaries=None):
            return _even_sensors(geometry, patterns.size, patterns.coverage or 1)
        case Sensors():
            return _named_sensors(geometry, patterns.boundaries or ())
        case Harmonics():
            return _harmonics(geometry, patterns)
        case Surface():
            return _surface(comm, geometry, patterns, modes)
        case Functions():
            return _functions(comm, geometry, patterns)
    raise InputError(f"patterns: {type(patterns).__name__} is unknown; use helmfx.Functions")


def _arc_length(geometry: Geometry, what: str) -> ArcLength:
    if geometry.dimension != 2:
        raise InputError(
            f"patterns.kind: {what} need a 2D domain; in 3D use 'harmonics', 'surface', "
            "or 'sensors' with boundaries"
        )
    return ArcLength(geometry)


def _fourier(geometry: Geometry, patterns: Fourier) -> Excitation:
    arc = _arc_length(geometry, "'fourier' patterns")
    loop = arc.outer_loop()
    rates = 2 * np.pi / loop.length * (np.arange(1.0, patterns.size + 1) // 2)
    phases = np.pi / 2 * (np.arange(patterns.size, dtype=float) % 2)
    return _waves_along(geometry, arc, loop, rates, phases)


def _cosine(geometry: Geometry, patterns: Cosine) -> Excitation:
    arc = _arc_length(geometry, "'cosine' patterns")
    if patterns.boundary is not None:
        key = "patterns.boundary"
        part = arc.stretch_of(key, geometry.boundary_patches(key, patterns.boundary))
    else:
        loop = arc.outer_loop()
        start, end = np.array(patterns.arc) / 360 * loop.length
        part = Stretch(0, loop.start + start, end - start)
    rates = np.pi / part.length * np.arange(patterns.count, dtype=float)
    waves = _waves_along(geometry, arc, part, rates, np.zeros_like(rates))
    return replace(waves, is_smooth=False, jumps=arc.parameters(part, np.array([0, part.length])))


def _waves_along(
    geometry: Geometry, arc: ArcLength, part: Stretch, rates: Floats, phases: Floats
) -> Excitation:
    """cos(rate·s − phase) on a stretch, normalised, and zero elsewhere."""
    scales = np.sqrt(np.where(rates == 0, 1, 2) / part.length)

    def values(points: Floats) -> Floats:
        s = arc.along(part, geometry.boundary.patches.locate(points))[:, None]
        return (s <= part.length) * scales * np.cos(rates * s.clip(max=part.length) - phases)

    return Excitation(values, float(rates.max()))


def _even_sensors(geometry: Geometry, count: int, coverage: float) -> Excitation:
    arc = _arc_length(geometry, "sensors by count and coverage")
    loop = arc.outer_loop()
    pitch = loop.length / count
    width = coverage * pitch
    loop = replace(loop, start=loop.start - width / 2)
    starts = pitch * np.arange(count)

    def values(points: Floats) -> Floats:
        s = arc.along(loop, geometry.boundary.patches.locate(points))[:, None]
        return ((s >= starts) & (s < starts + width)) / math.sqrt(width)

    return Excitation(values, 0.0, False, arc.parameters(loop, np.append(starts, starts + width)))


def _named_sensors(geometry: Geometry, names: Sequence[str | int]) -> Excitation:
    patches = geometry.boundary.patches
    sensor_of, areas = np.full(len(patches), -1), patches.volumes()
    for number, name in enumerate(names):
        members = geometry.boundary_patches("patterns.boundaries", name)
        if (earlier := sensor_of[members].max()) >= 0:
            raise InputError(
                f"patterns.boundaries: '{names[earlier]}' and '{name}' overlap; "
                "give each sensor a patch of its own"
            )
        sensor_of[members] = number
    heights = np.bincount(sensor_of + 1, areas)[1:] ** -0.5

    def values(points: Floats) -> Floats:
        return heights * (sensor_of[patches.locate(points).simplex, None] == np.arange(len(names)))

    return Excitation(values, 0.0, False, _changes(geometry, sensor_of))


def _changes(geometry: Geometry, labels: Ints) -> Floats:
    """The parameters of a 2D boundary at which the patches' labels change."""
    if geometry.dimension == 3:
        return np.empty(0)
    before = np.concatenate([np.roll(loop, 1) for loop in np.split(labels, geometry.loops[1:-1])])
    return np.flatnonzero(labels != before).astype(float)


def _harmonics(geometry: Geometry, patterns: Harmonics) -> Excitation:
    ball = closed_form(geometry.shape, patterns)
    if ball is None:
        raise InputError(
            f"patterns.kind: 'harmonics' need domain.shape = 'ball', not {geometry.name}; "
            "'surface' gives their like on any boundary"
        )
    return Excitation(ball.patterns, patterns.degree / ball.shape.radius)


def _surface(
    comm: Comm, geometry: Geometry, patterns: Surface, stored: SurfaceModes | None
) -> Excitation:
    surface, patches = geometry.boundary, geometry.boundary.patches
    is_excited = np.ones(len(patches), dtype=np.int64)
    if patterns.boundary is not None:
        members = geometry.boundary_patches("patterns.boundary", patterns.boundary)
        surface = PatchSurface.piecewise(patches[members])
        is_excited = np.bincount(members, minlength=len(patches))
    modes = stored or from_root(comm, lambda: surface_modes(surface, patterns.count))
    facets = facets_of_modes(modes)

    def values(points: Floats) -> Floats:
        on_part = np.flatnonzero(is_excited[patches.locate(points).simplex])
        found = facets.locate(points[on_part])
        table = tabulate(facets.element, found.reference)[0]
        result = np.zeros((len(points), patterns.count))
        result[on_part] = np.einsum("pn,pnj->pj", table, modes.values[modes.facets[found.simplex]])
        return result

    wavenumber = _weyl_wavenumber(surface, patterns.count)
    return Excitation(values, wavenumber, False, _changes(geometry, is_excited), modes)


def _weyl_wavenumber(surface: PatchSurface, count: int) -> float:
    """About how fast the `count`-th mode of a surface varies, by Weyl's law."""
    area = float(surface.patches.volumes().sum())
    is_curve = surface.patches.dimension == 1
    return math.pi * count / area if is_curve else math.sqrt(4 * math.pi * count / area)


def _functions(comm: Comm, geometry: Geometry, patterns: Functions) -> Excitation:
    def given(points: Floats) -> Floats:
        return np.column_stack(
            [
                call_on_points(f"patterns.functions.{number}", function, points)
                for number, function in enumerate(patterns.functions)
            ]
        )

    def gram_schmidt() -> Floats:
        size = geometry.length / (400 if geometry.dimension == 2 else 12)
        _, points, weights = facets_on(geometry.boundary, Sizing(size), 6).quadrature(14)
        columns = np.sqrt(weights).reshape(-1, 1) * given(points.reshape(-1, geometry.dimension))
        triangle = np.linalg.qr(columns, mode="r")
        new_parts = triangle.diagonal()
        dependent = np.flatnonzero(np.abs(new_parts) <= 1e-8 * np.linalg.norm(columns, axis=0))
        if len(dependent):
            raise InputError(
                f"patterns.functions.{dependent[0]} is zero on the boundary, or a combination of "
                "the functions before it; remove it"
            )
        return np.linalg.inv(triangle) * np.sign(new_parts)

    mixing = from_root(comm, gram_schmidt)
    wavenumber = _weyl_wavenumber(geometry.boundary, patterns.size)
    return Excitation(lambda points: given(points) @ mixing, wavenumber, False)
