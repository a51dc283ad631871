"""The operator as the built-in methods see it: from rank 0, with the other ranks at its service."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from helmfx.forward.operator import ForwardOperator
from helmfx.forward.outline_model import OutlineModel
from helmfx.inverse import Curve, FeasibilityCheck, Operator, Response, SymmetricProblem
from helmfx.meshing import dense_samples
from helmfx.model import Data, Floats, Sensitivities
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

    def data(self, contrast: Floats, wavenumbers: Sequence[float]) -> Floats:
        return np.array([self._forward._solve(contrast, k).matrix for k in wavenumbers])

    def sensitivities(self, wavenumber: float, contrast: Floats | None) -> RootOnly[Sensitivities]:
        if contrast is None:
            return self._problem.sensitivities(wavenumber, self._counts[wavenumber])
        scattering = self._forward._solve(contrast, wavenumber)
        return self._forward._model(wavenumber).sensitivities(scattering)

    def allowed_counts(self) -> list[int]:
        """d at each wavenumber. From now on the pixels have the quadrature that d calls for."""
        counts = self._problem.allowed_counts()
        self._counts = dict(zip(self._forward.wavenumbers, counts, strict=True))
        self._forward._models = {k: self._problem.model(k, d) for k, d in self._counts.items()}
        self._forward._latest.clear()
        return counts

    def curve_responses(
        self, curves: Sequence[Curve], wavenumbers: Sequence[float], error: float, finer: float
    ) -> list[Response] | None:
        resolution = self._outlines.resolution(error)
        resolution = replace(resolution, fineness=finer * resolution.fineness)
        return self._outlines.attempt(curves, wavenumbers, resolution)

    @cached_property
    def _outlines(self) -> OutlineModel:
        return OutlineModel(self._problem.experiment(), max(self._forward.wavenumbers))


class _Controlled:
    """The `Operator` of `helmfx.inverse`. Each `call` has all ranks do one of a worker's tasks."""

    def __init__(self, forward: ForwardOperator, call: Callable[..., Any]) -> None:
        self._call, self._geometry = call, forward._geometry
        self.pixels, self.wavenumbers = forward.pixels, forward.wavenumbers
        self.background, self.length = forward.background, self._geometry.length

    def __call__(self, contrast: Floats, wavenumbers: Sequence[float] | None = None) -> Floats:
        return self._call(_Worker.data, contrast, wavenumbers or self.wavenumbers)

    def sensitivities(self, wavenumber: float, contrast: Floats | None = None) -> Sensitivities:
        return self._call(_Worker.sensitivities, wavenumber, contrast)

    def symmetric_problems(self, data: Data) -> list[SymmetricProblem]:
        counts = self._call(_Worker.allowed_counts)
        each = zip(self.wavenumbers, data.values, data.deltas.tolist(), counts, strict=True)
        return [SymmetricProblem(k, V, delta, self.sensitivities(k), d) for k, V, delta, d in each]

    def feasibility_check(self) -> FeasibilityCheck:
        spacing = self.length / 200  # far below any gap that a mesh could resolve at a fair cost
        boundary = dense_samples(self._geometry.boundary, spacing)
        return FeasibilityCheck(self._geometry.contains, boundary)

    def curve_responses(
        self, curves: Sequence[Curve], wavenumbers: Sequence[float], error: float, finer: float
    ) -> list[Response] | None:
        return self._call(_Worker.curve_responses, curves, wavenumbers, error, finer)
