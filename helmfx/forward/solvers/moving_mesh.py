"""The wave solver for scatterers with exact shapes, on a mesh that follows them as they move."""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points
from helmfx.forward.fem.meshes import affordable_order
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.structure import bends_fields
from helmfx.forward.medium.unknowns import Medium, Points
from helmfx.forward.solvers.deformation import Deformation
from helmfx.forward.solvers.helmholtz import Helmholtz, difference_problem
from helmfx.forward.solvers.solver import Solution
from helmfx.meshing import FittedMesh, Resolution, Scene, Waves
from helmfx.model import (
    Floats,
    InputError,
    Ints,
    Numbers,
    NumericalError,
    Scatterer,
    Shape,
    highest_order,
    index_at,
    muted_findings,
    recorded_findings,
    unit_ball_volume,
)
from helmfx.runtime import RootOnly, fetch_rows, held, on_root

_ORDER = {2: 4, 3: 3}  # as for the pixels
_KEPT = 3  # meshes, so that one for the best curves outlasts a failed trial
_KEPT_MATRICES = 8  # K and M, real and imaginary, with and without the scatterers
_KEPT_EXPERIMENTS = 256  # one for each wavenumber, drift and polarisation
_LEAST_FOURIER_ORDER = 4  # that a mesh resolves, so that a disk may grow its first terms on it
_SPARE_INDEX = 2.0  # a mesh serves indices up to this multiple of those it was made for


class MovingMeshes:
    """Solves for the scatterers of `Points`. Collective.

    Meshing costs more than solving, so a recent mesh is moved for as long as it stays sound. That
    also makes the data a smooth function of the shapes.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._meshes: list[_FollowingMesh] = []
        self._latest: tuple[Points, EvaluationOperator] | None = None
        self._at = lru_cache(_KEPT_EXPERIMENTS)(partial(_variant, experiment))

    def solve(self, whole: Medium, rule: Quadrature, wavenumber: float) -> Solution:
        """Shapes that overlap, leave Ω or cannot be meshed well are a `NumericalError`."""
        medium, drift = held(whole.exact), whole.drift
        if self._latest is None or self._latest[0] is not medium:
            self._latest = None
            sides = None if medium.sides is None else rule.spread(medium.sides)
            located = at_points(self._follow(medium), rule.points, rule.weights.ravel(), sides)
            self._latest = medium, located
        experiment = self._at(wavenumber, drift, medium.polarization)
        equation = Helmholtz(experiment, self._meshes[0].space, wavenumber)
        vars(equation).update(self._meshes[0].unmoved)
        solved = difference_problem(equation, whole.scatterers or medium.scatterers)
        total = equation.incident.plus(solved.fields)
        fields, *slopes = total.at(self._latest[1], gradients=medium.gradients)

        def gradients(_: bool) -> list[Numbers]:
            return slopes

        data, mixtures = (
            experiment.data(solved.matrix, solved.known),
            experiment.mixtures(solved.whole),
        )
        return Solution(data, mixtures, lambda: fields, gradients=gradients)

    def _follow(self, medium: Points) -> Space:
        """Put a mesh of the medium's scatterers first among the meshes, and give its space."""
        experiment, parts = self._at(medium.highest, 0.0, medium.polarization), medium.scatterers
        dimension = experiment.geometry.dimension
        order = affordable_order(experiment.geometry, _ORDER[dimension])
        resolution = Resolution.for_error(dimension, order, medium.error)
        resolution = replace(resolution, fineness=medium.finer * resolution.fineness)
        domain, counts = experiment.structure.domain, [_corner_count(e.shape) for e in parts]
        kinds = [(n, n and bends_fields(e, domain)) for n, e in zip(counts, parts, strict=True)]
        key = (resolution, medium.highest, *kinds)
        alike = (mesh for mesh in self._meshes if mesh.key == key)
        with muted_findings(), recorded_findings() as findings:
            try:
                mesh = next((mesh for mesh in alike if mesh.follow(parts)), None)
                mesh = mesh or _FollowingMesh(experiment, parts, medium.highest, resolution, key)
            except InputError as error:
                raise NumericalError(str(error)) from error
        if findings:
            raise NumericalError(findings[0].message)
        self._meshes = [mesh, *(other for other in self._meshes if other is not mesh)][:_KEPT]
        return mesh.space


def _variant(experiment: Experiment, k: float, drift: float, polarization: Any) -> Experiment:
    if polarization is not None:
        domain = replace(experiment.structure.domain, polarization=polarization)
        experiment = replace(experiment, structure=replace(experiment.structure, domain=domain))
    return experiment.drifted(drift).for_operator(k)


