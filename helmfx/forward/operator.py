"""The forward operator: from the unknowns' values to the data, its derivative, and the fields."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from helmfx.forward.cache import Cache
from helmfx.forward.derivatives.autodiff import Differentiable, jax_function, torch_function
from helmfx.forward.derivatives.linearisation import Linearisation
from helmfx.forward.echoes import Echoes
from helmfx.forward.experiments.experiment import SymmetricProblem
from helmfx.forward.green import Green
from helmfx.forward.grid.solves import GridSolves
from helmfx.forward.medium.lattice import Lattice
from helmfx.forward.medium.unknowns import Points
from helmfx.forward.problem import Problem, working_on
from helmfx.forward.solvers.finite_elements import finite_elements
from helmfx.forward.solves import Solver, Solves
from helmfx.meshing import dense_samples
from helmfx.model import (
    POINTS,
    TE,
    Case,
    Data,
    Domain,
    Floats,
    InputError,
    Mask,
    Mesh,
    Numbers,
    Receivers,
    Sensitivities,
    Sources,
    listed,
    number,
    positive,
    read_only,
    reference_wavenumber,
    solves_on_grid,
    squeezed,
    wrong,
)
from helmfx.runtime import (
    Comm,
    RootOnly,
    check_wavenumbers,
    everywhere,
    from_root,
    on_root,
)


class ForwardOperator:
    """The map from the contrast q − q0 on M pixels, and any of their density, to a case's data.

    It meshes once, and ignores the case's scatterers. Each evaluation then costs one factorisation
    for each of the K wavenumbers. In a closed domain the data is V = F(q) − F(q0), which is a
    length, and the N patterns are both the sources and the receivers. With antennas it is the
    complex scattered field of each source at each receiver.

    Creating it and all its methods are collective. Every rank passes the same values and gets the
    same answer, so a serial optimiser runs unchanged under `mpirun`.

    The mesh suits indices up to the prior's greatest, or else up to six times the background's.
    The data then has a relative error of about 1e-4 in 2D and 1e-3 in 3D. For less, set
    `operator_order` or `operator_mesh_size` in the case's `Forward`. A large region in open space
    is solved on equal cells of a high order, which follow the contrast's highest index. Their error
    is the same for a weak contrast, and larger for a strong one with sharp borders.

    In TE polarisation, and with a density, the fields have a kink wherever the pixels jump. The
    mesh does not follow that, so the error is then up to about 1e-2 at sharp borders. Pixels inside
    a known obstacle have no effect.

    With `prior.absorbing = "conductivity"`, a contrast holds its imaginary part at the lowest
    wavenumber, and that part falls like 1/k. The Jacobian is then linear only over the real
    numbers, and its `rmatvec` is the adjoint for the real part of the inner product.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Attributes:
        pixels: The M pixels, as a `Mesh`.
        wavenumbers: The K wavenumbers in the case's order, in the inverse unit of length.
        background: The real index q0 of the domain, apart from any known structure.
        backgrounds: q0 at each pixel's centroid, with the known structure and any absorption at
            the lowest wavenumber.
        densities: The density ρ0 at each pixel's centroid, divided by the domain's.
        domain, sources, receivers: The case's `Domain`; and its antennas, or None if it is closed.
        source_positions, receiver_positions: The antennas' points, one a row; on a half space, the
            elements' centres. None for plane waves and far fields, whose directions are
            `sources.vectors(dimension)` and `receivers.vectors(dimension)`, and in a closed domain.
        may_remesh: False if the waves are solved on your own mesh.
        length: The radius of a disk or ball as large as the domain.
        center: The domain's centroid.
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
            self._attach(problem)
            self._solves.prepare()

    def _attach(self, problem: Problem, solver: Solver | None = None) -> None:
        self.comm: Comm = problem.comm
        pixels, structure = everywhere(self.comm, problem.pixels()), problem.structure()
        self.pixels: Mesh = Mesh(read_only(pixels.points), read_only(pixels.cells))
        self.wavenumbers: tuple[float, ...] = problem.case.wavenumbers
        self.background: float = problem.case.domain.index
        lowest = reference_wavenumber(problem.case)

        def at_centroids() -> list[Numbers]:
            found = structure.materials_at(pixels.centroids(), lowest).filled(len(pixels.cells))
            return [np.array(found.index), np.array(found.density)]

        backgrounds, densities = map(read_only, from_root(self.comm, at_centroids))
        self.backgrounds: Numbers = backgrounds
        self.densities: Floats = densities
        self.domain: Domain = problem.case.domain
        self.sources: Sources | None = problem.case.sources
        self.receivers: Receivers | None = problem.case.receivers
        self.may_remesh: bool = problem.case.forward.remesh
        self.source_positions: Floats | None = _positions(self.sources, pixels.dimension)
        self.receiver_positions: Floats | None = _positions(self.receivers, pixels.dimension)
        self._data_type = complex if self.sources or structure.absorbs else float
        self._geometry = problem.geometry()
        self.center: tuple[float, ...] = tuple(self._geometry.centroid.tolist())
        self._solves: Solves = (
            GridSolves(problem, pixels)
            if solver is None and solves_on_grid(problem.case)
            else Solves(problem, solver or finite_elements, pixels)
        )
        self.length: float = self._geometry.length
        self._step = self._solves.lockstep.step

    def __call__(
        self,
        contrast: ArrayLike,
        wavenumbers: Sequence[float] | None = None,
        *,
        drift: float = 0.0,
        density_contrast: ArrayLike | None = None,
        unknowns: Lattice | None = None,
    ) -> Numbers:
        """The data that a contrast gives.

        Args:
            contrast: q − q0 on each of the M pixels. Its imaginary part is absorption.
            wavenumbers: Some of the operator's; by default, all.
            drift: The share by which q0 has risen. The data is the difference from that background.
            density_contrast: ρ − ρ0 on each pixel, divided by the domain's `density`.
            unknowns: Private, and no part of the interface that later releases keep. helmfx's own
                methods pass here what takes the place of the pixels.

        Returns:
            An array of shape (K, receivers, sources), also if K = 1.
        """

        def checked() -> tuple[Any, ...]:
            values = contrast if unknowns else self._values(contrast, density_contrast)
            return values, *self._waves(wavenumbers, drift), unknowns

        return self._step("evaluate the operator", self._solves.data, checked)

    def linearize(
        self,
        contrast: ArrayLike,
        wavenumbers: Sequence[float] | None = None,
        *,
        drift: float = 0.0,
        exact: bool = True,
        density_contrast: ArrayLike | None = None,
        unknowns: Points | Lattice | None = None,
    ) -> tuple[Numbers, Linearisation]:
        """The data that a contrast gives, and the Jacobian there.

        Args:
            contrast, wavenumbers, drift, density_contrast, unknowns: As for calling the operator.
            exact: False builds the Jacobian from each field's mean over each pixel. It is then off
                by a few per cent, and its products are several times cheaper.

        Returns:
            The data, as from calling the operator; and a SciPy `LinearOperator` that takes a change
            of the M values to the change of `data.ravel()`. Its `rmatvec` is the conjugate
            transpose. Its products solve nothing, and stay valid after further evaluations. With a
            `density_contrast`, its M values follow those of the contrast.
        """

        def checked() -> tuple[Any, ...]:
            values = contrast if unknowns else self._values(contrast, density_contrast)
            return values, *self._waves(wavenumbers, drift), unknowns, exact

        jacobian = self._step("linearize the operator", self._solves.linearised, checked)
        return jacobian.data, jacobian

    def fields(
        self,
        contrast: ArrayLike,
        wavenumber: float | None = None,
        *,
        scattered: bool = False,
        density_contrast: ArrayLike | None = None,
    ) -> list[Any]:
        """The total field u_j of each source or pattern.

        Args:
            contrast: q − q0 on each of the M pixels.
            wavenumber: One of `wavenumbers`. It may be left out if there is just one.
            scattered: Whether to subtract the field of the empty domain.
            density_contrast: As for calling the operator.

        Returns:
            A list of `dolfinx.fem.Function` in one Lagrange space. With `remesh=False` in the
            case's `Forward`, that is on your own mesh. In open space they are complex.
        """

        def checked() -> tuple[Numbers, float, bool]:
            values = self._values(contrast, density_contrast)
            return values, chosen_wavenumber(self.wavenumbers, wavenumber), scattered

        return self._step(f"compute the fields at k = {wavenumber}", self._solves.fields, checked)

    def incident(self, wavenumber: float | None = None) -> Numbers:
        """The field u0 of each source or pattern in the background, with any known structure.

        Args:
            wavenumber: One of `wavenumbers`. It may be left out if there is just one.

        Returns:
            Its mean on each pixel, of shape (M, sources).
        """
        return self._green(wavenumber).incident()

    def green(self, wavenumber: float | None = None) -> tuple[Numbers, LinearOperator]:
        """The background's Green's operators G_S and G_D, which act on contrast sources.

        For a contrast χ and total fields u on the pixels, the contrast sources are w = χu, with a
        column for each source. Then u = u0 + G_D w, and the data is G_S w. Both hold up to an error
        that falls with the square of the pixels' size. In TE polarisation they do not hold. χ is
        the contrast at this wavenumber, so a conductivity's imaginary part has fallen like 1/k.

        Args:
            wavenumber: One of `wavenumbers`. It may be left out if there is just one.

        Returns:
            G_S, an array of shape (receivers, M); and G_D, a SciPy `LinearOperator` of shape (M, M)
            whose `.H` is its conjugate transpose. It factorises once, at its first product.
            Products are collective, and take all the columns of w at once.
        """
        if self.domain.polarization == TE:
            raise InputError(
                'with domain.polarization = "TE" the contrast acts on the gradient of the field, '
                "which Green's operators on the pixels leave out; use linearize"
            )
        to_pixels = self._green(wavenumber)
        return to_pixels.to_receivers(), to_pixels

    def for_torch(self, wavenumbers: Sequence[float] | None = None) -> Callable[[Any], Any]:
        """The operator as a function that PyTorch can differentiate once, in reverse mode.

        Args:
            wavenumbers: Some of the operator's; by default, all.

        Returns:
            A function from a real or complex tensor of shape (…, M) to the data, of shape
            (…, K, receivers, sources), with the same precision and on the same device. The waves
            are solved on the CPU, for one contrast of a batch after another.
        """
        return torch_function(self._differentiable(wavenumbers))

    def for_jax(self, wavenumbers: Sequence[float] | None = None) -> Callable[[Any], Any]:
        """The same for JAX. It works under `jax.grad`, `jax.vjp`, `jax.jit` and `jax.vmap`.

        Args:
            wavenumbers: Some of the operator's; by default, all.
        """
        return jax_function(self._differentiable(wavenumbers))

    def echoes(self, points: Floats) -> Echoes:
        """Private, and no part of the interface that later releases keep.

        Args:
            points: Those of which helmfx's own methods want the linear model of echoes.
        """
        arguments = (Echoes, self.wavenumbers, points)
        return self._step("model the echoes", self._solves.built, lambda: arguments)

    def empty_data(
        self, wavenumbers: Sequence[float] | None = None, *, drift: float = 0.0
    ) -> Numbers:
        """What is measured without scatterers: F(q0), or the incident field at the receivers.

        Args:
            wavenumbers, drift: As for calling the operator.

        Returns:
            An array in the shape of the data, with NaN where a receiver lies on a source.
        """
        checked = partial(self._waves, wavenumbers, drift)
        return self._step("compute the empty data", self._solves.empty_data, checked)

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
        return self._step(
            "state the linear problem", self._solves.symmetric_problems, lambda: arguments
        )

    def background_at(self, points: ArrayLike) -> Numbers:
        """The background's index q0, with any known structure, at the lowest wavenumber.

        Args:
            points: Their coordinates, one point a row.
        """
        return self._step(
            "read the background", self._solves.background_at, lambda: (self._points(points),)
        )

    def density_at(self, points: ArrayLike) -> Floats:
        """The background's density ρ0, with any known structure, divided by the domain's.

        Args:
            points: Their coordinates, one point a row.
        """
        return self._step(
            "read the density",
            self._solves.background_at,
            lambda: (self._points(points), "density"),
        )

    def contains(self, points: ArrayLike) -> Mask:
        """Which points lie in the domain. This is not collective.

        Args:
            points: Their coordinates, one point a row.
        """
        return self._geometry.contains(self._points(points))

    @cached_property
    def boundary(self) -> Floats:
        """Points on the domain's boundary, at most `length`/200 apart. This is not collective."""
        return dense_samples(self._geometry.boundary, self.length / 200)

    def __repr__(self) -> str:
        return (
            f"<ForwardOperator: {len(self.pixels.cells)} pixels, k = {squeezed(self.wavenumbers)}>"
        )

    def _green(self, wavenumber: float | None) -> Green:
        def checked() -> tuple[Any, ...]:
            k = chosen_wavenumber(self.wavenumbers, wavenumber)
            return Green, k, len(self.pixels.cells), self._data_type

        return self._step("set up Green's operators", self._solves.built, checked)

    def _differentiable(self, wavenumbers: Sequence[float] | None) -> Differentiable:
        count = len(self.pixels.cells)
        shape = self(np.zeros(count), wavenumbers).shape
        evaluate = partial(self, wavenumbers=wavenumbers)
        linearize = partial(self.linearize, wavenumbers=wavenumbers)
        return Differentiable(evaluate, linearize, count, shape, self._data_type is complex)

    def _values(self, contrast: Any, density: Any) -> Numbers:
        """The checked contrast, followed by any of the density."""
        values = pixel_values("contrast", contrast, len(self.pixels.cells))
        if self.domain.polarization == TE and np.any((values + self.backgrounds).real <= 0):
            raise InputError("contrast must leave the index positive in TE polarisation")
        if density is None:
            return values
        density = pixel_values("density_contrast", density, len(values))
        if self.domain.polarization == TE:
            raise InputError('density_contrast does not go with domain.polarization = "TE"')
        if isinstance(self._solves, GridSolves):
            raise InputError("density_contrast needs prior.density = true in a large region")
        if np.iscomplexobj(density) or np.any(density + self.densities <= 0):
            raise InputError("density_contrast must be real, and leave the density positive")
        return np.append(values, density)

    def _points(self, points: Any) -> Floats:
        array, dimension = _numbers_in(points), self.pixels.dimension
        if (
            array.shape[1:] != (dimension,)
            or np.iscomplexobj(array)
            or not np.isfinite(array).all()
        ):
            raise InputError(f"points must have a row of {dimension} finite coordinates for each")
        return array.astype(float)

    def _waves(self, wavenumbers: Any, drift: float) -> tuple[list[float], float]:
        """The checked wavenumbers and drift of a solve."""
        if not number("drift", drift) > -1:
            raise wrong("drift", drift, "a share above −1, such as 0.01 for 1 %")
        if wavenumbers is None:
            return list(self.wavenumbers), drift
        wanted = listed(positive)("wavenumbers", wavenumbers)
        return [chosen_wavenumber(self.wavenumbers, k) for k in wanted], drift


