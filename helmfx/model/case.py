"""A whole problem, and the checks that span its sections."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from helmfx.model.antennas import POINTS, Receivers, Sources
from helmfx.model.checks import (
    is_list,
    later,
    not_both,
    one_or_more,
    optional,
    positive,
    settle,
    wrong,
)
from helmfx.model.data_format import DataFormat
from helmfx.model.errors import InputError
from helmfx.model.mesh_sources import Region
from helmfx.model.patterns import Fourier, Patterns
from helmfx.model.settings import Domain, Forward, Inversion, Noise, Prior, Scatterer
from helmfx.model.shapes import Shape

MONOTONICITY, TOTAL_VARIATION = "monotonicity", "total-variation"
SHAPES_METHOD, AUTO = "shapes", "auto"

# In 2D, the paper's count. In 3D, a compromise: the radius spans only ten of them.
# Open space resolves more, and there the pixels' own edges would be most of a picture's error.
_DEFAULT_PIXELS = {"closed": {2: 5224, 3: 20000}, "open": {2: 12000, 3: 20000}}


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that determines a simulation and a reconstruction.

    It is frozen, so use `dataclasses.replace` to change it. Any unit of length will do, as long as
    the whole case keeps to it.

    Attributes:
        wavenumber: k in Δu + k²q u = 0, in the inverse unit of length; one number, or a list.
        frequency: In place of `wavenumber`, with the domain's `wave_speed`. In open space both may
            be left out, and all frequencies in the data are then used.
        domain: The `Domain` Ω, with the background's index.
        patterns: The `Patterns` that excite a closed domain and read its answer.
        sources: In open space, the `Sources`.
        receivers: In open space, the `Receivers`.
        scatterers: Each `Scatterer` to simulate. With given data they only score the result.
        noise: The `Noise` to add in a simulation, or to expect in given data.
        prior: The `Prior`. The monotonicity method, refinement and outlines need one.
        forward: How the waves are computed; see `Forward`.
        inversion: The pixels and the method; see `Inversion`.
        data: How to read the data; see `DataFormat`.
        source: The file that the case came from, for messages.

    Example:
        >>> disk = helmfx.Domain(helmfx.Disk(radius=1))
        >>> helmfx.Case(wavenumber=2, domain=disk, patterns=helmfx.Fourier()).wavenumbers
        (2.0,)
    """

    wavenumber: float | Sequence[float] | None = None
    frequency: float | Sequence[float] | None = later()
    domain: Domain
    patterns: Patterns | None = None
    sources: Sources | None = later()
    receivers: Receivers | None = later()
    scatterers: Sequence[Scatterer] = ()
    noise: Noise = field(default_factory=Noise)
    prior: Prior | None = None
    forward: Forward = field(default_factory=Forward)
    inversion: Inversion = field(default_factory=Inversion)
    data: DataFormat = field(default_factory=DataFormat)
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        self._check_types()
        self._check_waves()
        if self.is_open:
            self._check_antennas()
        else:
            self._check_patterns()
        self._check_scatterers()
        self._check_prior()
        self._check_remesh()
        self.data._check_for(self.domain.exterior)
        self._check_per_wavenumber("noise.delta", self.noise.delta)

    @property
    def is_open(self) -> bool:
        """Whether the experiment is in open space."""
        return self.domain.exterior == "open"

    @property
    def wavenumbers(self) -> tuple[float, ...]:
        """The wavenumbers as a tuple, also if there is one, or if the case gives frequencies."""
        given: Any = self.wavenumber or self.frequency
        if given is None:
            raise InputError(
                "wavenumber is missing; add wavenumber = 1.0 before the first section, or "
                "frequency with domain.wave_speed"
            )
        scale = 1 if self.frequency is None else 2 * math.pi / (self.domain.wave_speed or math.nan)
        return tuple(scale * each for each in (given if is_list(given) else (given,)))

    def _check_waves(self) -> None:
        settle(
            self,
            wavenumber=optional(one_or_more(positive)),
            frequency=optional(one_or_more(positive)),
        )
        not_both(self, "wavenumber", "frequency")
        needs_speed = self.frequency or "frequency" in (self.data.columns or ())
        if needs_speed and self.domain.wave_speed is None:
            raise InputError(
                "domain.wave_speed is missing, which turns frequencies into wavenumbers; add it, "
                "such as 299792458.0 for radio waves with lengths in metres"
            )
        if self._has_waves and len(set(self.wavenumbers)) < len(self.wavenumbers):
            key = "frequency" if self.frequency else "wavenumber"
            raise wrong(key, getattr(self, key), "a list without repeats")

    @property
    def _has_waves(self) -> bool:
        """False while the wavenumbers are left to the data, as only open space allows."""
        return bool(self.wavenumber or self.frequency) or not self.is_open

    def _check_per_wavenumber(self, key: str, value: Any) -> None:
        if self._has_waves:
            self._per_wavenumber(key, value)

    def _check_antennas(self) -> None:
        region: Any = self.domain.shape
        if self.patterns is not None:
            raise InputError(
                'patterns are for a closed domain; with domain.exterior = "open", give [sources] '
                "and [receivers] in their place"
            )
        if self.forward.background != "auto":
            raise InputError("forward.background is for a closed domain; remove it")
        if self.inversion.outline:
            raise InputError("inversion.outline needs a closed domain; remove it")
        for key, antennas in (("sources", self.sources), ("receivers", self.receivers)):
            if antennas is None:
                raise InputError(f"{key} is missing; add a [{key}] section")
            vectors = (antennas if antennas.size else replace(antennas, count=1)).vectors(
                region.dimension
            )
            if vectors.shape[1] != region.dimension:
                raise InputError(
                    f"{key}: they have {vectors.shape[1]} coordinates, but the {region.kind} is "
                    f"{region.dimension}D; give {region.dimension}"
                )
            gaps = np.linalg.norm(vectors - region.center, axis=1) - region.radius
            if antennas.kind == POINTS and gaps.min() <= 0:
                raise InputError(
                    f"{key}: number {np.argmax(gaps <= 0) + 1} lies within the {region.kind} of "
                    f"radius {region.radius:g}; check that both are in the same unit, or shrink "
                    "domain.radius"
                )

    def _per_wavenumber(self, key: str, value: Any) -> tuple[Any, ...]:
        count = len(self.wavenumbers)
        if is_list(value) and len(value) != count:
            raise wrong(key, value, f"one number, or one for each of the {count} wavenumbers")
        return value if is_list(value) else (value,) * count

    def _check_types(self) -> None:
        if not is_list(self.scatterers):
            raise wrong("scatterers", self.scatterers, "a list of Scatterer")
        object.__setattr__(self, "scatterers", tuple(self.scatterers))
        sections: list[tuple[str, object, type]] = [
            ("domain", self.domain, Domain),
            ("noise", self.noise, Noise),
            ("forward", self.forward, Forward),
            ("inversion", self.inversion, Inversion),
            ("data", self.data, DataFormat),
            *(("scatterers", scatterer, Scatterer) for scatterer in self.scatterers),
        ]
        for key, optional_kind in (
            ("patterns", Patterns),
            ("sources", Sources),
            ("receivers", Receivers),
            ("prior", Prior),
        ):
            if getattr(self, key) is not None:
                sections.append((key, getattr(self, key), optional_kind))
        for key, value, kind in sections:
            if not isinstance(value, kind):
                raise wrong(key, value, f"of the type helmfx.{kind.__name__}")

    def _check_scatterers(self) -> None:
        for number, scatterer in enumerate(self.scatterers):
            if isinstance(scatterer.shape, Region):
                self._need_mesh(f"scatterer.{number}.region")

    def _need_mesh(self, key: str) -> None:
        if isinstance(self.domain.shape, Shape):
            raise InputError(
                f"{key} names part of a mesh, but the domain is a shape; set domain.mesh"
            )

    def _check_prior(self) -> None:
        prior = self.prior
        if prior is None:
            return
        if self.inversion.refine or self.inversion.outline or self.inversion.method == MONOTONICITY:
            signed_prior(self)
        if prior.support_region is not None:
            self._need_mesh("prior.support_region")
        self._check_per_wavenumber("prior.negative_eigenvalues", prior.negative_eigenvalues)

    def _check_remesh(self) -> None:
        if self.forward.remesh:
            return
        if isinstance(self.domain.shape, Shape):
            raise InputError(
                "forward.remesh = false keeps your mesh, but the domain is a shape; set domain.mesh"
            )
        if self.inversion.outline:
            raise InputError(
                "inversion.outline meshes each curve anew, but forward.remesh is false; "
                "use inversion.refine, or remove forward.remesh"
            )

    def _check_patterns(self) -> None:
        for key in ("sources", "receivers"):
            if getattr(self, key) is not None:
                raise InputError(f'{key} are for open space; set domain.exterior = "open"')
        if self.patterns is None:
            raise InputError("patterns is missing; add a [patterns] section")
        order = self.data.order
        if not isinstance(self.patterns, Fourier):
            if isinstance(order, str):
                raise wrong(
                    "data.order", order, "a list of numbers unless the patterns are Fourier"
                )
            if not self.data.normalized_constant:
                raise InputError("data.normalized_constant is for Fourier patterns only; remove it")
        if isinstance(order, tuple) and len(order) != self.patterns.size:
            raise wrong("data.order", order, f"a list of all {self.patterns.size} patterns")


