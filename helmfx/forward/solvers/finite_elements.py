"""The wave solver on a fixed finite element mesh, which a medium enters through quadrature points.

The mesh knows neither the scatterers nor the pixels, so its unknowns do not grow with the pixels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from helmfx.forward.derivatives.block import Mixtures
from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.consistency import consistent_derivatives
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points
from helmfx.forward.fem.meshes import affordable_order, unknowns_of
from helmfx.forward.fem.space import Space
from helmfx.forward.fem.system import Matrices
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Medium
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.functions import as_functions
from helmfx.forward.solvers.helmholtz import Helmholtz, Scattering, Term, matrices_of, scatter
from helmfx.forward.solvers.moving_mesh import MovingMeshes
from helmfx.forward.solvers.solver import Solution
from helmfx.meshing import Resolution, fewest_cells
from helmfx.model import TE, Numbers
from helmfx.runtime import from_root, held, on_root, total

# With these, the error of the data is below `MODEL_ERROR`.
_ORDER = {2: 4, 3: 3}
_FINENESS = {2: 0.2, 3: 0.4}


def finite_elements(problem: Problem, wavenumber: float) -> "FiniteElements":
    """A problem's solver at one wavenumber. Neighbouring wavenumbers share a mesh. Collective."""
    experiment, mesh = problem.experiment(), problem.operator_mesh(wavenumber)
    key = (problem.experiment_key, mesh)
    elements = problem.per_wavenumber("elements", key, lambda: _Elements(experiment, *mesh))
    background = problem.per_wavenumber(
        "background", (key, wavenumber), lambda: _Background(elements, wavenumber).checked()
    )
    moving = problem.piece("moving", problem.identity, lambda: MovingMeshes(experiment))
    return FiniteElements(background, moving)


def fewest_unknowns(problem: Problem) -> float:
    """About how many unknowns the highest wavenumber needs, without meshing. Collective."""
    experiment = problem.experiment()
    elements = _Elements(experiment, *problem.operator_mesh(max(problem.case.wavenumbers)))

    def estimate() -> float:
        waves, resolution = (
            experiment.waves(elements.resolved, (), patterns=False),
            elements.resolution,
        )
        cells = fewest_cells(held(experiment.structure.scene), waves, resolution)
        return unknowns_of(cells, resolution.dimension, resolution.order)

    return from_root(problem.comm, estimate)


