"""Which array of a file holds the traces, and which pair of elements each of them belongs to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from helmfx.formats.traces.blocks import Blocked, cells_in, stacked
from helmfx.model import AXES, Floats, InputError, Ints, Measurements, Survey, suggestion, units_of

_FEWEST_SAMPLES = 64  # an array with no axis so long is not taken for traces unasked
_EVEN = 1e-2  # of a step: how far a stored time may lie from its place


@dataclass(frozen=True, eq=False)
class Traces:
    """An `array` with its `time_axis`. Along its other axes, `pairs` holds r·sources + s.

    `counts` are the numbers of receivers and sources. The file may describe its elements by their
    `positions` and their common `widths`.
    """

    array: Blocked
    time_axis: int
    pairs: Ints
    counts: tuple[int, int]
    sampling_rate: float
    start_time: float
    positions: Floats | None = None
    widths: Floats | None = None

    @classmethod
    def in_order(cls, array: Blocked, axes: Any, sampling_rate: float, start: float) -> Self:
        counts = array.shape[axes.index("receiver")], array.shape[axes.index("source")]
        pairs = np.arange(counts[0] * counts[1]).reshape(counts)
        pairs = pairs if axes.index("receiver") < axes.index("source") else pairs.T
        return cls(array, axes.index("time"), pairs, counts, sampling_rate, start)

    @property
    def times(self) -> Floats:
        return self.start_time + np.arange(self.array.shape[self.time_axis]) / self.sampling_rate

    def blocks(self) -> Iterator[tuple[slice, Ints, NDArray]]:
        """Some samples of some pairs, as floats with a column for each pair."""
        kind = np.result_type(self.array.dtype, np.float32)
        for where, values in self.array.blocks():
            others = [each for axis, each in enumerate(where) if axis != self.time_axis]
            values = np.moveaxis(values, self.time_axis, 0).astype(kind, order="C")
            yield (
                where[self.time_axis],
                self.pairs[*others].ravel(),
                values.reshape(len(values), -1),
            )


def traces_in_memory(given: Measurements, case: Survey) -> Traces:
    """Those that helmfx has simulated, or a user's array that the case describes."""
    if given.V.ndim != 3 or np.iscomplexobj(given.V):
        kind = "complex" if np.iscomplexobj(given.V) else "a matrix"
        raise InputError(
            f"it is {kind}, but traces are a real array with three axes; for spectra, remove "
            "data.axes and data.sampling_rate"
        )
    if given.sampling_rate is not None:
        start = case.data.start_time or given.start_time
        return Traces.in_order(Blocked.of(given.V), AXES, given.sampling_rate, start)
    return _described(case, [Blocked.of(given.V)])


def traces_in_file(
    kind: str | None, arrays: dict[str, Blocked], name: str | None, case: Survey
) -> Traces | None:
    """Those among the `arrays_in` a file; None if none look like traces, and none are expected."""
    if (prefix := brain_prefix(arrays, name)) is not None:
        return brain_traces(arrays, prefix, case)
    found, is_named = candidates(arrays), name is not None
    if name is not None and name not in found and case.data.axes:
        raise InputError(f"it has no traces named '{name}'; {suggestion(name, found)}")
    name = name or max(found, key=lambda key: found[key][0].size, default=None)
    if case.data.axes is None:
        if name in found and max(shape := found[name][0].shape) >= _FEWEST_SAMPLES:
            raise InputError(
                f"'{name}' is real and {_size(shape)}, so it looks like time traces; describe them "
                'with data.axes, such as ["time", "receiver", "source"], data.sampling_rate and '
                "any data.start_time"
            )
        return None
    if name is None:
        what = "holds no real array with three axes, nor a cell array of equal matrices"
        what = what if kind else "is no NumPy, MATLAB or HDF5 file"
        raise InputError(
            f"data.axes asks for time traces, but it {what}; save them so, or remove data.axes "
            "and data.sampling_rate"
        )
    alike = [key for key, own in found.items() if own[0].shape == found[name][0].shape]
    if len(alike) > 1 and not is_named:
        raise InputError(f"it holds the arrays {', '.join(alike)}; choose one, as in FILE:{name}")
    return _described(case, found[name])


