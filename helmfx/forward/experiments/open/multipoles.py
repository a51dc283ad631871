"""Open space, seen from a disk or ball of radius R: waves as sums of multipoles.

We solve the closed problem ∂u/∂ν + σu = g_j on the disk, for its Fourier patterns or spherical
harmonics g_j. That is symmetric, and real unless it absorbs. It gives the fields u0_j of the empty
disk and the difference matrix V. An outgoing wave with the boundary values g_j has the slope
Λ_j g_j. Asking this of the scattered field turns the incident wave Σ c_j u0_j into the total field
Σ f_j u_j, with

    f = (I − DV)⁻¹ c,    D_j = (σ + Λ_j)/E_j,    E_j = 1 − (σ + Λ_j) F(q0)_jj.

By reciprocity, a receiver reads c′ᵀ V f, where c′ belongs to the wave that it would send.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from helmfx.forward.experiments.closed_forms import ClosedForm
from helmfx.forward.experiments.open.incident import far_amplitude
from helmfx.model import POINTS, Antennas, Ball, Complexes, Disk, Floats, Numbers, Sources

# The degree exceeds κR by at most this. It bounds the cost where a scatterer or an antenna nearly
# touches the boundary: at κR = 10, these are 260 waves in 2D and 530 in 3D.
_MOST_EVANESCENT = {2: 120, 3: 12}


@dataclass(frozen=True, eq=False)
class Multipoles:
    """The N waves up to `degree` about a `region`, for the background's `wavenumber` κ."""

    region: Disk | Ball
    wavenumber: complex
    degree: int
    detuning: float = 1.0  # a factor for σ, which moves the resonances

    @cached_property
    def waves(self) -> ClosedForm:
        """The fields u0_j. Their σ keeps the empty disk far from a resonance."""
        radius = self.region.radius
        travelling = ClosedForm(self.region, math.ceil(abs(self.wavenumber) * radius) + 1)
        values, slopes = travelling.on_boundary(self.wavenumber)
        # Any σ > 0 gives the same answer, so a rough search about the natural size will do.
        scale = max(abs(self.wavenumber), 1 / radius)
        choices = scale * np.geomspace(0.3, 3, 25)[:, None]
        clearances = np.abs(slopes + choices * values) / np.hypot(
            abs(slopes), choices * abs(values)
        )
        robin = self.detuning * choices[clearances.min(axis=1).argmax(), 0]
        return ClosedForm(self.region, self.degree, robin)

    @cached_property
    def coupling(self) -> Complexes:
        """The diagonal of D."""
        return (self.waves.robin + self._slopes) / self._mismatch

    @cached_property
    def strengths(self) -> Floats:
        """ν_j = √(Im D_j). Im of the Green's function is Σ w_j(x)w_j(y), with w_j = ν_j u0_j.

        In a background that absorbs they only set the waves' sizes, so those without losses serve.
        """
        if self.wavenumber.imag:
            return replace(self, wavenumber=abs(self.wavenumber)).strengths
        return np.sqrt(self.coupling.imag)

    def extended(self, degrees: int) -> Self:
        """The multipoles with so many degrees more, as far as their limit allows."""
        most = _highest_degree(self.region, abs(self.wavenumber))
        return replace(self, degree=min(self.degree + degrees, most))

    def coefficients(self, antennas: Antennas) -> Complexes:
        """c for the wave that each antenna sends, with shape (N, antennas)."""
        kappa, dimension = self.wavenumber, self.region.dimension
        center, vectors = np.array(self.region.center), antennas.vectors(dimension)
        if antennas.kind == POINTS:
            distances = np.linalg.norm(vectors - center, axis=1)
            directions = vectors - center
            lowest, ratios = _outgoing(dimension, self.degree, kappa * distances)
        else:
            # A plane wave comes from a point far behind it, less that point's own decay.
            is_source = isinstance(antennas, Sources)
            directions = -vectors if is_source else vectors
            lowest = np.exp(-1j * kappa * directions @ center)
            lowest *= np.sqrt(2 / np.pi) * (1j * kappa) ** ((1 - dimension) / 2)
            lowest /= far_amplitude(dimension, kappa) if is_source else 1
            ratios = np.full((self.degree + 1, len(vectors)), -1j)
        on_boundary, own_ratios = self._outgoing_on_boundary
        radial = np.cumprod([lowest / on_boundary, *(ratios / own_ratios)[:-1]], axis=0)
        patterns = self.waves.patterns(center + directions).T
        return radial[self.waves.orders] * patterns / self._mismatch[:, None]

    @cached_property
    def _outgoing_on_boundary(self) -> tuple[Complexes, Complexes]:
        x = np.array([self.wavenumber * self.region.radius])
        return _outgoing(self.region.dimension, self.degree, x)

    @cached_property
    def _slopes(self) -> Complexes:
        """The Λ_j."""
        orders, ratios = self.waves.orders, self._outgoing_on_boundary[1]
        return orders / self.region.radius - self.wavenumber * ratios[orders, 0]

    @cached_property
    def _mismatch(self) -> Complexes:
        """The E_j."""
        empty = self.waves.measurements(self.wavenumber).diagonal()
        return 1 - (self.waves.robin + self._slopes) * empty


