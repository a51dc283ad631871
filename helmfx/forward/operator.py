"""The forward operator: from the unknowns' values to the data, its derivative, and the fields."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from helmfx.forward.cache import Cache
from helmfx.forward.derivatives.block import JacobianBlock
from helmfx.forward.derivatives.linearisation import Linearisation, gathered
from helmfx.forward.experiments.experiment import SymmetricProblem
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Medium, Points
from helmfx.forward.problem import Problem, working_on
from helmfx.forward.solvers.finite_elements import finite_elements
from helmfx.forward.solvers.functions import as_functions
from helmfx.forward.solvers.solver import Solution, WaveSolver
from helmfx.meshing import dense_samples
from helmfx.model import (
    Case,
    Data,
    Floats,
    InputError,
    Mask,
    Mesh,
    Numbers,
    Sensitivities,
    absorbing_key,
    listed,
    number,
    positive,
    read_only,
    squeezed,
    wrong,
)
from helmfx.runtime import (
    Comm,
    Ensemble,
    Lockstep,
    RootOnly,
    check_wavenumbers,
    collect_garbage,
    everywhere,
    from_root,
    on_root,
    one_thread,
    report_progress,
    stage,
)

# In 2D, a solve with so many pixels takes a tenth of a second or so. Further ranks would spend what
# they gain on talking to each other.
_PIXELS_PER_RANK = 30_000

type Solver = Callable[[Problem, float], WaveSolver]
"""Gives a problem's wave solver at one wavenumber."""