def prior_of(case: Case) -> Prior:
    if case.prior is None:
        raise InputError(
            "prior is missing; add a [prior] section with index_min and index_max, "
            "the range of the scatterers' index"
        )
    return case.prior


def has_sign(case: Case) -> bool:
    """Whether a prior puts all scatterers on one side of the background's index."""
    prior = case.prior
    return prior is not None and not prior.index_min <= case.domain.index <= prior.index_max


def signed_prior(case: Case) -> Prior:
    """The prior, for a method or a stage that needs the contrast's sign."""
    prior = prior_of(case)
    if not has_sign(case):
        raise InputError(
            f"prior.index_min = {prior.index_min:g} and index_max = {prior.index_max:g} must lie "
            f"on one side of domain.index = {case.domain.index:g}; put both above it, or both "
            f'below it for voids, or use inversion.method = "{AUTO}" alone'
        )
    return prior


def contrast_range(prior: Prior, background: float) -> tuple[float, float]:
    """The least and the greatest contrast q − q0 that the prior allows, by size, with its sign."""
    ends = (prior.index_min - background, prior.index_max - background)
    return min(ends, key=abs), max(ends, key=abs)


def patterns_of(case: Case) -> Patterns:
    """Those of a closed domain."""
    assert case.patterns is not None
    return case.patterns


def antennas_of(case: Case) -> tuple[Receivers, Sources]:
    """Those of open space, in the order of the data's rows and columns."""
    assert case.receivers is not None and case.sources is not None
    return case.receivers, case.sources


def method_of(case: Case) -> str | Callable[..., Any]:
    if case.inversion.method is not None:
        return case.inversion.method
    return AUTO if case.is_open or not has_sign(case) else MONOTONICITY


def pixel_count(case: Case, dimension: int) -> int:
    return case.inversion.pixels or _DEFAULT_PIXELS[case.domain.exterior][dimension]
