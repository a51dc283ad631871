"""The domain, and the parts of it that have an index of their own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from helmfx.model.arrays import Floats, Numbers
from helmfx.model.checks import (
    Derived,
    is_given,
    later,
    nonnegative,
    one_of,
    only_one,
    optional,
    positive,
    settle,
    text,
    wrong,
)
from helmfx.model.errors import InputError
from helmfx.model.mesh_sources import DolfinxMesh, MeshFile, MeshSource, Region, as_mesh_source
from helmfx.model.patterns import PointFunction
from helmfx.model.shapes import Ball, Box, Disk, Rectangle, Shape
from helmfx.model.units import LOSS_KEYS, MATERIAL_KEYS, REAL_KEYS, Units

TE, HALF_SPACE = "TE", "half-space"
SOFT, HARD, CONDUCTOR = "sound-soft", "sound-hard", "conductor"


@dataclass(frozen=True)
class Domain:
    """The domain Ω, in which the waves travel.

    Attributes:
        shape: A shape such as `Disk`, a `MeshFile`, or a mesh from DOLFINx (see `DolfinxMesh`).
            Its unit of length is that of the whole case.
        index: The background's index q0 in Δu + k²q u = 0. It has no unit.
        exterior: "closed" for a body that is excited and read on its boundary. "open" for free
            space, of which the shape, a `Disk` or `Ball`, is the region that holds the scatterers.
            "half-space" for a medium that fills all depths above 0, with the antennas on its
            surface. The depth is the last coordinate, and the shape, a `Rectangle` or `Box`, is the
            part to image.
        wave_speed: The speed c at the index 1, which turns a frequency f into k = 2πf/c. Its units
            are those of length and of 1/f.
        absorption: The imaginary part of q0, for the time factor exp(−iωt).
        length_unit: The name of the unit of length, such as "mm". It labels the pictures, and
            positions that a file labels with another unit are converted to it.
        speed: In place of `index`, which then becomes (wave_speed/speed)².
        attenuation: In place of `absorption`, in dB/cm/MHz. It needs `wave_speed` and
            `length_unit`.
        conductivity: In place of `absorption`, in S/m, so that Im q0 falls like 1/f. It needs the
            speed of light as `wave_speed`.
        density: The background's density ρ in ρ∇·(ρ⁻¹∇u) + k²q u = 0, in any unit.
        polarization: For electromagnetic waves in 2D. With "TM", u is the electric field across
            the plane. With "TE" it is the magnetic field, and ∇·(q⁻¹∇u) + k²u = 0.
        surface: That of a half space. A "hard" one has ∂u/∂ν = 0, and its elements push on it. A
            "soft" one has u = 0, and its elements set u.

    Example:
        >>> helmfx.Domain(helmfx.Disk(radius=0.1), index=2).index
        2.0
    """

    shape: Shape | MeshSource
    index: float = 1.0
    exterior: Literal["closed", "open", "half-space"] = later("closed")
    wave_speed: float | None = later()
    absorption: float = later(0.0)
    length_unit: str | None = later()
    speed: float | None = later()
    attenuation: float | None = later()
    conductivity: float | None = later()
    density: float = later(1.0)
    polarization: Literal["TM", "TE"] = later("TM")
    surface: Literal["hard", "soft"] = later("hard")

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", as_mesh_source(self.shape))
        if not isinstance(self.shape, Shape | MeshFile | DolfinxMesh):
            raise wrong("shape", self.shape, "a shape such as Disk, a MeshFile or a DOLFINx mesh")
        if self.speed is not None and isinstance(self.index, Derived):
            object.__setattr__(self, "index", 1.0)
        settle(self, index=positive, wave_speed=optional(positive))
        settle(
            self, exterior=one_of(("closed", "open", HALF_SPACE)), surface=one_of(("hard", "soft"))
        )
        settle(self, length_unit=optional(text), density=positive, polarization=one_of(("TM", TE)))
        _settle_material(self)
        units_of(self).check(material_of(self))
        if self.speed is not None:
            object.__setattr__(self, "index", Derived(units_of(self).real_index(self.speed)))
        if self.exterior == "open" and not isinstance(self.shape, Disk | Ball):
            raise InputError(
                'exterior = "open" needs shape = "disk" or "ball", as the region that holds the '
                "scatterers; to search in another region, give its cells as inversion.mesh"
            )
        if self.exterior == HALF_SPACE:
            self._check_half_space()
        elif self.surface != "hard":
            raise InputError(f'surface needs exterior = "{HALF_SPACE}"; remove it')

    def _check_half_space(self) -> None:
        if not isinstance(self.shape, Rectangle | Box):
            raise InputError(
                f'exterior = "{HALF_SPACE}" needs shape = "rectangle" or "box", the part to image'
            )
        if self.shape.corner[-1] < 0:
            raise InputError(
                f"corner lies at the depth {self.shape.corner[-1]:g}, above the surface; the last "
                "coordinate is the depth, so make it 0 or more"
            )


@dataclass(frozen=True, kw_only=True)
class Layer:
    """A flat layer of a half space. It reaches down to the next one.

    Attributes:
        top: The depth at which it begins. The `Domain`'s own material lies above the first layer.
        index, absorption, speed, attenuation, conductivity: Its material, as for the `Domain`.
        density: Its density, in the unit of the domain's. By default, it has the domain's.

    Example:
        >>> helmfx.Layer(top=0.02, speed=4660.0, density=8.9).top
        0.02
    """

    top: float
    index: float | None = None
    absorption: float = later(0.0)
    speed: float | None = None
    attenuation: float | None = None
    conductivity: float | None = None
    density: float | None = None

    def __post_init__(self) -> None:
        settle(self, top=positive, index=optional(positive))
        if self.index is None and self.speed is None:
            raise InputError("speed is missing; add the layer's speed, or its index")
        _settle_material(self)


class Strata(NamedTuple):
    """The domain's material and the layers. The densities are in units of the domain's."""

    tops: Floats
    indices: Numbers
    densities: Floats


def strata_of(domain: Domain, layers: Sequence[Layer], wavenumber: float) -> Strata:
    materials: list[Domain | Layer] = [domain, *layers]
    return Strata(
        np.array([0.0, *(each.top for each in layers)]),
        np.array([units_of(domain).index(material_of(each), wavenumber) for each in materials]),
        np.array([(each.density or domain.density) / domain.density for each in materials]),
    )


def layer_at(tops: Floats, depths: Any) -> Any:
    """The number of the layer at each depth. An interface belongs to the layer beneath it."""
    return np.searchsorted(tops[1:], depths, side="right")


class KeyedFunction(ABC):
    """A function of position that helmfx made. Its `InputError`s name their own key and cure."""

    @abstractmethod
    def __call__(self, x: Floats) -> Floats: ...


def call_on_points(key: str, function: PointFunction, points: Floats) -> Floats:
    """A user's function at the points, checked to give one finite real number for each."""
    try:
        values = np.asarray(function(points.T))
        if np.iscomplexobj(values):
            raise TypeError("it returned complex values")
        values = np.broadcast_to(values.astype(float), len(points))
    except Exception as error:
        if isinstance(function, KeyedFunction) and isinstance(error, InputError):
            raise
        raise InputError(
            f"{key}: the function failed ({error}); it gets arrays of coordinates x[0], x[1], … "
            "and must return one real number for each point"
        ) from error
    if not np.isfinite(values).all():
        raise InputError(f"{key}: the function returned NaN or infinity; make it finite everywhere")
    return values


