"""The forward model for star-shaped scatterers, on a mesh that follows them as they move."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points, in_cells
from helmfx.forward.fem.factors import Factors
from helmfx.forward.fem.space import Space
from helmfx.forward.solvers.deformation import Deformation
from helmfx.forward.solvers.helmholtz import Helmholtz, scatter
from helmfx.forward.solvers.simulation import affordable_order
from helmfx.inverse import Probed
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
from helmfx.runtime import PETSc, RootOnly, fetch_rows, held, on_root

_ORDER = 4  # as for the pixels
_KEPT = 3  # meshes, so that one for the best curves outlasts a failed trial
_LEAST_FOURIER_ORDER = 4  # that a mesh resolves, so that a disk may grow its first terms on it
_SPARE_INDEX = 2.0  # a mesh serves indices up to this multiple of those it was made for


class OutlineModel:
    """V of star-shaped scatterers, and their fields. Every method is collective.

    Meshing costs more than solving, so a recent mesh is moved for as long as it stays sound. That
    also makes V a smooth function of the curves. The meshes resolve the `highest` wavenumber.
    """

    def __init__(self, experiment: Experiment, highest: float) -> None:
        self.experiment, self.highest = experiment, highest
        self._meshes: list[_FollowingMesh] = []

    def resolution(self, error: float) -> Resolution:
        """The mesh for a relative `error` of V."""
        return Resolution.for_error(2, affordable_order(self.experiment.geometry, _ORDER), error)

    def solve(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        resolution: Resolution,
    ) -> list[Probed]:
        """Only rank 0 gets the fields. Stars that overlap or leave Ω are an `InputError`."""
        alike = (mesh for mesh in self._meshes if mesh.resolution == resolution)
        mesh = next((mesh for mesh in alike if mesh.follow(stars)), None)
        mesh = mesh or _FollowingMesh(self.experiment, stars, self.highest, resolution)
        self._meshes = [mesh, *(other for other in self._meshes if other is not mesh)][:_KEPT]
        probed = mesh.probe(stars, points, wavenumbers)
        PETSc.garbage_cleanup(self.experiment.comm)
        return probed

    def attempt(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        resolution: Resolution,
    ) -> list[Probed] | None:
        """As `solve`, but a trial that fails or is doubtful gives None, and leaves no warning."""
        with muted_findings(), recorded_findings() as doubts:
            try:
                probed = self.solve(stars, points, wavenumbers, resolution)
            except (InputError, NumericalError):
                return None
        return None if doubts else probed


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
    """A mesh of given stars, and the points inside them, which move with its cells."""

    def __init__(
        self,
        experiment: Experiment,
        scatterers: Sequence[Scatterer],
        wavenumber: float,
        resolution: Resolution,
    ) -> None:
        self._experiment, comm = experiment, experiment.comm
        self.resolution = resolution
        stars, orders, indices = _parts(scatterers)
        self._orders = np.maximum(orders + 1, _LEAST_FOURIER_ORDER)
        self._highest = (_SPARE_INDEX * indices.clip(experiment.index.real)).tolist()

        def waves() -> Waves:
            plain = experiment.waves(wavenumber, self._highest, patterns=experiment.exact is None)
            # Terms that have yet to grow show in no curvature, but need facets all the same.
            along_curves = np.divide(self._orders, [star.radius for star in stars])
            return replace(plain, parts=np.maximum(plain.parts, along_curves).tolist())

        scene = on_root(comm, lambda: Scene(experiment.geometry, stars))
        order = resolution.order
        mesh = experiment.mesh(scene, on_root(comm, waves), resolution, order)
        self._space = space = _MovingSpace(mesh, order)
        whole = space.gathered()
        self._deformation = on_root(comm, lambda: Deformation(held(whole), stars))
        self._inside = in_cells(space, mesh.labels >= 0)
        if experiment.exact is None:  # the boundary stays, and so do its loads
            self._pattern_loads = Helmholtz(experiment, space, wavenumber).pattern_loads

    def follow(self, scatterers: Sequence[Scatterer]) -> bool:
        """Move to other stars, unless the mesh would not serve them."""
        comm, (stars, orders, indices) = self._space.comm, _parts(scatterers)
        if len(stars) != len(self._orders) or np.any(
            (indices > self._highest) | (orders > self._orders)
        ):
            return False
        points = on_root(comm, lambda: held(self._deformation).points(stars))
        if comm.bcast(points is None):
            return False
        self._space.move(points)
        inside = self._space.mesh.labels >= 0
        places, weights = (each[inside] for each in self._space.quadrature[1:])
        self._inside = replace(self._inside, points=places.reshape(-1, 2), weights=weights.ravel())
        return True

    def probe(
        self, stars: Sequence[Scatterer], points: Floats, wavenumbers: Sequence[float]
    ) -> list[Probed]:
        space, experiment, inside = self._space, self._experiment, self._inside
        own = points if space.comm.rank == 0 else points[:0]
        asked = at_points(space, own, np.ones(len(own)))
        indices = np.append(_parts(stars)[2], experiment.index)
        mass = space.mass(indices[space.mesh.labels, None])
        empty_mass = None if experiment.exact else space.mass(experiment.index.real)
        labels = space.mesh.labels[space.mesh.labels >= 0].repeat(len(space.quadrature[0]))
        contrast, probed = indices[labels] - experiment.index, []
        for k in wavenumbers:
            within, there = self._background(k, empty_mass, (inside, asked))
            factors = Factors(space.helmholtz(k, mass), "difference", 2)
            solved = scatter(Helmholtz(experiment, space, k), factors, inside, within, contrast)
            fields = k * (there + asked.values(solved.fields))
            probed.append(Probed(solved.matrix, fields, experiment.mixtures(solved.matrix)))
        return probed

    def _background(
        self, wavenumber: float, mass: Any, evaluations: Sequence[EvaluationOperator]
    ) -> list[Floats]:
        """The fields u0_j of the empty domain, whose mass matrix is `mass`, at sets of points."""
        exact, index = self._experiment.exact, self._experiment.index.real
        if exact is not None:
            return [
                exact.fields(wavenumber * math.sqrt(index), each.points) for each in evaluations
            ]
        factors = Factors(self._space.helmholtz(wavenumber, mass), "background", 2)
        fields = factors.solve(self._pattern_loads)
        return [each.values(fields) for each in evaluations]


def _parts(scatterers: Sequence[Scatterer]) -> tuple[list[Star], Ints, Floats]:
    """Each one's star, the highest order of its terms, and its index."""
    stars = [each.shape for each in scatterers if isinstance(each.shape, Star)]
    orders = [max([1, *star.cos, *star.sin]) for star in stars]
    return stars, np.array(orders), np.array([each.index for each in scatterers])