def candidates(arrays: dict[str, Blocked]) -> dict[str, list[Blocked]]:
    """The arrays with three axes. A cell array may stand for its last axis, or else its first."""
    found = {name: [each] for name, each in arrays.items() if len(each.shape) == 3 and each.size}
    for name, cells in cells_in(arrays).items():
        found[name] = [stacked(cells, is_last=is_last) for is_last in (True, False)]
    return found


def _described(case: Survey, readings: list[Blocked]) -> Traces:
    """The first reading of an array that suits `data.axes` and the case's counts."""
    data, sides = case.data, (case.patterns or case.receivers, case.patterns or case.sources)
    assert data.axes is not None and data.sampling_rate is not None
    wanted = [side and side.size for side in sides]
    if len(readings) > 1 and data.axes[0] == "source":
        readings = readings[::-1]
    for array in readings:
        traces = Traces.in_order(array, data.axes, data.sampling_rate, data.start_time)
        if all(n in (None, own) for n, own in zip(wanted, traces.counts, strict=True)):
            return traces
    raise InputError(
        f"the traces are {_size(readings[0].shape)}, with the data.axes {', '.join(data.axes)}, "
        f"but the case has {wanted[0] or 'any number of'} receivers and "
        f"{wanted[1] or 'any number of'} sources; put data.axes in the file's order, or correct "
        "the counts"
    )


def brain_prefix(arrays: dict[str, Blocked], name: str | None = None) -> str | None:
    """How the names in a structure of Bristol's BRAIN software begin, if there is one."""
    prefixes = [key.removesuffix("time_data") for key in arrays if key.endswith("time_data")]
    whole = (p for p in prefixes if all(p + key in arrays for key in ("tx", "rx", "time")))
    return next((p for p in whole if name in (None, p[:-1], f"{p}time_data")), None)


def brain_traces(arrays: dict[str, Blocked], prefix: str, case: Survey | None) -> Traces:
    """Traces with the numbers `tx` and `rx` of their elements. Its lengths are in metres."""
    fields = {key.removeprefix(prefix).replace("/", "."): each for key, each in arrays.items()}
    tx, rx, time = (fields[key].whole().ravel().astype(float) for key in ("tx", "rx", "time"))
    array, step = fields["time_data"], np.ptp(time) / max(len(time) - 1, 1)
    if sorted(array.shape) != sorted((len(time), len(tx))) or len(tx) != len(rx):
        raise InputError(
            f"its time_data is {_size(array.shape)}, but it has {len(time)} times, {len(tx)} tx "
            f"and {len(rx)} rx; save the capture again"
        )
    if (
        not step > 0
        or not np.abs(time - time[0] - step * np.arange(len(time))).max() < _EVEN * step
    ):
        raise InputError("its times do not rise in equal steps; resample the traces")
    positions, widths = _elements(fields, case)
    count, numbers = len(positions) if positions is not None else max(*tx, *rx), np.append(tx, rx)
    if not np.all((numbers >= 1) & (numbers <= count) & (numbers % 1 == 0)):
        raise InputError(f"its tx and rx must count its {count:g} elements from 1; correct them")
    pairs = ((rx - 1) * count + tx - 1).astype(int)
    if len(np.unique(pairs)) < len(pairs):
        raise InputError("it holds a pair of tx and rx twice; save one capture in each file")
    start = (case and case.data.start_time) or time[0].item()
    axis, rate = int(array.shape[0] != len(time)), float(f"{1 / step:.9g}")
    return Traces(array, axis, pairs, (int(count),) * 2, rate, start, positions, widths)


def _elements(fields: dict[str, Blocked], case: Survey | None) -> tuple[Any, Any]:
    """The centres (x, y, z), and the widths along x and y, in the case's unit. z is the depth."""
    if "array.el_xc" not in fields:
        return None, None
    count, metres = fields["array.el_xc"].size, case and units_of(case.domain).metres

    def points(suffix: str) -> Floats:
        named = (fields.get(f"array.el_{axis}{suffix}") for axis in "xyz")
        columns = [e.whole().ravel() if e and e.size == count else np.zeros(count) for e in named]
        return np.array(columns, float).T / (metres or 1)

    centres = points("c")
    edges = [np.abs(points(n) - centres) for n in "12" if f"array.el_x{n}" in fields]
    return centres, 2 * np.median(np.max(edges, axis=0), axis=0)[:2] if edges else None


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