class _MovingSpace(Space):
    """A space whose nodes can move, so that its numbering and its forms are set up only once."""

    def move(self, points: RootOnly[Floats]) -> None:
        """Put the nodes at `points`, which are in the order of the mesh's input."""
        geometry = self.mesh.mesh.geometry
        rows = fetch_rows(self.comm, points, geometry.input_global_indices)
        geometry.x[:, : self.mesh.dimension] = rows
        self.mesh = replace(self.mesh)
        for stale in ("quadrature", "stiffness", "nodes", "_recent"):
            vars(self).pop(stale, None)

    @cached_property
    def _recent(self) -> deque[tuple[Any, Floats, Any]]:
        return deque(maxlen=_KEPT_MATRICES)

    def _assembled(self, compiled: Any, values: Floats | float) -> Any:
        """One wavenumber after another asks for the same matrices."""
        for form, known, matrix in self._recent:
            if all(self.comm.allgather(form is compiled and np.array_equal(known, values))):
                return matrix
        self._recent.append((compiled, np.array(values), super()._assembled(compiled, values)))
        return self._recent[-1][2]

    def gathered(self) -> RootOnly[FittedMesh]:
        """The whole mesh."""
        mesh, geometry = self.mesh, self.mesh.mesh.geometry
        numbers = geometry.input_global_indices[geometry.dofmaps[0]]
        shares = self.comm.gather((numbers, mesh.cells.nodes, mesh.labels))

        def join() -> FittedMesh:
            cells, nodes, labels = map(np.concatenate, zip(*held(shares), strict=True))
            points = np.empty((cells.max() + 1, mesh.dimension))
            points[cells] = nodes
            return FittedMesh(points, cells, mesh.order, labels)

        return on_root(self.comm, join)


class _FollowingMesh:
    """A mesh of given scatterers, which can move to others nearby that have the same `key`."""

    def __init__(
        self,
        experiment: Experiment,
        scatterers: Sequence[Scatterer],
        wavenumber: float,
        resolution: Resolution,
        key: Hashable,
    ) -> None:
        self.key, comm, dimension = key, experiment.comm, resolution.dimension
        self._domain, self._wavenumber = experiment.structure.domain, wavenumber
        shapes, orders, indices = self._parts(scatterers)
        self._orders = np.maximum(orders + 1, _LEAST_FOURIER_ORDER)
        q0 = experiment.structure.uniform(wavenumber).real
        spares = [1 if each.obstacle else _SPARE_INDEX for each in scatterers]
        self._highest = (indices.clip(q0) * spares).tolist()

        def waves() -> Waves:
            patterns = experiment.exact is None
            plain = experiment.waves(wavenumber, self._highest, scatterers, patterns=patterns)
            # Terms that have yet to grow show in no curvature, but need facets all the same.
            radii = [(e.volume / unit_ball_volume(dimension)) ** (1 / dimension) for e in shapes]
            along = np.divide(self._orders, radii) * [not _corner_count(each) for each in shapes]
            parts = np.maximum(plain.parts, np.pad(along, (0, len(plain.parts) - len(along))))
            return replace(plain, parts=parts.tolist())

        structure, geometry = experiment.structure, experiment.geometry
        scene = on_root(comm, lambda: structure.scene_with(Scene(geometry, shapes)))
        order = resolution.order
        mesh = experiment.mesh(scene, on_root(comm, waves), resolution, order)
        self.space = space = _MovingSpace(mesh, order)
        whole = space.gathered()
        self._deformation = on_root(
            comm, lambda: Deformation(held(whole), held(scene), len(shapes))
        )
        self.unmoved: dict[str, Any] = {}  # the parts of a `Helmholtz` that no move changes
        if experiment.exact is None:
            self.unmoved["pattern_loads"] = Helmholtz(experiment, space, wavenumber).pattern_loads

    def follow(self, scatterers: Sequence[Scatterer]) -> bool:
        """Move to other scatterers, unless the mesh would not serve them."""
        comm, (shapes, orders, indices) = self.space.comm, self._parts(scatterers)
        if np.any((indices > self._highest) | (orders > self._orders)):
            return False
        points = on_root(comm, lambda: held(self._deformation).points(shapes))
        if comm.bcast(points is None):
            return False
        self.space.move(points)
        return True

    def _parts(self, scatterers: Sequence[Scatterer]) -> tuple[list[Shape], Ints, Floats]:
        """Each one's shape, the highest order of its terms, and the size of its index."""
        shapes = [each.shape for each in scatterers if isinstance(each.shape, Shape)]
        orders = list(map(highest_order, shapes))
        anywhere = np.zeros((1, 1))
        indices = [index_at(each, anywhere, self._domain, self._wavenumber) for each in scatterers]
        return shapes, np.array(orders), np.abs(indices)[:, 0]


def _corner_count(shape: object) -> int:
    return len(getattr(shape, "corners", ()))
