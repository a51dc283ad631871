"""The forward problem, which gives F(q), and the difference problem, which gives V. Collective."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from helmfx.forward.experiments.experiment import Experiment, KnownFields
from helmfx.forward.fem.evaluation import EvaluationOperator, in_cells, on_boundary
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.resonance import BACKGROUND, SCATTERERS
from helmfx.forward.fem.space import Space
from helmfx.forward.fem.system import Matrices, System
from helmfx.forward.medium.structure import Materials, pinned_by
from helmfx.model import Floats, Mask, Numbers, Scatterer
from helmfx.runtime import together, total

_NEGLIGIBLE = 1e-15  # of a squared load, beside the largest: the rounding of V
_MOST_STRONG_SHARE = 0.8  # of the patterns; to leave out fewer saves less than mixing them costs


@dataclass(frozen=True, eq=False)
class Fields:
    """The patterns' fields: a closed form at the wavenumber κ, plus finite element `values`.

    Either part may be missing.
    """

    space: Space
    exact: KnownFields | None
    kappa: complex
    values: Numbers | None

    def plus(self, values: Numbers) -> Self:
        return replace(self, values=values if self.values is None else self.values + values)

    def at(self, evaluation: EvaluationOperator, *, gradients: bool = False) -> list[Numbers]:
        """The fields at the points, followed by their derivative along each axis if asked."""
        readers = [evaluation, *(evaluation.derivatives if gradients else ())]
        if self.exact is None:
            assert self.values is not None
            return [each.values(self.values) for each in readers]
        plain = self.exact.at(self.kappa, evaluation.points, gradients=gradients)
        if self.values is None:
            return plain
        return [u + each.values(self.values) for u, each in zip(plain, readers, strict=True)]

    def at_nodes(self, chosen: Mask) -> Numbers:
        """The fields at the chosen ones of this rank's unknowns, and zeros at the others."""
        values = 0.0 if self.values is None else self.values[chosen]
        if self.exact is not None:
            values = values + self.exact.fields(self.kappa, self.space.nodes[chosen])
        rows = np.zeros((len(chosen), np.shape(values)[1]), np.result_type(values))
        rows[chosen] = values
        return rows


class Term(NamedTuple):
    """∫ s f_i f_j dx, where f is a field or one of its derivatives, and s is k²δb or else −δa.

    The `evaluation` reads f, which has the values `incident` without the scatterers.
    """

    evaluation: EvaluationOperator
    incident: Numbers
    strength: Numbers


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


@dataclass(frozen=True, eq=False)
class Helmholtz:
    """An experiment at one wavenumber, in one finite element space.

    `uncertainty` is the relative error of the space's resonances; None skips the search for them.
    """

    experiment: Experiment
    space: Space
    wavenumber: float
    uncertainty: float | None = None

    @cached_property
    def background(self) -> Materials:
        """At the quadrature points of this rank's cells."""
        return self.experiment.structure.in_space(self.space, self.wavenumber)

    def materials(self, scatterers: Sequence[Scatterer]) -> Materials:
        """The background with scatterers in it, which the mesh's labels number."""
        space, background = self.space, self.background
        where = (space.mesh.labels, space.quadrature[1], space.mesh.is_given)
        with together(space.comm):
            return background.with_parts(scatterers, where, self.wavenumber, "scatterer")

    @cached_property
    def boundary_terms(self) -> list[tuple[float, list[Any]]]:
        return self.experiment.boundary_terms(self.space, self.wavenumber)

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
        return self.fields_in(self.background, "background")

    def fields_in(self, materials: Materials, name: str) -> Numbers:
        """The fields u_j in any medium."""
        system, factorise = self._system(materials, name)
        return factorise().solve(system.free(self.pattern_loads))

    @cached_property
    def known(self) -> Scattering | None:
        """What known structure adds to the fields' closed form, if there are both."""
        experiment = self.experiment
        if experiment.exact is None or not experiment.structure.varies:
            return None
        plain = experiment.structure.plain(self.wavenumber, self.space.quadrature[1])
        return self.difference(self.background, plain, self._closed_form, "background")

    @property
    def known_matrix(self) -> Numbers | None:
        return None if self.known is None else self.known.matrix

    @property
    def incident(self) -> Fields:
        """The fields u0_j of the empty domain."""
        if self.experiment.exact is None:
            return self._closed_form.plus(self.background_fields)
        return self._closed_form.plus(self.known.fields) if self.known else self._closed_form

    def empty_data(self) -> Numbers:
        """F(q0), by finite elements."""
        return _symmetric(total(self.space.comm, self.pattern_loads.T @ self.background_fields))

    def difference(
        self, materials: Materials, before: Materials, incident: Fields, name: str
    ) -> Scattering:
        """What the `materials` add to the data and to the `incident` fields of those `before`."""
        shape = self.space.quadrature[2].shape
        of_a, of_b = map(np.subtract, materials.coefficients, before.coefficients)
        has_gradients = np.ndim(of_a) > 0
        of_a, of_b = np.broadcast_to(of_a, shape), np.broadcast_to(of_b, shape)
        evaluation = in_cells(self.space, inside := of_a.any(axis=1) | of_b.any(axis=1))
        values, *slopes = incident.at(evaluation, gradients=has_gradients)
        terms = [Term(evaluation, values, self.wavenumber**2 * of_b[inside].ravel())]
        for axis, slope in enumerate(slopes):
            terms.append(Term(evaluation.derivatives[axis], slope, -of_a[inside].ravel()))
        system, factorise = self._system(materials, name)
        # The background's fields enter later problems, so none of them may be left out.
        return scatter(system, terms, incident, factorise, every=materials is self.background)

    @property
    def _closed_form(self) -> Fields:
        experiment = self.experiment
        return Fields(self.space, experiment.exact, experiment.kappa(self.wavenumber), None)

    def _system(self, materials: Materials, name: str) -> tuple[System, Callable[[], Factors]]:
        """The system of a medium, and the function that factorises it and refuses a resonance."""
        matrices = matrices_of(self.space, materials)
        system = matrices.system(self.wavenumber, self.boundary_terms)

        def factorise() -> Factors:
            factors = system.factors(name)
            if self.uncertainty is not None and system.loss is None:  # losses leave no resonance
                medium = BACKGROUND if materials is self.background else SCATTERERS
                mass, k = system.without_pinned(matrices.mass[0]), self.wavenumber
                self.experiment.check_factors(factors, mass, k, medium, self.uncertainty)
            return factors

        return system, factorise


