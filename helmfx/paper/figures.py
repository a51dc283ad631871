"""The paper's six figures, and the page of the reproduction."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from helmfx.model import Floats, Reconstruction, least_contrast
from helmfx.paper.claim import OURS, PRINTED, Claim, counts_of, percent
from helmfx.report import PALETTE, count_colours, draw_map, embedded, views_of, write_page

_PANEL = 3.0  # inches
_NAMES = {PRINTED: f"as printed ({PRINTED})", OURS: f"ours ({OURS})"}


def _grid(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_PANEL * columns + 1, _PANEL * rows + 0.3), layout="compressed")
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True)
    panels[0, 0].set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    return figure, panels


def inertia_figure(
    radii: Sequence[float], inertia: Mapping[tuple[float, float], Sequence[int]]
) -> Figure:
    """d(q̃) against r0, for each k and q_max."""
    figure = Figure(figsize=(7, 2.8), layout="constrained")
    panels = figure.subplots(1, len(inertia))
    for panel, ((wavenumber, highest), counts) in zip(panels, inertia.items(), strict=True):
        panel.step(radii, counts, "o-", where="mid", color=PALETTE[0], markersize=4)
        panel.set(xlabel="radius r₀ of Ω₀", ylabel="negative eigenvalues d", xlim=(0, 1))
        panel.set(title=f"k = {wavenumber:g}, highest index {highest:g}", ylim=(0, None))
        panel.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    return figure


def meshes_figure(forward_cells: Floats, order: int, result: Reconstruction) -> Figure:
    """The mesh of the forward problem, with its curved cells drawn straight, and the pixels."""
    figure, panels = _grid(1, 2)
    meshes = {
        f"forward: {len(forward_cells):,} cells of order {order}": forward_cells,
        f"inverse: {len(result.cells):,} pixels": result.points[result.cells],
    }
    for panel, (title, cells) in zip(panels[0], meshes.items(), strict=True):
        edges = PolyCollection(list(cells), facecolors="none", edgecolors="0.2", linewidths=0.25)
        panel.add_collection(edges)
        panel.set(xlabel="x", ylabel="y", aspect="equal", title=title)
        panel.autoscale_view()
        panel.label_outer()
    return figure


def counts_figure(results: Mapping[float, Reconstruction]) -> Figure:
    """The count map at each noise level."""
    figure, panels = _grid(1, len(results))
    counts = np.concatenate([counts_of(result) for result in results.values()])
    colours = count_colours(int(counts.min()), int(counts.max()))
    for panel, (level, result) in zip(panels[0], results.items(), strict=True):
        image = draw_map(panel, views_of(result)[0], counts_of(result), *colours)
        panel.set_title(f"{percent(level)} noise")
        panel.label_outer()
    figure.colorbar(
        image, ax=panels, label="negative eigenvalues", ticks=MaxNLocator(integer=True)
    ).minorticks_off()
    return figure


def objectives_figure(
    results: Mapping[float, Mapping[str, Reconstruction | None]], blank: Reconstruction
) -> Figure:
    """A row for each noise level and a column for each objective. None is a run that failed."""
    figure, panels = _grid(len(results), len(next(iter(results.values()))))
    ended = (result for row in results.values() for result in row.values() if result)
    sample = next(ended, blank)
    norm = Normalize(0, least_contrast(sample.case, sample.pixels, sample.contrast))
    for row, (level, by_objective) in zip(panels, results.items(), strict=True):
        for panel, (objective, result) in zip(row, by_objective.items(), strict=True):
            if result:
                draw_map(panel, views_of(result)[0], result.contrast, "Blues", norm)
            outcome = f"overlap {result.summary['overlap']:.2f}" if result else "failed"
            name = _NAMES.get(objective, objective)
            panel.set_title(f"{name}\n{percent(level)} noise: {outcome}", fontsize=10)
            panel.label_outer()
    scale = ScalarMappable(norm, "Blues")
    figure.colorbar(scale, ax=panels, label="contrast q − q₀", shrink=0.6)
    return figure


def write_reproduction_report(
    figures: Mapping[str, Figure],
    claims: Sequence[Claim],
    sample: Reconstruction,
    folder: Path,
    **scale: Any,
) -> None:
    """Write `report.html`, and each figure under its number in the paper."""
    pictures = {
        name: embedded(figure, folder / f"figure-{number}-{name}.png")
        for number, (name, figure) in enumerate(figures.items(), start=1)
    }
    write_page(
        folder,
        "paper/reproduction.html",
        title="The paper's experiments",
        claims=claims,
        pictures=pictures,
        summary=sample.summary,
        **scale,
    )
