"""A case's pieces: geometry, patterns, pixels, V, d and the models. Each is computed once."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from helmfx.formats import source_name
from helmfx.forward.cache import Cache
from helmfx.forward.experiments.closed.inertia import (
    Support,
    count_negative,
    standing_wave_count,
    support_of,
)
from helmfx.forward.experiments.excitation import excite
from helmfx.forward.experiments.experiment import Experiment, closed_experiment, load_geometry
from helmfx.forward.experiments.open.space import open_space
from helmfx.forward.medium.quadrature import PixelRule, quadrature_degree
from helmfx.forward.medium.structure import Structure
from helmfx.forward.medium.user_objects import gathered
from helmfx.forward.solvers.finite_elements import (
    Discretisation,
    PixelModel,
    for_operator,
    resolved_wavenumber,
)
from helmfx.forward.solvers.simulation import Computed, compute_difference, compute_measurements
from helmfx.meshing import Geometry, Scene, even_pixels, given_pixels
from helmfx.model import (
    Ball,
    Case,
    Disk,
    InputError,
    Mesh,
    NumericalError,
    Sensitivities,
    Surface,
    SurfaceModes,
    absorbing_key,
    has_sign,
    naming,
    notice,
    pixel_count,
    warn,
    wrong,
)
from helmfx.runtime import (
    MPI,
    RootOnly,
    collect_garbage,
    everywhere,
    from_root,
    held,
    on_root,
    one_thread,
    report_progress,
    stage,
    timed,
)

EXPERIMENTS = {"closed": closed_experiment, "open": open_space}
"""What builds the experiment for each `domain.exterior`."""

# For rough data. It halves the unknowns, and changes the Institut Fresnel's target's data by 5e-4.
_COARSER = 1.55
_KEPT_COUNTS = 64  # of d; they are whole numbers, and a plot against the radius asks for dozens


class Problem:
    """The pieces of one case, each cached under all that it depends on. Every method is collective.

    `modes` are the surface patterns that were stored with the data, if any. If the data
    `is_rough`, the models on the pixels are cheaper and less exact.
    """

    def __init__(
        self, cache: Cache, case: Case, modes: SurfaceModes | None = None, is_rough: bool = False
    ) -> None:
        self.cache, self.comm, self.case, self._modes = cache, cache.comm, case, modes
        self._is_rough, self._models = is_rough, set[Hashable]()
        digest = modes and hashlib.sha256(modes.values.tobytes()).hexdigest()
        settings = (case.forward.background, case.forward.remesh)
        antennas = (case.sources, case.receivers) if case.is_open else ()
        self._experiment_key: tuple[Any, ...] = (
            case.domain,
            case.patterns,
            *settings,
            digest,
            *antennas,
        )
        self._experiment_key += (case.background,) if case.background else ()
        self._pixel_key = (
            case.domain.shape,
            case.is_open,
            case.inversion.pixels,
            case.inversion.mesh,
        )

    def without_scatterers(self, *, is_rough: bool = False) -> "Problem":
        """The same problem for a method, which must not see the truth."""
        case = replace(self.case, scatterers=(), faults=None)
        return Problem(self.cache, case, self._modes, is_rough)

    def on_each_rank(self) -> "Problem":
        """The same problem for this rank alone, with the pieces that it need not make again."""
        geometry, pixels = self.geometry(), everywhere(self.comm, self.pixels())
        cache = self._get("alone", None, lambda: Cache(MPI.COMM_SELF))
        alone = Problem(cache, self.case, self.experiment().excitation.modes, self._is_rough)
        alone._get("geometry", self.case.domain.shape, lambda: geometry)
        alone.use_pixels(pixels)
        return alone

    def _get[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int = 1) -> T:
        return self.cache.get(kind, key, compute, keep)

    def _per_wavenumber[T](self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """A wavenumber may have two models, since the monotonicity test can need a finer rule."""
        return self._get(kind, key, compute, max(len(self.case.wavenumbers), len(self._models)))

    def geometry(self) -> Geometry:
        domain, read = self.case.domain, self.cache.read_mesh
        return self._get("geometry", domain.shape, lambda: load_geometry(self.comm, domain, read))

    def structure(self) -> Structure:
        case, geometry = self.case, self.geometry()
        key = (case.domain, case.background)
        return self._get("structure", key, lambda: Structure.of(self.comm, case, geometry))

    def experiment(self) -> Experiment:
        geometry, case, modes = self.geometry(), self.case, self._modes
        if modes is None and isinstance(case.patterns, Surface):
            # They are not unique, so whoever shares V must share them too.
            key, patterns = (case.domain.shape, case.patterns), case.patterns
            modes = self._get("modes", key, lambda: excite(self.comm, geometry, patterns).modes)
        prepare, structure = EXPERIMENTS[case.domain.exterior], self.structure()
        return self._get(
            "experiment",
            self._experiment_key,
            lambda: prepare(self.comm, case, geometry, structure, modes),
        )

    def scene(self) -> RootOnly[Scene]:
        """The case's scatterers, checked."""
        geometry, shapes = self.geometry(), tuple(each.shape for each in self.case.scatterers)
        key = (self.case.domain.shape, shapes)
        structure = self.structure()

        def checked() -> Scene:
            structure.scene_with(scene := Scene(geometry, shapes))
            return scene

        return self._get("scene", (key, self.case.background), lambda: on_root(self.comm, checked))

    def difference(self, wavenumber: float, drift: float = 0.0) -> Computed:
        """The data without noise: V = F(q) − F(q0), or the scattered field.

        Both are measured after q0 has risen by the share `drift`.
        """
        experiment, scene, case = self.experiment().drifted(drift), self.scene(), self.case
        return self._per_wavenumber(
            "difference",
            (self._experiment_key, case.scatterers, wavenumber, case.forward, drift),
            lambda: compute_difference(
                experiment, scene, case.scatterers, wavenumber, case.forward
            ),
        )

    def measurements(self, wavenumber: float, *, empty: bool, drift: float = 0.0) -> Computed:
        """F(q), or F(q0) if the domain is to be `empty`. Open space has only the latter."""
        experiment, case = self.experiment().drifted(drift), self.case
        scene = on_root(self.comm, lambda: Scene(experiment.geometry)) if empty else self.scene()
        scatterers = () if empty else case.scatterers
        return self._get(
            "measurements",
            (self._experiment_key, scatterers, wavenumber, case.forward, drift),
            lambda: compute_measurements(experiment, scene, scatterers, wavenumber, case.forward),
            keep=2 * len(case.wavenumbers),
        )

    def negative_eigenvalues(self, wavenumber: float, inside: float, support: Support) -> int:
        """d(q̃) for the index q̃ that is `inside` on the support, and the background's elsewhere."""
        geometry, domain, remesh = self.geometry(), self.case.domain, self.case.forward.remesh
        structure = self.structure()
        if key := absorbing_key(replace(self.case, scatterers=())):
            raise InputError(f"{key} is set, but counting negative eigenvalues needs a real index")
        if self.case.is_open:
            # Scatterers lie in the region too, so the smaller of the two bounds the count.
            radius = support.radius if isinstance(support, Disk | Ball) else math.inf
            radius = min(radius, geometry.length)
            if structure.varies:  # d grows with the index, so this bounds it
                radius, inside = geometry.length, max(inside, *structure.highest)
            waves = (wavenumber * math.sqrt(index) for index in (domain.index, inside))
            return standing_wave_count(geometry.dimension, radius, *waves)
        given = None if remesh else self.experiment().given
        return self._get(
            "inertia",
            (domain, self.case.background, remesh, wavenumber, inside, support),
            lambda: count_negative(
                self.comm, geometry, wavenumber, structure, inside, support, given
            ),
            keep=_KEPT_COUNTS,
        )

    def allowed_count(self, wavenumber: float) -> int:
        """The d of the monotonicity test: the prior's, or else d(q̃).

        Unless the prior lies above the background's index there is no test, and d is 0.
        """
        case, prior, background = self.case, self.case.prior, self.case.domain.index
        if (
            prior is None
            or prior.index_min <= background
            or not has_sign(case)
            or absorbing_key(case)
        ):
            return 0
        stated = case._per_wavenumber("prior.negative_eigenvalues", prior.negative_eigenvalues)
        if (d := stated[case.wavenumbers.index(wavenumber)]) is None:
            support = support_of(prior, self.geometry())
            return self.negative_eigenvalues(wavenumber, prior.index_max, support)
        lowest = 0 if case.background else background  # for which q̃ is q0
        try:
            least = 0 if case.is_open else self.negative_eigenvalues(wavenumber, lowest, None)
        except NumericalError:  # this count is only a check
            notice(f"prior.negative_eigenvalues could not be checked at k = {wavenumber:g}")
            return d
        if d < least:
            warn(
                f"prior.negative_eigenvalues = {d} is below d(q0) = {least} at k = "
                f"{wavenumber:g}, so the monotonicity test may reject true pixels; raise it, "
                "or set prior.support_radius to have it computed"
            )
        return d

    def pixels(self) -> RootOnly[Mesh]:
        geometry, source = self.geometry(), self.case.inversion.mesh

        def build() -> Mesh:
            if source is not None:
                return given_pixels(geometry, self.cache.read_mesh(source), source_name(source))
            return even_pixels(geometry, pixel_count(self.case, geometry.dimension))

        def compute() -> RootOnly[Mesh]:
            with stage("mesh", "Reading the pixels" if source else "Meshing the pixels"):
                return on_root(self.comm, build)

        return self._get("pixels", self._pixel_key, compute)

    def use_pixels(self, pixels: Mesh) -> None:
        """Take these pixels in place of the case's. Call it before any other use of them."""
        self._get("pixels", self._pixel_key, lambda: on_root(self.comm, lambda: pixels))

    def model(self, wavenumber: float, d: int | None = None) -> PixelModel:
        """The model on the pixels, with quadrature enough for any monotonicity test with d."""
        return self._model(wavenumber, d)[1]

    def sensitivities(self, wavenumber: float, d: int | None = None) -> RootOnly[Sensitivities]:
        """S_m of the empty domain, from that `model`."""

        def compute() -> RootOnly[Sensitivities]:
            report_progress(f"Integrating the sensitivities at k = {wavenumber:g}")
            return model.sensitivities()

        with stage("sensitivity"):
            key, model = self._model(wavenumber, d)
            return self._per_wavenumber("sensitivities", key, compute)

    def _model(self, wavenumber: float, d: int | None) -> tuple[Hashable, PixelModel]:
        experiment, pixels, case = self.experiment(), self.pixels(), self.case
        fastest = max(
            experiment.excitation.wavenumber, wavenumber * max(experiment.structure.highest) ** 0.5
        )
        d = d and min(d, for_operator(experiment, wavenumber).rank)
        rule = partial(quadrature_degree, wavenumber=fastest, d=d, is_rough=self._is_rough)
        degree = from_root(self.comm, lambda: rule(held(pixels)))
        highest = case.prior.index_max if case.prior and case.prior.index_max < math.inf else 0
        meshed_for = wavenumber / _COARSER if self._is_rough else wavenumber
        mesh = (
            resolved_wavenumber(experiment, meshed_for, highest),
            case.forward.operator_order,
            case.forward.operator_mesh_size,
        )
        key = (self._experiment_key, self._pixel_key, degree, mesh)
        self._models.add((key, wavenumber))
        shared = self._per_wavenumber(
            "discretisation",
            key,
            lambda: Discretisation(experiment, PixelRule(self.comm, pixels, degree), *mesh),
        )
        model = self._per_wavenumber(
            "model", (key, wavenumber), lambda: PixelModel(shared, wavenumber)
        )
        return (key, wavenumber), model


@contextmanager
def working_on(
    case: Case, cache: Cache, modes: SurfaceModes | None = None, *, with_scatterers: bool = True
) -> Iterator[Problem]:
    """The case's problem, with one thread a rank, a clock, and errors that name its file."""
    if not isinstance(case, Case):
        raise wrong("case", case, "a helmfx.Case, such as helmfx.load_case gives")
    with naming(case.source), one_thread(), timed():
        yield Problem(
            cache, gathered(case if with_scatterers else replace(case, scatterers=())), modes
        )
    collect_garbage(cache.comm)
