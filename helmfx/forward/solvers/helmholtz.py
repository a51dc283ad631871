"""The forward problem, which gives F(q), and the difference problem, which gives V. Collective."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.evaluation import EvaluationOperator, in_cells, on_boundary
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.resonance import BACKGROUND, SCATTERERS
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import painted
from helmfx.model import Floats, Numbers, Scatterer
from helmfx.runtime import together, total

_NEGLIGIBLE = 1e-15  # of a squared load, beside the largest: the rounding of V
_MOST_STRONG_SHARE = 0.8  # of the patterns; to leave out fewer saves less than mixing them costs


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """An experiment at one wavenumber, in one finite element space.

    `uncertainty` is the relative error of the space's resonances; None skips the search for them.
    """

    experiment: Experiment
    space: Space
    wavenumber: float
    uncertainty: float | None = None

    def factorise(self, index: Numbers | complex, name: str) -> Factors:
        """The factors of K − k²M(q)."""
        mass, loss = self.space.masses(index)
        matrix = self.space.helmholtz(self.wavenumber, mass, self.experiment.robin)
        if loss is not None:  # it then has no resonances
            return Factors(matrix, name, self.space.mesh.dimension, self.wavenumber**2 * loss)
        factors = Factors(matrix, name, self.space.mesh.dimension)
        if self.uncertainty is not None:
            medium = BACKGROUND if index is self.q0 else SCATTERERS
            self.experiment.check_factors(factors, mass, self.wavenumber, medium, self.uncertainty)
        return factors

    @cached_property
    def q0(self) -> Numbers | complex:
        """At the quadrature points of this rank's cells, with a row for each cell; or a number."""
        return self.experiment.structure.in_space(self.space, self.wavenumber)

    @cached_property
    def pattern_loads(self) -> Floats:
        """∮ g_j φ ds for every basis function φ."""
        boundary = on_boundary(self.space)
        with together(self.space.comm):
            values = self.experiment.excitation.values(boundary.points)
        return boundary.loads(values)

    @cached_property
    def background_fields(self) -> Numbers:
        """The fields u0_j of the empty domain, by finite elements."""
        return self.factorise(self.q0, "background").solve(self.pattern_loads)

    @cached_property
    def known(self) -> "Scattering | None":
        """What known structure adds to the fields' closed form, if there are both."""
        experiment = self.experiment
        if experiment.exact is None or not experiment.structure.varies:
            return None
        contrast = np.asarray(self.q0) - experiment.structure.uniform(self.wavenumber)
        evaluation = in_cells(self.space, inside := contrast.any(axis=1))
        plain = experiment.exact.fields(experiment.kappa(self.wavenumber), evaluation.points)
        loads = evaluation.loads(plain, strength := self.wavenumber**2 * contrast[inside].ravel())
        fields = self.factorise(self.q0, "background").solve(loads)
        matrix = evaluation.products(plain, strength) + total(self.space.comm, loads.T @ fields)
        return Scattering(_symmetric(matrix), fields)

    @property
    def known_matrix(self) -> Numbers | None:
        return None if self.known is None else self.known.matrix

    def background(self, evaluation: EvaluationOperator) -> Numbers:
        """The fields u0_j of the empty domain at the points."""
        experiment = self.experiment
        if experiment.exact is None:
            return evaluation.values(self.background_fields)
        plain = experiment.exact.fields(experiment.kappa(self.wavenumber), evaluation.points)
        return plain if self.known is None else plain + evaluation.values(self.known.fields)

    def empty_data(self) -> Numbers:
        """F(q0), by finite elements."""
        return _symmetric(total(self.space.comm, self.pattern_loads.T @ self.background_fields))

    def index(self, scatterers: Sequence[Scatterer]) -> Numbers:
        """q at the quadrature points of this rank's cells, with a row for each cell."""
        q0 = np.broadcast_to(self.q0, self.space.quadrature[2].shape)
        is_given = self.space.mesh.is_given
        index = self.experiment.structure.index_of(self.wavenumber)
        return self.space.at_quadrature(
            lambda labels, points: painted(q0, scatterers, labels, points, is_given, index)
        )


@dataclass(frozen=True, eq=False)
class Scattering:
    """What a solve gives: F(q) with the fields u_j, or V with the scattered fields u_j − u0_j.

    `known` is the `Helmholtz.known_matrix` that goes with V.
    """

    matrix: Numbers
    fields: Numbers
    known: Numbers | None = None

    @property
    def whole(self) -> Numbers:
        return self.matrix if self.known is None else self.matrix + self.known


def forward_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """F(q)_ij = ∮ g_i u_j ds, where Δu_j + k²q u_j = 0 and ∂u_j/∂ν = g_j."""
    index = equation.index(scatterers) if scatterers else equation.q0
    fields = equation.factorise(index, "forward").solve(equation.pattern_loads)
    matrix = total(equation.space.comm, equation.pattern_loads.T @ fields)
    return Scattering(_symmetric(matrix), fields)


def difference_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """V = F(q) − F(q0), from loads in the scatterers' cells alone."""
    index = equation.index(scatterers)
    contrast = index - equation.q0
    inside = contrast.any(axis=1)
    evaluation = in_cells(equation.space, inside)
    background = equation.background(evaluation)
    factors = equation.factorise(index, "difference")
    return scatter(equation, factors, evaluation, background, contrast[inside].ravel())


def scatter(
    equation: Helmholtz,
    factors: Factors,
    evaluation: EvaluationOperator,
    background: Numbers,
    contrast: Numbers,
) -> Scattering:
    """Solve Δv + k²q v = −k²(q − q0)u0 with no boundary data, given u0 and q − q0 at the points.

    By reciprocity V_ij = ∮ g_i v_j ds = k² ∫ (q − q0) u0_i (u0_j + v_j) dx. This form subtracts
    nothing, needs no pattern on the boundary, and converges at twice the order of the fields.
    """
    comm, strength = equation.space.comm, equation.wavenumber**2 * contrast
    loads = evaluation.loads(background, strength)
    linear = evaluation.products(background, strength)
    # Many mixtures of patterns hardly reach a small scatterer, and need no solve of their own:
    # all that V then lacks is quadratic in their loads, and so below rounding.
    sizes, mixtures = comm.bcast(np.linalg.eigh(total(comm, (loads.T.conj() @ loads).real)))
    strong = mixtures[:, sizes >= _NEGLIGIBLE * sizes[-1]]
    if strong.shape[1] > _MOST_STRONG_SHARE * len(strong):
        fields = factors.solve(loads)
        scattered = total(comm, loads.T @ fields)
    else:
        fields = factors.solve((strong.T @ loads.T).T)
        half = total(comm, loads.T @ fields) @ strong.T
        fields, scattered = fields @ strong.T, half + (half - strong @ strong.T @ half).T
    return Scattering(_symmetric(linear + scattered), fields, equation.known_matrix)


def _symmetric(matrix: Numbers) -> Numbers:
    return (matrix + matrix.T) / 2
