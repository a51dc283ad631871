"""The experiment in a closed domain, whose data is the patterns' difference matrix V itself."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from helmfx.forward.experiments.closed.completion import completed
from helmfx.forward.experiments.closed.inertia import count_negative
from helmfx.forward.experiments.closed_forms import ClosedForm, closed_form
from helmfx.forward.experiments.excitation import excite
from helmfx.forward.experiments.experiment import Experiment, Support
from helmfx.forward.experiments.noise import add_complex_noise, add_noise
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.meshes import GivenMesh
from helmfx.forward.fem.resonance import BACKGROUND, check_distance, nearest_resonance
from helmfx.forward.medium.structure import Structure
from helmfx.meshing import Geometry
from helmfx.model import Numbers, Sensitivities, SurfaceModes, Survey, patterns_of
from helmfx.runtime import Comm, check_patterns, from_root


@dataclass(frozen=True, eq=False)
class ClosedDomain(Experiment):
    """The patterns are Neumann data, so the data has a pole at each resonance."""

    exact: ClosedForm | None

    @classmethod
    def of(
        cls,
        comm: Comm,
        case: Survey,
        geometry: Geometry,
        structure: Structure,
        modes: SurfaceModes | None,
    ) -> Self:
        patterns = patterns_of(case)
        check_patterns(patterns.size)
        excitation = excite(comm, geometry, patterns, modes)
        is_plain = case.forward.background == "auto" and not structure.varies
        exact = closed_form(geometry.shape, patterns) if is_plain else None
        given = None
        if not case.forward.remesh:
            cells = from_root(comm, lambda: len(geometry.cells))
            given = GivenMesh(cells, getattr(case.domain.shape, "mesh", None))
        return cls(comm, geometry, structure, patterns.size, excitation, exact, given)

    def empty_data(self, wavenumber: float, known: Numbers | None) -> Numbers:
        assert self.exact is not None
        return self.exact.measurements(self.kappa(wavenumber))

    def noisy(self, values: Numbers, delta: float, seed: int | list[int]) -> Numbers:
        if not np.iscomplexobj(values):
            return add_noise(values, delta, seed)
        noisy = add_complex_noise(values, delta, seed)
        return (noisy + noisy.T) / 2

    def check_background(self, wavenumber: float) -> None:
        """Refuse a resonance of the closed form; finite elements check as they factorise."""
        if self.exact is not None:
            index = self.structure.uniform(wavenumber)
            root, geometry = math.sqrt(abs(index)), self.geometry
            # No mesh has fewer unknowns than this, and the search grows with the wavenumber too.
            unknowns = geometry.volume * (wavenumber * root) ** geometry.dimension
            self._check_unknowns(unknowns)
            if not index.imag:
                resonance = self.exact.nearest_resonance(wavenumber * root) / root
                check_distance(wavenumber, resonance, BACKGROUND)

    def check_factors(
        self, factors: Factors, mass: Any, wavenumber: float, medium: str, uncertainty: float
    ) -> None:
        check_distance(
            wavenumber, nearest_resonance(factors, mass, wavenumber), medium, uncertainty
        )

    def symmetric_form(
        self, values: Numbers, delta: float, S: Sensitivities, known: Numbers | None, absorbs: bool
    ) -> tuple[Numbers, float, Sensitivities]:
        V, kept, error = completed(values)
        return V, delta + error, S if kept.all() else Sensitivities(S.factors[:, kept])

    def negative_count(
        self, wavenumber: float, inside: float, support: Support, share: float
    ) -> int:
        medium = (self.structure, inside, support, self.given, share)
        return count_negative(self.comm, self.geometry, wavenumber, *medium)
