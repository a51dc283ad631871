"""Quality against a swept key, with the spread over the seeds."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from helmfx.report import PALETTE, short
from helmfx.studies.sweep import SEEDS, Row, Sweep

MEASURES = {
    "dice": "Dice",
    "overlap": "overlap",
    "position_error": "error of position",
    "size_error": "relative error of size",
    "relative_error": "relative error of the contrast",
    "misfit": "relative misfit",
}
_MARKERS = "osD^vPX"
_MOST_NAMED = 30  # values along an axis that is not numeric


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    """The rows that agree in the keys, under the text of those values."""
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(short(row[key], 12) for key in keys)].append(row)
    return groups


def spread(rows: Iterable[Row], measure: str) -> tuple[float, float, float] | None:
    """The least, the median and the greatest value; None if no row has one."""
    values = [row[measure] for row in rows if row.get(measure) is not None]
    return (min(values), float(np.median(values)), max(values)) if values else None


def other_keys(sweep: Sweep, key: str) -> list[str]:
    """The keys that vary apart from `key` and the seeds."""
    axes = [axis for axis in sweep.axes if key not in axis and not _are_seeds(axis)]
    return [each for axis in axes for each in axis if len(sweep.values[each]) > 1]


def quality_figure(sweep: Sweep, rows: Sequence[Row], key: str) -> Figure:
    """The median and the range: a line for each combination of the other keys, if they are few."""
    others = other_keys(sweep, key)
    lines = grouped(rows, others)
    if is_pooled := len(lines) > len(PALETTE):
        lines = {(): list(rows)}
    measures = [name for name in MEASURES if spread(rows, name)] or ["misfit"]
    figure = Figure(
        figsize=(1 + 2.9 * len(measures), 3.5 + 0.22 * len(lines)), layout="constrained"
    )
    panels = figure.subplots(1, len(measures), squeeze=False)[0]
    handles, is_joined = [], key not in SEEDS and _is_numeric(sweep.values[key])
    for panel, measure in zip(panels, measures, strict=True):
        places = _lay_out(panel, key, sweep.values[key])
        for number, members in enumerate(lines.values()):
            _draw(panel, places, grouped(members, [key]), measure, number, is_joined)
        panel.set_ylabel(MEASURES[measure])
        panel.grid(color="0.92")
        if (ends := spread(rows, measure)) and measure == "misfit" and ends[2] > 30 * ends[0] > 0:
            panel.set_yscale("log")
        panel.minorticks_off()
    for number, values in enumerate(lines if others and not is_pooled else ()):
        label = ", ".join(f"{k} = {_literal(v)}" for k, v in zip(others, values, strict=True))
        handles.append(Line2D([], [], label=label, **_style(number)))
    if handles:
        figure.legend(handles=handles, loc="outside lower center", frameon=False)
    over = "all other keys" if is_pooled else "the seeds"
    has_spread = is_pooled or any(key not in axis and _are_seeds(axis) for axis in sweep.axes)
    figure.suptitle(f"Median and range over {over}" if has_spread else "Each run", fontsize=10)
    return figure


def _are_seeds(axis: Sequence[str]) -> bool:
    return set(axis) <= set(SEEDS)


def _style(number: int) -> dict[str, Any]:
    return {"color": PALETTE[number], "marker": _MARKERS[number], "markersize": 4.5}


def _literal(text: str) -> str:
    """A user's text, short, and such that Matplotlib neither reads a formula nor lacks a letter."""
    shown = "".join(c if c.isprintable() and ord(c) < 0x500 else "?" for c in text)
    shown = shown if len(shown) <= 28 else f"{shown[:9]}…{shown[-18:]}"
    return shown.replace("$", r"\$")


def _is_numeric(values: Sequence[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _lay_out(panel: Axes, key: str, values: Sequence[Any]) -> dict[str, float]:
    """Set up the horizontal axis, and give the place of each value on it, by its text."""
    panel.set_xlabel(_literal(key))
    if _is_numeric(values):
        if key not in SEEDS and max(values) >= 20 * min(values) > 0:
            panel.set_xscale("log")
        elif all(isinstance(value, int) for value in values):
            panel.locator_params(axis="x", integer=True, nbins=5)
        return {short(value, 12): float(value) for value in values}
    names = list(dict.fromkeys(short(value, 12) for value in values))
    step = len(names) // _MOST_NAMED + 1
    labels = [_literal(name) for name in names[::step]]
    panel.set_xticks(range(0, len(names), step), labels, rotation=30, horizontalalignment="right")
    panel.set_xlim(-0.5, len(names) - 0.5)
    return {name: place for place, name in enumerate(names)}


def _draw(
    panel: Axes,
    places: dict[str, float],
    groups: dict[tuple[str, ...], list[Row]],
    measure: str,
    number: int,
    is_joined: bool,
) -> None:
    spreads = ((places[name], spread(members, measure)) for (name,), members in groups.items())
    points = sorted((place, *ends) for place, ends in spreads if ends)
    if points:
        x, low, middle, high = np.transpose(points)
        panel.errorbar(
            x if is_joined else x + 0.06 * ((number + 1) // 2) * (-1) ** number,
            middle,
            [middle - low, high - middle],
            linestyle="-" if is_joined else "none",
            linewidth=1.2,
            capsize=3 * bool(np.any(high > low)),
            **_style(number),
        )
