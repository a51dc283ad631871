"""The experiment in open space: antennas around a disk or ball that holds the scatterers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.experiments.excitation import Excitation
from helmfx.forward.experiments.experiment import AntennaExperiment, Support
from helmfx.forward.experiments.open.incident import incident_field
from helmfx.forward.experiments.open.multipoles import (
    Multipoles,
    degree_for,
    standing_wave_count,
)
from helmfx.forward.experiments.open.transition import (
    Transition,
    fit_transition,
    reactance,
    white_noise,
)
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import Structure
from helmfx.meshing import Geometry
from helmfx.model import (
    POINTS,
    SIDES,
    Ball,
    Complexes,
    Disk,
    Floats,
    InputError,
    Mask,
    Numbers,
    Receivers,
    Sensitivities,
    Sources,
    SurfaceModes,
    Survey,
    antennas_of,
    coefficients,
    far_kind,
    matrix_norms,
    prefixed,
)
from helmfx.runtime import Comm, check_pairs, check_wavelengths

_ROUNDING = 1e-12  # of ‖K‖_F: the tolerance of its fit
_NEAR_POLE = 1e4  # DV is usually about 1, and the data loses as many digits as it exceeds that
_FARTHEST = 1e12  # κr of an antenna: rounding then changes its phase by 1e-4
_NOISE_SAMPLES = 8  # sources or receivers, whose fields are enough to tell the noise
_PROBES, _NEAR_BEARING = 60, 0.87  # directions, and the cosine of 30°, to judge an aperture by
_SPARE_DEGREES = 2  # the data with so many degrees less shows what the last ones add


@dataclass(frozen=True, eq=False)
class OpenSpace(AntennaExperiment):
    """Open space, whose patterns are the `multipoles` of one wavenumber. `at` chooses those."""

    # Measured: at the index 6, the operator's error then stays below its 1e-4.
    coarsening: ClassVar[float] = 2.0

    multipoles: Multipoles

    @classmethod
    def of(
        cls,
        comm: Comm,
        case: Survey,
        geometry: Geometry,
        structure: Structure,
        modes: SurfaceModes | None,
    ) -> Self:
        region, antennas = case.domain.shape, antennas_of(case)
        assert isinstance(region, Disk | Ball)
        for key, each in zip(SIDES, antennas, strict=True):
            with prefixed(f"{key}."):
                each.vectors(region.dimension)
        check_pairs(math.prod(each.size or 1 for each in antennas))
        monopole = Multipoles(region, 1 / region.radius, 0)
        excitation = Excitation(monopole.waves.patterns, 0.0)
        return cls(
            comm, geometry, structure, 1, excitation, monopole.waves, None, *antennas, monopole
        )

    def at(self, wavenumber: float, reach: float, tolerance: float) -> Self:
        region, kappa = self.multipoles.region, self.kappa(wavenumber)
        self.check_background(wavenumber)
        points = [a.vectors(region.dimension) for a in self._antennas if a.kind == POINTS]
        distances = (np.linalg.norm(each - region.center, axis=1).min() for each in points)
        reach, nearest = max(reach, self.structure.reach), min(distances, default=math.inf)
        degree = degree_for(region, abs(kappa), reach, nearest, tolerance)
        return self.with_multipoles(Multipoles(region, kappa, degree))

    def with_spares(self) -> Self:
        return self.with_multipoles(self.multipoles.extended(_SPARE_DEGREES))

    def with_multipoles(self, multipoles: Multipoles) -> Self:
        waves = multipoles.waves
        return replace(
            self,
            size=len(waves.orders),
            excitation=Excitation(waves.patterns, 0.0),
            exact=waves,
            multipoles=multipoles,
        )

    def boundary_terms(self, space: Space, wavenumber: float) -> list[tuple[float, list[Any]]]:
        return [(self.multipoles.waves.robin, [space.boundary_mass])]

    def data(self, V: Numbers, known: Numbers | None = None) -> Complexes:
        """The scattered field at the receivers. A smaller V stands for the lowest multipoles."""
        receivers, sources = (each[: len(V)] for each in self._coefficients)
        if known is None:
            return receivers.T @ V @ self._excited(V, sources)
        return self._excited(known, receivers).T @ V @ self._excited(known + V, sources)

    def empty_data(self, wavenumber: float, known: Numbers | None) -> Complexes:
        """The background's total field, which is NaN where a receiver lies on a source."""
        incident = self.at_receivers(wavenumber, "a total field")
        return incident if known is None else incident + self.data(known)

    def mixtures(self, V: Numbers) -> Mixtures:
        return Mixtures(*(self._excited(V, each) for each in self._coefficients))

    def returning(self, readings: Numbers, known: Numbers) -> Complexes:
        return self._excited(known, self.multipoles.coupling[:, None] * readings)

    def free_waves(self, wavenumber: float) -> Sequence[Callable[[Floats], Numbers]] | None:
        if self.structure.varies:
            return None
        emitters, kappa = self.emitters, self.kappa(wavenumber)
        return [
            lambda points: emitters.fields(kappa, points, complex)[:, emitters.receivers],
            partial(self.incident, wavenumber),
        ]

    def detuned(self, V: Numbers) -> Self | None:
        if self.comm.bcast(np.abs(self.multipoles.coupling[:, None] * V).max() < _NEAR_POLE):
            return None
        detuning = 1.1 * self.multipoles.detuning
        return self.with_multipoles(replace(self.multipoles, detuning=detuning))

    def truncation(self, V: Numbers) -> float:
        fewer = self._size_up_to(self.multipoles.degree - _SPARE_DEGREES)
        whole, part = self.data(V), self.data(V[:fewer, :fewer])
        return float(np.linalg.norm(whole - part) / (np.linalg.norm(whole) or 1))

    def symmetric_form(
        self, values: Numbers, delta: float, S: Sensitivities, known: Numbers | None, absorbs: bool
    ) -> tuple[Numbers, float, Sensitivities]:
        """The reactance matrix K ≈ k²∫(q − q0) w_i w_j dx, whose imaginary part is its noise.

        With more multipoles than sources or receivers, some of its entries would be unknown. The
        factor ℓ gives it the unit of V. That of `known` structure is subtracted.
        """
        determined = [size for size in self._sizes(0) if size <= self.rank]
        sizes = [size for size in self._sizes() if size in determined] or determined[-1:]
        T = fit_transition(values, self._normalised, sizes).T
        K = reactance(T)
        if known is not None:
            nu, size = self.multipoles.strengths, len(T)
            whole = nu[:, None] * known @ self._excited(known, np.diag(nu))
            K = -reactance(whole)
            whole[:size, :size] += T
            K = (K + reactance(whole))[:size, :size]
        K, size = self.geometry.length * K, len(K)
        if absorbs:  # the imaginary part is then signal
            share = delta / (matrix_norms(values) or 1)
            return K, float(share * np.linalg.norm(K)), self.symmetric_sensitivities(S, known, size)
        noise = max(np.linalg.norm(K.imag), _ROUNDING * np.linalg.norm(K))
        return K.real, float(noise), self.symmetric_sensitivities(S, known, len(K))

    def symmetric_sensitivities(
        self, S: Sensitivities, known: Numbers | None, size: int | None = None
    ) -> Sensitivities:
        """ℓk² ∫ w_i w_j dx on each pixel, from the same for the u0_j."""
        mixing = np.diag(self.multipoles.strengths)
        if known is not None:
            mixing = mixing @ np.linalg.inv(
                np.eye(self.size) - known * self.multipoles.coupling.real
            )
        return Sensitivities(
            self.geometry.length**0.5 * mixing[: size or self._sizes()[0]] @ S.factors
        )

    def negative_count(
        self, wavenumber: float, inside: float, support: Support, share: float
    ) -> int:
        # Scatterers lie in the region too, so the smaller of the two bounds the count.
        radius = min(getattr(support, "radius", math.inf), self.geometry.length)
        if self.structure.varies:  # d grows with the index, so this bounds it
            radius, inside = self.geometry.length, max(inside, *self.structure.highest(wavenumber))
        structure, outside = self.structure, self.structure.uniform(wavenumber).real
        light, heavy = (
            coefficients(structure.domain, outside, inside, e) for e in structure.densities
        )
        a, b = share * heavy[0], light[1]
        waves = (wavenumber * math.sqrt(index) for index in (outside, b / a))
        return standing_wave_count(self.geometry.dimension, radius, *waves, a=a)

    def check_background(self, wavenumber: float) -> None:
        region = self.multipoles.region
        kappa = abs(self.kappa(wavenumber))
        check_wavelengths(kappa * region.radius / math.pi, region.dimension)
        for key, antennas in zip(SIDES, self._antennas, strict=True):
            distance = np.linalg.norm(antennas.vectors(region.dimension), axis=1).max()
            if antennas.kind == POINTS and kappa * distance > _FARTHEST:
                raise InputError(
                    f"{key}: at the distance {distance:g}, rounding loses the phase of the waves; "
                    f'check the unit of length, or set {key}.kind = "{far_kind(antennas)}"'
                )

    def incident(self, wavenumber: float, points: Floats) -> Complexes:
        """The field of each source without scatterers, one point a row."""
        return incident_field(self.sources, self.kappa(wavenumber), points)

    def at_receivers(self, wavenumber: float, purpose: str) -> Complexes:
        """The incident field at the receivers. `purpose` says what needs it, for the error."""
        if self.receivers.kind != POINTS:
            raise InputError(
                f'{purpose} needs receivers.kind = "points", since only the scattered field has a '
                "far field; use the scattered field as it is"
            )
        return self.incident(wavenumber, self.receivers.vectors(self.geometry.dimension))

    def illumination(self, wavenumber: float, points: Floats) -> Floats:
        """At each point, the norm of all the receivers' waves times that of the sources'."""
        emitters = self.emitters
        fields = emitters.fields(self.kappa(wavenumber), points, np.complex64)
        sides = (fields[:, emitters.receivers], fields[:, : emitters.sources])
        return np.prod([np.linalg.norm(each, axis=1).astype(float) for each in sides], axis=0)

    def thinned(self, pairs: int) -> tuple[Self, slice]:
        """The experiment with only some of its sources, which make about so many pairs."""
        vectors = self.sources.vectors(self.geometry.dimension)
        kept = slice(None, None, max(len(vectors) * (self.receivers.size or 1) // pairs, 1))
        return replace(self, sources=_placed(self.sources, vectors[kept])), kept

    def facing(self) -> Floats:
        """For each receiver and source, the cosine of the angle by which the wave is turned."""
        receivers, sources = self._bearings
        return -receivers @ sources.T

    def coverage(self, measured: Mask) -> float:
        """The share of all pairs of directions that lie near a measured pair, in either order."""
        probes = Sources(count=_PROBES, radius=1).vectors(self.geometry.dimension)
        receivers, sources = (probes @ each.T > _NEAR_BEARING for each in self._bearings)
        is_covered = receivers @ measured.astype(np.float32) @ sources.T > 0
        return float(np.mean(is_covered | is_covered.T))

    @property
    def _bearings(self) -> tuple[Floats, Floats]:
        """The directions in which the receivers and the sources lie, as seen from the centre."""
        dimension, center = self.geometry.dimension, self.multipoles.region.center
        outward = [
            a.vectors(dimension) - np.multiply(a.kind == POINTS, center) for a in self._antennas
        ]
        receivers, sources = (each / np.linalg.norm(each, axis=1)[:, None] for each in outward)
        return receivers, sources if self.sources.kind == POINTS else -sources

    def passing(self) -> Floats:
        """For each receiver and source, how near to the centre the direct wave between them passes.

        It is infinite where the centre does not lie between the two. The receivers must be points.
        """
        dimension, center = self.geometry.dimension, self.multipoles.region.center
        ends, starts = (
            self.receivers.vectors(dimension)[:, None] - center,
            self.sources.vectors(dimension),
        )
        ways = ends - (starts - center) if self.sources.kind == POINTS else starts[None]
        ways = ways / np.linalg.norm(ways, axis=2, keepdims=True).clip(1e-300)
        across = np.linalg.norm(ends - np.vecdot(ends, ways)[..., None] * ways, axis=2)
        return np.where(self.facing() > 0, across, np.inf)

    def transition(self, values: Complexes) -> Transition:
        """The multipoles that the data holds, and the noise that it implies."""
        return fit_transition(values, self._normalised, self._sizes())

    def white_noise(self, values: Complexes, size: int) -> float | None:
        """The part of the noise that is independent, for data that holds `size` multipoles."""
        return white_noise(values, self._normalised, size)

    def oversampled_noise(self, values: Complexes) -> float | None:
        """The root mean square of that noise in an entry, from a few sources or receivers."""
        size, axis = self._sizes()[0], int(values.shape[0] >= values.shape[1])
        if size >= max(values.shape):
            return None
        chosen = np.unique(np.linspace(0, values.shape[axis] - 1, _NOISE_SAMPLES).astype(int))
        some = values.take(chosen, axis)
        norm = self.white_noise(some, size) if np.isfinite(some).any() else None
        return norm and norm / math.sqrt(np.isfinite(some).sum())

    @property
    def conserves_power(self) -> bool:
        """Whether the optical theorem holds for the data of lossless scatterers."""
        return not (self.structure.absorbs or self.structure.varies)

    def surplus(self, T: Complexes) -> float:
        """The power that is scattered, less that which the incident waves lose; from −1 to 2.

        By the optical theorem it is 0, or less if the scatterers absorb. It is given as a share of
        the forward amplitude, so an error in the data's phase or size changes it by about as much.
        """
        incident = self._normalised.sources[: len(T)]
        outgoing = T @ incident
        forward, scattered = np.vdot(incident, outgoing), np.vdot(outgoing, outgoing).real
        return float((scattered - forward.imag) / (max(abs(forward), scattered) or 1))

    @property
    def strong_signal(self) -> float:
        """The norm of the data if the whole region were black, for which T is i/2."""
        receivers, sources = (each[: self._sizes()[0]] for each in self._normalised)
        return float(np.linalg.norm(receivers.T @ sources) / 2)

    def mirrored(self) -> Self:
        """The experiment with the receivers' angles counted in the other sense of rotation."""
        vectors = self.receivers.vectors(self.geometry.dimension)
        vectors[:, 1] *= -1
        return replace(self, receivers=_placed(self.receivers, vectors))

    @property
    def rank(self) -> int:
        return min(self.size, *(each.size or 0 for each in self._antennas))

    @property
    def _antennas(self) -> tuple[Receivers, Sources]:
        return self.receivers, self.sources

    @cached_property
    def _coefficients(self) -> Mixtures:
        return Mixtures(*map(self.multipoles.coefficients, self._antennas))

    @cached_property
    def _normalised(self) -> Mixtures:
        """The coefficients for the waves w_j."""
        return Mixtures(*(each / self.multipoles.strengths[:, None] for each in self._coefficients))

    def _excited(self, V: Numbers, coefficients: Complexes) -> Complexes:
        coupling = self.multipoles.coupling[: len(V), None]
        return np.linalg.solve(np.eye(len(V)) - coupling * V, coefficients)

    def _size_up_to(self, degree: int) -> int:
        return int(np.sum(self.multipoles.waves.orders <= max(degree, 0)))

    def _sizes(self, lowest: int | None = None) -> Sequence[int]:
        """The number of multipoles up to each degree; by default from κR + 1, as waves reach."""
        multipoles = self.multipoles
        if lowest is None:
            lowest = math.ceil(abs(multipoles.wavenumber) * multipoles.region.radius) + 1
        degrees = range(min(lowest, multipoles.degree), multipoles.degree + 1)
        return list(map(self._size_up_to, degrees))


def _placed[A: (Receivers, Sources)](antennas: A, vectors: Floats) -> A:
    """Antennas of the same kind, at these points or in these directions."""
    key = "positions" if antennas.kind == POINTS else "directions"
    places: dict[str, Any] = {key: vectors.tolist()}
    return type(antennas)(kind=antennas.kind, **places)
