"""The forward model for star-shaped scatterers, on a mesh that follows them as they move."""

import contextvars
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.forward.accuracy import affordable_order
from helmfx.forward.deformation import Deformation
from helmfx.forward.evaluation import EvaluationOperator, at_points, in_cells
from helmfx.forward.experiment import Experiment
from helmfx.forward.factors import Factors
from helmfx.forward.forms import assemble, compile_form
from helmfx.forward.helmholtz import Helmholtz, scatter
from helmfx.forward.space import Space
from helmfx.inverse import ANGLES, DIRECTIONS, Curve, Response
from helmfx.meshing import FittedMesh, Resolution, Scene, Waves
from helmfx.model import Floats, HelmfxWarning, InputError, NumericalError, recorded_warnings
from helmfx.runtime import PETSc, RootOnly, fetch_rows, held, on_root, total, ufl

_ORDER = 4  # as for the pixels
_KEPT = 3  # meshes, so that one for the best curves outlasts a failed trial
_LEAST_FOURIER_ORDER = (
    4  # that a mesh resolves, so that a disk may grow its first terms on it  # as for the pixels
)
_SPARE_INDEX = 2.0  # a mesh serves indices up to this multiple of those it was made for


class OutlineModel:
    """V(curves) with what its derivatives need. Every method is collective.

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
        self, curves: Sequence[Curve], wavenumbers: Sequence[float], resolution: Resolution
    ) -> list[Response]:
        """Only rank 0 gets the traces. Curves that overlap or leave Ω are an `InputError`."""
        alike = (mesh for mesh in self._meshes if mesh.resolution == resolution)
        mesh = next((mesh for mesh in alike if mesh.follow(curves)), None)
        mesh = mesh or _FollowingMesh(self.experiment, curves, self.highest, resolution)
        self._meshes = [mesh, *(other for other in self._meshes if other is not mesh)][:_KEPT]
        responses = mesh.responses(curves, wavenumbers)
        PETSc.garbage_cleanup(self.experiment.comm)
        return responses

    def attempt(
        self, curves: Sequence[Curve], wavenumbers: Sequence[float], resolution: Resolution
    ) -> list[Response] | None:
        """As `solve`, but a trial that fails or is doubtful gives None, and leaves no warning."""

        def quietly() -> list[Response] | None:
            with warnings.catch_warnings(), recorded_warnings() as doubts:
                warnings.simplefilter("ignore", HelmfxWarning)
                try:
                    responses = self.solve(curves, wavenumbers, resolution)
                except (InputError, NumericalError):
                    return None
            return None if doubts else responses

        return contextvars.Context().run(quietly)  # in which nothing else records the warnings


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

    @cached_property
    def stiffness(self) -> Any:
        return assemble(self._stiffness_form)

    @cached_property
    def _stiffness_form(self) -> Any:
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        return compile_form(ufl.inner(ufl.grad(u), ufl.grad(v)) * self._dx)


class _FollowingMesh:
    """A mesh of given curves, and the points inside and on them, which move with its cells."""

    def __init__(
        self,
        experiment: Experiment,
        curves: Sequence[Curve],
        wavenumber: float,
        resolution: Resolution,
    ) -> None:
        self._experiment, comm = experiment, experiment.comm
        self.resolution = resolution
        self._orders = [max(curve.order + 1, _LEAST_FOURIER_ORDER) for curve in curves]
        self._highest = [_SPARE_INDEX * max(curve.index, experiment.index) for curve in curves]
        stars = [curve.star() for curve in curves]

        def waves() -> Waves:
            plain = experiment.waves(wavenumber, self._highest, patterns=experiment.exact is None)
            # Terms that have yet to grow show in no curvature, but need facets all the same.
            along_curves = np.divide(self._orders, [curve.radius for curve in curves])
            return replace(plain, parts=np.maximum(plain.parts, along_curves).tolist())

        scene = on_root(comm, lambda: Scene(experiment.geometry, stars))
        order = resolution.order
        mesh = experiment.mesh(scene, on_root(comm, waves), resolution, order)
        self._space = space = _MovingSpace(mesh, order)
        whole = space.gathered()
        self._deformation = on_root(comm, lambda: Deformation(held(whole), stars))
        self._inside = in_cells(space, mesh.labels >= 0)
        points = self._rim_points(curves)
        self._rims = at_points(space, points, np.ones(len(points)))
        if experiment.exact is None:  # the boundary stays, and so do its loads
            self._pattern_loads = Helmholtz(experiment, space, wavenumber).pattern_loads

    def _rim_points(self, curves: Sequence[Curve]) -> Floats:
        """Only rank 0 reads the fields on the curves."""
        if self._space.comm.rank:
            return DIRECTIONS[:0]
        return np.vstack([curve.points for curve in curves])

    def follow(self, curves: Sequence[Curve]) -> bool:
        """Move to other curves, unless the mesh would not serve them."""
        comm, stars = self._space.comm, [curve.star() for curve in curves]
        if len(curves) != len(self._orders) or any(
            curve.index > index or curve.order > order
            for curve, index, order in zip(curves, self._highest, self._orders, strict=True)
        ):
            return False
        points = on_root(comm, lambda: held(self._deformation).points(stars))
        if comm.bcast(points is None):
            return False
        self._space.move(points)
        inside = self._space.mesh.labels >= 0
        places, weights = (each[inside] for each in self._space.quadrature[1:])
        self._inside = replace(self._inside, points=places.reshape(-1, 2), weights=weights.ravel())
        self._rims = replace(self._rims, points=self._rim_points(curves))
        return True

    def responses(self, curves: Sequence[Curve], wavenumbers: Sequence[float]) -> list[Response]:
        space, experiment, inside = self._space, self._experiment, self._inside
        indices = np.array([*(curve.index for curve in curves), experiment.index])
        mass = space.mass(indices[space.mesh.labels, None])
        empty_mass = None if experiment.exact else space.mass(experiment.index)
        labels = space.mesh.labels[space.mesh.labels >= 0].repeat(len(space.quadrature[0]))
        contrast, responses = indices[labels] - experiment.index, []
        for k in wavenumbers:
            within, on_rims = self._background(k, empty_mass, (inside, self._rims))
            factors = Factors(space.helmholtz(k, mass), "difference", 2)
            scattering = scatter(Helmholtz(experiment, space, k), factors, inside, within, contrast)
            roots = k * np.sqrt(inside.weights)[:, None]
            rooted = roots * (within + inside.values(scattering.fields))
            parts = [rooted[labels == number] for number in range(len(curves))]
            integrals = total(space.comm, np.array([part.T @ part for part in parts]))
            traces = k * (on_rims + self._rims.values(scattering.fields))
            traces = traces.reshape(-1, len(ANGLES), experiment.size)
            responses.append(Response(scattering.matrix, traces, integrals))
        return responses

    def _background(
        self, wavenumber: float, mass: Any, evaluations: Sequence[EvaluationOperator]
    ) -> list[Floats]:
        """The fields u0_j of the empty domain, whose mass matrix is `mass`, at sets of points."""
        exact, index = self._experiment.exact, self._experiment.index
        if exact is not None:
            return [
                exact.fields(wavenumber * math.sqrt(index), each.points) for each in evaluations
            ]
        factors = Factors(self._space.helmholtz(wavenumber, mass), "background", 2)
        fields = factors.solve(self._pattern_loads)
        return [each.values(fields) for each in evaluations]
