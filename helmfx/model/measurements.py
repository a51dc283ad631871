"""Boundary measurements, with what is known of how they were made."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import (
    is_list,
    nonnegative,
    one_or_more,
    optional,
    positive,
    settle,
    wrong,
)
from helmfx.model.errors import InputError
from helmfx.model.patterns import SurfaceModes


def _matrices(key: str, value: Any) -> Floats:
    try:
        array = np.asarray(value)
        if np.iscomplexobj(array) and np.any(array.imag):
            raise InputError(f"{key} is complex; the model has no absorption, so give real data")
        array = np.array(array.real, dtype=float)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise wrong(key, value, "a matrix of numbers") from error
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or array.size == 0:
        raise InputError(f"{key} has shape {array.shape}; give N×N, or one N×N per wavenumber")
    if not np.all(np.abs(array) < 1e100):
        raise InputError(f"{key} holds NaN, infinity or a huge number; repair those entries")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Measurements:
    """V^δ = F^δ(q) − F(q0): one N×N matrix, or one for each wavenumber.

    `wavenumber`, the absolute noise `delta` and the relative `forward_error` are one number or one
    for each matrix, and None if unknown. `setup` identifies the domain and patterns, and is None
    for a bare matrix, which the case's `data` section then describes.
    """

    V: Floats
    _: KW_ONLY
    wavenumber: float | Sequence[float] | None = None
    delta: float | Sequence[float] | None = None
    forward_error: float | Sequence[float] | None = None
    setup: Mapping[str, Any] | None = field(default=None, repr=False)
    surface_modes: SurfaceModes | None = field(default=None, repr=False)
    source: str = ""

    def __post_init__(self) -> None:
        settle(
            self,
            V=_matrices,
            wavenumber=optional(one_or_more(positive)),
            delta=optional(one_or_more(nonnegative)),
            forward_error=optional(one_or_more(nonnegative)),
        )
        for key in ("wavenumber", "delta", "forward_error"):
            value, count = getattr(self, key), len(self.matrices)
            if is_list(value) and len(value) != count:
                raise wrong(key, value, f"one number for each of the {count} matrices")

    @property
    def matrices(self) -> Floats:
        """V with shape (wavenumbers, N, N), also if there is one."""
        return self.V.reshape(-1, *self.V.shape[-2:])

    def _each(self, key: str) -> tuple[Any, ...]:
        value = getattr(self, key)
        return value if is_list(value) else (value,) * len(self.matrices)


def squeezed[T](values: Sequence[T]) -> Any:
    """A per-wavenumber list as files and results give it: the bare value if there is one."""
    return values[0] if len(values) == 1 else list(values)
