"""The figures of an experiment with antennas: its layout, and how the result fits its fields."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from helmfx.model import POINTS, Reconstruction, antennas_of, bounds_of, waves_named
from helmfx.report.canvas import PALETTE, add_legend, canvas, plain_ticks, with_length_unit
from helmfx.report.maps import is_depth
from helmfx.report.sections import polylines

_MOST_ROWS = 4  # of wavenumbers; more would not fit on a page
_MEASURED: dict[str, Any] = {"color": PALETTE[0], "marker": ".", "markersize": 4, "linestyle": ""}


def typical_source(result: Reconstruction) -> int:
    """The source whose relative misfit is the median, counted from 0."""
    measured = result.measurements.matrices
    residuals, sizes = (
        np.nansum(np.abs(each) ** 2, axis=(0, 1))
        for each in (measured - result.predicted, measured)
    )
    used = np.flatnonzero(sizes) if sizes.any() else np.arange(1)
    return int(used[np.argsort(residuals[used] / sizes[used].clip(1e-300))[len(used) // 2]])


def fields_figure(result: Reconstruction) -> Figure:
    """The measured and the predicted scattered field of a typical source, at a few wavenumbers."""
    assert result.predicted is not None
    source, rising = typical_source(result), np.argsort(result.case.wavenumbers)
    shown = rising[np.unique(np.linspace(0, len(rising) - 1, _MOST_ROWS).round().astype(int))]
    figure = canvas(10.9, 1.8 * len(shown), top=0.5, legend_rows=1)
    gaps = {"wspace": 0.03, "hspace": 0.17}
    panels = figure.subplots(
        len(shown), 2, sharex=True, sharey="row", squeeze=False, gridspec_kw=gaps
    )
    receivers = np.arange(result.predicted.shape[1]) + 1
    dash = "_" if len(receivers) == 1 else ""  # one point makes no line
    for row, number in zip(panels, shown, strict=True):
        measured = result.measurements.matrices[number, :, source]
        for panel, part in zip(row, (np.real, np.imag), strict=True):
            panel.axhline(0, color="0.85", linewidth=1)
            values = np.where(np.isnan(measured), np.nan, part(measured))
            panel.plot(receivers, values, label="measured", **_MEASURED)
            values = part(result.predicted[number, :, source])
            panel.plot(receivers, values, color=PALETTE[1], marker=dash, label="predicted")
        row[0].set_ylabel(_wave_name(result, number))
        plain_ticks(row[0])
    for top, bottom, name in zip(panels[0], panels[-1], ("real", "imaginary"), strict=True):
        top.set_title(f"The {name} part of the scattered field of source {source + 1}", y=1)
        bottom.set_xlabel("receiver")
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, panels[0, 0].get_legend_handles_labels()[0], 2)
    return figure


def misfit_figure(result: Reconstruction) -> Figure:
    """The misfit at each wavenumber, between the floor and what a right picture may leave."""
    sizes = np.linalg.norm(np.nan_to_num(result.measurements.matrices), axis=(1, 2)).clip(1e-300)
    rising = np.argsort(result.case.wavenumbers)
    figure = Figure(figsize=(6.2, 4.8), layout="constrained")
    panel = figure.subplots()
    bars = {"residual": ("misfit", PALETTE[1], 0.7), "least_residual": ("floor", PALETTE[0], 0.4)}
    places = np.arange(len(rising))
    for key, (label, colour, width) in bars.items():
        if (norms := result.summary[key]) is not None:
            panel.bar(places, 100 * (norms / sizes)[rising], width, color=colour, label=label)
    allowed = 100 * (result.summary["allowed_residual"] / sizes)[rising]
    panel.hlines(allowed, places - 0.45, places + 0.45, "0.2", "--", label="allowed")
    step = 1 + len(rising) // 13
    names = [_wave_name(result, number) for number in rising.tolist()]
    panel.set_xticks(places[::step], names[::step], rotation=45 * (len(names) > 5))
    panel.set(ylabel="share of the data, in %", xlim=(-1, len(rising)))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def layout_figure(result: Reconstruction) -> Figure:
    """The region, the sources and the receivers, with numbers that show the sense of rotation."""
    bounds = bounds_of(result.case.domain.shape)
    center, dimension, radius = bounds.mean(axis=0), bounds.shape[1], np.ptp(bounds[:, 0]) / 2
    figure = Figure(figsize=(6.2, 5.6), layout="constrained")
    panel: Any = figure.add_subplot(projection="3d" if dimension == 3 else None)
    if dimension == 2:
        panel.fill(*polylines(result.boundary)[0].T, color="0.75", label="region")
        for layer in result.case.layers:
            panel.axhline(layer.top, color="0.25", linestyle=":")
    else:
        panel.plot_trisurf(*result.boundary.reshape(-1, 3).T, **_surface(len(result.boundary)))
    both = antennas_of(result.case)
    distances = [
        np.linalg.norm(each.vectors(dimension) - center, axis=1).max()
        for each in both
        if each.kind == POINTS
    ]
    far = 1.2 * max([1.5 * radius, *distances])  # where directions are drawn
    styles = (("receivers", PALETTE[0], ".", 1), ("sources", PALETTE[1], "^", -1.15))
    for antennas, (name, colour, marker, side) in zip(both, styles, strict=True):
        points = antennas.vectors(dimension)
        if antennas.kind != POINTS:
            points = center + side * far * points
            name = "far-field directions" if side > 0 else "plane waves come from here"
        # A transceiver is both, so the receivers' dots lie on top of the sources' larger marks.
        look = {"color": colour, "zorder": 3 + side / 2, "markersize": 6 if side > 0 else 8}
        panel.plot(*points.T, marker, label=f"{name} ({len(points)})", **look)
        for number in np.unique([0, min(max(1, len(points) // 12), len(points) - 1)]):
            beside = center + (points[number] - center) * (1 - 0.12 * np.sign(side))
            panel.text(*beside, number + 1, color=colour, ha="center", va="center")
    labels = {f"{axis}label": with_length_unit(axis, result.case) for axis in "xyz"[:dimension]}
    if is_depth(result, last := "xyz"[dimension - 1]):
        labels[f"{last}label"] = with_length_unit("depth", result.case)
        getattr(panel, f"invert_{last}axis")()
    panel.set(aspect="equal", **labels)
    if dimension == 2:
        panel.margins(0.1)
    else:
        panel.set_box_aspect(None, zoom=0.85)  # or the layout cuts off the label of z
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _surface(facets: int) -> dict[str, Any]:
    return {"triangles": np.arange(3 * facets).reshape(-1, 3), "color": "0.75", "alpha": 0.4}


def _wave_name(result: Reconstruction, number: int) -> str:
    return waves_named(result.case, [result.case.wavenumbers[number]])
