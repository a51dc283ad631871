"""Tell which axes of an array are the wavenumbers, the receivers and the sources."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.matrices.stored import looks_like_table, whole_columns
from helmfx.formats.origins import origins_of
from helmfx.model import SIDES, InputError, Measurements, Survey, has_waves, with_reader_notes

type Counts = tuple[int | None, int | None]
"""The numbers of receivers and of sources; None for one that is left to the data."""


def counts_of(case: Survey) -> Counts:
    if case.patterns is not None:
        return case.patterns.size, case.patterns.size
    assert case.receivers is not None and case.sources is not None
    return case.receivers.size, case.sources.size


def waves_in(case: Survey) -> int | None:
    """The number of wavenumbers; None if they are left to the data."""
    return len(case.wavenumbers) if has_waves(case) else None


def stacked_first(case: Survey, given: Measurements) -> Measurements:
    """Settle the axes of a stack that was read without its case."""
    may_be_last = origins_of(given)[0].may_be_last
    if may_be_last and stack_axis(given.V.shape, counts_of(case), waves_in(case)):
        origins = [replace(origin, may_be_last=False) for origin in origins_of(given)]
        given = replace(given, V=np.moveaxis(given.V, 2, 0))
        given = with_reader_notes(given, origins) if len(origins) == len(given.V) else given
    check_counts(given.V, counts_of(case), may_be_last=may_be_last)
    return given


def stack_axis(shape: tuple[int, ...], counts: Counts, waves: int | None) -> int:
    """The axis of the wavenumbers in a stack: 0 or 2. If neither suits the counts, it is 0."""
    axes = [axis for axis in (0, 2) if _suits(_without(shape, axis), counts)]
    axes = [axis for axis in axes if shape[axis] == waves] or axes
    is_one_number = max(shape) == 1
    if len(axes) > 1 and not is_one_number:
        cures = ["give one file for each frequency"]
        if None in counts:
            cures.insert(0, "set sources.count and receivers.count")
        raise InputError(
            f"the array is {_size(shape)}, which may be frequencies × receivers × sources or "
            f"receivers × sources × frequencies; {', or '.join(cures)}"
        )
    return axes[0] if axes else 0


def check_counts(values: NDArray, counts: Counts, *, may_be_last: bool = False) -> None:
    """Refuse a matrix, or a stack of them, that is not receivers × sources."""
    shape, first = values.shape, values.reshape(-1, *values.shape[-2:])[0]
    is_table = looks_like_table(first) and first.shape[0] > first.shape[1]
    # Counts that are left to the data would let a table pass for an array.
    if _suits(shape[-2:], counts) and not (is_table and None in counts):
        return
    stated = " and ".join(f"{n} {name}" for n, name in zip(counts, SIDES, strict=True) if n)
    found = f"the array is {_size(shape)}, but the case has {stated}"
    readings = [shape[-2:], *([shape[:2]] if may_be_last else [])]
    if is_table:
        raise InputError(
            f"its {_size(shape)} numbers look like a table with one measurement a row, since "
            f"{whole_columns(first).sum()} columns hold whole numbers; name its columns in "
            "data.columns, for which 'helmfx inspect' makes a guess"
        )
    if any(_suits(reading[::-1], counts) for reading in readings):
        raise InputError(
            f"{found}, so it is transposed; save it with a row for each receiver and a column for "
            "each source"
        )
    if not values.imag.any() and shape[-1] == 2 * (counts[1] or 0):
        raise InputError(f"{found}; if these are real and imaginary parts, join them as 1+2j")
    gaps = " (in text, write NaN where nothing was measured)" * bool(np.isnan(values).any())
    raise InputError(
        f"{found}; give receivers × sources{gaps}, with any frequencies on the first or the last "
        "axis, or make [receivers] and [sources] match the measurement"
    )


def _without(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def _suits(shape: Sequence[int], counts: Counts) -> bool:
    return all(count in (None, length) for length, count in zip(shape, counts, strict=True))


def _size(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))
