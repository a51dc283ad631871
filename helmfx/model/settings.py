"""The sections of a case, each checked on its own. Field names are the case file's keys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from helmfx.model.checks import (
    Derived,
    flag,
    is_given,
    is_list,
    label,
    later,
    listed,
    nonnegative,
    not_both,
    number,
    one_of,
    one_or_more,
    only_one,
    optional,
    positive,
    settle,
    text,
    whole,
    wrong,
)
from helmfx.model.errors import InputError
from helmfx.model.mesh_sources import DolfinxMesh, MeshFile, MeshSource, as_mesh_source
from helmfx.model.start import start_source
from helmfx.model.units import Units

OBJECTIVES = ("shifted", "positive", "unpenalized", "frobenius", "bounds")
GAINS, DRIFT = "gains", "background"
CONDUCTIVITY = "conductivity"
SPEED_ENDS = {"index_min": "speed_max", "index_max": "speed_min"}
SMOOTH = "smooth"
PENALTIES = ("total-variation", SMOOTH)
STEERING_KEYS = ("start", "penalty", "weight", "max_seconds")


def _level(key: str, value: Any) -> float | str:
    if isinstance(value, str):
        if value != "auto":
            raise wrong(key, value, 'a share such as 0.01 (for 1 %), or "auto"')
        return value
    return nonnegative(key, value)


@dataclass(frozen=True, kw_only=True)
class Noise:
    """The size δ of the noise, in the Frobenius norm.

    For given data, the first of these counts: `delta`; an estimate, if `level` is "auto"; the δ
    that was stored with the data; `level`; an estimate.

    Attributes:
        level: δ as a share of ‖V‖_F, such as 0.01 for 1 %; or "auto" to estimate it from the data.
        delta: δ itself, in the unit of the data; one number, or one for each wavenumber.
        seed: Chooses the random draw of simulated noise.
        replaces_stored: Puts `level` before a δ that was stored in the data's file. Overriding
            "noise.level", through `--set`, `load_case` or a study, turns this on.
    """

    level: float | Literal["auto"] | None = None
    delta: float | Sequence[float] | None = None
    seed: int = 0
    replaces_stored: bool | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        settle(self, level=optional(_level), delta=optional(one_or_more(nonnegative)))
        settle(self, seed=whole(0, 2**63 - 1), replaces_stored=optional(flag))
        not_both(self, "level", "delta")


def _absorbing(key: str, value: Any) -> bool | str:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, str) and value == CONDUCTIVITY):
        raise wrong(key, value, f'true or false, or "{CONDUCTIVITY}"')
    return value


@dataclass(frozen=True, kw_only=True)
class Prior:
    """What is known of the scatterers before measuring.

    The set Ω0 holds all scatterers. It serves only to count d, the number of negative eigenvalues
    that the monotonicity test allows, and is the whole domain by default.

    Attributes:
        index_min: The least index q of a scatterer.
        index_max: The greatest. The monotonicity method needs both above the background's index,
            or both below. With `absorbing`, `density` or `obstacles`, both may be left out, and are
            then infinite.
        support_radius: The radius of Ω0 as a disk or ball, in the unit of length.
        support_center: Its centre; by default, the domain's.
        support_region: The name or tag of a region of the domain's mesh, as Ω0.
        negative_eigenvalues: d, in place of the count; one number, or one for each wavenumber.
        absorbing: Whether the scatterers' absorption Im q may differ from the background's, and is
            to be found too. With True, that difference is the same at all wavenumbers. With
            "conductivity" it falls like 1/k, and a contrast holds it at the lowest wavenumber.
        speed_min, speed_max: The least and the greatest speed, in place of `index_max` and
            `index_min`. In a `Case`, those two then hold the indices that follow.
        density: Whether the scatterers' density may differ from the background's, and is to be
            found too.
        obstacles: Whether some scatterers may be obstacles. helmfx then finds which ones are, and
            whether they are sound-soft or sound-hard.
    """

    index_min: float = later(-math.inf)
    index_max: float = later(math.inf)
    support_radius: float | None = None
    support_center: Sequence[float] | None = None
    support_region: str | int | None = None
    negative_eigenvalues: int | Sequence[int] | None = None
    absorbing: bool | Literal["conductivity"] = later(False)
    speed_min: float | None = later()
    speed_max: float | None = later()
    density: bool = later(False)
    obstacles: bool = later(False)

    def __post_init__(self) -> None:
        settle(self, absorbing=_absorbing, density=flag, obstacles=flag)
        self._check_range()
        settle(
            self,
            support_radius=optional(positive),
            support_center=optional(listed(number, 2, 3)),
            support_region=optional(label),
            negative_eigenvalues=optional(one_or_more(whole(0, 10**6))),
        )
        not_both(self, "support_radius", "support_region")
        not_both(self, "support_center", "support_region")

    def _check_range(self) -> None:
        settle(self, speed_min=optional(positive), speed_max=optional(positive))
        missing = []
        for index, speed in SPEED_ENDS.items():
            if getattr(self, speed) is not None:
                only_one([key for key in (index, speed) if is_given(self, key)])
            elif np.array_equal(getattr(self, index), getattr(Prior, index)):
                missing.append(speed if self.speed_min or self.speed_max else index)
            else:
                settle(self, **{index: nonnegative})
        if missing and (
            len(missing) == 1 or not (self.absorbing or self.density or self.obstacles)
        ):
            raise InputError(f"{missing[0]} is missing; add it")
        if self.speed_min and self.speed_max:
            if self.speed_min > self.speed_max:
                raise wrong("speed_min", self.speed_min, f"at most speed_max = {self.speed_max:g}")
        elif self.index_min > self.index_max:
            raise wrong("index_min", self.index_min, f"at most index_max = {self.index_max:g}")


def with_indices(prior: Prior, units: Units) -> Prior:
    """The prior with the ends of the index's range that its speeds give."""
    ends: dict[str, Any] = {}
    for index, key in SPEED_ENDS.items():
        if (speed := getattr(prior, key)) is not None:
            units.check([key])
            ends[index] = Derived(units.real_index(speed))
    return replace(prior, **ends) if ends else prior


