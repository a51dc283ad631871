"""The sections of a case, each checked on its own. Field names are the case file's keys."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import (
    flag,
    is_list,
    label,
    listed,
    nonnegative,
    not_both,
    number,
    one_of,
    one_or_more,
    optional,
    positive,
    settle,
    text,
    whole,
    wrong,
)
from helmfx.model.errors import InputError
from helmfx.model.patterns import PointFunction
from helmfx.model.shapes import Shape

OBJECTIVES = ("shifted", "positive", "unpenalized", "frobenius", "bounds")
FOURIER_ORDERS = ("sin-cos", "cos-sin", "sines-first", "cosines-first")


def _path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value) or "\0" in str(value):
        raise wrong(key, value, "a file's path in quotes")
    return Path(os.path.abspath(value))  # noqa: PTH100 - resolving would rename linked files


@dataclass(frozen=True)
class MeshFile:
    """A mesh or CAD file. A `.geo` file is a program, and runs only with `allow_geo`."""

    path: Path
    _: KW_ONLY
    allow_geo: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", _path("mesh", self.path))


@dataclass(frozen=True)
class Region:
    """A group of cells in the domain's mesh, by name or tag."""

    name: str | int

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", label("region", self.name))


@dataclass(frozen=True)
class Domain:
    """Ω, and its background index q0."""

    shape: Shape | MeshFile
    index: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape | MeshFile):
            raise wrong("shape", self.shape, "a shape such as Disk, or a MeshFile")
        settle(self, index=positive)


def call_on_points(key: str, function: PointFunction, points: Floats) -> Floats:
    """A user's function at the points, checked to give one finite real number for each."""
    try:
        values = np.asarray(function(points.T))
        if np.iscomplexobj(values):
            raise TypeError("it returned complex values")
        values = np.broadcast_to(values.astype(float), len(points))
    except Exception as error:
        raise InputError(
            f"{key}: the function failed ({error}); it gets arrays of coordinates x[0], x[1], … "
            "and must return one real number for each point"
        ) from error
    if not np.isfinite(values).all():
        raise InputError(f"{key}: the function returned NaN or infinity; make it finite everywhere")
    return values


@dataclass(frozen=True)
class Scatterer:
    """A part of the domain with its own index q: a number, or a function of position."""

    shape: Shape | Region
    index: float | PointFunction = field(hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.shape, Shape | Region):
            raise wrong("shape", self.shape, "a shape such as Disk, or a Region")
        if not callable(self.index):
            settle(self, index=nonnegative)

    def _index_at(self, points: Floats) -> Floats:
        if not callable(self.index):
            return np.full(len(points), self.index)
        values = call_on_points("scatterer.index", self.index, points)
        nonnegative("scatterer.index", values.min(initial=0).item())
        return values


def _level(key: str, value: Any) -> float | str:
    if isinstance(value, str):
        if value != "auto":
            raise wrong(key, value, 'a share such as 0.01 (for 1 %), or "auto"')
        return value
    return nonnegative(key, value)


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The noise δ: `level`·‖V‖_F, or `delta` itself. `level="auto"` estimates it from data."""

    level: float | Literal["auto"] | None = None
    delta: float | Sequence[float] | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        settle(self, level=optional(_level), delta=optional(one_or_more(nonnegative)))
        settle(self, seed=whole(0, 2**63 - 1))
        not_both(self, "level", "delta")


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What is known of the scatterers: q_min ≤ q ≤ q_max, and a set Ω0 that holds them.

    Ω0 serves only to count d(q̃); `negative_eigenvalues` gives d in place of that count.
    """

    index_min: float
    index_max: float
    support_radius: float | None = None
    support_center: Sequence[float] | None = None
    support_region: str | int | None = None
    negative_eigenvalues: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        settle(
            self,
            index_min=nonnegative,
            index_max=nonnegative,
            support_radius=optional(positive),
            support_center=optional(listed(number, 2, 3)),
            support_region=optional(label),
            negative_eigenvalues=optional(one_or_more(whole(0, 10**6))),
        )
        not_both(self, "support_radius", "support_region")
        not_both(self, "support_center", "support_region")
        if self.index_min > self.index_max:
            raise wrong("index_min", self.index_min, f"at most index_max = {self.index_max:g}")


@dataclass(frozen=True, kw_only=True)
class Forward:
    """How accurately V is computed. `tolerance` picks `order` and `mesh_size` unless they are set.

    `background = "fem"` takes finite elements even where the fields have a closed form.
    """

    tolerance: float | None = None
    order: int | None = None
    mesh_size: float | None = None
    background: Literal["auto", "fem"] = "auto"

    def __post_init__(self) -> None:
        settle(
            self,
            tolerance=optional(positive),
            order=optional(whole(1, 8)),
            mesh_size=optional(positive),
            background=one_of(("auto", "fem")),
        )
        if self.tolerance is not None and not 1e-14 <= self.tolerance <= 0.1:
            raise wrong("tolerance", self.tolerance, "a relative error from 1e-14 to 0.1")


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The pixels, the objective and its solver, and the stages after the linear step."""

    pixels: int | None = None
    mesh: MeshFile | None = None
    objective: str | None = None
    solver: str = "structured"
    refine: bool = False
    outline: bool = False

    def __post_init__(self) -> None:
        if self.mesh is not None and not isinstance(self.mesh, MeshFile):
            object.__setattr__(self, "mesh", MeshFile(self.mesh))
        settle(self, pixels=optional(whole(4)), objective=optional(one_of(OBJECTIVES)))
        settle(self, solver=text, refine=flag, outline=flag)
        not_both(self, "pixels", "mesh")


def _pattern_order(key: str, value: Any) -> str | tuple[int, ...]:
    if not is_list(value):
        return one_of(FOURIER_ORDERS)(key, value)
    order = listed(whole(0))(key, value)
    if min(order) > 1 or sorted(order) != list(range(min(order), min(order) + len(order))):
        raise wrong(key, value, "each pattern's number once, counted from 0 or from 1")
    return order


@dataclass(frozen=True, kw_only=True)
class DataFormat:
    """How to read a bare matrix that helmfx did not write.

    `quantity` is "V", or "F" for F(q), from which the `background` file's F(q0) is subtracted, or
    else a computed one. `normalized_constant=False` declares that the constant Fourier pattern is
    1. `order` names the order of Fourier patterns, or gives the pattern's number for each row.
    """

    quantity: Literal["V", "F"] = "V"
    background: Path | None = None
    normalized_constant: bool = True
    order: str | Sequence[int] | None = None

    def __post_init__(self) -> None:
        settle(self, quantity=one_of(("V", "F")), background=optional(_path))
        settle(self, normalized_constant=flag, order=optional(_pattern_order))
        if self.background is not None and self.quantity != "F":
            raise InputError('background is subtracted only from F(q); set quantity = "F" too')