def matrices_of(space: Space, materials: Materials) -> Matrices:
    a, b = materials.coefficients
    return Matrices.of(space, a, b, pinned_by(space, materials))


def forward_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """F(q)_ij = ∮ g_i u_j ds, where ∇·(a∇u_j) + k²b u_j = 0 and a ∂u_j/∂ν = g_j."""
    materials = equation.materials(scatterers) if scatterers else equation.background
    fields = equation.fields_in(materials, "forward")
    matrix = total(equation.space.comm, equation.pattern_loads.T @ fields)
    return Scattering(_symmetric(matrix), fields)


def difference_problem(equation: Helmholtz, scatterers: Sequence[Scatterer]) -> Scattering:
    """V = F(q) − F(q0), from loads in the scatterers' cells alone."""
    materials, incident = equation.materials(scatterers), equation.incident
    solved = equation.difference(materials, equation.background, incident, "difference")
    return replace(solved, known=equation.known_matrix)


def scatter(
    system: System,
    terms: Sequence[Term],
    incident: Fields,
    factorise: Callable[[], Factors],
    *,
    every: bool = False,
) -> Scattering:
    """Solve Av = f, whose load f is the sum of the `terms` in u0. In obstacles, v = −u0.

    By reciprocity V_ij = ∮ g_i v_j ds is the sum of the terms between u0_i and u0_j, plus
    f_i·v_j + v_i·f_j − v_i·Av_j. This form needs no pattern on the boundary, and converges at twice
    the order of the fields. Unless `every` field is asked for, the faintest may be left out.
    """
    comm = system.space.comm
    loads: Numbers = reduce(add, (each.loads(values, s) for each, values, s in terms))
    linear: Numbers = reduce(add, (each.products(values, s) for each, values, s in terms))
    given: Numbers | None = None
    if system.pinned is not None:
        given = -incident.at_nodes(system.pinned)
        before, loads = loads, loads - system.times(given)
        linear = linear + total(comm, before.T @ given + given.T @ loads)
        loads = system.free(loads)
    factors = factorise()
    # Many mixtures of patterns hardly reach a small scatterer, and need no solve of their own:
    # all that V then lacks is quadratic in their loads, and so below rounding.
    sizes, mixtures = comm.bcast(np.linalg.eigh(total(comm, (loads.T.conj() @ loads).real)))
    strong = mixtures[:, sizes >= _NEGLIGIBLE * sizes[-1]]
    if every or strong.shape[1] > _MOST_STRONG_SHARE * len(strong):
        fields = factors.solve(loads)
        scattered = total(comm, loads.T @ fields)
    else:
        fields = factors.solve((strong.T @ loads.T).T)
        half = total(comm, loads.T @ fields) @ strong.T
        fields, scattered = fields @ strong.T, half + (half - strong @ strong.T @ half).T
    return Scattering(_symmetric(linear + scattered), fields if given is None else fields + given)


def _symmetric(matrix: Numbers) -> Numbers:
    return (matrix + matrix.T) / 2
