"""The operator as the built-in methods see it: from rank 0, with the other ranks at its service."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.forward.evaluation import at_points
from helmfx.forward.operator import ForwardOperator
from helmfx.forward.outline_model import OutlineModel
from helmfx.inverse import (
    Derivative,
    Operator,
    Probed,
    SymmetricProblem,
)
from helmfx.meshing import dense_samples
from helmfx.model import Data, Floats, Mask, Numbers, Scatterer
from helmfx.runtime import RootOnly, run_as_controller


def with_operator[T](forward: ForwardOperator, algorithm: Callable[[Operator], T]) -> RootOnly[T]:
    """Run a serial algorithm on rank 0, whose every use of the operator is parallel. Collective."""
    worker = _Worker(forward)
    return run_as_controller(
        forward.comm,
        lambda task, *arguments: task(worker, *arguments),
        lambda call: algorithm(_Controlled(forward, call)),
    )


class _Worker:
    """The collective tasks, which every rank does."""

    def __init__(self, forward: ForwardOperator) -> None:
        self._forward, self._problem = forward, forward._problem
        self._counts = dict.fromkeys(forward.wavenumbers, 0)

    def data(self, contrast: Floats, wavenumbers: Sequence[float]) -> Numbers:
        return self._forward._data(contrast, wavenumbers)

    def derivative(
        self, wavenumber: float, contrast: Floats | None, averaged: bool
    ) -> RootOnly[Derivative]:
        model = self._forward._model(wavenumber)
        if contrast is None:
            S = self._problem.sensitivities(wavenumber, self._counts[wavenumber])
            V = np.zeros((model.experiment.size,) * 2)
        else:
            solved = self._forward._solve(contrast, wavenumber)
            rule = model.discretisation.rule
            integrate = rule.averaged if averaged else rule.sensitivities
            S, V = integrate(wavenumber, model.total_fields(solved)), solved.matrix
        return None if S is None else Derivative(S, model.experiment.mixtures(V))

    def symmetric_problem(
        self, wavenumber: float, values: Numbers, delta: float
    ) -> RootOnly[SymmetricProblem]:
        experiment, d = self._forward._model(wavenumber).experiment, self._counts[wavenumber]
        if (S := self._problem.sensitivities(wavenumber, d)) is None:
            return None
        return SymmetricProblem(wavenumber, *experiment.symmetric_form(values, delta, S), d)

    def probe(
        self, points: Floats, masses: Floats, wavenumbers: Sequence[float]
    ) -> RootOnly[list[Probed]]:
        comm, located, probed = self._forward.comm, {}, []
        own = np.array_split(np.arange(len(points)), comm.size)[comm.rank]
        for model in map(self._forward._model, wavenumbers):
            if (elements := model.discretisation) not in located:
                located[elements] = at_points(elements.space, points[own], masses[own])
            V, fields = model.probe(located[elements])
            if (shares := comm.gather(model.wavenumber * fields)) is not None:
                experiment = model.experiment
                probed.append(Probed(experiment.data(V), np.vstack(shares), experiment.mixtures(V)))
        return probed or None

    def count(self, wavenumber: float) -> None:
        """Count d. From now on the pixels have quadrature enough for it."""
        d = self._counts[wavenumber] = self._problem.allowed_count(wavenumber)
        self._forward._models[wavenumber] = self._problem.model(wavenumber, d)
        self._forward._latest.pop(wavenumber, None)

    def follow(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        error: float,
        finer: float,
    ) -> list[Probed] | None:
        resolution = self._outlines.resolution(error)
        resolution = replace(resolution, fineness=finer * resolution.fineness)
        return self._outlines.attempt(stars, points, wavenumbers, resolution)

    @cached_property
    def _outlines(self) -> OutlineModel:
        return OutlineModel(self._problem.experiment(), max(self._forward.wavenumbers))


class _Controlled:
    """The `Operator` of `helmfx.inverse`. Each `call` has all ranks do one of a worker's tasks."""

    def __init__(self, forward: ForwardOperator, call: Callable[..., Any]) -> None:
        self._call, self._geometry = call, forward._geometry
        self.pixels, self.wavenumbers = forward.pixels, forward.wavenumbers
        self.background, self.length = forward.background, self._geometry.length
        self.has_resonances = forward._has_resonances

    def __call__(self, contrast: Floats, wavenumbers: Sequence[float] | None = None) -> Numbers:
        return self._call(_Worker.data, contrast, wavenumbers or self.wavenumbers)

    def derivative(
        self, wavenumber: float, contrast: Floats | None = None, *, averaged: bool = False
    ) -> Derivative:
        return self._call(_Worker.derivative, wavenumber, contrast, averaged)

    def symmetric_problems(self, data: Data, *, counted: bool = True) -> list[SymmetricProblem]:
        for wavenumber in data.wavenumbers if counted else ():
            self._call(_Worker.count, wavenumber)
        each = zip(data.wavenumbers, data.values, data.deltas.tolist(), strict=True)
        return [self._call(_Worker.symmetric_problem, *arguments) for arguments in each]

    def contains(self, points: Floats) -> Mask:
        return self._geometry.contains(points)

    @cached_property
    def boundary(self) -> Floats:
        spacing = self.length / 200  # far below any gap that a mesh could resolve at a fair cost
        return dense_samples(self._geometry.boundary, spacing)

    def probe(self, points: Floats, masses: Floats, wavenumbers: Sequence[float]) -> list[Probed]:
        return self._call(_Worker.probe, points, masses, wavenumbers)

    def follow(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        error: float,
        finer: float,
    ) -> list[Probed] | None:
        return self._call(_Worker.follow, stars, points, wavenumbers, error, finer)
