"""A case without its truth, and the checks that span its sections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from helmfx.model.antennas import POINTS, Antennas, Receivers, Sources
from helmfx.model.arrays import Floats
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
from helmfx.model.errors import InputError, prefixed
from helmfx.model.media import HALF_SPACE, TE, Domain, Layer, Scatterer, material_of, units_of
from helmfx.model.mesh_sources import WHOLE_MESH, Region
from helmfx.model.patterns import Fourier, Patterns
from helmfx.model.settings import Forward, Inversion, Noise, Prior, with_indices
from helmfx.model.shapes import Shape
from helmfx.model.traces import Pulse
from helmfx.model.units import LOSS_KEYS

_NOT_IN_TE = 'belongs to sound, and domain.polarization = "TE" to radio waves; remove one of them'


@dataclass(frozen=True, kw_only=True)
class Survey:
    """All of a `Case` that is known before the inversion. The fields are described there.

    It has no place for the true scatterers and faults, so these cannot reach a reconstruction.
    """

    wavenumber: float | Sequence[float] | None = None
    frequency: float | Sequence[float] | None = later()
    domain: Domain
    patterns: Patterns | None = None
    sources: Sources | None = later()
    receivers: Receivers | None = later()
    background: Sequence[Scatterer] = later(())
    layers: Sequence[Layer] = later(())
    pulse: Pulse | None = later()
    noise: Noise = field(default_factory=Noise)
    prior: Prior | None = None
    forward: Forward = field(default_factory=Forward)
    inversion: Inversion = field(default_factory=Inversion)
    data: DataFormat = field(default_factory=DataFormat)
    source: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        self._check_types()
        self._check_waves()
        if has_antennas(self):
            self._check_antennas()
        else:
            self._check_patterns()
        self._check_layers()
        self._check_background()
        self._check_prior()
        self._check_polarization()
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
        if given is None and self.pulse is not None:
            raise InputError(
                "frequency is missing, since this step works on single frequencies and not on the "
                f"pulse; add one, such as frequency = {self.pulse.frequency:g}"
            )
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
        has_times = self.data.axes or self.pulse
        needs_speed = self.frequency or has_times or "frequency" in (self.data.columns or ())
        if needs_speed and self.domain.wave_speed is None:
            raise InputError(
                "domain.wave_speed is missing, which turns frequencies into wavenumbers; add it, "
                "such as 299792458.0 for radio waves with lengths in metres"
            )
        if has_waves(self) and len(set(self.wavenumbers)) < len(self.wavenumbers):
            raise wrong(wave_key(self), getattr(self, wave_key(self)), "a list without repeats")

    def _check_per_wavenumber(self, key: str, value: Any) -> None:
        if has_waves(self):
            per_wavenumber(self, key, value)

    def _check_antennas(self) -> None:
        region: Any = self.domain.shape
        if self.patterns is not None:
            raise InputError(
                "patterns are for a closed domain; with domain.exterior = "
                f'"{self.domain.exterior}", give [sources] and [receivers] in their place'
            )
        if self.forward.background != "auto":
            raise InputError("forward.background is for a closed domain; remove it")
        if self.inversion.outline:
            raise InputError("inversion.outline needs a closed domain; remove it")
        is_half, sources = self.domain.exterior == HALF_SPACE, self.sources
        if is_half and sources is None and self.receivers is None:  # a file may describe the array
            return
        if (
            self.receivers is None
            and sources
            and sources.kind == POINTS
            and (is_half or self.data.axes or self.pulse)
        ):
            object.__setattr__(self, "receivers", Receivers(**vars(sources)))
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
            for name in ("count", "pitch", "width") if region.dimension == 2 else ():
                if is_list(value := getattr(antennas, name)):
                    raise wrong(f"{key}.{name}", value, "one number in 2D")
            if is_half:
                self._check_array(key, antennas, vectors[:, -1])
                continue
            if antennas.width:
                raise InputError(f'{key}.width needs domain.exterior = "{HALF_SPACE}"; remove it')
            gaps = np.linalg.norm(vectors - region.center, axis=1) - region.radius
            if antennas.kind == POINTS and gaps.min() <= 0:
                raise InputError(
                    f"{key}: number {np.argmax(gaps <= 0) + 1} lies within the {region.kind} of "
                    f"radius {region.radius:g}; check that both are in the same unit, or shrink "
                    "domain.radius"
                )

    def _check_array(self, key: str, antennas: Antennas, depths: Floats) -> None:
        if antennas.kind != POINTS or antennas.radius:
            raise InputError(f"{key}: on a half space, give count and pitch, or positions")
        deepest = self.layers[0].top if self.layers else math.inf
        if np.any(is_outside := (depths < 0) | (depths >= deepest)):
            raise InputError(
                f"{key}: number {is_outside.argmax() + 1} lies at the depth "
                f"{depths[is_outside][0]:g}; the last coordinate is the depth, so put it on the "
                "surface, at 0, or above any layer"
            )

    def _check_layers(self) -> None:
        if self.layers and self.domain.exterior != HALF_SPACE:
            raise InputError(f'layer needs domain.exterior = "{HALF_SPACE}"; remove it')
        for number, layer in enumerate(self.layers):
            with prefixed(f"layer.{number}."):
                units_of(self.domain).check(material_of(layer))
                if self.domain.polarization == TE and layer.density is not None:
                    raise InputError(f"density {_NOT_IN_TE}")
                if number and layer.top <= self.layers[number - 1].top:
                    raise wrong("top", layer.top, "deeper than that of the layer before")

    def _check_types(self) -> None:
        sections: list[tuple[str, object, type]] = [
            ("domain", self.domain, Domain),
            ("noise", self.noise, Noise),
            ("forward", self.forward, Forward),
            ("inversion", self.inversion, Inversion),
            ("data", self.data, DataFormat),
        ]
        for key, optional_kind in (
            ("patterns", Patterns),
            ("sources", Sources),
            ("receivers", Receivers),
            ("prior", Prior),
            ("pulse", Pulse),
        ):
            if getattr(self, key) is not None:
                sections.append((key, getattr(self, key), optional_kind))
        if not is_list(self.layers):
            raise wrong("layers", self.layers, "a list of Layer")
        object.__setattr__(self, "layers", tuple(self.layers))
        sections += [("layers", layer, Layer) for layer in self.layers]
        for key, value, kind in sections:
            if not isinstance(value, kind):
                raise wrong(key, value, f"of the type helmfx.{kind.__name__}")
        if callable(self.background):
            losses = {key: getattr(self.domain, key) for key in LOSS_KEYS}
            filling = Scatterer(Region(WHOLE_MESH), self.background, **losses)
            object.__setattr__(self, "background", [filling])
        self._check_parts("background")

    def _check_parts(self, key: str) -> None:
        if not is_list(parts := getattr(self, key)):
            raise wrong(key, parts, "a list of Scatterer")
        object.__setattr__(self, key, tuple(parts))
        for number, part in enumerate(parts):
            if not isinstance(part, Scatterer):
                raise wrong(key, part, "of the type helmfx.Scatterer")
            with prefixed(f"{key.removesuffix('s')}.{number}."):
                self._check_material(part)

    def _check_material(self, part: Scatterer) -> None:
        units_of(self.domain).check(material_of(part))
        if self.domain.polarization == TE and part.density is not None:
            raise InputError(f"density {_NOT_IN_TE}")
        if self.domain.polarization == TE and not callable(part.index) and part.index == 0:
            raise wrong("index", part.index, 'positive where domain.polarization = "TE"')
        if part.obstacle and part.shape == Region(WHOLE_MESH):
            raise InputError("obstacle would fill the whole domain; give it a shape or a region")
        if part.obstacle and isinstance(part.shape, Shape) and not self.forward.remesh:
            raise InputError(
                "obstacle needs a mesh that follows its border, but forward.remesh is false; "
                "remove that, or make the obstacle a region of your mesh"
            )

    def _check_polarization(self) -> None:
        if self.domain.polarization == TE and self.prior and self.prior.density:
            raise InputError(f"prior.density {_NOT_IN_TE}")

    def _check_background(self) -> None:
        for number, part in enumerate(self.background):
            if part.shape == Region(WHOLE_MESH) and number:
                raise InputError(f"background.{number} fills the whole domain; put it first")
            if part.shape == Region(WHOLE_MESH) and self.domain.exterior == HALF_SPACE:
                raise InputError("background.0 would fill the half space; give it a shape")
            if isinstance(part.shape, Region) and part.shape.name != WHOLE_MESH:
                self._need_mesh(f"background.{number}.region")

    def _need_mesh(self, key: str) -> None:
        if isinstance(self.domain.shape, Shape):
            raise InputError(
                f"{key} names part of a mesh, but the domain is a shape; set domain.mesh"
            )

    def _check_prior(self) -> None:
        prior = self.prior
        if prior is None:
            return
        with prefixed("prior."):
            object.__setattr__(self, "prior", with_indices(prior, units_of(self.domain)))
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


def has_antennas(case: Survey) -> bool:
    """Whether sources and receivers make the data, and not patterns on the domain's boundary."""
    return case.domain.exterior != "closed"


def has_waves(case: Survey) -> bool:
    """False while the wavenumbers are left to the data. Patterns need a wave speed for that."""
    may_leave_them = has_antennas(case) or case.domain.wave_speed
    return bool(case.wavenumber or case.frequency) or not may_leave_them


def wave_key(case: Survey) -> str:
    """The key by which the case gives its waves."""
    return "frequency" if case.frequency else "wavenumber"


def per_wavenumber(case: Survey, key: str, value: Any) -> tuple[Any, ...]:
    """The `value` of a key that takes one number or a list, once for each wavenumber."""
    count = len(case.wavenumbers)
    if is_list(value) and len(value) != count:
        raise wrong(key, value, f"one number, or one for each of the {count} wavenumbers")
    return value if is_list(value) else (value,) * count
