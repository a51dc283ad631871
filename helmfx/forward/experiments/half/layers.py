"""What flat layers add to the field of a point source, as a sum of plane waves.

A wave with the lateral wavenumber ξ varies with the depth like exp(±iγy), where γ² = κ² − ξ². At an
interface it is reflected by (Z − Z′)/(Z + Z′), with Z = aγ. The field at the lateral distance r is
(1/π)∫ g cos(ξr) dξ in 2D and (1/2π)∫ g J0(ξr) ξ dξ in 3D, where g is the sum of those waves. The
path of ξ dips below the real axis, on which the branch points and the guided waves' poles lie.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from helmfx.model import Complexes, Floats, Numbers, layer_at

_DIP = 3.0  # the path's depth, times the longest way of a wave; cos(ξr) then grows by e³ at most
_TAPS = 8  # values of a table in r, between which a polynomial interpolates
_TAP_ERROR = 1.1e-3  # its error is this times the phase between two of them to the power `_TAPS`
_FIRST_ROWS, _MOST_ROWS = 16, 2048  # depths that share a path; deeper ones need a shorter one
_CANDIDATES = 64  # for the end of a path


@dataclass(frozen=True, eq=False)
class Stack:
    """The layers at one frequency: their `tops`, their wavenumbers `kappas`, and their `a`.

    The surface gives a source a `mirror` image of this sign. It reflects the waves that come back
    by the factor `returns`. `has_multiples` is False to follow the waves only on their way down.
    """

    tops: Floats
    kappas: Numbers
    a: Numbers
    mirror: float
    returns: float
    has_multiples: bool

    def layer_at(self, depths: Floats) -> np.ndarray:
        return layer_at(self.tops, depths)

    def waves(self, xi: Complexes, layer: int, depths: Floats, source: float) -> list[Complexes]:
        """g and ∂g/∂y at depths in one layer, one a row, for a source at the depth `source`.

        In the first layer, the source's own wave and that of its image are left out.
        """
        gammas = np.sqrt(self.kappas[:, None] ** 2 - xi**2)
        impedances, thicknesses = self.a[:, None] * gammas, np.diff(self.tops)
        steps = (impedances[:-1] - impedances[1:]) / (impedances[:-1] + impedances[1:])
        crossings = np.exp(1j * gammas[:-1] * thicknesses[:, None])
        # What comes back from below: at the bottom of each layer, and at its top.
        bottoms, echoes = np.zeros((2, len(self.tops), len(xi)), complex)
        for j in reversed(range(len(steps)) if self.has_multiples else ()):
            bottoms[j] = (steps[j] + echoes[j + 1]) / (1 + steps[j] * echoes[j + 1])
            echoes[j] = bottoms[j] * crossings[j] ** 2
        down = crossings[0]
        if self.mirror > 0 or source:
            ways = 1j * gammas[0] * (thicknesses[0] + np.c_[[-source, source]])
            down = 0.5j / gammas[0] * (np.exp(ways[0]) + self.mirror * np.exp(ways[1]))
        down = down / (1 - self.returns * echoes[0])
        at_top = self.returns * bottoms[0] * down * crossings[0]
        for j in range(layer):
            at_top = down * (1 + steps[j]) / (1 + steps[j] * echoes[j + 1])
            down = at_top * crossings[j + 1] if j + 1 < len(steps) else at_top
        gamma, below = gammas[layer], depths[:, None] - self.tops[layer]
        falling, rising = at_top * np.exp(1j * gamma * below), 0.0
        if self.has_multiples and layer < len(steps):
            rising = bottoms[layer] * down * np.exp(1j * gamma * (thicknesses[layer] - below))
        return [falling + rising, 1j * gamma * (falling - rising)]

    def path(self, depths: Floats, source: float, reach: float, tolerance: float) -> Complexes:
        """Two rows: the nodes ξ and their weights, for depths in one layer and r up to `reach`."""
        tops, layer = self.tops, self.layer_at(depths[0])
        crossed = np.diff(depths.min().clip(tops[0], np.append(tops, np.inf)).clip(source))
        if not layer:  # down to the first interface, and back
            crossed[0] = 2 * tops[1] - depths.max() - source
        decay, kappas = -math.log(tolerance) + 1, np.abs(self.kappas)
        ends = np.linspace(0, kappas.max() + decay / crossed.sum(), _CANDIDATES + 1)[1:]
        decays = np.sqrt((ends[:, None] ** 2 - kappas**2).clip(0)) @ crossed
        end = ends[np.argmax(decays >= decay) if decays[-1] >= decay else -1]
        longest = reach + (2 * tops[-1] * self.has_multiples) + depths.max()
        dip = min(_DIP / longest, kappas.min() / 2)
        slope = np.linspace(0, (1 - 1j) * min(dip, end / 2), 3)
        flat = np.linspace(slope[-1], end + 1j * slope[-1].imag, math.ceil(end / (2 * dip)) + 1)
        knots = np.append(slope, flat[1:])
        nodes, weights = legendre.leggauss(math.ceil(2 + 0.55 * decay))
        halves = np.diff(knots)[:, None] / 2
        return np.array(
            [(knots[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()]
        )


def layered_part(
    stack: Stack,
    source: float,
    offsets: Floats,
    shares: Floats,
    depths: Floats,
    *,
    tolerance: float,
    gradients: bool,
) -> Complexes:
    """The field and any gradient, on the axes quantity, depth and column.

    `offsets` has the axes depth, column, point and coordinate; its first may be of length 1. Those
    are the lateral ways from some points of an element, which have these `shares` of it.
    """
    dimension, layers = offsets.shape[3] + 1, stack.layer_at(depths)
    values = np.zeros((1 + dimension * gradients, len(depths), offsets.shape[1]), complex)
    for layer in np.unique(layers if stack.has_multiples else layers[layers > 0]).tolist():
        # The path ends sooner for depths that lie further from where the waves come from.
        rows = np.flatnonzero(layers == layer)
        rows, first = rows[np.argsort(depths[rows] * (1 if layer else -1))], 0
        while first < len(rows):
            some = rows[first : first + min(max(3 * first, _FIRST_ROWS), _MOST_ROWS)]
            own, first = offsets[some] if len(offsets) > 1 else offsets, first + len(some)
            distances = np.linalg.norm(own, axis=3)
            xi, weights = stack.path(depths[some], source, distances.max(), tolerance)
            step = min((tolerance / _TAP_ERROR) ** (1 / _TAPS), 1) / np.abs(xi).max()
            count = math.ceil(distances.max() / step) + _TAPS + 1
            kernels = _kernels(xi, step, count, dimension, gradients=gradients) * weights[:, None]
            g, downwards = stack.waves(xi, layer, depths[some], source)
            tables = [(g @ kernels[0], shares)]
            if gradients:
                outwards, directions = g @ kernels[1], own / distances[..., None].clip(1e-300)
                tables += [(outwards, shares * each) for each in np.moveaxis(directions, 3, 0)]
                tables.append((downwards @ kernels[0], shares))
            values[:, some] = _interpolated(tables, distances / step)
    return values


def _kernels(
    xi: Complexes, step: float, count: int, dimension: int, *, gradients: bool
) -> Complexes:
    """The factor of g and any derivative of that, for r = step·(j − `_TAPS`/2) in the columns j."""
    numbers, column = np.arange(count) - _TAPS // 2, xi[:, None]
    if dimension == 3:
        orders = np.arange(1 + gradients)[:, None, None]
        return (
            (-column) ** orders * special.jv(orders, column * step * numbers) * column / 2 / np.pi
        )
    width = math.isqrt(count) + 1  # two small tables of exponentials multiply to the large one
    coarse, fine = (np.exp(1j * column * step * n) for n in (numbers[::width], np.arange(width)))
    forth, back = (
        (a[:, :, None] * b[:, None]).reshape(len(xi), -1)[:, :count]
        for a, b in ((coarse, fine), (1 / coarse, 1 / fine))
    )
    return (
        np.array([forth + back, *([1j * column * (forth - back)] if gradients else [])]) / 2 / np.pi
    )


def _interpolated(tables: list[tuple[Complexes, Floats]], places: Floats) -> list[Complexes]:
    """For each table with its factors, the sum over an element's points, which lie at `places`."""
    first, fractions = np.divmod(places, 1)
    taps = np.arange(_TAPS) + 1 - _TAPS // 2
    powers = np.vander(fractions.ravel(), _TAPS).reshape(*places.shape, _TAPS)
    weights, (rows, count) = powers @ np.linalg.inv(np.vander(taps, _TAPS)), tables[0][0].shape
    columns = first.astype(int)[..., None] + taps + _TAPS // 2
    columns += count * np.arange(len(places))[:, None, None, None]
    starts = np.arange(places[..., 0].size + 1) * places.shape[2] * _TAPS
    sums = []
    for table, factors in tables:
        entries = (weights * factors[..., None]).ravel(), columns.ravel(), starts
        matrix = sparse.csr_array(entries, (len(starts) - 1, count * len(places)))
        sums.append((matrix @ table.reshape(-1, matrix.shape[1]).T).T.reshape(rows, -1))
    return sums
