"""The figures of echoes: the picture in decibels, the traces, and how the result fits them."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from helmfx.model import DOUBTFUL, Floats, Reconstruction, duration_of
from helmfx.report.canvas import PALETTE, add_legend, canvas
from helmfx.report.maps import map_figure, views_of

_RANGE = 40  # dB
_MOST_NUMBERED = 20
_BOX: dict[str, Any] = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0}


def reflectivity_figure(result: Reconstruction, title: str) -> Figure:
    """The envelope below its peak, with the flaws' numbers and the walls named."""
    assert result.reflectivity is not None
    figure = map_figure(
        result,
        20 * np.log10(result.reflectivity.clip(10 ** (-_RANGE / 20))),
        label="reflectivity in dB",
        colormap="Greys" if result.status == DOUBTFUL else "magma_r",
        norm=Normalize(-_RANGE, 0),
        title=title,
        hatched=result.blind,
    )
    names = [*enumerate(result.components[:_MOST_NUMBERED], 1)]
    marks = [*names, *(("wall", each) for each in result.summary["walls"])]
    planes = ["xy"] if result.points.shape[1] == 2 else [e.axis_names for e in views_of(result)]
    for panel, plane in zip(figure.axes, planes, strict=False):
        for name, part in marks:
            x, y = (part["centroid"]["xyz".index(axis)] for axis in plane)
            panel.annotate(str(name), (x, y), (9, 9), textcoords="offset points", bbox=_BOX)
    return figure


def traces_figure(result: Reconstruction) -> Figure | None:
    """One source's traces with their window, and the mean spectrum with the band."""
    if (capture := result.measurements.capture) is None:
        return None
    figure = canvas(10.9, 3.3, legend_rows=1)
    left, right = figure.subplots(1, 2, gridspec_kw={"wspace": 0.18})
    (time, unit), (rate, hertz) = _scale(capture.times[-1], "s"), _scale(capture.band[1], "Hz")
    _draw_traces(left, capture.traces, capture.times / time, unit)
    receivers = np.arange(capture.traces.shape[1]) + 1
    left.plot(receivers, capture.windows.T / time, color=PALETTE[2], label="used")
    left.set_title(f"The traces of source {capture.source + 1}", y=1)
    frequencies, heights = capture.spectrum[:, capture.spectrum[0] < 2.5 * capture.band[1]]
    heights, peak = heights.clip(1e-300), heights.max() or 1
    right.plot(frequencies / rate, 20 * np.log10(heights / peak), color=PALETTE[0])
    right.axvspan(*np.divide(capture.band, rate), color=PALETTE[2], alpha=0.2, linewidth=0)
    right.set(xlabel=f"frequency in {hertz}", ylabel="dB", ylim=(-60, 3), xmargin=0)
    right.set_title(f"The mean spectrum; {len(result.case.wavenumbers)} frequencies are used", y=1)
    add_legend(figure, left.get_legend_handles_labels()[0][:1], 1)
    return figure


def echoes_figure(result: Reconstruction) -> Figure | None:
    """The measured and the predicted echoes of one source, within the band and the window."""
    capture, predicted = result.measurements.capture, result.predicted
    if capture is None or predicted is None or result.reflectivity is None:
        return None
    angular = np.array(result.case.wavenumbers) * (result.case.domain.wave_speed or math.nan)
    times = np.arange(capture.windows.min(), capture.windows.max(), 0.8 / angular.max())
    waves = np.exp(-1j * np.outer(times - capture.delay, angular))
    is_used = (capture.windows[0] < times[:, None]) & (times[:, None] < capture.windows[1])
    measured, fitted = (
        (waves @ np.nan_to_num(each[:, :, capture.source])).real * is_used
        for each in (result.measurements.matrices, predicted)
    )
    figure, (time, unit) = canvas(10.9, 3.3, legend_rows=1), _scale(times[-1], "s")
    panels = figure.subplots(1, 3, gridspec_kw={"wspace": 0.27})
    # A wall may be far stronger than the flaws, which alone are predicted.
    strongest = fitted if fitted.any() else measured
    peak = 1.5 * np.abs(strongest).max() or 1
    for panel, values, name in zip(
        panels, (measured, fitted), ("Measured", "Predicted"), strict=False
    ):
        _draw_traces(panel, values, times / time, unit, peak)
        panel.set_title(f"{name}, for source {capture.source + 1}", y=1)
    sample, receiver = np.unravel_index(np.abs(strongest).argmax(), strongest.shape)
    near = np.abs(times - times[sample]) < 2.5 * duration_of(capture.band)
    for values, name, colour in zip(
        (measured, fitted), ("measured", "predicted"), PALETTE, strict=False
    ):
        panels[2].plot(times[near] / time, values[near, receiver] / peak, color=colour, label=name)
    panels[2].set(xlabel=f"time in {unit}", xmargin=0)
    panels[2].set_title(f"At receiver {receiver + 1}", y=1)
    add_legend(figure, panels[2].get_legend_handles_labels()[0], 2)
    return figure


def _draw_traces(panel: Axes, traces: Floats, times: Floats, unit: str, peak: float = 0) -> None:
    peak = peak or float(np.quantile(np.abs(traces), 0.998)) or 1
    extent = (0.5, traces.shape[1] + 0.5, times[-1], times[0])
    look: dict[str, Any] = {"cmap": "RdBu_r", "aspect": "auto", "interpolation": "nearest"}
    panel.imshow(traces, extent=extent, vmin=-peak, vmax=peak, interpolation_stage="data", **look)
    panel.set(xlabel="receiver", ylabel=f"time in {unit}")


def _scale(value: float, unit: str) -> tuple[float, str]:
    power = int(np.clip(math.log10(abs(value) or 1) // 3, -4, 3))
    return 1000.0**power, ("p", "n", "µ", "m", "", "k", "M", "G")[power + 4] + unit
