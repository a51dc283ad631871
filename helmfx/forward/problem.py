"""The costly pieces of a run, each computed once for all runs that share what it depends on."""

import hashlib
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

from helmfx.forward.accuracy import Computed, compute_difference, compute_measurements
from helmfx.forward.excitation import excite
from helmfx.forward.experiment import Experiment, load_geometry, prepare
from helmfx.forward.inertia import Support, count_negative, support_of
from helmfx.forward.pixel_model import PixelModel, resolved_wavenumber
from helmfx.forward.pixel_rule import PixelRule, quadrature_degree
from helmfx.meshing import Geometry, Scene, even_pixels, pixels_from_file
from helmfx.model import (
    Case,
    Domain,
    Mesh,
    Sensitivities,
    Surface,
    SurfaceModes,
    naming,
    pixel_count,
    prior_of,
    recorded_warnings,
    warn,
    wrong,
)
from helmfx.runtime import (
    Comm,
    collect_garbage,
    communicator,
    from_root,
    on_root,
    one_thread,
    stage,
    timed,
)

_SPARE_POINTS = 3  # beyond d, in each pixel's quadrature


class Cache:
    """Keeps the latest pieces of each kind, with their warnings. Collective."""

    def __init__(self, comm: Comm | None = None) -> None:
        self.comm = communicator(comm)
        self._pieces: dict[str, OrderedDict[Hashable, Any]] = defaultdict(OrderedDict)

    def get[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int) -> T:
        """The piece for `key`, which holds all that it depends on. `keep` of its kind stay."""
        pieces = self._pieces[kind]
        if key not in pieces:
            while len(pieces) >= keep:
                pieces.popitem(last=False)
            with recorded_warnings() as messages:
                pieces[key] = (compute(), messages)
            return pieces[key][0]
        pieces.move_to_end(key)
        piece, messages = pieces[key]
        for message in messages:
            warn(message)
        return piece

    def load_geometry(self, domain: Domain) -> Geometry:
        return load_geometry(self.comm, domain)


