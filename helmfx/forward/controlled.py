"""The operator as the built-in methods see it: from rank 0, with the other ranks at its service."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np

from helmfx.forward.derivatives.compression import Block, MeanFields
from helmfx.forward.division import Division
from helmfx.forward.fem.evaluation import EvaluationOperator, at_points
from helmfx.forward.operator import ForwardOperator
from helmfx.forward.solvers.finite_elements import Discretisation
from helmfx.forward.solvers.moving_mesh import OutlineModel
from helmfx.inverse import (
    Derivative,
    Linearisation,
    Mixtures,
    Operator,
    Probed,
    SymmetricProblem,
)
from helmfx.meshing import dense_samples
from helmfx.model import Data, Floats, Ints, Mask, Numbers, Scatterer, absorbing_key
from helmfx.runtime import RootOnly, run_as_controller


def with_operator[T](forward: ForwardOperator, algorithm: Callable[[Operator], T]) -> RootOnly[T]:
    """Run a serial algorithm on rank 0, whose every use of the operator is parallel. Collective."""
    worker = _Worker(forward)
    return run_as_controller(
        forward.comm,
        lambda task, *arguments: task(worker, *arguments),
        lambda call: algorithm(_Controlled(forward, worker, call)),
    )


class _Worker:
    """The collective tasks, which every rank does."""

    def __init__(self, forward: ForwardOperator) -> None:
        self._forward, self._problem = forward, forward._problem
        self._division = Division(forward)
        self._linearised: dict[int, MeanFields] = {}

    def data(
        self, contrast: Numbers, wavenumbers: Sequence[float], drift: float
    ) -> RootOnly[list[Numbers]]:
        def data(forward: ForwardOperator, k: float) -> Numbers:
            return forward._model(k, drift).data(forward._solve(contrast, k, drift))

        return self._division.gathered(wavenumbers, data)

    def empty_data(self, wavenumber: float, drift: float) -> RootOnly[list[Numbers]]:
        return self._division.gathered(
            [wavenumber], lambda forward, k: forward._model(k, drift).empty_data()
        )

    def derivative(
        self, wavenumber: float, contrast: Numbers | None, drift: float
    ) -> RootOnly[Derivative]:
        if contrast is None:
            S = self._problem.sensitivities(wavenumber)
            mixtures = self._forward._model(wavenumber).empty_mixtures
            return None if S is None else Derivative(S, mixtures)

        def derivative(forward: ForwardOperator, k: float) -> RootOnly[Derivative]:
            model, solved = forward._model(k, drift), forward._solve(contrast, k, drift)
            S = model.discretisation.rule.sensitivities(k, model.total_fields(solved))
            return None if S is None else Derivative(S, model.experiment.mixtures(solved.whole))

        return (self._division.gathered([wavenumber], derivative) or [None])[0]

    def linearise(
        self, contrast: Numbers, wavenumbers: Sequence[float], drift: float, in_use: Sequence[int]
    ) -> tuple[int, RootOnly[list[Mixtures]]]:
        """The number under which it is kept. Of the earlier ones, those `in_use` stay."""

        def block(forward: ForwardOperator, k: float) -> Block:
            model, solved = forward._model(k, drift), forward._solve(contrast, k, drift)
            parts = model.mean_fields(solved), model.experiment.mixtures(solved.whole)
            return Block(model.discretisation.rule, *parts)

        self._linearised = {number: self._linearised[number] for number in in_use}
        blocks = self._division.own(wavenumbers, block)
        fields = MeanFields(self._forward.comm, wavenumbers, blocks, contrast)
        self._linearised[number := max(in_use, default=0) + 1] = fields
        return number, fields.mixtures()

    def on_linearised(self, number: int, method: str, *arguments: Any) -> Any:
        return getattr(self._linearised[number], method)(*arguments)

    def symmetric_problem(
        self, wavenumber: float, values: Numbers, delta: float, counted: bool
    ) -> RootOnly[SymmetricProblem]:
        model, d = self._forward._model(wavenumber), 0
        if counted:
            d = self._problem.allowed_count(wavenumber)
        S, known = self._problem.sensitivities(wavenumber, d), model.known_matrix
        if S is None:
            return None
        absorbs = absorbing_key(self._problem.case) is not None
        return SymmetricProblem(
            wavenumber, *model.experiment.symmetric_form(values, delta, S, known, absorbs), d
        )

    def probe(
        self, points: Floats, masses: Numbers, wavenumbers: Sequence[float], drift: float
    ) -> RootOnly[list[RootOnly[Probed]]]:
        @cache
        def located(elements: Discretisation, own: slice) -> EvaluationOperator:
            return at_points(elements.space, points[own], np.ones(len(points[own])))

        def probe(forward: ForwardOperator, k: float) -> RootOnly[Probed]:
            model, comm = forward._model(k, drift), forward.comm
            own = slice(*(len(points) * (comm.rank + end) // comm.size for end in (0, 1)))
            find = partial(located, model.discretisation, own)
            if masses.any():
                solved, fields = model.probe(find(), masses[own])
                data, mixtures = model.data(solved), model.experiment.mixtures(solved.whole)
            else:
                fields, mixtures = model.empty_fields_at(points[own], find), model.empty_mixtures
                data = np.zeros([each.shape[1] for each in mixtures], mixtures.sources.dtype)
            shares = [k * fields] if comm.size == 1 else comm.gather(k * fields)
            return None if shares is None else Probed(data, np.vstack(shares), mixtures)

        return self._division.gathered(wavenumbers, probe)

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


@dataclass(frozen=True, eq=False)
class _Linearisation:
    """Rank 0's handle on the `MeanFields` of all ranks, which they drop once it is gone."""

    mixtures: list[Mixtures]
    _apply: Callable[..., Any]

    def products(self, change: Numbers) -> list[Numbers]:
        return self._apply("products", change)

    def spread(self, matrices: Sequence[Numbers]) -> Numbers:
        return self._apply("spread", matrices)

    def of_pixels(self, pixels: Ints) -> list[Numbers]:
        return self._apply("of_pixels", pixels)

    def compress(self, error: float) -> None:
        self._apply("compress", error)


