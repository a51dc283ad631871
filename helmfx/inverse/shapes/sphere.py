"""The unit circle or sphere, on which a free border is a sum of harmonics."""

import math
from functools import cache, lru_cache, partial
from itertools import combinations

import numpy as np
from scipy import special
from scipy.spatial import ConvexHull

from helmfx.model import Complexes, Floats, Ints

# Choices. Higher degrees follow finer detail, which data at 1 % noise no longer shows.
HIGHEST_DEGREE = {2: 12, 3: 5}
_POINTS, _LEBEDEV_DEGREE = 128, 29  # ample for such a border times the product of two fields
_STEP = 1e-5  # of the central differences along the sphere, which are then good to 1e-9


_POINTS_PER_SIDE = 24  # of a polygon
# A plate's thickness is this times its parameter. So it is expected to be small beside the plate's
# length, and a step changes it little.
PLATE_UNIT = 0.1


class Sphere:
    """S `directions` with quadrature `weights`, and the P ways in which a border can move there.

    `motions` has the shape (P, S, dimension). They are the translations, the growth, the strains
    that give ellipses, and then each harmonic of degree 2 or more along each axis. `degrees` is 0
    for the first two kinds, and 1 for the strains. `facets` join the directions, facing outwards.
    A sphere that `is_star` has no strains, and each harmonic moves it along the radius alone.
    """

    def __init__(self, dimension: int, is_star: bool) -> None:
        self.dimension = dimension
        if dimension == 2:
            angles = 2 * np.pi * np.arange(_POINTS) / _POINTS
            self.directions = np.column_stack([np.cos(angles), np.sin(angles)])
            self.weights = np.full(_POINTS, 2 * np.pi / _POINTS)
            tangents = [self.directions[:, ::-1] * [-1, 1]]
            self.facets: Ints = np.add.outer(np.arange(_POINTS), [0, 1]) % _POINTS
        else:
            from scipy.integrate import lebedev_rule  # slow to load

            directions, self.weights = lebedev_rule(_LEBEDEV_DEGREE)
            self.directions = directions.T
            across = np.cross(self.directions, (0.36, 0.48, 0.8))  # along no direction of the rule
            across /= np.linalg.norm(across, axis=1, keepdims=True)
            tangents = [across, np.cross(self.directions, across)]
            self.facets = outward_facets(self.directions)
        self.motions_at = motions_at = partial(_motions_at, is_star=is_star)
        self.motions, self.degrees = motions_at(self.directions)
        ends = [[self.directions + step * each for step in (_STEP, -_STEP)] for each in tangents]
        self._slopes = np.array([motions_at(a)[0] - motions_at(b)[0] for a, b in ends]) / (
            2 * _STEP
        )

    def normals(self, shape: Floats) -> Floats:
        """ν ds at the directions, for the border with these shares of the motions."""
        tangents = np.einsum("p,tpsd->tsd", shape, self._slopes)
        normals = tangents[0, :, ::-1] * [1, -1] if self.dimension == 2 else np.cross(*tangents)
        return self.weights[:, None] * normals


class Sides(Sphere):
    """In place of the circle, a polygon with Gauss points on each side.

    Each row of `shifts` is a motion of the corners, as complex numbers. `at_corners` holds the same
    with a last axis for x and y.
    """

    def __init__(self, shifts: Complexes, degrees: Ints) -> None:
        (nodes, weights), corners = (
            np.polynomial.legendre.leggauss(_POINTS_PER_SIDE),
            shifts.shape[1],
        )
        self.at_corners = np.stack([shifts.real, shifts.imag], axis=2)
        ahead = np.roll(self.at_corners, -1, axis=1) - self.at_corners
        shares = np.tile((1 + nodes) / 2, corners)[:, None]
        self._slopes = ahead.repeat(len(nodes), axis=1)[None]
        self.motions = self.at_corners.repeat(len(nodes), axis=1) + shares * self._slopes[0]
        self.dimension, self.weights, self.degrees = 2, np.tile(weights / 2, corners), degrees
        self.facets = np.add.outer(np.arange(len(self.weights)), [0, 1]) % len(self.weights)


@cache
def unit_polygon(corners: int) -> Sides:
    """Corner j of n is Σ c_m exp(2πi jm/n), and each c_m gives two motions.

    Those with m = 0 and 1 place a regular polygon, and that with m = −1 strains it.
    """
    waves = np.exp(2j * np.pi * np.outer(range(corners), range(corners)) / corners)
    return Sides(
        np.kron(waves, np.array([[1], [1j]])), np.repeat([0, 0, *[2] * (corners - 3), 1], 2)
    )


@lru_cache(16)
def unit_plate(mitres: tuple[complex, ...]) -> Sides:
    """The motions are the translations, the thickness, and each corner of the middle line."""
    alone = np.hstack([np.eye(len(mitres)), np.eye(len(mitres))[:, ::-1]])
    moves = np.kron(np.vstack([alone.sum(axis=0), alone]), [[1], [1j]])
    thickening = PLATE_UNIT * np.append(mitres, np.negative(mitres[::-1])) / 2
    return Sides(np.insert(moves, 2, thickening, axis=0), np.repeat([0, 1], [3, len(moves) - 2]))


@cache
def unit_sphere(dimension: int, is_star: bool = False) -> Sphere:
    return Sphere(dimension, is_star)


def outward_facets(directions: Floats) -> Ints:
    """Triangles between directions in space, counter-clockwise as seen from outside."""
    facets = ConvexHull(directions).simplices.astype(np.int64)
    return np.where(np.linalg.det(directions[facets])[:, None] > 0, facets, facets[:, ::-1])


def _motions_at(directions: Floats, is_star: bool) -> tuple[Floats, Ints]:
    """The motions of a `Sphere` at any directions, and their degrees."""
    count, dimension = directions.shape
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    axes = np.eye(dimension)
    strains = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    strains.append(np.diag([1, -1, 0][:dimension]))
    if dimension == 3:
        strains.append(np.diag([1, 1, -2]) / math.sqrt(3))
    motions = [*(np.tile(axis, (count, 1)) for axis in axes), directions]
    motions += [] if is_star else [directions @ strain for strain in strains]
    degrees = [0] * (dimension + 1) + [1] * (len(motions) - dimension - 1)
    ways = [directions] if is_star else list(axes)
    for degree in range(2, HIGHEST_DEGREE[dimension] + 1):
        waves = [wave[:, None] * way for wave in _harmonics(directions, degree) for way in ways]
        motions, degrees = motions + waves, degrees + [degree] * len(waves)
    return np.array(motions), np.array(degrees)


def _harmonics(directions: Floats, degree: int) -> list[Floats]:
    """The real harmonics of one degree. Their squares add up to 1 everywhere."""
    azimuth = np.arctan2(directions[:, 1], directions[:, 0])
    if directions.shape[1] == 2:
        return [np.cos(degree * azimuth), np.sin(degree * azimuth)]
    polar = np.arctan2(np.hypot(*directions.T[:2]), directions[:, 2])
    waves = special.sph_harm_y(degree, np.arange(degree + 1)[:, None], polar, azimuth)
    waves *= math.sqrt(8 * np.pi / (2 * degree + 1))
    return [waves[0].real / math.sqrt(2), *waves[1:].real, *waves[1:].imag]
