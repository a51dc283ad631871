"""The waves that the elements of an array send into a half space without scatterers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from helmfx.forward.experiments.half.layers import Stack, layered_part
from helmfx.forward.experiments.open.incident import Emitters, point_slope, point_wave
from helmfx.model import Complexes, Floats, Ints, Numbers

_CHUNK = 100_000  # pairs of a point and a point of an element, at a time
_NEAREST = 0.25  # of an element's width; its field is less exact at points that are nearer still
_SINGLE_PRECISION = 1e-3  # the least tolerance for which it is enough


@dataclass(frozen=True, eq=False)
class Sight:
    """How some points lie to the `elements` of one `depth` and `size`.

    On a grid under a regular array, few `depths` and lateral `offsets` occur. A field is then
    computed once for each pair of those: a point has its row in that table, and its `lines` entry
    gives the row of `columns` with each element's column. Else the table has a row for each point.
    """

    elements: Ints
    depth: float
    size: Floats
    depths: Floats
    offsets: Floats
    rows: Ints
    lines: Ints
    columns: Ints

    @classmethod
    def all_of(cls, emitters: Emitters, points: Floats) -> list[Self]:
        kinds, numbers = np.unique(
            np.c_[emitters.vectors[:, -1], emitters.widths], axis=0, return_inverse=True
        )
        quantum, sights = 1e-9 * (np.abs(emitters.vectors).max() or 1), []
        depths, rows = np.unique(points[:, -1], return_inverse=True)
        for number, (depth, *size) in enumerate(kinds):
            elements = np.flatnonzero(numbers == number)
            own, places = (elements, float(depth), np.array(size)), emitters.vectors[elements, :-1]
            if 4 * len(depths) < len(points):
                lateral, lines = _distinct(points[:, :-1], quantum)
                ways = (lateral[:, None] - places).reshape(-1, places.shape[1])
                offsets, columns = _distinct(np.abs(ways), quantum)
                if len(depths) * len(offsets) < len(points) * len(elements):
                    columns = columns.reshape(len(lateral), -1)
                    sights.append(cls(*own, depths, offsets[None], rows, lines, columns))
                    continue
            sights.append(cls.plain(*own, points, places))
        return sights

    @classmethod
    def plain(
        cls, elements: Ints, depth: float, size: Floats, points: Floats, places: Floats
    ) -> Self:
        numbers = np.arange(len(points)), np.zeros(len(points), int), np.arange(len(places))[None]
        return cls(elements, depth, size, points[:, -1], points[:, None, :-1] - places, *numbers)

    def read(self, table: Numbers, chosen: Ints | slice = slice(None)) -> Numbers:
        """The values for some of the points, with a column for each element."""
        return table.take(
            self.rows[chosen, None] * table.shape[1] + self.columns[self.lines[chosen]]
        )


def _distinct(points: Floats, quantum: float) -> tuple[Floats, Ints]:
    """The points that differ by more than rounding, and the number among those of each."""
    keys = np.zeros(len(points), np.int64)
    for column in np.rint(points / quantum + 0.123).T:
        values, numbers = np.unique(column, return_inverse=True)
        keys = keys * len(values) + numbers
    _, first, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], numbers


@dataclass(frozen=True, eq=False)
class ElementWaves:
    """The fields of the `emitters` in a `stack` of layers, to about a relative `tolerance`.

    An element sends the mean of the point sources across it. Each of those has a mirror image. On a
    soft surface the two would cancel, so there it is their derivative by the source's depth.
    """

    emitters: Emitters
    stack: Stack
    tolerance: float

    def fields(self, wavenumber: complex, points: Floats) -> Numbers:
        """One point a row. The stack has the wavenumber already."""
        return self.at(wavenumber, points, gradients=False)[0]

    def at(self, wavenumber: complex, points: Floats, *, gradients: bool) -> list[Numbers]:
        """The `fields`, followed by their derivative along each axis if asked."""
        values = np.empty(
            (1 + points.shape[1] * gradients, len(points), self.emitters.count), complex
        )
        for each in self._kinds if len(points) else ():
            places = self.emitters.vectors[each.elements, :-1]
            sight = Sight.plain(each.elements, each.depth, each.size, points, places)
            values[:, :, each.elements] = self.tables(sight, gradients=gradients)
        return list(values)

    def tables(self, sight: Sight, *, gradients: bool = False) -> Numbers:
        """The field and any gradient for each of a sight's depths and offsets."""
        depths, stack, dimension = sight.depths, self.stack, sight.offsets.shape[2] + 1
        shifts, shares = self.across(sight.size, np.abs(depths - sight.depth).min())
        kind = np.complex64 if self.tolerance >= _SINGLE_PRECISION else np.complex128
        values: Numbers = np.zeros(
            (1 + dimension * gradients, len(depths), sight.offsets.shape[1]), kind
        )

        def offsets(rows: Ints) -> Floats:
            return sight.offsets[rows if len(sight.offsets) > 1 else [0]][:, :, None] - shifts

        upper, step = np.flatnonzero(stack.layer_at(depths) == 0), _CHUNK // values[0, 0].size
        for rows in np.array_split(upper, len(upper) * len(shares) // max(step, 1) + 1):
            direct = self._direct(
                offsets(rows), depths[rows], sight.depth, kind, gradients=gradients
            )
            values[:, rows] = direct @ shares.astype(direct.real.dtype)
        parts = 1 if len(sight.offsets) == 1 else len(depths) * len(shares) // max(8 * step, 1) + 1
        for rows in np.array_split(np.argsort(depths), parts) if len(stack.tops) > 1 else ():
            given = (stack, sight.depth, offsets(rows), shares, depths[rows])
            values[:, rows] += layered_part(*given, tolerance=self.tolerance, gradients=gradients)
        return values

    def across(self, size: Floats, gap: float) -> tuple[Floats, Floats]:
        """Gauss points across an element with their shares, for points no nearer than the `gap`."""
        rules, decay = [], -math.log(self.tolerance)
        for width in size.tolist():
            count = 1
            if width:
                count = math.ceil(decay / 2 / math.asinh(2 * max(gap / width, _NEAREST)))
                phase = abs(self.stack.kappas[0]) * width
                while 2 * count * math.log(8 * count / (math.e * phase)) < decay:
                    count += 1
            nodes, weights = legendre.leggauss(count)
            rules.append((width * nodes / 2, weights / 2))
        shifts, shares = (np.meshgrid(*each, indexing="ij") for each in zip(*rules, strict=True))
        return np.reshape(shifts, (len(size), -1)).T, np.prod(shares, axis=0).ravel()

    def at_elements(self) -> Complexes:
        """What each element reads of each one's wave; NaN where both lie at one place."""
        vectors, count = self.emitters.vectors, self.emitters.count
        readings = np.empty((count, count), complex)
        for each in self._kinds:
            shifts, shares = self.across(each.size, each.size.max())
            # They are moved a little, so that none lies on a point of an element.
            points = vectors[each.elements, None] + np.pad(shifts * (1 + 1e-9), ((0, 0), (0, 1)))
            reads_slope = self.stack.mirror < 0 and not each.depth
            with np.errstate(all="ignore"):
                values = self.at(0, points.reshape(-1, vectors.shape[1]), gradients=reads_slope)[-1]
            readings[each.elements] = shares @ values.reshape(len(points), len(shares), count)
        is_same = np.isclose(vectors[:, None], vectors, 0, 1e-9 * np.abs(vectors).max()).all(axis=2)
        return np.where(is_same, np.nan, readings)

    @cached_property
    def _kinds(self) -> list[Sight]:
        return Sight.all_of(self.emitters, self.emitters.vectors[:1])

    def _direct(
        self, offsets: Floats, depths: Floats, source: float, kind: type, *, gradients: bool
    ) -> Numbers:
        """The waves of a point source and its image: for each quantity, one for each offset."""
        kappa, mirror, dimension = self.stack.kappas[0], self.stack.mirror, offsets.shape[3] + 1
        squares, total = np.sum(offsets**2, axis=3), []
        for image, factor in ((source, 1), (-source, mirror)) if source else ((0, 2),):
            down = depths[:, None, None] - image
            r = np.sqrt(squares + down**2)
            ways = [*np.moveaxis(offsets, 3, 0), down] if gradients else []
            if source or mirror > 0:
                slope = point_slope(dimension, kappa, r) / r if gradients else 0
                parts = [point_wave(dimension, kappa, r, kind), *(slope * each for each in ways)]
            else:
                slope = point_slope(dimension, kappa, r) / r
                parts = [-slope * down]
                if gradients:
                    bend = (
                        kappa**2 * point_wave(dimension, kappa, r, kind) + dimension * slope
                    ) / r**2
                    parts += [bend * down * each for each in ways]
                    parts[-1] -= slope
            total.append(factor * np.array(parts))
        return total[0] if len(total) == 1 else total[0] + total[1]