class _Controlled:
    """The `Operator` of `helmfx.inverse`. Each `call` has all ranks do one of a worker's tasks."""

    def __init__(self, forward: ForwardOperator, worker: _Worker, call: Callable[..., Any]) -> None:
        self._call, self._geometry = call, forward._geometry
        # A rank that is alone keeps its threads for these products.
        is_alone = forward.comm.size == 1
        self._apply = worker.on_linearised if is_alone else partial(call, _Worker.on_linearised)
        self._in_use: WeakValueDictionary[int, _Linearisation] = WeakValueDictionary()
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
        return self._call(_Worker.empty_data, wavenumber, self.drift)[0]

    def __call__(self, contrast: Numbers, wavenumbers: Sequence[float] | None = None) -> Numbers:
        wavenumbers = wavenumbers or self.wavenumbers
        return np.array(self._call(_Worker.data, contrast, wavenumbers, self.drift))

    def derivative(self, wavenumber: float, contrast: Numbers | None = None) -> Derivative:
        return self._call(_Worker.derivative, wavenumber, contrast, self.drift)

    def linearised(self, contrast: Numbers, wavenumbers: Sequence[float]) -> Linearisation:
        arguments = (contrast, wavenumbers, self.drift, list(self._in_use))
        number, mixtures = self._call(_Worker.linearise, *arguments)
        handle = _Linearisation(mixtures, partial(self._apply, number))
        return self._in_use.setdefault(number, handle)

    def symmetric_problems(self, data: Data, *, counted: bool = True) -> list[SymmetricProblem]:
        each = zip(data.wavenumbers, data.values, data.deltas.tolist(), strict=True)
        return [self._call(_Worker.symmetric_problem, *arguments, counted) for arguments in each]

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
