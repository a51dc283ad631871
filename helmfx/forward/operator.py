"""The forward operator: from the pixels' contrast to the data, its derivative, and the fields."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.cache import Cache
from helmfx.forward.derivatives.linearisation import Jacobian
from helmfx.forward.problem import Problem, working_on
from helmfx.forward.solvers.finite_elements import PixelModel
from helmfx.forward.solvers.functions import as_functions
from helmfx.forward.solvers.helmholtz import Scattering
from helmfx.model import (
    Case,
    InputError,
    Mesh,
    Numbers,
    positive,
    read_only,
    squeezed,
    wrong,
)
from helmfx.runtime import (
    Comm,
    Lockstep,
    check_wavenumbers,
    collect_garbage,
    everywhere,
    from_root,
    on_root,
    one_thread,
    together,
)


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
        with working_on(case, Cache(comm), with_scatterers=False) as problem:
            on_root(problem.comm, lambda: check_wavenumbers(len(case.wavenumbers)))
            self._attach(problem)
            for wavenumber in self.wavenumbers:  # mesh and compile now, and not in some later call
                self._model(wavenumber).prepare()

    @classmethod
    def _of(cls, problem: Problem, *, is_rough: bool = False) -> Self:
        """The operator on a problem's cached pieces. It builds the others when it needs them."""
        operator = cls.__new__(cls)
        operator._attach(problem.without_scatterers(is_rough=is_rough))
        return operator

    def _on_each_rank(self) -> Self:
        """The same operator for this rank alone. Collective."""
        operator, problem = type(self).__new__(type(self)), self._problem.on_each_rank()
        with together(self.comm):
            operator._attach(problem)
        return operator

    def _attach(self, problem: Problem) -> None:
        self.comm: Comm = problem.comm
        pixels = everywhere(self.comm, problem.pixels())
        self.pixels: Mesh = Mesh(read_only(pixels.points), read_only(pixels.cells))
        self.wavenumbers: tuple[float, ...] = problem.case.wavenumbers
        self.background: float = problem.case.domain.index
        self._structure = structure = problem.structure()
        backgrounds = from_root(self.comm, lambda: structure.at(pixels.centroids()))
        self.backgrounds: Numbers = read_only(backgrounds)
        self._problem, self._geometry = problem, problem.geometry()
        self._has_resonances = problem.experiment().has_resonances
        self._lockstep = Lockstep(self.comm)
        self._models: dict[float, PixelModel] = {}
        self._drifted: dict[float, PixelModel] = {}
        self._latest: dict[float, tuple[PixelModel, Numbers, Scattering]] = {}

    def __call__(self, contrast: ArrayLike) -> Numbers:
        """The data that a contrast gives.

        Args:
            contrast: q − q0 on each of the M pixels. Its imaginary part is absorption.

        Returns:
            An array of shape (K, receivers, sources), also if K = 1.
        """
        with self._step("evaluate the operator", contrast) as values:
            return self._data(values)

    def linearize(self, contrast: ArrayLike) -> tuple[Numbers, LinearOperator]:
        """The data that a contrast gives, and the Jacobian there.

        Args:
            contrast: q − q0 on each of the M pixels.

        Returns:
            The data, as from calling the operator; and a SciPy `LinearOperator` that takes a change
            of the M values to the change of `data.ravel()`. Its `rmatvec` is the conjugate
            transpose. Its products solve nothing, and stay valid after further evaluations.
        """
        with self._step("linearize the operator", contrast) as values:
            solutions = [(self._model(k), self._solve(values, k)) for k in self.wavenumbers]
            data = self._data(values)
            return data, Jacobian(self._lockstep, solutions, data, len(values))

    def fields(self, contrast: ArrayLike, wavenumber: float | None = None) -> list[Any]:
        """The total field u_j of each source or pattern.

        Args:
            contrast: q − q0 on each of the M pixels.
            wavenumber: One of `wavenumbers`. It may be left out if there is just one.

        Returns:
            A list of `dolfinx.fem.Function` in one Lagrange space. With `remesh=False` in the
            case's `Forward`, that is on your own mesh. In open space they are complex.
        """
        return self._fields(contrast, wavenumber, with_background=True)

    def __repr__(self) -> str:
        return (
            f"<ForwardOperator: {len(self.pixels.cells)} pixels, k = {squeezed(self.wavenumbers)}>"
        )

    def _fields(
        self, contrast: ArrayLike, wavenumber: float | None, *, with_background: bool
    ) -> list[Any]:
        with self._step(f"compute the fields at k = {wavenumber}", contrast) as values:
            model = self._model(chosen_wavenumber(self.wavenumbers, wavenumber))
            solved = self._solve(values, model.wavenumber)
            return as_functions(model.equation, solved, with_background=with_background)

    @contextmanager
    def _step(self, name: str, contrast: ArrayLike) -> Iterator[Numbers]:
        checked = partial(pixel_values, "contrast", contrast, len(self.pixels.cells))
        with self._lockstep.step(name, checked) as values, one_thread():
            yield values
            collect_garbage(self.comm)

    def _data(self, contrast: Numbers) -> Numbers:
        matrices = [self._model(k).data(self._solve(contrast, k)) for k in self.wavenumbers]
        return everywhere(self.comm, np.array(matrices))  # a sum may round differently on each rank

    def _model(self, wavenumber: float, drift: float = 0.0) -> PixelModel:
        if wavenumber not in self._models:
            self._models[wavenumber] = self._problem.model(wavenumber)
        model = self._models[wavenumber]
        if drift and self._drifted.get(wavenumber, model).drift != drift:
            self._drifted[wavenumber] = replace(model, drift=drift)
        return self._drifted[wavenumber] if drift else model

    def _solve(self, contrast: Numbers, wavenumber: float, drift: float = 0.0) -> Scattering:
        """Keeps the latest solution, since the Jacobian is mostly wanted where the data was."""
        model, latest = self._model(wavenumber, drift), self._latest.get(wavenumber)
        if latest is None or latest[0] is not model or not np.array_equal(latest[1], contrast):
            latest = self._latest[wavenumber] = model, contrast.copy(), model.solve(contrast)
        return latest[2]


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
