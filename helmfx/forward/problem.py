"""The pieces of a survey that no truth enters: geometry, experiment, pixels and d."""

import hashlib
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from helmfx.formats import source_name
from helmfx.forward.cache import Cache
from helmfx.forward.experiments.closed.inertia import support_of
from helmfx.forward.experiments.excitation import excite
from helmfx.forward.experiments.experiment import Experiment, Support
from helmfx.forward.experiments.exteriors import EXTERIORS
from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.fem.meshes import load_geometry
from helmfx.forward.grid.simulation import TOLERANCE, GridSimulation
from helmfx.forward.medium.quadrature import Quadrature, quadrature_degree
from helmfx.forward.medium.structure import Structure
from helmfx.forward.medium.user_objects import gathered
from helmfx.forward.solvers.simulation import Computed, Simulation, tolerance_of
from helmfx.meshing import Geometry, Scene, even_pixels, given_pixels, grid_pixels, regular_pixels
from helmfx.model import (
    HALF_SPACE,
    HARD,
    OBSTACLE_SHARE,
    Case,
    InputError,
    Mesh,
    NumericalError,
    Scatterer,
    Surface,
    SurfaceModes,
    Survey,
    absorbing_key,
    echo_step,
    frequencies_at,
    has_sign,
    has_waves,
    images_echoes,
    is_large,
    naming,
    notice,
    per_wavenumber,
    pixel_count,
    pulse_of,
    recorded_times,
    simulates_on_grid,
    survey_of,
    warn,
    wavelengths_across,
    wrong,
)
from helmfx.runtime import (
    Comm,
    RootOnly,
    collect_garbage,
    everywhere,
    from_root,
    held,
    on_root,
    one_thread,
    stage,
    timed,
)

_KEPT_COUNTS = 64  # of d; they are whole numbers, and a plot against the radius asks for dozens

# How the operator's mesh follows the wavenumber.
_LEAST_SIZE = 4  # κℓ; a mesh for longer waves is no coarser, since the domain's shape then sets it
_STEP = 1.25  # between the wavenumbers that are meshed for
_OFF_THE_STEP = 0.0123  # of a step; keeps round wavenumbers off its edge, where rounding decides
_SMALL_SCATTERERS = 6  # an index up to this multiple of q0 needs no finer mesh than the background
# For rough data. It halves the unknowns, and changes the Institut Fresnel's target's data by 5e-4.
_ROUGH_COARSENING = 1.55
_ROUGHEST = 0.05  # the tolerance at the ends of a pulse's spectrum
_ECHO_COARSENING = 3  # a picture of echoes needs its fields to about 1 % only


