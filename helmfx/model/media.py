"""The domain, and the parts of it that have an index of their own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from helmfx.model.arrays import Floats, Numbers
from helmfx.model.checks import later, nonnegative, one_of, optional, positive, settle, text, wrong
from helmfx.model.errors import InputError
from helmfx.model.mesh_sources import DolfinxMesh, MeshFile, MeshSource, Region, as_mesh_source
from helmfx.model.patterns import PointFunction
from helmfx.model.shapes import Ball, Disk, Shape

MATERIAL_KEYS = ("index", "absorption")


@dataclass(frozen=True)
class Domain:
    """The domain Ω, in which the waves travel.

    Attributes:
        shape: A shape such as `Disk`, a `MeshFile`, or a mesh from DOLFINx (see `DolfinxMesh`).
            Its unit of length is that of the whole case.
        index: The background's index q0 in Δu + k²q u = 0. It has no unit.
        exterior: "closed" for a body that is excited and read on its boundary. "open" for free
            space, of which the shape, a `Disk` or `Ball`, is the region that holds the scatterers.
        wave_speed: The speed c at the index 1, which turns a frequency f into k = 2πf/c. Its units
            are those of length and of 1/f.
        absorption: The imaginary part of q0, for the time factor exp(−iωt).
        length_unit: The name of the unit of length, such as "mm". It labels the pictures, and
            positions that a file labels with another unit are converted to it.

    Example:
        >>> helmfx.Domain(helmfx.Disk(radius=0.1), index=2).index
        2.0
    """

    shape: Shape | MeshSource
    index: float = 1.0
    exterior: Literal["closed", "open"] = later("closed")
    wave_speed: float | None = later()
    absorption: float = later(0.0)
    length_unit: str | None = later()

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", as_mesh_source(self.shape))
        if not isinstance(self.shape, Shape | MeshFile | DolfinxMesh):
            raise wrong("shape", self.shape, "a shape such as Disk, a MeshFile or a DOLFINx mesh")
        settle(
            self, index=positive, exterior=one_of(("closed", "open")), wave_speed=optional(positive)
        )
        settle(self, absorption=nonnegative, length_unit=optional(text))
        if self.exterior == "open" and not isinstance(self.shape, Disk | Ball):
            raise InputError(
                'exterior = "open" needs shape = "disk" or "ball", as the region that holds the '
                "scatterers; to search in another region, give its cells as inversion.mesh"
            )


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

    Example:
        >>> graded = helmfx.Scatterer(helmfx.Disk(radius=0.2), lambda x: 3 + x[0])
    """

    shape: Shape | Region
    index: float | PointFunction = field(hash=False)
    absorption: float | PointFunction = later(0.0, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape | Region):
            raise wrong("shape", self.shape, "a shape such as Disk, or a Region")
        settle(self, **{k: nonnegative for k in MATERIAL_KEYS if not callable(getattr(self, k))})


def uniform_index(domain: Domain) -> complex:
    """q0 apart from any known structure. It is a float unless the domain absorbs."""
    return complex(domain.index, domain.absorption) if domain.absorption else domain.index


def absorbs(part: Scatterer) -> bool:
    return callable(part.absorption) or part.absorption > 0


def index_at(part: Scatterer, points: Floats, section: str = "scatterer") -> Numbers:
    """The part's index q at the points, complex if it absorbs. Errors name the `section`."""

    def values(name: str) -> Floats:
        if not callable(given := getattr(part, name)):
            return np.full(len(points), given)
        called = call_on_points(f"{section}.{name}", given, points)
        nonnegative(f"{section}.{name}", called.min(initial=0).item())
        return called

    return values("index") + 1j * values("absorption") if absorbs(part) else values("index")
