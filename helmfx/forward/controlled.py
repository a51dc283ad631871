"""The operator as the built-in methods see it: from rank 0, with the other ranks at its service."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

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
from helmfx.model import Data, Floats, Mask, Numbers, Scatterer, absorbing_key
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

    def data(self, contrast: Numbers, wavenumbers: Sequence[float], drift: float) -> Numbers:
        return self._forward._data(contrast, wavenumbers, drift)

    def empty_data(self, wavenumber: float, drift: float) -> Numbers:
        return self._forward._model(wavenumber, drift).empty_data()

    def derivative(
        self, wavenumber: float, contrast: Numbers | None, averaged: bool, drift: float
    ) -> RootOnly[Derivative]:
        model = self._forward._model(wavenumber, 0 if contrast is None else drift)
        if contrast is None:
            S, V = (
                self._problem.sensitivities(wavenumber, self._counts[wavenumber]),
                model.known_matrix,
            )
            V = np.zeros((model.experiment.size,) * 2) if V is None else V
        else:
            solved = self._forward._solve(contrast, wavenumber, drift)
            rule = model.discretisation.rule
            integrate = rule.averaged if averaged else rule.sensitivities
            S, V = integrate(wavenumber, model.total_fields(solved)), solved.whole
        return None if S is None else Derivative(S, model.experiment.mixtures(V))

    def symmetric_problem(
        self, wavenumber: float, values: Numbers, delta: float
    ) -> RootOnly[SymmetricProblem]:
        model, d = self._forward._model(wavenumber), self._counts[wavenumber]
        S, known = self._problem.sensitivities(wavenumber, d), model.known_matrix
        if S is None:
            return None
        absorbs = absorbing_key(self._problem.case) is not None
        return SymmetricProblem(
            wavenumber, *model.experiment.symmetric_form(values, delta, S, known, absorbs), d
        )

    def probe(
        self, points: Floats, masses: Numbers, wavenumbers: Sequence[float], drift: float
    ) -> RootOnly[list[Probed]]:
        comm, located, probed = self._forward.comm, {}, []
        own = np.array_split(np.arange(len(points)), comm.size)[comm.rank]
        for model in (self._forward._model(k, drift) for k in wavenumbers):
            if (elements := model.discretisation) not in located:
                located[elements] = at_points(elements.space, points[own], np.ones(len(own)))
            solved, fields = model.probe(located[elements], masses[own])
            if (shares := comm.gather(model.wavenumber * fields)) is not None:
                mixtures = model.experiment.mixtures(solved.whole)
                probed.append(Probed(model.data(solved), np.vstack(shares), mixtures))
        return probed or None

    def count(self, wavenumber: float) -> None:
        """Count d. From now on the pixels have quadrature enough for it."""
        d = self._counts[wavenumber] = self._problem.allowed_count(wavenumber)
        self._forward._models[wavenumber] = self._problem.model(wavenumber, d)
        self._forward._drifted.pop(wavenumber, None)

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
        self.has_resonances, self.backgrounds = forward._has_resonances, forward.backgrounds
        self._structure, self.drift = forward._structure, 0.0

    def drifted(self, share: float) -> Self:
        other, factor = copy(self), (1 + share) / (1 + self.drift)
        other.background, other.backgrounds = factor * self.background, factor * self.backgrounds
        other.drift = share
        return other

    def background_at(self, points: Floats) -> Numbers:
        return (1 + self.drift) * self._structure.at(points)

    def empty_data(self, wavenumber: float) -> Numbers:
        return self._call(_Worker.empty_data, wavenumber, self.drift)

    def __call__(self, contrast: Numbers, wavenumbers: Sequence[float] | None = None) -> Numbers:
        return self._call(_Worker.data, contrast, wavenumbers or self.wavenumbers, self.drift)

    def derivative(
        self, wavenumber: float, contrast: Numbers | None = None, *, averaged: bool = False
    ) -> Derivative:
        return self._call(_Worker.derivative, wavenumber, contrast, averaged, self.drift)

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

    def probe(self, points: Floats, masses: Numbers, wavenumbers: Sequence[float]) -> list[Probed]:
        return self._call(_Worker.probe, points, masses, wavenumbers, self.drift)

    def follow(
        self,
        stars: Sequence[Scatterer],
        points: Floats,
        wavenumbers: Sequence[float],
        error: float,
        finer: float,
    ) -> list[Probed] | None:
        return self._call(_Worker.follow, stars, points, wavenumbers, error, finer)
