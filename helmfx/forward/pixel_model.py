"""The forward model for an index that is constant on each pixel, and its derivative."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.forward.accuracy import affordable_order
from helmfx.forward.evaluation import EvaluationOperator, at_points
from helmfx.forward.experiment import Experiment
from helmfx.forward.factors import Factors
from helmfx.forward.helmholtz import Helmholtz, Scattering, scatter
from helmfx.forward.pixel_rule import PixelRule
from helmfx.forward.space import Space
from helmfx.inverse import MODEL_ERROR
from helmfx.meshing import Resolution, Scene
from helmfx.model import Floats, Sensitivities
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
    coarsest = _COARSEST / experiment.geometry.length / math.sqrt(experiment.index)
    needed = wavenumber * math.sqrt(max(1, highest_index / experiment.index / _SMALL_SCATTERERS))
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
        scene = on_root(comm, lambda: Scene(experiment.geometry))
        return Space(experiment.mesh(scene, waves, self.resolution, max(order, 2)), order)

    @cached_property
    def at_pixels(self) -> EvaluationOperator:
        return at_points(self.space, self.rule.points, self.rule.weights)

    @cached_property
    def empty_mass(self) -> Any:
        return self.space.mass(self.experiment.index)


@dataclass(frozen=True, eq=False)
class PixelModel:
    """V(a) and its derivative at one wavenumber. Every method is collective.

    The contrast a enters through the pixels' quadrature, so S_m is the exact derivative of V(a).
    """

    discretisation: Discretisation
    wavenumber: float

    @cached_property
    def experiment(self) -> Experiment:
        return for_operator(self.discretisation.experiment, self.wavenumber)

    def prepare(self) -> None:
        """Do now what the first solve would: mesh, compile, and find the empty domain's fields."""
        elements = self.discretisation
        _ = elements.at_pixels, elements.empty_mass, self._background
        _ = self.experiment.robin and elements.space.boundary_mass

    def solve(self, contrast: Floats) -> Scattering:
        """V(a) and the scattered fields, for the values a of all pixels."""
        elements = self.discretisation
        return self._solve(elements.at_pixels, self._background, elements.rule.at_points(contrast))

    def probe(self, points: EvaluationOperator) -> tuple[Floats, Floats]:
        """V and the total fields at any points, whose weights are those of a contrast."""
        background = self.equation.background(points)
        solved = self._solve(points, background, np.ones(len(background)))
        return solved.matrix, background + points.values(solved.fields)

    def _solve(self, points: EvaluationOperator, background: Floats, values: Floats) -> Scattering:
        elements = self.discretisation
        matrix = elements.space.helmholtz(
            self.wavenumber, elements.empty_mass, self.experiment.robin
        )
        matrix.axpy(-(self.wavenumber**2), points.mass(values), matrix.Structure.SUBSET)
        factors = Factors(matrix, "pixels", elements.space.mesh.dimension)
        return scatter(self.equation, factors, points, background, values)

    def total_fields(self, solved: Scattering) -> Floats:
        """u_j at this rank's quadrature points."""
        return self._background + self.discretisation.at_pixels.values(solved.fields)

    def sensitivities(self) -> RootOnly[Sensitivities]:
        """S_m for the empty domain."""
        return self.discretisation.rule.sensitivities(self.wavenumber, self._background)

    @cached_property
    def equation(self) -> Helmholtz:
        elements = self.discretisation
        # Nothing here estimates the error, so the mesh's resonances get a wide margin.
        uncertainty = 10 * elements.resolution.error
        return Helmholtz(self.experiment, elements.space, self.wavenumber, uncertainty)

    @cached_property
    def _background(self) -> Floats:
        experiment = self.experiment
        if experiment.exact is None:
            return self.equation.background(self.discretisation.at_pixels)
        experiment.check_background(self.wavenumber)
        wavenumber = self.wavenumber * math.sqrt(experiment.index)
        return experiment.exact.fields(wavenumber, self.discretisation.rule.points)