class Problem:
    """The pieces of one case. Every method is collective; those marked so return on rank 0 only.

    `modes` are the surface patterns that were stored with the data, if any.
    """

    def __init__(self, cache: Cache, case: Case, modes: SurfaceModes | None = None) -> None:
        self.cache, self.comm, self.case, self._modes = cache, cache.comm, case, modes
        digest = modes and hashlib.sha256(modes.values.tobytes()).hexdigest()
        self._experiment_key = (case.domain, case.patterns, case.forward.background, digest)
        self._pixel_key = (case.domain.shape, case.inversion.pixels, case.inversion.mesh)

    def _get[T](self, kind: str, key: Hashable, compute: Callable[[], T], keep: int = 1) -> T:
        return self.cache.get(kind, key, compute, keep)

    def _per_wavenumber[T](self, kind: str, key: Hashable, compute: Callable[[], T]) -> T:
        return self._get(kind, key, compute, keep=len(self.case.wavenumbers))

    def geometry(self) -> Geometry:
        domain = self.case.domain
        return self._get("geometry", domain.shape, lambda: self.cache.load_geometry(domain))

    def experiment(self) -> Experiment:
        geometry, case, modes = self.geometry(), self.case, self._modes
        if modes is None and isinstance(case.patterns, Surface):
            # They are not unique, so whoever shares V must share them too.
            key = (case.domain.shape, case.patterns)
            modes = self._get(
                "modes", key, lambda: excite(self.comm, geometry, case.patterns).modes
            )
        return self._get(
            "experiment", self._experiment_key, lambda: prepare(self.comm, case, geometry, modes)
        )

    def scene(self) -> Scene:
        """The case's scatterers, checked. Rank 0 only."""
        geometry, shapes = self.geometry(), tuple(each.shape for each in self.case.scatterers)
        key = (self.case.domain.shape, shapes)
        return self._get("scene", key, lambda: on_root(self.comm, lambda: Scene(geometry, shapes)))

    def difference(self, wavenumber: float) -> Computed:
        """V = F(q) − F(q0), without noise."""
        experiment, scene, case = self.experiment(), self.scene(), self.case
        return self._per_wavenumber(
            "difference",
            (self._experiment_key, case.scatterers, wavenumber, case.forward),
            lambda: compute_difference(
                experiment, scene, case.scatterers, wavenumber, case.forward
            ),
        )

    def measurements(self, wavenumber: float, *, empty: bool) -> Computed:
        """F(q), or F(q0) if the domain is to be `empty`."""
        experiment, case = self.experiment(), self.case
        scene = on_root(self.comm, lambda: Scene(experiment.geometry)) if empty else self.scene()
        scatterers = () if empty else case.scatterers
        return self._per_wavenumber(
            "measurements",
            (self._experiment_key, scatterers, wavenumber, case.forward),
            lambda: compute_measurements(experiment, scene, scatterers, wavenumber, case.forward),
        )

    def negative_eigenvalues(self, wavenumber: float, support: Support | bool = True) -> int:
        """d(q̃) on a given support, or the prior's if True; d(q0) if False."""
        geometry, outside, prior = self.geometry(), self.case.domain.index, prior_of(self.case)
        inside = outside if support is False else prior.index_max
        if isinstance(support, bool):
            support = support_of(prior, geometry) if support else None
        return self._get(
            "inertia",
            (self.case.domain, wavenumber, inside, support),
            lambda: count_negative(self.comm, geometry, wavenumber, outside, inside, support),
            keep=64,
        )

    def pixels(self) -> Mesh:
        """Rank 0 only."""
        geometry, source = self.geometry(), self.case.inversion.mesh

        def build() -> Mesh:
            if source is not None:
                return pixels_from_file(geometry, source)
            return even_pixels(geometry, pixel_count(self.case, geometry.dimension))

        def compute() -> Mesh:
            with stage("mesh", "Reading the pixels" if source else "Meshing the pixels"):
                return on_root(self.comm, build)

        return self._get("pixels", self._pixel_key, compute)

    def model(self, wavenumber: float, limit: int) -> PixelModel:
        """The forward model on the pixels, fit for a monotonicity test with d = `limit`."""
        return self._model(wavenumber, limit)[1]

    def sensitivities(self, wavenumber: float, limit: int) -> Sensitivities:
        """S_m of the empty domain. Rank 0 only."""
        with stage("sensitivity", f"Integrating the sensitivities at k = {wavenumber:g}"):
            key, model = self._model(wavenumber, limit)
            return self._per_wavenumber("sensitivities", key, model.sensitivities)

    def _model(self, wavenumber: float, limit: int) -> tuple[Hashable, PixelModel]:
        experiment, pixels = self.experiment(), self.pixels()
        fastest = max(experiment.excitation.wavenumber, wavenumber * experiment.index**0.5)
        points = min(limit, experiment.size) + _SPARE_POINTS
        degree = from_root(self.comm, lambda: quadrature_degree(pixels, fastest, points))
        highest = self.case.prior.index_max if self.case.prior else experiment.index
        resolved = resolved_wavenumber(experiment, wavenumber, highest)
        key = (self._experiment_key, self._pixel_key, wavenumber, degree, resolved)
        return key, self._per_wavenumber(
            "model",
            key,
            lambda: PixelModel(
                experiment, PixelRule(self.comm, pixels, degree), wavenumber, resolved
            ),
        )


@contextmanager
def working_on(case: Case, cache: Cache, modes: SurfaceModes | None = None) -> Iterator[Problem]:
    """A bench for the case, with one thread a rank, a clock, and errors that name its file."""
    if not isinstance(case, Case):
        raise wrong("case", case, "a helmfx.Case, such as helmfx.load_case gives")
    with naming(case.source), one_thread(), timed():
        yield Problem(cache, case, modes)
    collect_garbage(cache.comm)
