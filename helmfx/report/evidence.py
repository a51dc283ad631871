"""The figures that show how a reconstruction came about: the bounds, the counts, the spectrum."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from helmfx.forward import completed
from helmfx.model import Reconstruction, least_contrast, per_matrix
from helmfx.report.canvas import PALETTE, canvas
from helmfx.report.maps import map_figure

_DECADES = 6  # that the bounds' colours span at most


def bounds_figure(result: Reconstruction) -> Figure | None:
    """β, with the least contrast α marked on its scale. None if the test bounds no pixel."""
    if result.beta is None:
        return None
    alpha = least_contrast(result.case, result.pixels, result.contrast)
    finite = result.beta[np.isfinite(result.beta)]
    if alpha < 0 or not len(finite):
        return None
    low = max(finite.min(), alpha / 10 ** (_DECADES / 2))
    high = np.clip(finite.max(), 10 * low, 10**_DECADES * low)
    ends = (bool(result.beta.min() < low), bool(result.beta.max() > high))
    figure = map_figure(
        result,
        result.beta.clip(low, high),
        label="bound β on the contrast",
        colormap="cividis",
        norm=LogNorm(low, high),
        ticks=LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)),
        format="%g",
        extend=("neither", "min", "max", "both")[ends[0] + 2 * ends[1]],
    )
    if low < alpha < high:
        colorbar = figure.axes[-1]
        colorbar.axhline(alpha, color="white", linewidth=2)
        colorbar.annotate("α", (0, alpha), (-10, -3), textcoords="offset points")
    return figure


def count_colours(lowest: int, highest: int) -> tuple[Any, Normalize]:
    """One colour for each whole number, the lowest the lightest."""
    steps = highest - lowest + 1
    edges = np.arange(lowest, highest + 2) - 0.5
    return colormaps["cividis_r"].resampled(max(steps, 2)), BoundaryNorm(edges, steps)


def counts_figure(result: Reconstruction) -> Figure | None:
    """None if it would have just one colour."""
    if (counts := result.negative_counts) is None or not np.ptp(counts):
        return None
    colormap, norm = count_colours(int(counts.min()), int(counts.max()))
    ticks = MaxNLocator(integer=True, min_n_ticks=1)
    return map_figure(
        result, counts, label="negative eigenvalues", colormap=colormap, norm=norm, ticks=ticks
    )


def spectrum_figure(result: Reconstruction) -> Figure:
    """The eigenvalues of Re V^δ by size, against δ, for each wavenumber. Holes are filled in."""
    data = result.measurements
    figure = canvas(5.1, 4.0)
    panel = figure.subplots()
    each = zip(
        data.matrices, per_matrix(data, "wavenumber"), per_matrix(data, "delta"), strict=True
    )
    for number, (matrix, wavenumber, delta) in enumerate(each):
        values = np.array(
            sorted(np.linalg.eigvalsh(completed(matrix).matrix.real), key=abs, reverse=True)
        )
        places, colour = np.arange(1, len(values) + 1), PALETTE[number % len(PALETTE)]
        for shown, face in ((values > 0, colour), (values < 0, "none")):
            panel.plot(places[shown], abs(values[shown]), "o", color=colour, markerfacecolor=face)
        panel.axhline(delta, color=colour, linestyle="--", label=f"δ at k = {wavenumber:g}")
    panel.plot([], [], "o", color="0.3", label="positive")
    panel.plot([], [], "o", color="0.3", markerfacecolor="none", label="negative")
    panel.set(xlabel="eigenvalue's number, by size", ylabel="|eigenvalue| of the data")
    if np.nan_to_num(data.V).any():
        panel.set_yscale("log")
        panel.minorticks_off()
        panel.yaxis.set_major_formatter("{x:g}")  # powers would load the slow typesetter
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.legend(frameon=False, loc="best")
    return figure
