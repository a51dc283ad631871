"""Check every run of a study, name it by its content, and put the runs in a thrifty order."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from helmfx.formats import check_same_setup, picture_file, read_bytes, split_source
from helmfx.forward import Truth, level_replaces, support_of, working_on
from helmfx.meshing import points_in_domain, points_in_part
from helmfx.model import (
    Case,
    DolfinxMesh,
    Functions,
    GatheredMesh,
    InputError,
    MeshFile,
    Region,
    SurfaceModes,
    call_on_points,
    functions_of,
    has_antennas,
    index_at,
    muted_findings,
    naming,
    prefixed,
)
from helmfx.runtime import MPI, check_pixels, held
from helmfx.studies.definition import Study
from helmfx.studies.digests import digest, is_opaque
from helmfx.studies.folder import StudyFolder
from helmfx.studies.shared_cache import SharedCache
from helmfx.workflows import (
    check_case,
    check_pair,
    check_settings,
    completed,
    in_frequencies,
    left_to_data,
    losses_of,
    setup_of,
)

_PROBES_ACROSS = 200  # points along the domain's radius at which a function is compared


@dataclass
class Fingerprints:
    """What the files and the functions of a study hold. What Python made goes by its place."""

    objects: Sequence[Any]
    digests: dict[MeshFile | Path | int, str] = field(default_factory=dict)

    def __call__(self, thing: Any) -> str:
        return self.digests[self._key(thing)]

    def __contains__(self, thing: Any) -> bool:
        return self._key(thing) in self.digests

    def add_values(self, thing: Any, values: Any) -> None:
        key = self._key(thing)
        self.digests[key] = digest((self.digests.get(key), values))

    def _key(self, thing: Any) -> MeshFile | Path | int:
        if not isinstance(thing, MeshFile | Path):
            return next(place for place, each in enumerate(self.objects) if each is thing)
        return thing


@dataclass(frozen=True)
class Plan:
    """The digest of each run, the order to take them in, and the digests of files and functions."""

    digests: list[str]
    order: list[int]
    fingerprints: dict[MeshFile | Path | int, str]


def objects_of(study: Study) -> list[Any]:
    """The study's functions and DOLFINx meshes, in the same order on every rank."""
    if (case := study.original) is None:
        return list(study.methods.values())
    patterns = case.patterns.functions if isinstance(case.patterns, Functions) else ()
    indices = [f for part in (*case.scatterers, *case.background) for f in functions_of(part)]
    return [*patterns, *indices, *study.methods.values(), case.domain.shape, case.inversion.mesh]


def plan_runs(study: Study, folder: StudyFolder, method_digests: Sequence[str]) -> Plan:
    """Refuse the study if any run has bad input that shows without solving. On one rank."""
    runs = range(len(study.sweep))
    for run in runs:  # the quick checks first, before anything is read or written
        with _checking(study, run):
            _check_quickly(study, study.case(run))

    fingerprints = Fingerprints(objects_of(study))
    for method, content in zip(study.methods.values(), method_digests, strict=True):
        fingerprints.add_values(method, content)
    cache, seen = SharedCache(MPI.COMM_SELF, folder, fingerprints), set()
    for run in runs:
        case = study.case(run)
        if study.data is not None:
            with muted_findings():  # each run gives them
                case = completed(case, study.data, MPI.COMM_SELF)[0]
        else:
            case = in_frequencies(case)
        if (key := _what_is_checked(case)) not in seen:
            seen.add(key)
            with _checking(study, run), working_on(case, cache, _modes(study)) as problem:
                _read_files(case, cache, fingerprints)
                _check_geometry(Truth(problem, case), study, fingerprints)
                if study.data is not None and study.data.setup is not None:
                    check_same_setup(study.data.setup, setup_of(problem), "the case")

    data = study.data and digest(replace(study.data, source=""))
    digests, ranks = [], []
    setups: dict[str, int] = {}
    draws: Counter[str] = Counter()
    for run in runs:
        case = study.case(run)
        level_wins = study.data is not None and level_replaces(case.noise, study.data)
        further = [each for each in (level_wins, study.pairs) if each]
        digests.append(digest((case, data, *further), fingerprints))
        # A team keeps one set-up in memory, so those runs go together. Among them, each V comes up
        # once before any comes twice, so that teams do not wait for one another's.
        pixels = (case.inversion.pixels, case.inversion.mesh)
        medium = (case.domain, case.background, *case.layers)
        setup = digest((medium, case.patterns, left_to_data(case), pixels), fingerprints)
        scattering = digest((setup, case.scatterers, case.forward), fingerprints)
        draws[scattering] += 1
        ranks.append((setups.setdefault(setup, run), draws[scattering]))
    return Plan(digests, sorted(runs, key=ranks.__getitem__), fingerprints.digests)


