"""Measurements, with what is known of how they were made."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from helmfx.model.arrays import Numbers
from helmfx.model.checks import (
    is_list,
    later,
    nonnegative,
    number,
    one_or_more,
    optional,
    positive,
    settle,
    wrong,
)
from helmfx.model.errors import InputError, naming
from helmfx.model.patterns import SurfaceModes
from helmfx.model.traces import Capture

LARGEST_ENTRY = 1e100  # norms square the entries, and doubles end at 1.8e308
PER_MATRIX = ("wavenumber", "frequency", "delta", "forward_error")


def _matrices(key: str, value: Any) -> Numbers:
    try:
        array = np.asarray(value)
        is_complex = np.iscomplexobj(array) and np.any(array.imag)
        array = np.array(array, dtype=complex) if is_complex else np.array(array.real, dtype=float)
    except (TypeError, ValueError) as error:
        raise wrong(key, value, "a matrix of numbers") from error
    if array.ndim not in (2, 3) or array.size == 0:
        raise InputError(f"{key} has shape {array.shape}; give a matrix, or one per wavenumber")
    if np.any(np.abs(array) >= LARGEST_ENTRY):
        raise InputError(f"{key} holds infinity or a huge number; repair those entries")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class Measurements:
    """Measurements at one or more wavenumbers, with what is known of how they were made.

    In a closed domain, with the N patterns g_i and the fields u_j that they excite where the index
    is q, the measured matrix is F(q)_ij = ∮ g_i u_j ds. The data is its difference from F(q0), the
    matrix of the domain without scatterers. In open space, the data is the scattered field of each
    source at each receiver. Each of `wavenumber`, `frequency`, `delta` and `forward_error` is one
    number, a list with one for each matrix, or None if it is unknown.

    Attributes:
        V: The data with its noise, kept as a read-only copy. From a closed domain it is in the
            unit of length, real unless the medium absorbs, and of shape (N, N), or (K, N, N) for K
            wavenumbers. From open space it is complex, of shape (receivers, sources) or (K,
            receivers, sources); or it is a table that the case's `data.columns` describe. NaN
            stands for a pair that was not measured.
            Several tables are stacked, and the shorter ones are filled up with rows of NaN.
        wavenumber: k, in the inverse of the unit of length.
        frequency: In place of `wavenumber`. Its unit is the case's `data.frequency_unit`, or Hz
            if there is a `setup` or the `source` is a Touchstone file.
        delta: δ, a bound on the Frobenius norm of the noise, in the unit of V.
        forward_error: The estimated error of simulated data, or the rounding of printed data,
            relative to the norm of V. In a table, only the columns of fields count.
        setup: A record of the domain and the patterns, by which data for another case is refused.
            It is None for a bare matrix, which the case's `data` section then describes.
        surface_modes: The functions that `Surface` patterns stood for, since those are not
            unique. It is None for other patterns.
        source: The name of the file that the data came from, for use in messages.
        sampling_rate: If it is given, V holds real time traces, of shape (samples, receivers,
            sources), with so many samples a second.
        start_time: The time of their first sample, in seconds.
        capture: For spectra that helmfx took from traces, its private record of how.

    Raises:
        InputError: V is not an array of matrices, a number is out of range, or a list does not
            have one entry for each matrix.

    Example:
        >>> data = helmfx.Measurements(np.eye(3), wavenumber=1.0, delta=1e-3)
        >>> data.V.shape, data.matrices.shape
        ((3, 3), (1, 3, 3))
    """

    V: Numbers
    _: KW_ONLY
    wavenumber: float | Sequence[float] | None = None
    frequency: float | Sequence[float] | None = later()
    delta: float | Sequence[float] | None = None
    forward_error: float | Sequence[float] | None = None
    setup: Mapping[str, Any] | None = field(default=None, repr=False)
    surface_modes: SurfaceModes | None = field(default=None, repr=False)
    source: str = ""
    sampling_rate: float | None = later()
    start_time: float = later(0.0)
    capture: Capture | None = later(repr=False)
    # The reader's notes on V, such as each row's line. `replace` drops them, as V may change.
    _origin: Any = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        settle(
            self,
            V=_matrices,
            wavenumber=optional(one_or_more(positive)),
            frequency=optional(one_or_more(positive)),
            delta=optional(one_or_more(nonnegative)),
            forward_error=optional(one_or_more(nonnegative)),
            sampling_rate=optional(positive),
            start_time=number,
        )
        for key in PER_MATRIX:
            value, count = getattr(self, key), len(self.matrices)
            if is_list(value) and len(value) != count:
                raise wrong(key, value, f"one number for each of the {count} matrices")

    @property
    def matrices(self) -> Numbers:
        """V with a first axis for the K wavenumbers, also if K is 1."""
        return self.V.reshape(-1, *self.V.shape[-2:])


def per_matrix(given: Measurements, key: str) -> tuple[Any, ...]:
    """One of the fields `PER_MATRIX`, with an entry for each matrix."""
    value = getattr(given, key)
    return value if is_list(value) else (value,) * len(given.matrices)


def reader_notes(given: Measurements) -> Any:
    """What the reader of the file noted about V, or None."""
    return given._origin


def with_reader_notes(given: Measurements, notes: Any) -> Measurements:
    object.__setattr__(given, "_origin", notes)
    return given


def naming_data(given: Measurements) -> AbstractContextManager[None]:
    """Put the data's file, or else the argument's name, before the message of bad input."""
    return naming(given.source or "measurements")


def check_closed_data(V: Numbers, *, absorbs: bool = False, has_holes: bool = False) -> None:
    """Refuse what a closed domain cannot give, unless its case `absorbs` or allows for holes."""
    cure = 'for fields between antennas, set domain.exterior = "open"'
    if np.iscomplexobj(V) and not absorbs:
        raise InputError(
            "V is complex, but the case has no absorption; set prior.absorbing = true, or give "
            f"real data; {cure}"
        )
    if V.shape[-1] != V.shape[-2]:
        raise InputError(f"V has shape {V.shape}; give N×N, or one N×N per wavenumber; {cure}")
    if np.isnan(V).any() and not has_holes:
        raise InputError(
            "V holds NaN; repair those entries, or set data.allow_missing = true if they were not "
            "measured"
        )
    if np.isnan(V).all(axis=(-2, -1)).any():
        raise InputError("a matrix of V holds nothing but NaN; leave its wavenumber out")


def squeezed[T](values: Sequence[T]) -> Any:
    """A per-wavenumber list as files and results give it: the bare value if there is one."""
    return values[0] if len(values) == 1 else list(values)