class FiniteElements:
    """A `WaveSolver`. It hands a medium with exact shapes on to the `moving` meshes."""

    def __init__(self, background: "_Background", moving: MovingMeshes) -> None:
        self._plain = self._drifted = background
        self._moving = moving

    def solve(self, medium: Medium) -> Solution:
        rule = medium.rule
        assert isinstance(rule, Quadrature)
        if medium.exact is not None:
            return self._moving.solve(medium, rule, self._plain.wavenumber)
        background = self._background(medium.drift)
        experiment, elements = background.experiment, background.elements
        scattering = cache(partial(background.scatter, rule, medium))

        def functions(is_scattered: bool) -> list[Any]:
            return as_functions(background.equation, scattering(), with_background=not is_scattered)

        def gradients(exact: bool) -> list[Numbers]:
            plain = background.gradients(rule) if exact else background.mean_gradients(rule)
            if medium.is_empty:
                return plain
            readers = elements.derivatives(rule, exact=exact, has_a=medium.of_a is not None)
            return [u + read(scattering().fields) for u, read in zip(plain, readers, strict=True)]

        more = (functions, gradients, medium.slopes, bool(experiment.structure.obstacles))
        if medium.is_empty:
            V = np.zeros((experiment.size,) * 2, complex if experiment.structure.absorbs else float)
            known, mixtures = background.known_matrix, experiment.mixtures(background.own_matrix)
            incident = partial(background.incident, rule)
            return Solution(experiment.data(V, known), mixtures, incident, None, *more)
        solved = scattering()

        def fields() -> Numbers:
            values = elements.located(rule).values(solved.fields)
            return np.add(values, background.fields(rule), out=values)

        def mean_fields() -> Numbers:
            return background.mean_fields(rule) + elements.averaged(rule)(solved.fields)

        data = experiment.data(solved.matrix, solved.known)
        return Solution(data, experiment.mixtures(solved.whole), fields, mean_fields, *more)

    def empty_data(self, drift: float) -> Numbers:
        background = self._background(drift)
        if background.experiment.exact is None:
            return background.equation.empty_data()
        return background.experiment.empty_data(background.wavenumber, background.known_matrix)

    @property
    def known_matrix(self) -> Numbers | None:
        return self._plain.known_matrix

    def background_means(self, rule: Quadrature) -> Mixtures:
        """The means on a rule's cells of the receivers' and the sources' fields u0."""
        plain = self._plain
        mixtures = plain.experiment.mixtures(plain.own_matrix)
        return Mixtures(*(plain.mean_fields(rule) @ each for each in mixtures))

    def radiation(self, rule: Quadrature) -> Callable[[Numbers], Numbers]:
        """The map from sources spread evenly over a rule's cells to their field's means there.

        A source is given by its integral. The background is factorised once, now.
        """
        plain, elements = self._plain, self._plain.elements
        system = plain.matrices.system(plain.wavenumber, plain.equation.boundary_terms)
        factors, patterns = system.factors("background"), plain.mean_fields(rule)
        loads, means = elements.located(rule).transposed(rule.averaging), elements.averaged(rule)
        identity = np.eye(patterns.shape[1])
        returning = plain.experiment.returning(identity, plain.own_matrix)

        def radiated(sources: Numbers) -> Numbers:
            fields = means(factors.solve(system.free(loads(sources))))
            if not returning.any():
                return fields
            readings = total(elements.space.comm, patterns.T @ sources)
            return fields + patterns @ (returning @ readings)

        return radiated

    def prepare(self, rule: Quadrature) -> None:
        """Do now what the first solve would: mesh, compile, and find the background's fields."""
        background, elements = self._plain, self._plain.elements
        _ = elements.located(rule), background.matrices, background.fields(rule)
        _ = background.equation.boundary_terms

    def _background(self, drift: float) -> "_Background":
        if drift and self._drifted.drift != drift:
            self._drifted = _Background(self._plain.elements, self._plain.wavenumber, drift)
        return self._drifted if drift else self._plain


@dataclass(frozen=True, eq=False)
class _KeptForRules:
    """Keeps what belongs to a quadrature rule for as long as that rule is in use."""

    _kept: WeakKeyDictionary[Quadrature, dict[str, Any]] = field(
        default_factory=WeakKeyDictionary, init=False
    )

    def _keep[T](self, rule: Quadrature, name: str, compute: Callable[[], T]) -> T:
        if name not in (kept := self._kept.setdefault(rule, {})):
            kept[name] = compute()
        return kept[name]


@dataclass(frozen=True, eq=False)
class _Elements(_KeptForRules):
    """A space that suits the wavenumber `resolved`, unless the user gave `order` and `mesh_size`.

    Each part is built on first use, which is collective.
    """

    experiment: Experiment
    resolved: float
    order: int | None
    mesh_size: float | None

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
    def matrices(self) -> Matrices:
        """Those of a background that is the same at all wavenumbers."""
        return matrices_of(
            self.space, self.experiment.structure.in_space(self.space, self.resolved)
        )

    def located(self, rule: Quadrature) -> EvaluationOperator:
        weights = rule.weights.ravel()
        return self._keep(rule, "located", lambda: at_points(self.space, rule.points, weights))

    def averaged(self, rule: Quadrature) -> Callable[[Numbers], Numbers]:
        """The map from fields to their means over the rule's cells."""
        return self._keep(rule, "means", lambda: self.located(rule).followed_by(rule.averaging))

    def consistent(self, rule: Quadrature) -> list[EvaluationOperator]:
        """The derivatives through which δa enters."""
        return self._keep(rule, "consistent", lambda: consistent_derivatives(self.located(rule)))

    def derivatives(
        self, rule: Quadrature, *, exact: bool, has_a: bool
    ) -> list[Callable[[Numbers], Numbers]]:
        """The maps from fields to their derivatives at the points if `exact`, else to the means."""
        readers = self.consistent(rule) if has_a else self.located(rule).derivatives
        if exact:
            return [each.values for each in readers]
        name = f"mean derivatives {has_a}"
        return self._keep(rule, name, lambda: [e.followed_by(rule.averaging) for e in readers])


