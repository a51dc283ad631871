"""The forward problem, which gives F(q), and the difference problem, which gives V. Collective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helmfx.forward.evaluation import EvaluationOperator, in_cells, on_boundary
from helmfx.forward.experiment import Experiment
from helmfx.forward.factors import Factors
from helmfx.forward.resonance import BACKGROUND, SCATTERERS, check_distance, nearest_resonance
from helmfx.forward.space import Space
from helmfx.meshing import outer_first
from helmfx.model import Floats, Ints, Scatterer, Shape
from helmfx.runtime import together, total

_NEGLIGIBLE = 1e-15  # of a squared load, beside the largest: the rounding of V


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """An experiment at one wavenumber, in one finite element space.

    `uncertainty` is the relative error of the space's resonances; None skips the search for them.
    """

    experiment: Experiment
    space: Space
    wavenumber: float
    uncertainty: float | None = None

    def factorise(self, index: Floats | float, name: str) -> Factors:
        """The factors of K − k²M(q)."""
        mass = self.space.mass(index)
        matrix = self.space.helmholtz(self.wavenumber, mass, self.experiment.robin)
        factors = Factors(matrix, name, self.space.mesh.dimension)
        if self.uncertainty is not None and self.experiment.has_resonances:
            resonance = nearest_resonance(factors, mass, self.wavenumber)
            medium = BACKGROUND if isinstance(index, float) else SCATTERERS
            check_distance(self.wavenumber, resonance, medium, self.uncertainty)
        return factors

    @cached_property
    def pattern_loads(self) -> Floats:
        """∮ g_j φ ds for every basis function φ."""
        boundary = on_boundary(self.space)
        with together(self.space.comm):
            values = self.experiment.excitation.values(boundary.points)
        return boundary.loads(boundary.weighted(values))

    @cached_property
    def background_fields(self) -> Floats:
        """The fields u0_j of the empty domain, by finite elements."""
        return self.factorise(self.experiment.index, "background").solve(self.pattern_loads)

    def background(self, evaluation: EvaluationOperator) -> Floats:
        """The fields u0_j of the empty domain at the points."""
        if self.experiment.exact is None:
            return evaluation.values(self.background_fields)
        wavenumber = self.wavenumber * math.sqrt(self.experiment.index)
        return self.experiment.exact.fields(wavenumber, evaluation.points)

    def index(self, scatterers: Sequence[Scatterer]) -> Floats:
        """q at the quadrature points of this rank's cells, with a row for each cell."""

        def field(labels: Ints, points: Floats) -> Floats:
            values = np.full(points.shape[:2], self.experiment.index)
            for number in outer_first([scatterer.shape for scatterer in scatterers]):
                scatterer = scatterers[number]
                inside = np.broadcast_to(labels[:, None] == number, values.shape)
                if self.space.mesh.is_given and isinstance(scatterer.shape, Shape):
                    flat = points.reshape(-1, points.shape[2])
                    inside = scatterer.shape.contains(flat).reshape(values.shape)
                if inside.any():
                    values[inside] = scatterer._index_at(points[inside])
            return values

        return self.space.at_quadrature(field)


@dataclass(frozen=True, eq=False)
class Scattering:
    """What a solve gives: F(q) with the fields u_j, or V with the scattered fields u_j − u0_j."""

    matrix: Floats
    fields: Floats


def forward_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """F(q)_ij = ∮ g_i u_j ds, where Δu_j + k²q u_j = 0 and ∂u_j/∂ν = g_j."""
    index = equation.index(scatterers) if scatterers else equation.experiment.index
    fields = equation.factorise(index, "forward").solve(equation.pattern_loads)
    matrix = total(equation.space.comm, equation.pattern_loads.T @ fields)
    return Scattering(_symmetric(matrix), fields)


def difference_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """V = F(q) − F(q0), from loads in the scatterers' cells alone."""
    index = equation.index(scatterers)
    contrast = index - equation.experiment.index
    inside = contrast.any(axis=1)
    evaluation = in_cells(equation.space, inside)
    background = equation.background(evaluation)
    factors = equation.factorise(index, "difference")
    return scatter(equation, factors, evaluation, background, contrast[inside].ravel())


def scatter(
    equation: Helmholtz,
    factors: Factors,
    evaluation: EvaluationOperator,
    background: Floats,
    contrast: Floats,
) -> Scattering:
    """Solve Δv + k²q v = −k²(q − q0)u0 with no boundary data, given u0 and q − q0 at the points.

    By reciprocity V_ij = ∮ g_i v_j ds = k² ∫ (q − q0) u0_i (u0_j + v_j) dx. This form subtracts
    nothing, needs no pattern on the boundary, and converges at twice the order of the fields.
    """
    sources = evaluation.weighted(background, equation.wavenumber**2 * contrast)
    comm, loads = equation.space.comm, evaluation.loads(sources)
    linear = total(comm, background.T @ sources)
    # Many mixtures of patterns hardly reach a small scatterer, and need no solve of their own:
    # all that V then lacks is quadratic in their loads, and so below rounding.
    sizes, mixtures = comm.bcast(np.linalg.eigh(total(comm, loads.T @ loads)))
    strong = mixtures[:, sizes >= _NEGLIGIBLE * sizes[-1]]
    fields = factors.solve((strong.T @ loads.T).T)
    half = total(comm, loads.T @ fields) @ strong.T
    scattered = half + (half - strong @ strong.T @ half).T
    return Scattering(_symmetric(linear + scattered), (strong @ fields.T).T)


def _symmetric(matrix: Floats) -> Floats:
    return (matrix + matrix.T) / 2