def _outgoing(dimension: int, degree: int, x: Numbers) -> tuple[Complexes, Complexes]:
    """h_0(x), and h_{l+1}/h_l with a row for each l, where h_l(x) = x^−μ H_{l+μ}(x), μ = n/2 − 1.

    The h_l themselves overflow. Upwards, the recurrence of their ratios is stable.
    """
    shift = dimension / 2 - 1
    lowest = special.hankel1(shift, x)
    ratios = [special.hankel1(shift + 1, x) / lowest]
    for order in range(1, degree + 1):
        ratios.append(2 * (order + shift) / x - 1 / ratios[-1])
    return lowest / x**shift, np.array(ratios)


def _highest_degree(region: Disk | Ball, wavenumber: float) -> int:
    return math.ceil(wavenumber * region.radius) + _MOST_EVANESCENT[region.dimension]


def degree_for(
    region: Disk | Ball, wavenumber: float, reach: float, nearest: float, tolerance: float
) -> int:
    """The degree beyond which multipoles add less than `tolerance` to the data, up to a limit.

    The scatterers lie within `reach` of the centre, and no antenna is closer than `nearest`. A wave
    that is left out is missing from the incident field, and is also reflected by the boundary.
    """
    dimension, size = region.dimension, wavenumber * max(reach, 1e-3 * region.radius)
    most = _highest_degree(region, wavenumber)
    orders = np.arange(most + 1)

    def growth(radius: float) -> Floats:
        """log |h_l/h_0|."""
        ratios = _outgoing(dimension, most, np.array([wavenumber * radius]))[1][:-1, 0]
        return np.cumsum([0, *np.log(np.abs(ratios))])

    with np.errstate(divide="ignore"):  # an underflow is as small as is needed
        shift = dimension / 2 - 1
        regular = np.log(np.abs(special.jv(orders + shift, size)) / size**shift)
    missing = regular + (growth(nearest) if nearest < math.inf else 0)
    # Such a wave lives in a layer of depth reach/l, which bounds how much of it is scattered.
    reflected = 2 * (regular + growth(region.radius) + np.log(size / orders.clip(1)))
    is_needed = (np.maximum(missing, reflected) > math.log(tolerance)) | (orders <= size + 2)
    return int(orders[is_needed].max())


def standing_wave_count(
    dimension: int, radius: float, outside: float, inside: float, *, a: float = 1.0
) -> int:
    """d in open space, for a disk or ball Ω0 with the wavenumbers κ `outside` and κ̃ `inside`.

    It counts the negative eigenvalues of ∫ a(|∇u|² − κ̃²u²) dx − ∮ uΛu ds on Ω0, where Λ gives the
    slope of the standing wave Y_l outside. By Sturm's theorem, each degree l has one for each zero
    of J_l(κ̃r) in Ω0, and one more if a times its logarithmic slope at the rim is below Λ_l.
    """
    x, y, count = inside * radius, outside * radius, 0
    for order in range(math.ceil(max(x, y)) + 1):  # beyond that, J_l rises and |Y_l| falls
        nu = order + dimension / 2 - 1
        # J_ν has no zero up to ν, and its zeros are more than 3 apart.
        signs = np.sign(special.jv(nu, np.linspace(min(nu, x), x, math.ceil(x) + 2)))
        slope, rim = x * special.jvp(nu, x) / special.jv(nu, x), y * special.yvp(nu, y)
        negative = np.count_nonzero(np.diff(signs)) + (a * slope < rim / special.yv(nu, y))
        count += int(negative) * (2 * order + 1 if dimension == 3 else min(order + 1, 2))
    return count
