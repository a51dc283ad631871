"""The forward model for an index that is constant on each pixel, and its derivative."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points
from helmfx.forward.fem.factors import quickest_factors
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.quadrature import PixelRule
from helmfx.forward.solvers.helmholtz import Helmholtz, Scattering, scatter
from helmfx.forward.solvers.simulation import affordable_order
from helmfx.inverse import MODEL_ERROR, Mixtures
from helmfx.meshing import Resolution
from helmfx.model import Floats, Numbers, Sensitivities
from helmfx.runtime import RootOnly, on_root

# With these the model's error is below 1e-4 of ‖V‖_F in 2D and 1e-3 in 3D, as the misfit assumes.
_ORDER = {2: 4, 3: 3}
_FINENESS = {2: 0.2, 3: 0.4}

# Multipoles are chosen for scatterers within this share of the region's radius. Pixels beyond it
# would ask for ever more; a picture that reaches them is doubtful in any case.
_REACH = 0.9

_COARSEST = 4  # κℓ; a mesh for longer waves is no coarser, since the domain's shape then sets it
_STEP = 1.25  # between the wavenumbers that are meshed for
_OFF_THE_STEP = (
    0.0123  # of a step; keeps round wavenumbers off its edge, where rounding would decide
)
_SMALL_SCATTERERS = 6  # an index up to this multiple of q0 needs no finer mesh than the background


def resolved_wavenumber(experiment: Experiment, wavenumber: float, highest_index: float) -> float:
    """The wavenumber to mesh the empty domain for, if scatterers may reach `highest_index`.

    They are small, so less than half the resolution of a medium full of them is enough. The value
    rises in steps, so that most wavenumbers and priors share a mesh.
    """
    index = abs(experiment.index)
    coarsest = _COARSEST / experiment.geometry.length / math.sqrt(index)
    needed = wavenumber * math.sqrt(max(1, highest_index / index / _SMALL_SCATTERERS))
    needed /= experiment.coarsening
    return coarsest * _STEP ** max(0, math.ceil(math.log(needed / coarsest, _STEP) - _OFF_THE_STEP))


def for_operator[E: Experiment](experiment: E, wavenumber: float) -> E:
    """The experiment with the patterns that the operator solves for."""
    geometry = experiment.geometry
    return experiment.at(wavenumber, _REACH * geometry.length, MODEL_ERROR[geometry.dimension])


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The finite elements and the pixels' quadrature, which several wavenumbers may share.

    The fields live on a mesh of their own, which knows neither the scatterers nor the pixels, so
    the unknowns do not grow with the pixels. It is graded for the wavenumber `resolved`, unless
    the user gave its `order` and `mesh_size`. Each part is built on first use, which is collective.
    """

    experiment: Experiment
    rule: PixelRule
    resolved: float
    order: int | None = None
    mesh_size: float | None = None

    @cached_property
    def resolution(self) -> Resolution:
        geometry, given = self.experiment.geometry, self.experiment.given
        order = self.order or affordable_order(geometry, _ORDER[geometry.dimension], given)
        if self.mesh_size is None:
            return Resolution(geometry.dimension, order, _FINENESS[geometry.dimension])
        return Resolution.for_size(geometry.dimension, order, self.mesh_size / geometry.length)

    @cached_property
    def space(self) -> Space:
        experiment, order = self.experiment, self.resolution.order
        comm, patterns = experiment.comm, experiment.exact is None
        waves = on_root(comm, lambda: experiment.waves(self.resolved, (), patterns=patterns))
        structure = experiment.structure
        return Space(experiment.mesh(structure.scene, waves, self.resolution, max(order, 2)), order)

    @cached_property
    def at_pixels(self) -> EvaluationOperator:
        return at_points(self.space, self.rule.points, self.rule.weights)

    @cached_property
    def averaged(self) -> Callable[[Numbers], Numbers]:
        """Fields, as the `rule` averages them."""
        return self.at_pixels.followed_by(self.rule.averaging)

    @cached_property
    def empty_masses(self) -> tuple[Any, Any]:
        return self.space.masses(self.experiment.structure.in_space(self.space))


