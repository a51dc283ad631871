"""A closed curve or surface of free form, across which the material changes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from helmfx.inverse.shapes.roughness import Corners, Orders, Plate, Roughness, Smooth
from helmfx.inverse.shapes.sphere import (
    PLATE_UNIT,
    Sides,
    Sphere,
    unit_plate,
    unit_polygon,
    unit_sphere,
)
from helmfx.model import Floats, Mask, Numbers, Star, unit_ball_volume

_CHUNK = 2000  # points that are tested at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Border:
    """The image of the unit sphere under the `shape`: a share of each of the `Sphere.motions`.

    The `strength` is the jump of the index times the volume, which is what long waves see. With it
    as the parameter, the cost has a straight valley where the data cannot tell size from index.
    It is a float, unless absorption is sought too. The `density_strength` is the same for the
    density, in units of the domain's, if that is sought.

    Its `roughness` is its prior, and decides whether it is free, star-shaped or a polygon. A hole
    has the background's material. An `obstacle` has a boundary condition, and no strengths.
    """

    dimension: int
    shape: Floats
    strength: complex
    roughness: Roughness = field(default_factory=Smooth)
    is_hole: bool = False
    density_strength: float | None = None
    obstacle: str | None = None

    @classmethod
    def through(cls, points: Floats, jump: complex, highest: int) -> Self:
        """The border, up to the `highest` degree, that is nearest to a point for each direction."""
        sphere = unit_sphere(points.shape[1])
        used, shape = sphere.degrees <= highest, np.zeros(len(sphere.degrees))
        motions = sphere.motions[used].reshape(used.sum(), -1)
        shape[used] = np.linalg.lstsq(motions.T, points.ravel())[0]
        return cls(sphere.dimension, shape, 0).with_jump(jump)

    @classmethod
    def ellipsoid(cls, center: Floats, covariance: Floats, volume: float, jump: complex) -> Self:
        """An ellipsoid of this `volume`, with the proportions of a body with that `covariance`."""
        dimension, (values, axes) = len(center), np.linalg.eigh(covariance)
        halves = np.sqrt(values.clip(1e-3 * values[-1]))
        halves *= (volume / unit_ball_volume(dimension) / halves.prod()) ** (1 / dimension)
        points = center + unit_sphere(dimension).directions @ (axes * halves) @ axes.T
        return cls.through(points, jump, 1)

    def as_disk(self) -> Self:
        """A round star with the same centroid, volume and strength."""
        shape = np.zeros(len(unit_sphere(2, True).degrees))
        shape[:3] = *self.centroid, self.thickness
        return replace(self, shape=shape, roughness=Orders())

    def as_star(self, orders: Orders) -> Self | None:
        """The nearest star with these orders, if the centroid sees the whole curve."""
        if self.corners:
            return None
        rays = (self.points - self.centroid) @ [1, 1j]
        if np.angle(np.roll(rays, -1) / rays).min() <= 0:
            return None
        sphere = unit_sphere(2, True)
        angles = np.angle(sphere.directions @ [1, 1j])
        radii = np.interp(angles, np.angle(rays), np.abs(rays), period=2 * np.pi)
        waves = np.einsum("psd,sd->sp", sphere.motions[2:], sphere.directions)
        shape = np.append(self.centroid, np.linalg.lstsq(waves, radii)[0])
        return replace(self, shape=shape, roughness=orders).with_roughness(orders)

    def as_polygon(self, corners: Floats) -> Self:
        """The polygon with these corners, which run counter-clockwise."""
        shape = np.fft.fft(corners @ [1, 1j], norm="forward").view(float)
        return replace(self, shape=shape, roughness=Corners(len(corners)))

    def as_plate(self, middle: Floats, thickness: float) -> Self:
        """The plate about a line with these corners."""
        rights = -1j * np.sign(np.diff(middle @ [1, 1j]))
        before, after = np.append(rights[0], rights), np.append(rights, rights[-1])
        mitres = (before + after) / (1 + (before * after.conj()).real).clip(0.2)
        shape = np.r_[
            middle.mean(axis=0), thickness / PLATE_UNIT, (middle - middle.mean(axis=0)).ravel()
        ]
        return replace(self, shape=shape, roughness=Plate(tuple(mitres.tolist())))

    def as_obstacle(self, kind: str) -> Self:
        return replace(self.with_strengths(0 * self.strengths), obstacle=kind, is_hole=False)

    def made_of(self, other: "Border") -> Self:
        """The border with the jumps of another, or as the same kind of obstacle."""
        material = {
            key: getattr(other, key) for key in ("strength", "density_strength", "obstacle")
        }
        return replace(self, **material).with_jumps(other.jumps)

    def star(self) -> Star:
        """The shape of a border that `is_star`."""
        assert isinstance(self.roughness, Orders)
        cos, sin = (
            {order: float(terms[order - 2]) for order in self.roughness.orders}
            for terms in self.shape[3:].reshape(-1, 2).T
        )
        return Star(center=self.shape[:2].tolist(), radius=float(self.shape[2]), cos=cos, sin=sin)

    def with_roughness(self, roughness: Roughness) -> Self:
        """The border under another prior, without the terms that this prior rules out."""
        degrees = self.sphere.degrees
        is_kept = (degrees == 0) | (roughness.shares(degrees) > 0)
        return replace(self, shape=self.shape * is_kept, roughness=roughness)

    def with_jump(self, jump: complex) -> Self:
        return replace(self, strength=jump * self.volume)

    def with_jumps(self, jumps: Floats) -> Self:
        return self.with_strengths(jumps * self.volume)

    def with_strengths(self, strengths: Floats) -> Self:
        density = None if self.density_strength is None else float(strengths[-1])
        return replace(self, strength=(strengths @ self.units).item(), density_strength=density)

    def thickened(self, jumps: Floats) -> Self:
        """The border resized for about these jumps at the same strength. It keeps its length."""
        if self.obstacle or not 0.5 < (ratio := jumps @ self.jumps / (self.jumps @ self.jumps)) < 2:
            return self
        slopes = self.velocities.sum(axis=1) * (self.sphere.degrees <= 1)
        lacking = self.volume / ratio - self.volume
        return replace(self, shape=self.shape + lacking * slopes / (slopes @ slopes))

    def scaled(self, factor: float) -> Self:
        """The border scaled about its centroid, with the same strength."""
        shape = factor * self.shape
        shape[: self.dimension] += (1 - factor) * self.centroid
        return replace(self, shape=shape)

    def moved(self, change: Floats) -> Self:
        """The border after a `change` of its shape, followed by that of its strength's parts."""
        of_shape, of_strength = np.split(change, [len(self.shape)])
        moved = replace(self, shape=self.shape + of_shape)
        return moved.with_strengths(self.strengths + of_strength)

    @property
    def units(self) -> Numbers:
        """What each of the `strengths` adds to the index: 1, then any i, then 0 for a density."""
        units = [1, 1j] if np.iscomplexobj(self.strength) else [1.0]
        return np.array(units + [0] * (self.density_strength is not None))

    @property
    def strengths(self) -> Floats:
        """The real and any imaginary part of the strength, and any of the density."""
        parts = np.array([self.strength]).view(float)
        return parts if self.density_strength is None else np.append(parts, self.density_strength)

    @property
    def jumps(self) -> Floats:
        return self.strengths / self.volume

    @property
    def size(self) -> float:
        """The norm of the `strengths`. An obstacle counts like the jump 1."""
        return self.volume if self.obstacle else float(np.linalg.norm(self.strengths))

    def extended(self, values: Floats, of_strength: float = 0.0) -> Floats:
        """Values for the shape's parameters along the last axis, followed by the strength's."""
        rest = np.full((*values.shape[:-1], len(self.units)), of_strength)
        return np.concatenate([values, rest], axis=-1)

    @property
    def is_star(self) -> bool:
        return isinstance(self.roughness, Orders)

    @property
    def corners(self) -> int:
        """How many corners it has, if it is a polygon; else 0."""
        return self.roughness.count if isinstance(self.roughness, Corners | Plate) else 0

    @property
    def sphere(self) -> Sphere:
        if isinstance(self.roughness, Plate):
            return unit_plate(self.roughness.mitres)
        if self.corners:
            return unit_polygon(self.corners)
        return unit_sphere(self.dimension, self.is_star)

    @property
    def thickness(self) -> float:
        """The radius of a ball with the same volume."""
        return (self.volume / unit_ball_volume(self.dimension)) ** (1 / self.dimension)

    @cached_property
    def radius(self) -> float:
        """The radius of a ball with the same surface."""
        surface = np.linalg.norm(self.normals, axis=1).sum() / (2 * np.pi * (self.dimension - 1))
        return float(surface ** (1 / (self.dimension - 1)))

    @cached_property
    def points(self) -> Floats:
        return np.tensordot(self.shape, self.sphere.motions, 1)

    def points_at(self, directions: Floats) -> Floats:
        """The images of any points of the unit sphere."""
        return np.tensordot(self.shape, self.sphere.motions_at(directions)[0], 1)

    @cached_property
    def normals(self) -> Floats:
        """ν ds at the `points`."""
        return self.sphere.normals(self.shape)

    @cached_property
    def velocities(self) -> Floats:
        """θ·ν ds at the `points`, with a row for each motion θ."""
        return np.einsum("psd,sd->ps", self.sphere.motions, self.normals)

    @cached_property
    def volume(self) -> float:
        return float(self._cones.sum() / self.dimension)

    @property
    def jump(self) -> complex:
        return self.strength / self.volume

    @cached_property
    def centroid(self) -> Floats:
        points, weights = self.quadrature(2)
        return weights @ points / self.volume

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the points inside."""
        points, weights = self.quadrature(3)
        return (points - self.centroid).T * weights @ (points - self.centroid) / self.volume

    @cached_property
    def _cones(self) -> Floats:
        return np.einsum("sd,sd->s", self.points - self.shape[: self.dimension], self.normals)

    def quadrature(self, layers: int) -> tuple[Floats, Floats]:
        """Points and weights for the inside, on rays from the centre to the `points`.

        Where the border bends back, the weights are negative and cancel what lies outside.
        """
        nodes, weights = np.polynomial.legendre.leggauss(layers)
        nodes, center = (nodes + 1) / 2, self.shape[: self.dimension]
        points = center + nodes[:, None, None] * (self.points - center)
        products = np.outer(weights / 2 * nodes ** (self.dimension - 1), self._cones)
        return points.reshape(-1, self.dimension), products.ravel()

    @cached_property
    def is_sound(self) -> bool:
        """Whether it encloses something, and does not cross or fold over itself."""
        if self.volume <= 0:
            return False
        corners = self.points[self.sphere.facets]
        if self.dimension == 3:
            normals = np.cross(*(corners[:, 1:] - corners[:, :1]).swapaxes(0, 1))
            return bool(
                np.einsum("fd,fcd->fc", normals, self.normals[self.sphere.facets]).min() > 0
            )
        start, end = (corners @ [1, 1j]).T
        sides = [
            ((each - start[:, None]) * (end - start).conj()[:, None]).imag for each in (start, end)
        ]
        straddles = sides[0] * sides[1] < 0
        apart = np.abs(np.subtract.outer(*[np.arange(len(start))] * 2)) % (len(start) - 1) > 1
        return not np.any(straddles & straddles.T & apart)

    @cached_property
    def vertices(self) -> Floats:
        """The `points`, moved outwards so that the flat facets between them hold the volume.

        Those of a polygon are its corners.
        """
        if isinstance(self.sphere, Sides):
            return np.tensordot(self.shape, self.sphere.at_corners, 1)
        rays = self.points - self.centroid
        flat = np.linalg.det(rays[self.sphere.facets]).sum() / math.factorial(self.dimension)
        return self.centroid + rays * abs(self.volume / flat) ** (1 / self.dimension)

    def holds(self, points: Floats) -> Mask:
        """Which points lie inside the facets, by counting those above each."""
        low, high = self.vertices.min(axis=0), self.vertices.max(axis=0)
        near = np.flatnonzero(np.all((low < points) & (points < high), axis=1))
        facets = np.add.outer(range(self.corners), [0, 1]) % (self.corners or 1)
        facets = facets if self.corners else self.sphere.facets
        corners, inside = self.vertices[facets], np.zeros(len(points), bool)
        # Seen along the last axis, a point has barycentric coordinates in each facet.
        frames = np.concatenate([corners[..., :-1], np.ones_like(corners[..., :1])], axis=2)
        is_seen = np.abs(np.linalg.det(frames)) > 1e-12 * self.radius ** (self.dimension - 1)
        inverses, heights = np.linalg.inv(frames[is_seen]).T.copy(), corners[is_seen, :, -1]
        for chunk in np.array_split(near, math.ceil(len(near) / _CHUNK) or 1):
            # The odd shift keeps points off the edges between facets.
            seen = (
                points[chunk, :-1]
                + 1e-9 * self.radius * np.array([0.618, 0.414])[: self.dimension - 1]
            )
            shares = np.c_[seen, np.ones(len(chunk))] @ inverses  # corner, point, facet
            point, facet = np.nonzero(np.all(shares > 0, axis=0))
            is_above = (
                np.vecdot(shares[:, point, facet].T, heights[facet]) > points[chunk[point], -1]
            )
            inside[chunk] = np.bincount(point[is_above], minlength=len(chunk)) % 2
        return inside
