"""Pixels on the unit disk and their sensitivities, from Bessel functions alone."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay
from scipy.special import jv, jvp

from helmfx.model.sensitivities import Sensitivities

REFERENCE = Path(__file__).parents[1] / "data" / "reference"


def reference_matrix(name, modes=16):
    """A reference V, cut down to the first 2·modes + 1 patterns."""
    size = 2 * modes + 1
    return np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")[:size, :size]


def ring_triangles(rings):
    """The corners (6·rings², 3, 2) of triangles between concentric rings of points."""
    points = [np.zeros(1)]
    for ring in range(1, rings + 1):
        points.append(ring / rings * np.exp(2j * np.pi * (np.arange(6 * ring) + 0.3) / (6 * ring)))
    plane = np.concatenate(points).view(float).reshape(-1, 2)
    return plane[Delaunay(plane).simplices]


def areas(triangles):
    return abs(np.linalg.det(triangles[:, 1:] - triangles[:, :1])) / 2


def sensitivities_on(triangles, modes=16, wavenumber=1.0):
    """S_m for Fourier patterns and q0 = 1, by a collapsed 3×3 Gauss rule."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    s, t = (each.ravel() for each in np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2))
    shares = np.outer(weights, weights).ravel() * (1 - s) / 2
    points = np.column_stack([(1 - s) * (1 - t), s, (1 - s) * t]) @ triangles
    radius, angle = np.linalg.norm(points, axis=2), np.arctan2(points[..., 1], points[..., 0])
    fields = []
    for mode in range(modes + 1):
        radial = jv(mode, wavenumber * radius) / (wavenumber * jvp(mode, wavenumber) * np.pi**0.5)
        waves = [np.sin(mode * angle), np.cos(mode * angle)] if mode else [0.5**0.5]
        fields += [radial * wave for wave in waves]
    roots = np.sqrt(np.outer(areas(triangles), shares))
    return Sensitivities(wavenumber * np.stack(fields, axis=1) * roots[:, None, :])


@cache
def disk_pixels(rings, modes=16, wavenumber=1.0):
    """The triangles of `ring_triangles` and their sensitivities."""
    triangles = ring_triangles(rings)
    return triangles, sensitivities_on(triangles, modes, wavenumber)


def in_disks(triangles, *disks):
    """Whether each centroid lies in one of the disks, given as (x, y, radius)."""
    x, y = triangles.mean(axis=1).T
    return np.any([np.hypot(x - a, y - b) < radius for a, b, radius in disks], axis=0)


def dice(triangles, found, true):
    area = areas(triangles)
    return 2 * area[found & true].sum() / (area[found].sum() + area[true].sum())