@dataclass(frozen=True, kw_only=True)
class Forward:
    """How the waves are computed.

    Attributes:
        tolerance: The relative error of simulated data. The default depends on the problem.
        order: The order of the elements for simulated data, from 1 to 8.
        mesh_size: The width of its widest cells, in the unit of length. With `order` or
            `mesh_size`, the mesh is not refined to meet `tolerance`.
        background: "fem" takes finite elements even where the empty domain's fields have a closed
            form.
        remesh: False solves on the domain's own mesh, exactly as it is. By default, its boundary
            and regions are kept, and its inside is meshed anew to suit the waves.
        operator_order: Like `order`, for the `ForwardOperator` that the methods use.
        operator_mesh_size: Like `mesh_size`, for that operator.
    """

    tolerance: float | None = None
    order: int | None = None
    mesh_size: float | None = None
    background: Literal["auto", "fem"] = "auto"
    remesh: bool = later(True)
    operator_order: int | None = later()
    operator_mesh_size: float | None = later()

    def __post_init__(self) -> None:
        settle(
            self,
            remesh=flag,
            operator_order=optional(whole(1, 8)),
            operator_mesh_size=optional(positive),
            tolerance=optional(positive),
            order=optional(whole(1, 8)),
            mesh_size=optional(positive),
            background=one_of(("auto", "fem")),
        )
        if self.tolerance is not None and not 1e-14 <= self.tolerance <= 0.1:
            raise wrong("tolerance", self.tolerance, "a relative error from 1e-14 to 0.1")
        for key in ("mesh_size", "operator_mesh_size"):
            if not self.remesh and getattr(self, key) is not None:
                raise InputError(f"{key} needs a new mesh, but remesh is false; remove one of them")


def _unknowns(key: str, value: Any) -> tuple[str, ...]:
    names = value if is_list(value) else [value]
    return tuple(dict.fromkeys(one_of((GAINS, DRIFT))(key, name) for name in names))


def _method(key: str, value: Any) -> str | Callable[..., Any]:
    if not (callable(value) or (isinstance(value, str) and value)):
        raise wrong(key, value, "a method's name, or a function (forward, data, prior)")
    return value


@dataclass(frozen=True, kw_only=True)
class Inversion:
    """The pixels, the method that finds their values, and the stages after it.

    Attributes:
        pixels: About how many pixels to make; by default 5,224 in a closed 2D domain, 12,000 in
            open space in 2D, and 20,000 in 3D.
        mesh: A mesh whose cells are the pixels: a file, or a mesh from DOLFINx.
        objective: What the monotonicity method minimises; see `helmfx.inverse.build_program`.
        solver: Its solver: "structured", or an installed solver of CVXPY.
        refine: Whether Gauss–Newton steps on the full model follow the method.
        outline: Whether a curve and an index are then fitted to each scatterer, in 2D.
        method: "auto", "total-variation", "shapes", "monotonicity", "factorization", or your own
            function. The default is "monotonicity" for a closed, lossless domain whose prior lies
            on one side of the background's index, with nothing to `estimate` and no `start`,
            `penalty` or `weight`, and else "auto". A
            function is called on every rank as `method(forward, data, prior)`, with a
            `ForwardOperator`, the `Data`, and the case's `Prior` or None. It returns the contrast
            q − q0 of each pixel, as an array or in an `Estimate`.
        estimate: What to fit beside the picture: "gains" for a factor on each sensor or antenna,
            and "background" for a uniform change of q0 between the two measurements.
        start: The picture to start from: a result's folder, a `.npz` file, or a `Result`, of
            which only the picture is kept.
        penalty: "total-variation" for few materials with sharp borders, or "smooth" for a
            quadratic penalty on the gradient. By default, the method chooses.
        weight: A factor on the penalty's automatic weight. Above 1, the picture gets plainer.
        max_seconds: The time after which the method stops, with its best picture so far.
    """

    pixels: int | None = None
    mesh: MeshSource | None = None
    objective: str | None = None
    solver: str = "structured"
    refine: bool = False
    outline: bool = False
    method: str | Callable[..., Any] | None = later(hash=False)
    estimate: Sequence[str] = later(())
    start: Any = later()
    penalty: Literal["total-variation", "smooth"] | None = later()
    weight: float = later(1.0)
    max_seconds: float | None = later()

    def __post_init__(self) -> None:
        mesh = as_mesh_source(self.mesh)
        is_source = mesh is None or isinstance(mesh, MeshFile | DolfinxMesh)
        object.__setattr__(self, "mesh", mesh if is_source else MeshFile(mesh))
        settle(self, pixels=optional(whole(4)), objective=optional(one_of(OBJECTIVES)))
        settle(self, solver=text, refine=flag, outline=flag, method=optional(_method))
        settle(self, estimate=_unknowns, penalty=optional(one_of(PENALTIES)), weight=positive)
        settle(self, start=optional(start_source), max_seconds=optional(positive))
        not_both(self, "pixels", "mesh")


def steering_of(inversion: Inversion) -> list[str]:
    """Those of the `STEERING_KEYS` that are set."""
    return [key for key in STEERING_KEYS if getattr(inversion, key) != getattr(Inversion, key)]


def level_to_simulate(noise: Noise) -> float:
    if noise.level == "auto":
        raise InputError(
            'noise.level = "auto" estimates the noise of given data; to simulate, give a number'
        )
    return noise.level or 0.0