class ForwardOperator:
    """The map from the contrast q − q0 on M pixels to the data, for one case.

    It meshes once, and ignores the case's scatterers. Each evaluation then costs one factorisation
    for each of the K wavenumbers. In a closed domain the data is V = F(q) − F(q0), which is a
    length, and the N patterns are both the sources and the receivers. In open space it is the
    complex scattered field of each source at each receiver.

    Creating it and all its methods are collective. Every rank passes the same values and gets the
    same answer, so a serial optimiser runs unchanged under `mpirun`.

    The mesh suits indices up to the prior's greatest, or else up to six times the background's.
    The data then has a relative error of about 1e-4 in 2D and 1e-3 in 3D. For less, set
    `operator_order` or `operator_mesh_size` in the case's `Forward`.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Attributes:
        pixels: The M pixels, as a `Mesh`.
        wavenumbers: The K wavenumbers in the case's order, in the inverse unit of length.
        background: The real index q0 of the domain, apart from any known structure.
        backgrounds: q0 at each pixel's centroid, with the known structure and any absorption.
        length: The radius of a disk or ball as large as the domain.
        comm: The MPI communicator.

    Example:
        >>> case = helmfx.load_case("pear", {"inversion.pixels": 300, "patterns.modes": 2})
        >>> forward = helmfx.ForwardOperator(case)
        >>> contrast = 2.0 * (np.linalg.norm(forward.pixels.centroids(), axis=1) < 0.3)
        >>> data, jacobian = forward.linearize(contrast)
        >>> data.shape, jacobian.shape == (data.size, contrast.size)
        ((1, 5, 5), True)
    """

    def __init__(self, case: Case, comm: Comm | None = None) -> None:
        with working_on(case, Cache(comm)) as problem:
            on_root(problem.comm, lambda: check_wavenumbers(len(case.wavenumbers)))
            self._attach(problem, finite_elements)

            def prepare(on: Problem, k: float) -> None:
                finite_elements(on, k).prepare(on.rule(k))

            # Mesh and compile now, and not in some later call. `fields` uses all ranks together.
            self._ensemble.map(partial(prepare, self._group), self.wavenumbers)
            for wavenumber in self.wavenumbers:
                prepare(problem, wavenumber)

    def _attach(self, problem: Problem, solver: Solver) -> None:
        self.comm: Comm = problem.comm
        pixels, structure = everywhere(self.comm, problem.pixels()), problem.structure()
        self.pixels: Mesh = Mesh(read_only(pixels.points), read_only(pixels.cells))
        self.wavenumbers: tuple[float, ...] = problem.case.wavenumbers
        self.background: float = problem.case.domain.index
        backgrounds = from_root(self.comm, lambda: structure.at(pixels.centroids()))
        self.backgrounds: Numbers = read_only(backgrounds)
        self._problem, self._geometry, self._solver = problem, problem.geometry(), solver
        self.length: float = self._geometry.length
        self._ensemble = Ensemble(
            self.comm, _group_count(problem, pixels), sorted(self.wavenumbers)
        )
        self._group = problem.on_group(self._ensemble.group)
        self._lockstep = Lockstep(self.comm)
        self._lockstep.admit(self)
        self._latest: dict[float, tuple[Numbers, float, Solution]] = {}
        self._solvers: dict[float, WaveSolver] = {}
        self._rules: dict[float, Quadrature] = {}

    def __call__(
        self, contrast: ArrayLike, wavenumbers: Sequence[float] | None = None, *, drift: float = 0.0
    ) -> Numbers:
        """The data that a contrast gives.

        Args:
            contrast: q − q0 on each of the M pixels. Its imaginary part is absorption.
            wavenumbers: Some of the operator's; by default, all.
            drift: The share by which q0 has risen. The data is the difference from that background.

        Returns:
            An array of shape (K, receivers, sources), also if K = 1.
        """
        return self._step("evaluate the operator", self._data, contrast, None, wavenumbers, drift)

    def linearize(
        self,
        contrast: ArrayLike,
        wavenumbers: Sequence[float] | None = None,
        *,
        drift: float = 0.0,
        exact: bool = True,
        unknowns: Points | None = None,
    ) -> tuple[Numbers, Linearisation]:
        """The data that a contrast gives, and the Jacobian there.

        Args:
            contrast, wavenumbers, drift: As for calling the operator.
            exact: False builds the Jacobian from each field's mean over each pixel. It is then off
                by a few per cent, and its products are several times cheaper.
            unknowns: Leave it out. helmfx's own fits of borders pass their points here.

        Returns:
            The data, as from calling the operator; and a SciPy `LinearOperator` that takes a change
            of the M values to the change of `data.ravel()`. Its `rmatvec` is the conjugate
            transpose. Its products solve nothing, and stay valid after further evaluations.
        """
        arguments = (contrast, unknowns, wavenumbers, drift, exact)
        jacobian = self._step("linearize the operator", self._linearised, *arguments)
        return jacobian.data, jacobian

    def fields(
        self, contrast: ArrayLike, wavenumber: float | None = None, *, scattered: bool = False
    ) -> list[Any]:
        """The total field u_j of each source or pattern.

        Args:
            contrast: q − q0 on each of the M pixels.
            wavenumber: One of `wavenumbers`. It may be left out if there is just one.
            scattered: Whether to subtract the field of the empty domain.

        Returns:
            A list of `dolfinx.fem.Function` in one Lagrange space. With `remesh=False` in the
            case's `Forward`, that is on your own mesh. In open space they are complex.
        """

        def checked() -> tuple[Numbers, float, bool]:
            values = pixel_values("contrast", contrast, len(self.pixels.cells))
            return values, chosen_wavenumber(self.wavenumbers, wavenumber), scattered

        return self._lockstep.step(f"compute the fields at k = {wavenumber}", self._fields, checked)

    def empty_data(
        self, wavenumbers: Sequence[float] | None = None, *, drift: float = 0.0
    ) -> Numbers:
        """What is measured without scatterers: F(q0), or the incident field at the receivers.

        Args:
            wavenumbers, drift: As for calling the operator.

        Returns:
            An array in the shape of the data, with NaN where a receiver lies on a source.
        """
        checked = partial(self._checked_waves, wavenumbers, drift)
        return self._lockstep.step("compute the empty data", self._empty_data, checked)

    def symmetric_problems(self, data: Data, *, counted: bool = True) -> list[SymmetricProblem]:
        """The linearised problem V ≈ Σ a_m S_m that the monotonicity test works on.

        Args:
            data: The `Data`, at some or all of the wavenumbers.
            counted: False saves counting d, the negative eigenvalues that the test allows.

        Returns:
            For each wavenumber, the tuple (wavenumber, V, delta, S, d). V is a symmetric matrix
            without holes, δ bounds its error, and S holds the `Sensitivities`.
        """
        arguments = (data.values, data.deltas, data.wavenumbers, counted)
        return self._lockstep.step("state the linear problem", self._symmetric, lambda: arguments)

    def background_at(self, points: Floats) -> Numbers:
        """The background's index q0, with any known structure and absorption.

        Args:
            points: Their coordinates, one point a row.
        """
        return self._lockstep.step("read the background", self._background_at, lambda: (points,))

    def contains(self, points: Floats) -> Mask:
        """Which points lie in the domain. This is not collective.

        Args:
            points: Their coordinates, one point a row.
        """
        return self._geometry.contains(points)

    @cached_property
    def boundary(self) -> Floats:
        """Points on the domain's boundary, at most `length`/200 apart. This is not collective."""
        return dense_samples(self._geometry.boundary, self.length / 200)

    def __repr__(self) -> str:
        return (
            f"<ForwardOperator: {len(self.pixels.cells)} pixels, k = {squeezed(self.wavenumbers)}>"
        )

    def _step[T](
        self,
        name: str,
        task: Callable[..., T],
        contrast: ArrayLike,
        unknowns: Points | None,
        wavenumbers: Sequence[float] | None,
        drift: float,
        *more: Any,
    ) -> T:
        def checked() -> tuple[Any, ...]:
            # Borders keep a complex contrast complex, even where its imaginary part is zero.
            values = (
                contrast if unknowns else pixel_values("contrast", contrast, len(self.pixels.cells))
            )
            return values, unknowns, *self._checked_waves(wavenumbers, drift), *more

        return self._lockstep.step(name, task, checked)

    def _checked_waves(self, wavenumbers: Any, drift: float) -> tuple[Sequence[float], float]:
        if not number("drift", drift) > -1:
            raise wrong("drift", drift, "a share above −1, such as 0.01 for 1 %")
        wanted = listed(positive)(
            "wavenumbers", self.wavenumbers if wavenumbers is None else wavenumbers
        )
        return [chosen_wavenumber(self.wavenumbers, each) for each in wanted], drift

    # What follows runs on all ranks, with the arguments of rank 0.

    def _each[T](self, work: Callable[[float], T], wavenumbers: Sequence[float]) -> dict[float, T]:
        """The outcome of some work at each wavenumber that this rank's group has been dealt."""
        with one_thread():
            outcomes = self._ensemble.map(work, wavenumbers)
        collect_garbage(self._ensemble.group)
        return outcomes

    def _stacked(self, own: dict[float, Numbers], wavenumbers: Sequence[float]) -> Numbers:
        """The groups' matrices as one array. Each rank has the same, to the last digit."""
        matrices = [shares[0] for shares in self._ensemble.joined(own, wavenumbers)]
        return everywhere(self.comm, np.array(matrices))

    def _rule_at(self, wavenumber: float) -> Quadrature:
        if wavenumber not in self._rules:
            self._rules[wavenumber] = self._group.rule(wavenumber)
        return self._rules[wavenumber]

    def _solver_at(self, wavenumber: float) -> WaveSolver:
        if wavenumber not in self._solvers:
            self._solvers[wavenumber] = self._solver(self._group, wavenumber)
        return self._solvers[wavenumber]

    def _on_pixels(self, values: Numbers, k: float, drift: float) -> Solution:
        """The latest solution is kept, since the Jacobian is mostly wanted where the data was."""
        latest = self._latest.get(k)
        if latest is None or latest[1] != drift or not np.array_equal(latest[0], values):
            solution = self._solver_at(k).solve(Medium.of(self._rule_at(k), values, drift))
            latest = self._latest[k] = values.copy(), drift, solution
        return latest[2]

    def _data(
        self, values: Numbers, _: None, wavenumbers: Sequence[float], drift: float
    ) -> Numbers:
        own = self._each(lambda k: self._on_pixels(values, k, drift).data, wavenumbers)
        return self._stacked(own, wavenumbers)

    def _linearised(
        self,
        values: Numbers,
        points: Points | None,
        wavenumbers: Sequence[float],
        drift: float,
        exact: bool,
    ) -> Linearisation:
        at_points = points and Quadrature.at_points(self._group.comm, points.positions)
        medium, data = at_points and Medium.of(at_points, values, drift, points), {}

        def part(k: float) -> tuple[Quadrature, JacobianBlock]:
            solution = (
                self._solver_at(k).solve(medium) if medium else self._on_pixels(values, k, drift)
            )
            data[k], rule = solution.data, at_points or self._rule_at(k)
            return rule, _block(k, rule, solution, exact=exact)

        parts = self._each(part, wavenumbers)
        stacked = self._stacked(data, wavenumbers)
        return Linearisation(
            self._lockstep, self._ensemble, wavenumbers, parts, stacked, len(values)
        )

    def _fields(self, values: Numbers, k: float, scattered: bool) -> list[Any]:
        solver, rule = finite_elements(self._problem, k), self._problem.rule(k)
        with one_thread():
            return as_functions(
                *solver.scattered(Medium.of(rule, values)), with_background=not scattered
            )

    def _empty_data(self, wavenumbers: Sequence[float], drift: float) -> Numbers:
        own = self._each(lambda k: self._solver_at(k).empty_data(drift), wavenumbers)
        return self._stacked(own, wavenumbers)

    def _background_at(self, points: Floats) -> Numbers:
        structure = self._problem.structure()
        return self._lockstep.answer(on_root(self.comm, lambda: structure.at(points)))

    def _symmetric(
        self, values: Numbers, deltas: Floats, wavenumbers: Sequence[float], counted: bool
    ) -> list[SymmetricProblem]:
        problem, stated = self._problem, []
        experiment, absorbs = problem.experiment(), absorbing_key(problem.case) is not None
        for k, V, delta in zip(wavenumbers, values, deltas.tolist(), strict=True):
            d = problem.allowed_count(k) if counted else 0
            if piece := self._sensitivities(k, d):
                form = experiment.for_operator(k).symmetric_form(V, delta, *piece, absorbs)
                stated.append(SymmetricProblem(k, *form, d))
        return self._lockstep.answer(stated)

    def _sensitivities(self, k: float, d: int) -> RootOnly[tuple[Sensitivities, Numbers | None]]:
        """The empty domain's S_m for a test with d, and the solver's `known_matrix`."""
        problem, known = self._problem, {}

        def block(k: float) -> JacobianBlock:
            rule, solver = self._group.rule(k, d), self._solver_at(k)
            solution = solver.solve(Medium.of(rule, np.zeros(len(self.pixels.cells))))
            known[k] = solver.known_matrix
            return _block(k, rule, solution, exact=True)

        def compute() -> RootOnly[tuple[Sensitivities, Numbers | None]]:
            report_progress(f"Integrating the sensitivities at k = {k:g}")
            whole = gathered(self.comm, self._each(block, [k]).get(k))
            shares = self._ensemble.joined(known, [k])
            return (
                None
                if whole is None
                else (Sensitivities(np.ascontiguousarray(whole.S.factors)), shares[0][0])
            )

        with stage("sensitivity"):
            accuracy = (self._solver.__name__, problem.degree(k, d), problem.operator_mesh(k))
            key = (problem.experiment_key, problem.pixel_key, accuracy, k)
            return problem.per_wavenumber("sensitivities", key, compute)


