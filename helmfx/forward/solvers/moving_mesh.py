"""The wave solver for star-shaped scatterers, on a mesh that follows them as they move."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points
from helmfx.forward.fem.meshes import affordable_order
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Points
from helmfx.forward.solvers.deformation import Deformation
from helmfx.forward.solvers.helmholtz import Helmholtz, difference_problem
from helmfx.forward.solvers.solver import Solution
from helmfx.meshing import FittedMesh, Resolution, Scene, Waves
from helmfx.model import (
    Floats,
    InputError,
    Ints,
    NumericalError,
    Scatterer,
    Star,
    muted_findings,
    recorded_findings,
)
from helmfx.runtime import RootOnly, fetch_rows, held, on_root

_ORDER = 4  # as for the pixels
_KEPT = 3  # meshes, so that one for the best curves outlasts a failed trial
_LEAST_FOURIER_ORDER = 4  # that a mesh resolves, so that a disk may grow its first terms on it
_SPARE_INDEX = 2.0  # a mesh serves indices up to this multiple of those it was made for


class MovingMeshes:
    """Solves for star-shaped scatterers at wavenumbers up to the `highest`. Collective.

    Meshing costs more than solving, so a recent mesh is moved for as long as it stays sound. That
    also makes the data a smooth function of the curves.
    """

    def __init__(self, experiment: Experiment, highest: float) -> None:
        self._experiment, self._highest = experiment, highest
        self._meshes: list[_FollowingMesh] = []
        self._latest: tuple[Points, EvaluationOperator] | None = None

    def solve(self, medium: Points, rule: Quadrature, wavenumber: float) -> Solution:
        """Stars that overlap, leave Ω or cannot be meshed well are a `NumericalError`."""
        if self._latest is None or self._latest[0] is not medium:
            self._latest = None
            located = at_points(self._follow(medium), rule.points, rule.weights.ravel())
            self._latest = medium, located
        equation = Helmholtz(self._experiment, self._meshes[0].space, wavenumber)
        vars(equation).update(self._meshes[0].unmoved)
        solved, points = difference_problem(equation, medium.scatterers), self._latest[1]
        fields = equation.background(points) + points.values(solved.fields)
        return Solution(solved.matrix, self._experiment.mixtures(solved.matrix), lambda: fields)

    def _follow(self, medium: Points) -> Space:
        """Put a mesh of the medium's stars first among the meshes, and give its space."""
        order, stars = affordable_order(self._experiment.geometry, _ORDER), medium.scatterers
        resolution = Resolution.for_error(2, order, medium.error)
        resolution = replace(resolution, fineness=medium.finer * resolution.fineness)
        alike = (mesh for mesh in self._meshes if mesh.resolution == resolution)
        with muted_findings(), recorded_findings() as findings:
            try:
                mesh = next((mesh for mesh in alike if mesh.follow(stars)), None)
                mesh = mesh or _FollowingMesh(self._experiment, stars, self._highest, resolution)
            except InputError as error:
                raise NumericalError(str(error)) from error
        if findings:
            raise NumericalError(findings[0].message)
        self._meshes = [mesh, *(other for other in self._meshes if other is not mesh)][:_KEPT]
        return mesh.space


class _MovingSpace(Space):
    """A space whose nodes can move, so that its numbering and its forms are set up only once."""

    def move(self, points: RootOnly[Floats]) -> None:
        """Put the nodes at `points`, which are in the order of the mesh's input."""
        geometry = self.mesh.mesh.geometry
        geometry.x[:, :2] = fetch_rows(self.comm, points, geometry.input_global_indices)
        self.mesh = replace(self.mesh)
        for stale in ("quadrature", "stiffness"):
            vars(self).pop(stale, None)

    def gathered(self) -> RootOnly[FittedMesh]:
        """The whole mesh."""
        mesh, geometry = self.mesh, self.mesh.mesh.geometry
        numbers = geometry.input_global_indices[geometry.dofmaps[0]]
        shares = self.comm.gather((numbers, mesh.cells.nodes, mesh.labels))

        def join() -> FittedMesh:
            cells, nodes, labels = map(np.concatenate, zip(*held(shares), strict=True))
            points = np.empty((cells.max() + 1, 2))
            points[cells] = nodes
            return FittedMesh(points, cells, mesh.order, labels)

        return on_root(self.comm, join)


class _FollowingMesh:
    """A mesh of given stars, which can move to other stars nearby."""

    def __init__(
        self,
        experiment: Experiment,
        scatterers: Sequence[Scatterer],
        wavenumber: float,
        resolution: Resolution,
    ) -> None:
        self.resolution, comm = resolution, experiment.comm
        stars, orders, indices = _parts(scatterers)
        self._orders = np.maximum(orders + 1, _LEAST_FOURIER_ORDER)
        q0 = experiment.structure.uniform(wavenumber).real
        self._highest = (_SPARE_INDEX * indices.clip(q0)).tolist()

        def waves() -> Waves:
            plain = experiment.waves(wavenumber, self._highest, patterns=experiment.exact is None)
            # Terms that have yet to grow show in no curvature, but need facets all the same.
            along_curves = np.divide(self._orders, [star.radius for star in stars])
            return replace(plain, parts=np.maximum(plain.parts, along_curves).tolist())

        scene = on_root(comm, lambda: Scene(experiment.geometry, stars))
        order = resolution.order
        mesh = experiment.mesh(scene, on_root(comm, waves), resolution, order)
        self.space = space = _MovingSpace(mesh, order)
        whole = space.gathered()
        self._deformation = on_root(comm, lambda: Deformation(held(whole), stars))
        self.unmoved: dict[str, Any] = {}  # the parts of a `Helmholtz` that no move changes
        if experiment.exact is None:
            self.unmoved["pattern_loads"] = Helmholtz(experiment, space, wavenumber).pattern_loads

    def follow(self, scatterers: Sequence[Scatterer]) -> bool:
        """Move to other stars, unless the mesh would not serve them."""
        comm, (stars, orders, indices) = self.space.comm, _parts(scatterers)
        if len(stars) != len(self._orders) or np.any(
            (indices > self._highest) | (orders > self._orders)
        ):
            return False
        points = on_root(comm, lambda: held(self._deformation).points(stars))
        if comm.bcast(points is None):
            return False
        self.space.move(points)
        return True


def _parts(scatterers: Sequence[Scatterer]) -> tuple[list[Star], Ints, Floats]:
    """Each one's star, the highest order of its terms, and its index."""
    stars = [each.shape for each in scatterers if isinstance(each.shape, Star)]
    orders = [max([1, *star.cos, *star.sin]) for star in stars]
    return stars, np.array(orders), np.array([each.index for each in scatterers])
