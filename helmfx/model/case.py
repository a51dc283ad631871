"""A whole problem, and the checks that span its sections."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from helmfx.model.checks import is_list, one_or_more, positive, settle, wrong
from helmfx.model.errors import InputError
from helmfx.model.mesh_sources import Region
from helmfx.model.patterns import Fourier, Patterns
from helmfx.model.settings import DataFormat, Domain, Forward, Inversion, Noise, Prior, Scatterer
from helmfx.model.shapes import Shape

MONOTONICITY = "monotonicity"

# In 2D, the paper's count. In 3D, a compromise: the radius spans only ten of them.
_DEFAULT_PIXELS = {2: 5224, 3: 20000}


@dataclass(frozen=True, kw_only=True)
class Case:
    """Everything that determines a simulation and a reconstruction.

    It is frozen, so use `dataclasses.replace` to change it. Any unit of length will do, as long as
    the whole case keeps to it.

    Attributes:
        wavenumber: k in Δu + k²q u = 0, in the inverse unit of length; one number, or a list.
        domain: The `Domain` Ω, with the background's index.
        patterns: The `Patterns` that excite the domain and read its answer.
        scatterers: Each `Scatterer` to simulate. With given data they only score the result.
        noise: The `Noise` to add in a simulation, or to expect in given data.
        prior: The `Prior`. The monotonicity method, refinement and outlines need one.
        forward: How the waves are computed; see `Forward`.
        inversion: The pixels and the method; see `Inversion`.
        data: How to read a bare matrix; see `DataFormat`.
        source: The file that the case came from, for messages.

    Example:
        >>> disk = helmfx.Domain(helmfx.Disk(radius=1))
        >>> helmfx.Case(wavenumber=2, domain=disk, patterns=helmfx.Fourier()).wavenumbers
        (2.0,)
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
        self._check_remesh()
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
        if isinstance(self.domain.shape, Shape):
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


def contrast_range(prior: Prior, background: float) -> tuple[float, float]:
    """The least and the greatest contrast q − q0 that the prior allows, by size, with its sign."""
    ends = (prior.index_min - background, prior.index_max - background)
    return min(ends, key=abs), max(ends, key=abs)


def method_of(case: Case) -> str | Callable[..., Any]:
    return MONOTONICITY if case.inversion.method is None else case.inversion.method


def pixel_count(case: Case, dimension: int) -> int:
    return case.inversion.pixels or _DEFAULT_PIXELS[dimension]
