"""Tell from a table's numbers how its antennas are counted, and how many there are."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from helmfx.formats.lab_arrays import counts_of
from helmfx.model import SIDES, InputError, Ints, Survey, warn


def numbered_antennas(
    case: Survey, columns: Sequence[Ints], declared: Mapping[str, int], where: Callable[[int], str]
) -> tuple[Sequence[Ints], tuple[int, int]]:
    """The `columns` of receivers and of sources, changed to count from 0, and how many of each.

    A count that the case leaves out may be `declared` in the file. `where` names a row.
    """
    stated = counts_of(case)
    has_zero = any(column.min() == 0 for column in columns)
    shared = None
    if _holds_each_pair_once(*columns):
        greatest = max(int(column.max()) for column in columns) + has_zero
        shared = max(greatest, *(count or 0 for count in stated))
    counts = []
    for side, column, count in zip(SIDES, columns, stated, strict=True):
        first = int(not has_zero) if shared else int(column.min() > 0)
        if shared and count is not None and column.max() - first >= count:
            first = int(column.min() > 0)
        if first and has_zero and column.max() != count:
            # Only the other column has a 0. This one may count likewise, and lack its first.
            first = int(count is None and column.min() == 1)
            warn(
                "data-file",
                f"the table's {side} are taken to count from {first}, though only the other "
                f"antennas have a number 0; to be sure of it, count both from 1",
            )
        column -= first
        for row in np.flatnonzero(column >= (count or np.inf))[:1].tolist():
            raise InputError(
                f"{where(row)}: the {side[:-1]} is number {column[row] + first}, but the case has "
                f"{count}, counted from {first}; check {side}.count and the order of data.columns"
            )
        counts.append(count or _count(case, side, column, declared.get(side, 0), shared))
    return columns, (counts[0], counts[1])


def _holds_each_pair_once(receivers: Ints, sources: Ints) -> bool:
    """Whether the rows are a triangle of one set of antennas, which reciprocity completes.

    Then the last antenna never sends, or never receives, so its column does not show the count.
    """
    return any(
        high.min() <= low.max() and 2 * low.max() >= high.max() - low.min() and np.all(low < high)
        for low, high in ((sources, receivers), (receivers, sources))
    )


def _count(case: Survey, side: str, column: Ints, declared: int, shared: int | None) -> int:
    """A count that the case leaves out. `shared` is that of antennas which send and receive."""
    greatest, occurring = int(column.max()) + 1, len(np.unique(column))
    count = max(greatest, declared or shared or 0)
    if shared and not declared:
        assert case.sources is not None and case.receivers is not None
        if occurring == count - 1 and case.sources.radius == case.receivers.radius:
            return count
        reason = "since the table holds each pair of antennas once"
    elif occurring < count:
        reason = "from the greatest number in the table"
        reason = reason if count == greatest else "as the file's header declares"
    else:
        return count
    warn(
        "data-file",
        f"{side}.count is taken to be {count}, {reason}, but only {occurring} of them occur; set "
        "it, since it places them all",
    )
    return count