@dataclass(frozen=True)
class Scatterer:
    """A part of the domain with an index of its own: one to be found, or known background.

    Attributes:
        shape: A shape such as `Disk`, or a `Region` of the domain's mesh.
        index: The index q, which has no unit: a number, a `dolfinx.fem.Function`, a scalar UFL
            expression, or a Python function of position. As in DOLFINx, that gets the arrays of
            coordinates x[0], x[1] and, in 3D, x[2]. A Function may live on any mesh that covers
            the shape.
        absorption: The imaginary part of q, in any of the same forms. It is not negative.
        speed, attenuation, conductivity: In place of `index` or `absorption`, in any of the same
            forms, with the units that `Domain` describes. With `speed`, `index` stays None.
        density: The density, in any of the same forms and in the unit of the domain's. By default,
            the part has that of the background.
        obstacle: In place of all those, for a part that the waves do not enter. On its border,
            "sound-soft" has u = 0 and "sound-hard" has ∂u/∂ν = 0. A "conductor" is the first in
            TM polarisation, and the second in TE.

    Example:
        >>> graded = helmfx.Scatterer(helmfx.Disk(radius=0.2), lambda x: 3 + x[0])
    """

    shape: Shape | Region
    index: float | PointFunction | None = field(default=None, hash=False)
    absorption: float | PointFunction = later(0.0, hash=False)
    speed: float | PointFunction | None = later(hash=False)
    attenuation: float | PointFunction | None = later(hash=False)
    conductivity: float | PointFunction | None = later(hash=False)
    density: float | PointFunction | None = later(hash=False)
    obstacle: Literal["sound-soft", "sound-hard", "conductor"] | None = later()

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape | Region):
            raise wrong("shape", self.shape, "a shape such as Disk, or a Region")
        settle(self, obstacle=optional(one_of((SOFT, HARD, CONDUCTOR))))
        if self.obstacle:
            only_one(["obstacle", *(key for key in MATERIAL_KEYS if is_given(self, key))])
        elif self.index is None and self.speed is None:
            raise InputError("index is missing; add the part's index q, or its speed, or obstacle")
        _settle_material(self)