def operator_of(problem: Problem, solver: Solver | None = None) -> ForwardOperator:
    """The operator on a problem's cached pieces. It builds the others when it needs them."""
    operator = ForwardOperator.__new__(ForwardOperator)
    operator._attach(problem, solver)
    return operator


def with_operator[T](
    forward: ForwardOperator, method: Callable[[ForwardOperator], T]
) -> RootOnly[T]:
    """Run a method on rank 0, while all ranks serve its uses of the operator. Collective."""
    return forward._solves.lockstep.run_on_root(lambda: method(forward))


def symmetric_sensitivities(forward: ForwardOperator, k: float) -> RootOnly[Sensitivities]:
    """The S_m of `symmetric_problems`, for data that leaves nothing open. Collective."""
    problem = forward._solves.problem
    piece = forward._solves.sensitivities(k, problem.allowed_count(k))
    return piece and problem.experiment().for_operator(k).symmetric_sensitivities(*piece)


def _positions(antennas: Sources | Receivers | None, dimension: int) -> Floats | None:
    return read_only(antennas.vectors(dimension)) if antennas and antennas.kind == POINTS else None


def _numbers_in(values: Any) -> Numbers:
    """A user's values as an array; or a single NaN, if they are no array of numbers."""
    with suppress(ValueError):
        if (array := np.asarray(values)).dtype.kind in "biufc":
            return array
    return np.array(np.nan)


def pixel_values(key: str, values: Any, pixels: int) -> Numbers:
    """A user's array, checked to hold one number for each pixel."""
    if (array := _numbers_in(values)).shape != (pixels,):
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
