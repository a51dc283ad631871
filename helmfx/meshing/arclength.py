"""Arc length along the boundary of a 2D domain."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev, legendre

from helmfx.meshing.geometry import Geometry
from helmfx.meshing.simplices import Location
from helmfx.model import Floats, InputError, Ints

# The speed along a patch is no polynomial, so it gets twice the order of a smooth shape's patches.
_GAUSS_POINTS = 16
# A patch is searched for the rightmost point if its samples come within this share of its radius.
# It is a generous guess at how far a patch bulges between samples; more only costs time.
_BULGE = 0.2
_BISECTIONS = 52  # one for each bit of a double's fraction


@dataclass(frozen=True)
class Stretch:
    """The part of a boundary `loop` that runs counter-clockwise for `length` from `start`."""

    loop: int
    start: float
    length: float


class ArcLength:
    """Converts between points, the boundary's parameter t, and arc length along its loops."""

    def __init__(self, geometry: Geometry) -> None:
        self._patches, self._loops = geometry.boundary.patches, geometry.loops
        self._size = geometry.length
        nodes = legendre.leggauss(_GAUSS_POINTS)[0]
        speeds = np.linalg.norm(self._patches.jacobians_all((nodes[:, None] + 1) / 2), axis=(2, 3))
        series = legendre.legfit(nodes, speeds.T, _GAUSS_POINTS - 1)
        self._within = legendre.legint(series, lbnd=-1, scl=0.5)
        self._before = np.cumsum([0, *series[0]])
        self.loop_lengths: Floats = np.diff(self._before[self._loops])

    def _at(self, patch: Ints, reference: Floats) -> Floats:
        within = legendre.legval(2 * reference - 1, self._within[:, patch], tensor=False)
        return self._before[patch] + within

    def _loop_of(self, patch: Ints) -> Ints:
        return np.searchsorted(self._loops, patch, side="right") - 1

    def outer_loop(self) -> Stretch:
        """The outer boundary, from its rightmost point (the lowest, if several)."""
        outer = self._patches[: self._loops[1]]
        grid = (1 - np.cos(np.linspace(0, np.pi, outer.order + 1))) / 2
        xs = outer.map_all(grid[:, None])[..., 0]
        xs -= xs.max()
        patches, references = [], []
        for patch in np.flatnonzero(xs.max(axis=1) >= -_BULGE * outer.radii):
            slope = Chebyshev.fit(grid, xs[patch], outer.order, domain=[0, 1]).deriv()
            # Both tolerances allow for rounding: in the top coefficients, and in real roots.
            peaks = slope.trim(1e-13 * self._size).roots()
            peaks = peaks.real[(np.abs(peaks.imag) < 1e-9) & (np.abs(peaks.real - 0.5) < 0.5)]
            references += [0.0, *peaks]
            patches += [patch] * (len(peaks) + 1)
        patch_of, reference_of = np.array(patches), np.array(references)
        x, y = outer.map(patch_of, reference_of[:, None]).T
        # The tolerance covers the digits that mesh files drop from a vertical side.
        tied = np.flatnonzero(x >= x.max() - 1e-10 * self._size - outer.rounding)
        lowest = tied[[np.argmin(y[tied])]]
        start = self._at(patch_of[lowest], reference_of[lowest])[0]
        return Stretch(0, float(start), float(self.loop_lengths[0]))

    def stretch_of(self, key: str, patches: Ints) -> Stretch:
        """The one unbroken stretch that the patches make up."""
        loop = int(self._loop_of(patches[:1])[0])
        first, end = self._loops[loop : loop + 2]
        chosen = np.isin(np.arange(first, end), patches)
        starts = np.flatnonzero(chosen & ~np.roll(chosen, 1))
        if chosen.sum() < len(patches) or len(starts) > 1:
            raise InputError(
                f"{key} is not one unbroken curve; name one piece, or use kind = 'surface'"
            )
        length = float(np.diff(self._before)[patches].sum())
        if len(starts):
            return Stretch(loop, float(self._before[first + starts[0]]), length)
        if loop == 0:
            return self.outer_loop()
        # The slight tilt, well above rounding, picks the lowest of several rightmost points.
        rightmost = np.argmax(self._patches.nodes[first:end, 0] @ [1, -1e-9])
        return Stretch(loop, float(self._before[first + rightmost]), length)

    def along(self, stretch: Stretch, found: Location) -> Floats:
        """The arc length from a stretch's start to boundary points; infinite on other loops."""
        lengths = self._at(found.simplex, found.reference[:, 0]) - stretch.start
        on_loop = self._loop_of(found.simplex) == stretch.loop
        return np.where(on_loop, lengths % self.loop_lengths[stretch.loop], np.inf)

    def parameters(self, stretch: Stretch, lengths: Floats) -> Floats:
        """The parameter t at the given arc lengths from a stretch's start."""
        origin = self._before[self._loops[stretch.loop]]
        targets = origin + (stretch.start + lengths - origin) % self.loop_lengths[stretch.loop]
        patch = np.searchsorted(self._before[:-1], targets, side="right") - 1
        low, high = np.zeros(len(targets)), np.ones(len(targets))
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_short = self._at(patch, middle) < targets
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return patch + low

    def points(self, parameters: Floats) -> Floats:
        patch = np.minimum(parameters.astype(np.int64), len(self._patches) - 1)
        return self._patches.map(patch, (parameters - patch)[:, None])
