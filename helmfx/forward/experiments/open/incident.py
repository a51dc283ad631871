"""The waves that antennas send into empty space."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from helmfx.model import POINTS, Complexes, Floats, Ints, Numbers, Receivers, Sources

_CHUNK = 32_768  # values at a time, so that the arrays stay in the processor's cache
_FAR = 20  # from this κr on, two terms of the Hankel function's series give single precision


def far_amplitude(dimension: int, wavenumber: complex) -> complex:
    """The far field of a point source at the origin."""
    return 1 / (4 * np.pi) if dimension == 3 else (1j / (8 * np.pi * wavenumber)) ** 0.5


def incident_field(sources: Sources, wavenumber: complex, points: Floats) -> Complexes:
    """The wave of each source in empty space, one point a row; NaN at the source itself."""
    vectors = sources.vectors(points.shape[1])
    if sources.kind != POINTS:
        return np.exp(1j * wavenumber * points @ vectors.T)
    distances = cdist(points, vectors)
    # Rings of sources and of receivers meet only to rounding.
    distances[distances < 1e-12 * np.abs(vectors).max()] = np.nan
    return point_wave(points.shape[1], wavenumber, distances, np.complex128)


@dataclass(frozen=True, eq=False)
class Emitters:
    """The sources, and after them those receivers that are no source.

    By reciprocity, a receiver's reading follows from the wave that it would send. Each of the
    `vectors` is a place if it `is_point`, and else the direction in which a plane wave travels.
    `receivers` holds each receiver's number among the emitters. `widths` has a column for each axis
    along the surface of a half space.
    """

    vectors: Floats
    is_point: np.ndarray
    sources: int
    receivers: Ints
    widths: Floats

    @classmethod
    def of(cls, receivers: Receivers, sources: Sources, dimension: int) -> Self:
        sent, read = sources.vectors(dimension), receivers.vectors(dimension)
        numbers, is_new = np.zeros(len(read), int), np.ones(len(read), bool)
        if sources.kind == receivers.kind == POINTS and sources.width == receivers.width:
            gaps, numbers = cKDTree(sent).query(read)
            is_new = gaps > 1e-9 * np.abs(sent).max()
        numbers[is_new] = len(sent) + np.arange(is_new.sum())
        vectors = np.vstack([sent, read[is_new] * (1 if receivers.kind == POINTS else -1)])
        sides = [sources] * len(sent) + [receivers] * int(is_new.sum())
        is_point = np.array([each.kind == POINTS for each in sides])
        widths = np.array([np.broadcast_to(each.width or 0.0, dimension - 1) for each in sides])
        return cls(vectors, is_point, len(sent), numbers, widths)

    @property
    def count(self) -> int:
        return len(self.vectors)

    @property
    def places(self) -> Floats:
        return self.vectors[self.is_point]

    def fields(self, wavenumber: complex, points: Floats, kind: type) -> Numbers:
        """The wave of each emitter, one point a row, in the precision of a complex `kind`."""
        fields: Numbers = np.empty((len(points), self.count), kind)
        dimension, step = points.shape[1], _CHUNK // self.count + 1
        near, far = (_as_slice(each) for each in (self.is_point, ~self.is_point))
        amplitudes = np.where(
            np.arange(self.count) < self.sources, 1, far_amplitude(dimension, wavenumber)
        )
        for first in range(0, len(points), step):
            some, rows = points[first : first + step], fields[first : first + step]
            rows[:, near] = point_wave(dimension, wavenumber, cdist(some, self.vectors[near]), kind)
            phases = wavenumber * some @ self.vectors[far].T
            rows[:, far] = amplitudes[far] * _turned(phases, 1.0, kind)
        return fields


def _as_slice(chosen: np.ndarray) -> slice:
    """The slice of a mask whose true entries stand together."""
    return slice(first := int(chosen.argmax()), first + int(chosen.sum()))


def point_wave(dimension: int, wavenumber: complex, distances: Floats, kind: type) -> Numbers:
    """(i/4)H0(κr) in 2D, and exp(iκr)/(4πr) in 3D."""
    x = (wavenumber if wavenumber.imag else wavenumber.real) * distances
    if dimension == 3:
        return _turned(x, 1 / (4 * np.pi) / distances, kind)
    if np.iscomplexobj(x):
        return 0.25j * special.hankel1(0, x)
    if kind is np.complex64 and x.min(initial=_FAR) >= _FAR:
        z = 1 / x.astype(np.float32)
        sizes = np.sqrt(z * (1 / (8 * np.pi))) * (1 - z * z / 16)
        return _turned(x + (np.pi / 4 - z / 8), sizes, kind)
    return 0.25j * special.j0(x) - 0.25 * special.y0(x)


def point_slope(dimension: int, wavenumber: complex, distances: Floats) -> Complexes:
    """The derivative of the `point_wave` by the distance."""
    x = (wavenumber if wavenumber.imag else wavenumber.real) * distances
    if dimension == 3:
        return np.exp(1j * x) * (1j * x - 1) / (4 * np.pi * distances**2)
    hankel = special.hankel1(1, x) if np.iscomplexobj(x) else special.j1(x) + 1j * special.y1(x)
    return -0.25j * wavenumber * hankel


def _turned(phases: Numbers, sizes: np.ndarray | float, kind: type) -> Numbers:
    """sizes·exp(i·phases). In single precision, the whole turns are removed before the rounding."""
    if kind is not np.complex64 or np.iscomplexobj(phases):
        return sizes * np.exp(1j * phases)
    angles = (phases - 2 * np.pi * np.rint(phases * (0.5 / np.pi))).astype(np.float32)
    waves = np.empty(angles.shape, np.complex64)
    waves.real, waves.imag = sizes * np.cos(angles), sizes * np.sin(angles)
    return waves
