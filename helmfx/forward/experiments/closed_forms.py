"""The background fields of the disk and the ball: Bessel functions times harmonic polynomials."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse, special

from helmfx.model import Ball, Disk, Floats, Fourier, Harmonics, Ints, Numbers, Patterns, Shape

_CHUNK = 2048  # points; the work then stays in the processor's cache


def solid_harmonics(points: Floats, degree: int) -> Floats:
    """r^l times the orthonormal patterns of the unit circle or sphere, one pattern a row."""
    powers, z = np.ones((degree + 1, len(points)), complex), points[:, 0] + 1j * points[:, 1]
    for m in range(degree):  # NumPy's own `cumprod` is several times slower
        np.multiply(powers[m], z, out=powers[m + 1])
    if points.shape[1] == 2:
        values = np.empty((2 * degree + 1, len(points)))
        values[0], values[1::2], values[2::2] = 1 / math.sqrt(2), powers[1:].imag, powers[1:].real
        return np.multiply(values, 1 / math.sqrt(math.pi), out=values)
    values = np.empty(((degree + 1) ** 2, len(points)))
    height, square = points[:, 2], np.sum(points**2, axis=1)
    diagonal = 1 / math.sqrt(4 * math.pi)
    for m in range(degree + 1):
        # The normalised recurrence of the associated Legendre functions, made homogeneous.
        diagonal *= math.sqrt((2 * m + 1) / (2 * m)) if m else 1
        before = np.zeros(len(points))
        current = np.full(len(points), diagonal * (math.sqrt(2) if m else 1))
        for n in range(m, degree + 1):
            values[n * (n + 1) - m] = current * powers[m].imag
            values[n * (n + 1) + m] = current * powers[m].real
            gain = math.sqrt((4 * (n + 1) ** 2 - 1) / ((n + 1) ** 2 - m**2))
            loss = math.sqrt((n**2 - m**2) / (4 * n**2 - 1))
            before, current = current, gain * (height * current - loss * square * before)
    return values


def _radial(dimension: int, highest: int, x: Numbers) -> Numbers:
    """f_l(x) = ₀F₁(; l + dimension/2; −x²/4) for l = 0 … highest ≥ 1, one a row.

    This is J_l or j_l over its leading power of x, so it neither vanishes nor underflows near 0.
    """
    z, shift = -(x**2) / 4, dimension / 2
    values = np.empty((highest + 1, len(x)), z.dtype)
    values[-2:] = [_hyp0f1(order + shift, z) for order in (highest - 1, highest)]
    for order in range(highest - 1, 0, -1):  # downwards, the recurrence is stable
        b = order + shift
        values[order - 1] = values[order] + z / (b * (b - 1)) * values[order + 1]
    return values


def _hyp0f1(b: float, z: Numbers) -> Numbers:
    """₀F₁(; b; z) = Γ(b) r^(1−b) J_(b−1)(2r), for r² = −z."""
    # Near 0 the series cancels little, and is both faster and more exact than Bessel's routines,
    # which underflow there.
    is_near = np.abs(z) <= 3 * b
    value, near, root = np.ones_like(z), np.where(is_near, z, 0), np.sqrt(-z[~is_near])
    for term in range(26, 0, -1):
        value *= near
        value *= 1 / (term * (b + term - 1))
        value += 1
    # Γ(b) alone overflows, as SciPy's own `hyp0f1` does from about 2r = 100 on.
    half = np.exp((special.gammaln(b) + (1 - b) * np.log(root)) / 2)
    value[~is_near] = half * special.jv(b - 1, 2 * root) * half
    return value


def _orders(dimension: int, degree: int) -> Ints:
    orders = np.arange(degree + 1)
    return orders.repeat(2)[1:] if dimension == 2 else orders.repeat(2 * orders + 1)


@cache
def _neighbours(dimension: int, degree: int) -> list[sparse.coo_array]:
    """For each axis i, ∮ x_i g_m g_n ds on the unit sphere. The rows m have one degree more."""
    angles = 2 * np.pi * np.arange(count := 2 * degree + 3) / count
    points, weights = np.c_[np.cos(angles), np.sin(angles)], np.full(count, 2 * np.pi / count)
    if dimension == 3:
        heights, shares = np.polynomial.legendre.leggauss(degree + 2)
        points = np.c_[np.kron(np.sqrt(1 - heights**2)[:, None], points), heights.repeat(count)]
        weights = np.kron(shares, weights)
    patterns, size = solid_harmonics(points, degree + 1), len(_orders(dimension, degree))
    products = ((patterns * weights * x) @ patterns[:size].T for x in points.T)
    return [sparse.coo_array(each * (np.abs(each) > 1e-9)) for each in products]


@dataclass(frozen=True)
class ClosedForm:
    """Fourier patterns on a disk, or spherical harmonics on a ball, up to `degree`.

    They are the data ∂u/∂ν + σu, where σ = `robin` is 0 for the Neumann problem.
    """

    shape: Disk | Ball
    degree: int
    robin: float = 0.0

    @property
    def orders(self) -> Ints:
        """The degree l of each pattern."""
        return _orders(self.shape.dimension, self.degree)

    def patterns(self, points: Floats) -> Floats:
        """g_j at points of the boundary, one point a row."""
        offsets = points - self.shape.center
        directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        scale = self.shape.radius ** ((self.shape.dimension - 1) / 2)
        return solid_harmonics(directions, self.degree).T / scale

    def _slopes(self, x: Numbers) -> tuple[Numbers, Numbers]:
        """f_l(x), and the boundary data of r^l f_l(xr) at r = 1."""
        dimension, orders = self.shape.dimension, np.arange(self.degree + 1)[:, None]
        f = _radial(dimension, self.degree + 1, x)
        slopes = orders * f[:-1] - x**2 / (2 * orders + dimension) * f[1:]
        return f[:-1], slopes + self.robin * self.shape.radius * f[:-1]

    def on_boundary(self, wavenumber: complex) -> tuple[Numbers, Numbers]:
        """The value and the boundary data of a field of each degree, up to a common factor."""
        values, slopes = self._slopes(np.array([wavenumber * self.shape.radius]))
        return values[:, 0], slopes[:, 0] / self.shape.radius

    def fields(self, wavenumber: complex, points: Floats) -> Numbers:
        """u_j with Δu + κ²u = 0 and the data g_j, for κ = `wavenumber`; one point a row."""
        dimension, radius = self.shape.dimension, self.shape.radius
        slopes = self._slopes(np.array([wavenumber * radius]))[1]
        scales = radius ** ((3 - dimension) / 2) / slopes
        values = np.empty((len(points), len(self.orders)), scales.dtype)
        for start in range(0, len(points), _CHUNK):
            unit = (points[start : start + _CHUNK] - self.shape.center) / radius
            x = wavenumber * radius * np.linalg.norm(unit, axis=1)
            radial = _radial(dimension, self.degree + 1, x)[:-1] * scales
            harmonics = solid_harmonics(unit, self.degree)
            values[start : start + _CHUNK] = (radial[self.orders] * harmonics).T
        return values

    def at(self, wavenumber: complex, points: Floats, *, gradients: bool) -> list[Numbers]:
        """The `fields`, followed by their derivative along each axis if asked.

        The derivative of a wave is a sum of a few whose degree is one higher or lower.
        """
        if not gradients:
            return [self.fields(wavenumber, points)]
        dimension, radius, orders = self.shape.dimension, self.shape.radius, self.orders
        size, higher = wavenumber * radius, _orders(dimension, self.degree + 1)
        scales = radius ** ((3 - dimension) / 2) / self._slopes(np.array([size]))[1][orders, 0]
        maps = [sparse.diags_array(scales, shape=(len(orders), len(higher))).tocsr()]
        for each in _neighbours(dimension, self.degree):
            own = 2 * orders[each.col] + dimension
            factors = np.where(higher[each.row] < orders[each.col], own - 2, -(size**2) / own)
            entries = each.data * factors * scales[each.col] / radius
            maps.append(sparse.csr_array((entries, (each.col, each.row)), maps[0].shape))
        values = [np.empty((len(points), len(orders)), scales.dtype) for _ in maps]
        for start in range(0, len(points), _CHUNK):
            unit = (points[start : start + _CHUNK] - self.shape.center) / radius
            radial = _radial(dimension, self.degree + 1, size * np.linalg.norm(unit, axis=1))
            waves = radial[higher] * solid_harmonics(unit, self.degree + 1)
            for each, matrix in zip(values, maps, strict=True):
                each[start : start + _CHUNK] = (matrix @ waves).T
        return values

    def measurements(self, wavenumber: complex) -> Numbers:
        """F(q0), which is diagonal."""
        values, slopes = self._slopes(np.array([wavenumber * self.shape.radius]))
        return np.diag(self.shape.radius * (values / slopes)[self.orders, 0])

    def nearest_resonance(self, wavenumber: float) -> float:
        """The nearest κ within 2 % at which a slope vanishes, excited or not; else infinity."""
        x = wavenumber * self.shape.radius
        low, high = x - min(0.02 * x, 1.0), x + min(0.02 * x, 1.0)

        def slope(y: float, order: Ints) -> Floats:
            if self.shape.dimension == 2:
                return special.jvp(order, y)
            return special.spherical_jn(order, y, derivative=True)

        orders = np.arange(math.ceil(high))  # J_n′ and j_n′ have no zero between 0 and n
        turning = orders[slope(low, orders) * slope(high, orders) < 0]
        if not len(turning):
            return math.inf
        from scipy.optimize import brentq  # slow to load

        roots = [brentq(slope, low, high, (order,), xtol=1e-14) for order in turning]
        return min(roots, key=lambda root: abs(root - x)) / self.shape.radius


def closed_form(shape: Shape | None, patterns: Patterns) -> ClosedForm | None:
    if isinstance(shape, Disk) and isinstance(patterns, Fourier):
        return ClosedForm(shape, patterns.modes)
    if isinstance(shape, Ball) and isinstance(patterns, Harmonics):
        return ClosedForm(shape, patterns.degree)
    return None
