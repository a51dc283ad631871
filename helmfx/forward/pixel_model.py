"""The forward model for an index that is constant on each pixel, and its derivative."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from helmfx.forward.accuracy import affordable_order
from helmfx.forward.evaluation import EvaluationOperator, at_points
from helmfx.forward.experiment import Experiment, build_mesh
from helmfx.forward.factors import Factors
from helmfx.forward.helmholtz import Helmholtz, Scattering, scatter
from helmfx.forward.pixel_rule import PixelRule
from helmfx.forward.space import Space
from helmfx.meshing import Resolution, Scene
from helmfx.model import Floats, Sensitivities
from helmfx.runtime import on_root

_ORDER = {2: 4, 3: 3}
_FINENESS = {2: 0.2, 3: 0.4}


def resolved_wavenumber(experiment: Experiment, wavenumber: float, highest_index: float) -> float:
    """The wavenumber to mesh the empty domain for, if scatterers may reach `highest_index`.

    They are small, so less than half the resolution of a medium full of them is enough. The value
    rises in steps, from that which the coarsest mesh resolves, so that most priors share a mesh.
    """
    coarsest = 4 / experiment.geometry.length / math.sqrt(experiment.index)
    needed = wavenumber * math.sqrt(max(1, highest_index / experiment.index / 6))
    return coarsest * 1.25 ** max(0, math.ceil(math.log(needed / coarsest, 1.25) - 0.0123))


@dataclass(frozen=True, eq=False)
class PixelModel:
    """V(a) and S_m(a) at one wavenumber. Every method is collective.

    The fields live on a mesh of their own, which knows neither the scatterers nor the pixels. The
    contrast a enters through the pixels' quadrature, so S_m is the exact derivative of V(a), and
    the unknowns do not grow with the pixels. That mesh is graded for the wavenumber `resolved`.
    """

    experiment: Experiment
    rule: PixelRule
    wavenumber: float
    resolved: float

    def sensitivities(self, scattering: Scattering | None = None) -> Sensitivities:
        """S_m on rank 0: for the empty domain, or at the contrast that gave `scattering`."""
        fields = self._background
        if scattering is not None:
            fields = fields + self._samples.values(scattering.fields)
        return self.rule.sensitivities(self.wavenumber, fields)

    def solve(self, contrast: Floats) -> Scattering:
        """V(a) for the pixel values a that rank 0 holds."""
        samples, values = self._samples, self.rule.at_points(contrast)
        matrix = self._empty_matrix.copy()
        matrix.axpy(-(self.wavenumber**2), samples.mass(values), matrix.Structure.SUBSET)
        factors = Factors(matrix, "pixels", self.experiment.geometry.dimension)
        return scatter(self._equation, factors, samples, self._background, values)

    @cached_property
    def _background(self) -> Floats:
        experiment = self.experiment
        if experiment.exact is None:
            return self._equation.background(self._samples)
        experiment.check_background(self.wavenumber)
        wavenumber = self.wavenumber * math.sqrt(experiment.index)
        return experiment.exact.fields(wavenumber, self.rule.points)

    @cached_property
    def _equation(self) -> Helmholtz:
        experiment, comm = self.experiment, self.experiment.comm
        geometry = experiment.geometry
        order = affordable_order(geometry, _ORDER[geometry.dimension])
        resolution = Resolution(geometry.dimension, order, _FINENESS[geometry.dimension])
        waves = on_root(
            comm, lambda: experiment.waves(self.resolved, (), patterns=experiment.exact is None)
        )
        scene = on_root(comm, lambda: Scene(geometry))
        mesh = build_mesh(comm, scene, waves, resolution, order, experiment.size)
        return Helmholtz(experiment, Space(mesh, order), self.wavenumber, 10 * resolution.error)

    @cached_property
    def _samples(self) -> EvaluationOperator:
        return at_points(self._equation.space, self.rule.points, self.rule.weights)

    @cached_property
    def _empty_matrix(self) -> Any:
        space = self._equation.space
        return space.helmholtz(self.wavenumber, space.mass(self.experiment.index))