def operator_of(problem: Problem, solver: Solver = finite_elements) -> ForwardOperator:
    """The operator on a problem's cached pieces. It builds the others when it needs them."""
    operator = ForwardOperator.__new__(ForwardOperator)
    operator._attach(problem, solver)
    return operator


def with_operator[T](
    forward: ForwardOperator, method: Callable[[ForwardOperator], T]
) -> RootOnly[T]:
    """Run a method on rank 0, while all ranks serve its uses of the operator. Collective."""
    return forward._lockstep.run_on_root(lambda: method(forward))


def symmetric_sensitivities(forward: ForwardOperator, wavenumber: float) -> RootOnly[Sensitivities]:
    """The S_m of `symmetric_problems`, for data that leaves nothing open. Collective."""
    problem = forward._problem
    experiment = problem.experiment().for_operator(wavenumber)
    piece = forward._sensitivities(wavenumber, problem.allowed_count(wavenumber))
    return None if piece is None else experiment.symmetric_sensitivities(*piece)


def _group_count(problem: Problem, pixels: Mesh) -> int:
    """Into how many groups the ranks divide, each of which solves at its own wavenumbers.

    In 3D all ranks share each solve, for their memory. A user's own mesh lies on all of them.
    """
    ranks, per_solve = problem.comm.size, math.ceil(len(pixels.cells) / _PIXELS_PER_RANK)
    if pixels.dimension == 3 or not problem.case.forward.remesh:
        return 1
    if per_solve == 1:
        return ranks
    return max(1, min(ranks // per_solve, len(problem.case.wavenumbers)))


def _block(k: float, rule: Quadrature, solution: Solution, *, exact: bool) -> JacobianBlock:
    if exact:
        return JacobianBlock.of(k, solution.fields(), rule.weights, solution.mixtures)
    means = solution.mean_fields() if solution.mean_fields else rule.averaging @ solution.fields()
    return JacobianBlock.of(k, means, rule.weights.sum(axis=1, keepdims=True), solution.mixtures)


def pixel_values(key: str, values: Any, pixels: int) -> Numbers:
    """A user's array, checked to hold one number for each pixel."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biufc" or array.shape != (pixels,):
        given = f"an array of shape {array.shape}" if array.ndim else repr(values)[:60]
        raise InputError(f"{key} must hold one number for each of the {pixels} pixels, not {given}")
    if not np.isfinite(array).all():
        raise InputError(f"{key} holds NaN or infinity; give every pixel a finite value")
    return array.astype(complex) if array.imag.any() else array.real.astype(float)


def chosen_wavenumber(wavenumbers: Sequence[float], wanted: float | None) -> float:
    """The one of a case's wavenumbers that a user means."""
    if wanted is None and len(wavenumbers) == 1:
        return wavenumbers[0]
    for wavenumber in wavenumbers if wanted is not None else ():
        if math.isclose(wavenumber, positive("wavenumber", wanted), rel_tol=1e-9):
            return wavenumber
    raise wrong("wavenumber", wanted, f"one of the case's ({', '.join(map(str, wavenumbers))})")