@contextmanager
def _checking(study: Study, run: int) -> Iterator[None]:
    with naming(study.source), prefixed(f"{study.describe(run)}: "):
        yield


def _modes(study: Study) -> SurfaceModes | None:
    return study.data.surface_modes if study.data else None


def _check_quickly(study: Study, case: Case) -> None:
    check_settings(case if study.data else in_frequencies(case), losses_of(case, study.data))
    check_pixels(case.inversion.pixels or 0)
    if study.data is not None:
        completed(case, study.data, MPI.COMM_SELF)
    elif case.noise.level == "auto":
        raise InputError(
            'noise.level = "auto" needs given data; give a number, or add data = "FILE"'
        )


def _what_is_checked(case: Case) -> str:
    prior, inversion = case.prior, case.inversion
    parts = (
        (case.domain, case.patterns, len(case.wavenumbers), case.data.background),
        (
            case.sources,
            case.receivers,
            case.data.incident,
            has_antennas(case) and max(case.wavenumbers),
        ),
        [(each.shape, len(functions_of(each))) for each in (*case.scatterers, *case.background)],
        (case.faults, case.data.exclude, case.inversion.estimate),
        prior and (prior.support_center, prior.support_radius is None, prior.support_region),
        (inversion.pixels, inversion.mesh, inversion.outline, case.forward.remesh, inversion.start),
    )
    return digest(parts, lambda thing: str(id(thing) if isinstance(thing, DolfinxMesh) else thing))


def _read_files(case: Case, cache: SharedCache, fingerprints: Fingerprints) -> None:
    for source in (
        case.domain.shape,
        case.inversion.mesh,
        case.data.background,
        case.data.incident,
    ):
        if isinstance(source, MeshFile) and source not in fingerprints:
            fingerprints.digests[source] = cache.remember_mesh(source)
        elif isinstance(source, GatheredMesh) and source not in fingerprints:
            fingerprints.add_values(source, source.content)
        elif isinstance(source, Path):
            file, name = split_source(source)
            content = read_bytes(file)
            fingerprints.digests[source] = digest(content if name is None else (content, name))
    if isinstance(start := case.inversion.start, Path):
        with prefixed("inversion.start: "):
            fingerprints.digests[start] = digest(read_bytes(picture_file(start)))


def _check_geometry(truth: Truth, study: Study, fingerprints: Fingerprints) -> None:
    """Also note the values of the case's functions, since their code does not tell what they do."""
    case, problem, geometry = truth.case, truth.problem, truth.problem.geometry()
    k = 1.0  # any wavenumber shows what a conductivity's function does
    for function in case.patterns.functions if isinstance(case.patterns, Functions) else ():
        values = call_on_points("patterns.functions", function, geometry.boundary.samples(16))
        fingerprints.add_values(function, values)
    for number, scatterer in enumerate(case.scatterers):
        for function in filter(is_opaque, functions_of(scatterer)):
            points = points_in_part(held(truth.scene()), number, geometry.length / _PROBES_ACROSS)
            fingerprints.add_values(function, index_at(scatterer, points, case.domain, k))
    for function in (f for part in case.background for f in functions_of(part) if is_opaque(f)):
        points = points_in_domain(geometry, geometry.length / _PROBES_ACROSS)
        fingerprints.add_values(function, problem.structure().at(points, k))
    check_case(truth, study.data)
    if study.pairs:
        check_pair(geometry.bounds, study.pairs)
    if case.prior is not None and isinstance(support := support_of(case.prior, geometry), Region):
        geometry.region("prior.support_region", support.name)
    if case.inversion.mesh is not None:
        problem.pixels()