def _settle_material(material: Domain | Layer | Scatterer) -> None:
    """Check the numbers among a material's keys, and that it has no alternatives together."""
    for key in MATERIAL_KEYS:
        value = getattr(material, key)
        is_function = callable(value) and isinstance(material, Scatterer)
        if not is_function and (value is not None or key == "absorption"):
            settle(material, **{key: positive if key in ("speed", "density") else nonnegative})
    for keys in (REAL_KEYS, LOSS_KEYS):
        only_one([key for key in keys if is_given(material, key)])


def material_of(material: Domain | Layer | Scatterer) -> dict[str, Any]:
    """The keys that give q: one for its real part, and one for any losses. An obstacle has none."""
    if isinstance(material, Scatterer) and material.obstacle:
        return {}
    real = "index" if material.speed is None else "speed"
    values = {key: getattr(material, key) for key in (real, *LOSS_KEYS)}
    return {key: v for key, v in values.items() if key == real or callable(v) or v}


def loss_key(material: Domain | Layer | Scatterer) -> str | None:
    """The key by which a material absorbs, if it does."""
    return next((key for key in material_of(material) if key in LOSS_KEYS), None)


def functions_of(part: Scatterer) -> list[Any]:
    """The values of a part's keys that are functions of position."""
    return list(filter(callable, [*material_of(part).values(), part.density]))


def units_of(domain: Domain) -> Units:
    return Units(domain.wave_speed, domain.length_unit)


def uniform_index(domain: Domain, wavenumber: float) -> complex:
    """q0 apart from any known structure. It is a float unless the domain absorbs."""
    return units_of(domain).index(material_of(domain), wavenumber)


def index_at(
    part: Scatterer, points: Floats, domain: Domain, wavenumber: float, section: str = "scatterer"
) -> Numbers:
    """The part's index q at the points, complex if it absorbs. Errors name the `section`.

    An obstacle has none of its own, and gets the domain's.
    """
    if part.obstacle:
        return np.full(len(points), uniform_index(domain, wavenumber))

    def values(key: str, given: Any) -> Floats:
        if not callable(given):
            return np.full(len(points), given)
        called = call_on_points(f"{section}.{key}", given, points)
        is_divisor = key == "speed" or (key == "index" and domain.polarization == TE)
        (positive if is_divisor else nonnegative)(f"{section}.{key}", called.min(initial=1).item())
        return called

    material = {key: values(key, given) for key, given in material_of(part).items()}
    return units_of(domain).index(material, wavenumber)