@dataclass(frozen=True, eq=False)
class PixelModel:
    """V(a) and its derivative at one wavenumber. Every method is collective.

    The contrast a enters through the pixels' quadrature, so S_m is the exact derivative of V(a).
    The background has risen by the share `drift`.
    """

    discretisation: Discretisation
    wavenumber: float
    drift: float = 0.0

    @cached_property
    def experiment(self) -> Experiment:
        return for_operator(self.discretisation.experiment.drifted(self.drift), self.wavenumber)

    def prepare(self) -> None:
        """Do now what the first solve would: mesh, compile, and find the empty domain's fields."""
        elements = self.discretisation
        _ = elements.at_pixels, elements.empty_masses, self._background
        _ = self.experiment.robin and elements.space.boundary_mass

    def solve(self, contrast: Numbers) -> Scattering:
        """V(a) and the scattered fields, for the values a of all pixels."""
        elements = self.discretisation
        return self._solve(elements.at_pixels, self._background, elements.rule.at_points(contrast))

    @property
    def known_matrix(self) -> Numbers | None:
        """As `Helmholtz.known_matrix`, without meshing in vain."""
        return self.equation.known_matrix if self.experiment.structure.varies else None

    def empty_data(self) -> Numbers:
        """What the receivers read without scatterers."""
        if self.experiment.exact is None:
            return self.equation.empty_data()
        return self.experiment.empty_data(self.wavenumber, self.known_matrix)

    def data(self, solved: Scattering) -> Numbers:
        return self.experiment.data(solved.matrix, solved.known)

    def probe(self, points: EvaluationOperator, contrast: Numbers) -> tuple[Scattering, Numbers]:
        """The solution for a contrast at any quadrature points, and the total fields there."""
        background = self.equation.background(points)
        solved = self._solve(points, background, contrast)
        return solved, background + points.values(solved.fields)

    def _solve(
        self, points: EvaluationOperator, background: Numbers, values: Numbers
    ) -> Scattering:
        space, (mass, loss) = self.discretisation.space, self.discretisation.empty_masses
        k, risen = self.wavenumber, self.wavenumber * math.sqrt(1 + self.drift)
        matrix = space.helmholtz(risen, mass, self.experiment.robin)
        added, *absorbed = points.masses(values)
        matrix.axpy(-(k**2), added, matrix.Structure.SAME)
        losses = [] if loss is None else [risen**2 * loss]
        losses += [k**2 * each for each in absorbed]
        factors = quickest_factors(
            matrix, "pixels", space.mesh.dimension, reduce(add, losses) if losses else None
        )
        return scatter(self.equation, factors, points, background, values)

    def total_fields(self, solved: Scattering) -> Numbers:
        """u_j at this rank's quadrature points."""
        fields = self.discretisation.at_pixels.values(solved.fields)
        return np.add(fields, self._background, out=fields)

    def mean_fields(self, solved: Scattering) -> Numbers:
        """k times the u_j, as the rule averages them on this rank's pixels."""
        return self.wavenumber * (
            self._mean_background + self.discretisation.averaged(solved.fields)
        )

    def sensitivities(self) -> RootOnly[Sensitivities]:
        """S_m for the empty domain."""
        return self.discretisation.rule.sensitivities(self.wavenumber, self._empty_fields())

    @cached_property
    def equation(self) -> Helmholtz:
        elements = self.discretisation
        # Nothing here estimates the error, so the mesh's resonances get a wide margin.
        # A drift is only a trial, whose resonances are those of the background itself.
        uncertainty = None if self.drift else 10 * elements.resolution.error
        return Helmholtz(self.experiment, elements.space, self.wavenumber, uncertainty)

    @cached_property
    def _mean_background(self) -> Numbers:
        return self.discretisation.rule.averaging @ self._background

    @cached_property
    def _background(self) -> Numbers:
        return self._empty_fields()

    def _empty_fields(self) -> Numbers:
        """At this rank's quadrature points."""
        if "_background" in vars(self):
            return self._background
        return self.empty_fields_at(
            self.discretisation.rule.points, lambda: self.discretisation.at_pixels
        )

    def empty_fields_at(self, points: Floats, located: Callable[[], EvaluationOperator]) -> Numbers:
        """The u0_j at points that are `located` only if no closed form saves the mesh."""
        experiment = self.experiment
        if not self.drift:
            experiment.check_background(self.wavenumber)
        if experiment.exact is None or experiment.structure.varies:
            return self.equation.background(located())
        return experiment.exact.fields(experiment.kappa(self.wavenumber), points)

    @property
    def empty_mixtures(self) -> Mixtures:
        known, size = self.known_matrix, self.experiment.size
        return self.experiment.mixtures(np.zeros((size, size)) if known is None else known)
