"""What `helmfx inspect` says of a file of traces."""

from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats.traces.blocks import arrays_in
from helmfx.formats.traces.health import Levels, are_clipped, band_in, dead_elements, mean_spectrum
from helmfx.formats.traces.layouts import Traces, brain_prefix, brain_traces, candidates
from helmfx.model import AXES, naming

_FEWEST_SAMPLES, _LONGEST_BY = 128, 4  # the time is the longest axis, and so many times any other


def describe_traces(path: Path) -> dict[str, Any] | None:
    """Facts ready for JSON; None unless the file looks like a capture."""
    kind, arrays = arrays_in(path)
    with naming(str(path)):
        if (prefix := brain_prefix(arrays)) is not None:
            traces = brain_traces(arrays, prefix, None)
            facts = {"traces": f"{prefix}time_data, in BRAIN's layout", **_array(traces)}
            return {"format": kind, **facts, **_facts(traces, is_timed=True)}
        found = candidates(arrays)
        if (name := max(found, key=lambda key: found[key][0].size, default=None)) is None:
            return None
        array, is_own = found[name][0], {"format_version", "sampling_rate"} <= arrays.keys()
        if is_own:
            rate, start = (arrays[key].whole().item() for key in ("sampling_rate", "start_time"))
            traces = Traces.in_order(array, AXES, rate, start)
            return {"format": kind, "traces": name, **_facts(traces, is_timed=True)}
        *_, second, longest = sorted(array.shape)
        if longest < max(_FEWEST_SAMPLES, _LONGEST_BY * second) or "format_version" in arrays:
            return None
        axes = ["receiver", "source"]
        axes.insert(array.shape.index(longest), "time")
        return {
            "format": kind,
            "traces": f"{name}, {'×'.join(map(str, array.shape))}",
            "likely_axes": axes,
            **_facts(Traces.in_order(array, axes, 1.0, 0.0), is_timed=False),
            "the_case_needs": "data.axes, data.sampling_rate, any data.start_time, and [sources]",
        }


def _array(traces: Traces) -> dict[str, Any]:
    count, pairs = traces.counts[0], traces.pairs.size
    matrices = {count**2: "full", count * (count + 1) // 2: "half"}
    facts: dict[str, Any] = {"matrix": matrices.get(pairs, f"{pairs} pairs")}
    if traces.positions is not None and count > 1:
        steps = np.linalg.norm(np.diff(traces.positions, axis=0), axis=1)
        facts["pitch_in_m"] = float(f"{np.median(steps):.6g}")
    if traces.widths is not None:
        facts["width_in_m"] = [float(f"{each:.6g}") for each in traces.widths]
    return facts


def _facts(traces: Traces, *, is_timed: bool) -> dict[str, Any]:
    levels, counts = Levels.of(traces), np.zeros(2, int)
    for _, _, values in traces.blocks():
        at_peaks, beneath = levels.near_peaks(values)
        counts += np.count_nonzero(at_peaks), beneath
    powers, band = levels.powers, band_in(mean_spectrum(levels.traces, traces.sampling_rate), 0.5)
    is_square = powers.shape[0] == powers.shape[1]
    dead = dead_elements(np.where(powers > 0, powers, powers.T) if is_square else powers)
    timing = {"sampling_rate": traces.sampling_rate, "start_time": traces.start_time}
    unit = "in_Hz" if is_timed else "over_the_sampling_rate"
    return {
        "receivers": traces.counts[0],
        "sources": traces.counts[1],
        "samples": len(traces.times),
        "type": traces.array.dtype.name,
        **(timing if is_timed else {}),
        f"band_within_6_dB_{unit}": band and [float(f"{each:.3g}") for each in band],
        "range": list(levels.peaks),
        "clipped_samples": int(counts[0]) * bool(are_clipped(*counts)),
        "dead_receivers": (dead[0] + 1).tolist(),
        "dead_sources": (dead[1] + 1).tolist(),
    }