class Problem:
    """The pieces of one survey, each cached under all that it depends on. All is collective.

    `modes` are the surface patterns that were stored with the data, if any. If the data
    `is_rough`, the operator's mesh and quadrature are cheaper and less exact.
    """

    def __init__(
        self, cache: Cache, case: Survey, modes: SurfaceModes | None = None, is_rough: bool = False
    ) -> None:
        self.cache, self.comm, self.case = cache, cache.comm, survey_of(case)
        self._modes, self._is_rough = modes, is_rough
        self.identity = object()  # the key of a piece that no other run may share
        digest = modes and hashlib.sha256(modes.values.tobytes()).hexdigest()
        acquisition = (case.patterns, digest, case.sources, case.receivers)
        settings = (case.forward.background, case.forward.remesh)
        self.experiment_key: tuple[Hashable, ...] = (
            case.domain,
            case.background,
            acquisition,
            settings,
        )
        if case.domain.exterior == HALF_SPACE:
            self.experiment_key += (case.layers, recorded_times(case))
        self._pulse = pulse_of(case) if case.data.axes else None
        self.accuracy_key = (case.forward, simulates_on_grid(case, ()), self._pulse)
        self._is_echoes = images_echoes(case) and has_waves(case)
        regular = (
            echo_step(case) if self._is_echoes else is_large(case) and wavelengths_across(case)
        )
        pixels = (case.inversion.pixels, case.inversion.mesh, regular)
        self.pixel_key = (case.domain.shape, case.domain.exterior, pixels)

    def for_rough_data(self) -> "Problem":
        return Problem(self.cache, self.case, self._modes, is_rough=True)

    def on_group(self, group: Comm) -> "Problem":
        """The same problem on a group of the ranks, which need not read the domain again."""
        if group is self.comm:
            return self
        comm, geometry = self.comm, self.geometry()
        cache = self.piece("group", id(group), lambda: Cache(group))
        part = Problem(cache, self.case, self.experiment().excitation.modes, self._is_rough)
        part.piece("geometry", self.case.domain.shape, lambda: everywhere(comm, geometry))
        return part

    def piece[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int = 1) -> T:
        return self.cache.get(kind, key, compute, keep)

    def per_wavenumber[T](self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        """A piece of which the cache keeps one for each wavenumber."""
        return self.piece(kind, key, compute, len(self.case.wavenumbers))

    def geometry(self) -> Geometry:
        domain, read = self.case.domain, self.cache.read_mesh
        return self.piece("geometry", domain.shape, lambda: load_geometry(self.comm, domain, read))

    def structure(self) -> Structure:
        case, geometry = self.case, self.geometry()
        key = (case.domain, case.background, case.layers)
        return self.piece("structure", key, lambda: Structure.of(self.comm, case, geometry))

    def experiment(self) -> Experiment:
        geometry, case, modes = self.geometry(), self.case, self._modes
        if modes is None and isinstance(case.patterns, Surface):
            # They are not unique, so whoever shares V must share them too.
            key, patterns = (case.domain.shape, case.patterns), case.patterns
            modes = self.piece("modes", key, lambda: excite(self.comm, geometry, patterns).modes)
        make = partial(EXTERIORS[case.domain.exterior].experiment.of, self.comm, case, geometry)
        structure = self.structure()
        return self.piece("experiment", self.experiment_key, lambda: make(structure, modes))

    def tolerance(self, scatterers: Sequence[Scatterer]) -> float:
        """The relative error to which these scatterers are simulated."""
        if simulates_on_grid(self.case, scatterers):
            return self.case.forward.tolerance or TOLERANCE[self.geometry().dimension]
        return tolerance_of(self.experiment(), scatterers, self.case.forward)

    def simulation(
        self, scene: RootOnly[Scene], scatterers: Sequence[Scatterer], k: float, drift: float
    ) -> Simulation | GridSimulation:
        """The simulation of a scene's scatterers, after q0 has risen by the share `drift`."""
        experiment = self.experiment().drifted(drift)
        if isinstance(experiment, OpenSpace) and simulates_on_grid(self.case, scatterers):
            return GridSimulation(experiment, scene, scatterers, k, self.tolerance(scatterers))
        forward, pulse = self.case.forward, self._pulse
        if pulse and forward.tolerance:  # an error counts only as much as the pulse's spectrum
            height = float(pulse.spectrum(frequencies_at(self.case, k)))
            share = max(height, forward.tolerance / _ROUGHEST)
            forward = replace(forward, tolerance=forward.tolerance / min(share, 1))
        return Simulation(experiment, scene, scatterers, k, forward)

    def empty_data(self, wavenumber: float, drift: float = 0.0) -> Computed:
        """What is measured without scatterers, after q0 has risen by the share `drift`."""
        geometry = self.geometry()
        scene = on_root(self.comm, lambda: Scene(geometry))
        compute = self.simulation(scene, (), wavenumber, drift).measurements
        key = (self.experiment_key, (), wavenumber, self.accuracy_key, drift)
        return self.piece("measurements", key, compute, 2 * len(self.case.wavenumbers))

    def negative_eigenvalues(
        self, wavenumber: float, inside: float, support: Support, share: float = 1.0
    ) -> int:
        """d(q̃) for the index q̃ that is `inside` on the support, and the background's elsewhere.

        On the support, only this `share` of the coefficient a counts.
        """
        case = self.case
        if name := absorbing_key(case):
            raise InputError(f"{name} is set, but counting negative eigenvalues needs a real index")
        key = (
            case.domain,
            case.background,
            case.forward.remesh,
            wavenumber,
            inside,
            support,
            share,
        )
        count = partial(self.experiment().negative_count, wavenumber, inside, support, share)
        return self.piece("inertia", key, count, _KEPT_COUNTS)

    def allowed_count(self, wavenumber: float) -> int:
        """The d of the monotonicity test: the prior's, or else d(q̃).

        It is 0 if there is no test: without obstacles, that needs a prior above the background.
        """
        case, prior, background = self.case, self.case.prior, self.case.domain.index
        if prior is None or absorbing_key(case):
            return 0
        if not prior.obstacles and (prior.index_min <= background or not has_sign(case)):
            return 0
        stated = per_wavenumber(case, "prior.negative_eigenvalues", prior.negative_eigenvalues)
        if (d := stated[case.wavenumbers.index(wavenumber)]) is None:
            support = support_of(prior, self.geometry())
            if not self.experiment().reads_patterns and HARD in self.structure().obstacles:
                raise InputError(
                    "in open space, nothing bounds the resonances at a known sound-hard obstacle; "
                    "give their count as prior.negative_eigenvalues"
                )
            if prior.obstacles:
                return self.negative_eigenvalues(
                    wavenumber, background, support, 1 - OBSTACLE_SHARE
                )
            return self.negative_eigenvalues(wavenumber, prior.index_max, support)
        if not self.experiment().reads_patterns:  # otherwise the empty domain's count is a bound
            return d
        lowest = 0 if case.background else background  # for which q̃ is q0
        try:
            least = self.negative_eigenvalues(wavenumber, lowest, None)
        except NumericalError:  # this count is only a check
            notice(f"prior.negative_eigenvalues could not be checked at k = {wavenumber:g}")
            return d
        if d < least:
            warn(
                "too-few-eigenvalues",
                f"prior.negative_eigenvalues = {d} is below d(q0) = {least} at k = "
                f"{wavenumber:g}, so the monotonicity test may reject true pixels; raise it, "
                "or set prior.support_radius to have it computed",
            )
        return d

    def pixels(self) -> RootOnly[Mesh]:
        geometry, source = self.geometry(), self.case.inversion.mesh

        def build() -> Mesh:
            if source is not None:
                return given_pixels(geometry, self.cache.read_mesh(source), source_name(source))
            if self._is_echoes:
                return grid_pixels(geometry, echo_step(self.case))
            make = regular_pixels if is_large(self.case) else even_pixels
            return make(geometry, pixel_count(self.case, geometry.dimension))

        def compute() -> RootOnly[Mesh]:
            with stage("mesh", "Reading the pixels" if source else "Meshing the pixels"):
                return on_root(self.comm, build)

        return self.piece("pixels", self.pixel_key, compute)

    def use_pixels(self, pixels: Mesh) -> None:
        """Take these pixels in place of the case's. Call it before any other use of them."""
        self.piece("pixels", self.pixel_key, lambda: on_root(self.comm, lambda: pixels))

    def rule(self, wavenumber: float, d: int | None = None) -> Quadrature:
        """The pixels' quadrature, with enough points for any monotonicity test with d."""
        pixels, degree = self.pixels(), self.degree(wavenumber, d)
        build = partial(Quadrature.on_pixels, self.comm, pixels, degree)
        # A wavenumber may have two, since the monotonicity test can need a finer one.
        return self.piece("rule", (self.pixel_key, degree), build, 2 * len(self.case.wavenumbers))

    def degree(self, wavenumber: float, d: int | None) -> int:
        """The degree of the pixels' quadrature, for any monotonicity test with d."""
        experiment, pixels = self.experiment(), self.pixels()
        inside = wavenumber * max(experiment.structure.highest(wavenumber)) ** 0.5
        fastest = max(experiment.excitation.wavenumber, inside)
        d = d and min(d, experiment.for_operator(wavenumber).rank)
        choose = partial(quadrature_degree, wavenumber=fastest, d=d, is_rough=self._is_rough)
        return from_root(self.comm, lambda: choose(held(pixels)))

    def operator_mesh(self, wavenumber: float) -> tuple[float, int | None, float | None]:
        """The wavenumber to mesh the empty domain for, and the user's order and mesh size.

        Scatterers are small, so less than half the resolution of a medium full of them is enough.
        The wavenumber rises in steps, so that most wavenumbers and priors share a mesh.
        """
        experiment, prior, forward = self.experiment(), self.case.prior, self.case.forward
        index = abs(experiment.structure.uniform(wavenumber))
        highest = prior.index_max if prior and prior.index_max < math.inf else 0
        least = _LEAST_SIZE / experiment.geometry.length / math.sqrt(index)
        needed = wavenumber * math.sqrt(max(1, highest / index / _SMALL_SCATTERERS))
        needed /= experiment.coarsening * (_ROUGH_COARSENING if self._is_rough else 1)
        needed /= _ECHO_COARSENING if self._is_echoes else 1
        steps = max(0, math.ceil(math.log(needed / least, _STEP) - _OFF_THE_STEP))
        return least * _STEP**steps, forward.operator_order, forward.operator_mesh_size


@contextmanager
def working_on(case: Case, cache: Cache, modes: SurfaceModes | None = None) -> Iterator[Problem]:
    """The case's problem, with one thread a rank, a clock, and errors that name its file."""
    if not isinstance(case, Case):
        raise wrong("case", case, "a helmfx.Case, such as helmfx.load_case gives")
    with naming(case.source), one_thread(), timed():
        yield Problem(cache, gathered(survey_of(case)), modes)
    collect_garbage(cache.comm)
