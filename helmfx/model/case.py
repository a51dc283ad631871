"""A whole problem, and the checks that span its sections."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from helmfx.model.checks import is_list, one_or_more, positive, settle, wrong
from helmfx.model.errors import InputError
from helmfx.model.patterns import Fourier, Patterns
from helmfx.model.settings import (
    DataFormat,
    Domain,
    Forward,
    Inversion,
    MeshFile,
    Noise,
    Prior,
    Region,
    Scatterer,
)

_DEFAULT_PIXELS = {2: 5224, 3: 20000}


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that determines a simulation and a reconstruction.

    `source` names the file it came from, for messages.
    """

    wavenumber: float | Sequence[float]
    domain: Domain
    patterns: Patterns
    scatterers: Sequence[Scatterer] = ()
    noise: Noise = field(default_factory=Noise)
    prior: Prior | None = None
    forward: Forward = field(default_factory=Forward)
    inversion: Inversion = field(default_factory=Inversion)
    data: DataFormat = field(default_factory=DataFormat)
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        settle(self, wavenumber=one_or_more(positive))
        if len(set(self.wavenumbers)) < len(self.wavenumbers):
            raise wrong("wavenumber", self.wavenumber, "a list without repeats")
        self._check_types()
        self._check_scatterers()
        self._check_prior()
        self._check_data_format()
        self._per_wavenumber("noise.delta", self.noise.delta)

    @property
    def wavenumbers(self) -> tuple[float, ...]:
        """The wavenumbers as a tuple, also if there is one."""
        given: Any = self.wavenumber
        return given if is_list(given) else (given,)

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
            ("patterns", self.patterns, Patterns),
            ("noise", self.noise, Noise),
            ("forward", self.forward, Forward),
            ("inversion", self.inversion, Inversion),
            ("data", self.data, DataFormat),
            *(("scatterers", scatterer, Scatterer) for scatterer in self.scatterers),
        ]
        if self.prior is not None:
            sections.append(("prior", self.prior, Prior))
        for key, value, kind in sections:
            if not isinstance(value, kind):
                raise wrong(key, value, f"of the type helmfx.{kind.__name__}")

    def _check_scatterers(self) -> None:
        for number, scatterer in enumerate(self.scatterers):
            if isinstance(scatterer.shape, Region):
                self._need_mesh(f"scatterer.{number}.region")

    def _need_mesh(self, key: str) -> None:
        if not isinstance(self.domain.shape, MeshFile):
            raise InputError(
                f"{key} names part of a mesh, but the domain is a shape; set domain.mesh"
            )

    def _check_prior(self) -> None:
        prior, background = self.prior, self.domain.index
        if prior is None:
            return
        if prior.index_min <= background <= prior.index_max:
            raise InputError(
                f"prior.index_min = {prior.index_min:g} and index_max = {prior.index_max:g} must "
                f"lie on one side of domain.index = {background:g}; put both above it, or both "
                "below it for voids"
            )
        if prior.support_region is not None:
            self._need_mesh("prior.support_region")
        self._per_wavenumber("prior.negative_eigenvalues", prior.negative_eigenvalues)

    def _check_data_format(self) -> None:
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


def contrast_range(case: Case) -> tuple[float, float]:
    """The least and the greatest contrast q − q0 that the prior allows, by size, with its sign."""
    prior = prior_of(case)
    ends = (prior.index_min - case.domain.index, prior.index_max - case.domain.index)
    return min(ends, key=abs), max(ends, key=abs)


def objective_of(case: Case) -> str:
    is_low = contrast_range(case)[0] < 0
    return case.inversion.objective or ("frobenius" if is_low else "shifted")


def pixel_count(case: Case, dimension: int) -> int:
    return case.inversion.pixels or _DEFAULT_PIXELS[dimension]