@dataclass(frozen=True, eq=False)
class _Background(_KeptForRules):
    """The empty domain at one wavenumber, after its index has risen by the share `drift`."""

    elements: _Elements
    wavenumber: float
    drift: float = 0.0

    @cached_property
    def experiment(self) -> Experiment:
        return self.elements.experiment.drifted(self.drift).for_operator(self.wavenumber)

    @cached_property
    def equation(self) -> Helmholtz:
        # Nothing here estimates the error, so the mesh's resonances get a wide margin.
        # A drift is only a trial, whose resonances are those of the background itself.
        uncertainty = None if self.drift else 10 * self.elements.resolution.error
        return Helmholtz(self.experiment, self.elements.space, self.wavenumber, uncertainty)

    @cached_property
    def matrices(self) -> Matrices:
        """Those of the background without the drift, which changes b alone."""
        space, structure = self.elements.space, self.elements.experiment.structure
        if not structure.conducts:
            return self.elements.matrices
        return matrices_of(space, structure.in_space(space, self.wavenumber))

    @property
    def known_matrix(self) -> Numbers | None:
        """What known structure adds to V. Without such structure, no mesh is built for it."""
        return self.equation.known_matrix if self.experiment.structure.varies else None

    @property
    def own_matrix(self) -> Numbers:
        """The `known_matrix`, or else zeros."""
        known = self.known_matrix
        return np.zeros((self.experiment.size,) * 2) if known is None else known

    def checked(self) -> "_Background":
        """Refuse a resonance of the empty domain, or report one that is near."""
        self.experiment.check_background(self.wavenumber)
        if self.experiment.exact is None:
            _ = self.equation.background_fields  # their factorisation looks for resonances
        return self

    def incident(self, rule: Quadrature) -> Numbers:
        """The fields u0_j at the rule's points, which are not kept. A closed form needs no mesh."""
        kept = self._kept.get(rule, {}).get("fields")
        return self._read(rule, gradients=False)[0] if kept is None else kept

    def gradients(self, rule: Quadrature) -> list[Numbers]:
        return self._keep(rule, "gradients", lambda: self._read(rule, gradients=True)[1:])

    def mean_gradients(self, rule: Quadrature) -> list[Numbers]:
        means = (rule.averaging @ each for each in self.gradients(rule))
        return self._keep(rule, "mean gradients", lambda: list(means))

    def _read(self, rule: Quadrature, *, gradients: bool) -> list[Numbers]:
        experiment, k = self.experiment, self.wavenumber
        if experiment.exact is None or experiment.structure.varies:
            return self.equation.incident.at(self.elements.located(rule), gradients=gradients)
        return experiment.exact.at(experiment.kappa(k), rule.points, gradients=gradients)

    def fields(self, rule: Quadrature) -> Numbers:
        return self._keep(rule, "fields", lambda: self.incident(rule))

    def mean_fields(self, rule: Quadrature) -> Numbers:
        return self._keep(rule, "means", lambda: rule.averaging @ self.fields(rule))

    def scatter(self, rule: Quadrature, medium: Medium) -> Scattering:
        """V and the scattered fields of a medium at a rule's points, in this background."""
        k, risen = self.wavenumber, self.wavenumber * math.sqrt(1 + self.drift)
        system, terms = self.matrices.system(risen, self.equation.boundary_terms), []
        if self.experiment.structure.domain.polarization != TE or medium.of_a is None:
            points = self.elements.located(rule)
            system = system.plus(-(k**2), points.masses(medium.contrast))
            terms.append(Term(points, self.fields(rule), k**2 * medium.contrast))
        if medium.of_a is not None:
            for each, slope in zip(
                self.elements.consistent(rule), self.gradients(rule), strict=True
            ):
                system = system.plus(1.0, each.masses(medium.of_a))
                terms.append(Term(each, slope, -medium.of_a))
        solved = scatter(system, terms, self.equation.incident, partial(system.factors, "pixels"))
        return replace(solved, known=self.equation.known_matrix)
