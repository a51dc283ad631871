"""What all figures share: their colours, their margins, and how they are saved.

The margins are set, since Matplotlib's own layout would take longer than the drawing does.
"""

import zlib
from pathlib import Path
from typing import Any, BinaryIO

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from helmfx.formats import FORMAT_VERSION
from helmfx.model import Case, length_unit_of

PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's colours, which readers with any colour vision tell apart."""

# In inches. With `plain_ticks`, no number at an axis has more than six characters.
LEFT, BOTTOM, LEGEND_ROW = 0.9, 0.55, 0.27


def canvas(
    width: float, height: float, *, top: float = 0.3, right: float = 0.2, legend_rows: int = 0
) -> Figure:
    """A figure whose panels fill so many inches, with the margins around them."""
    bottom = BOTTOM + LEGEND_ROW * legend_rows
    across, up = LEFT + width + right, bottom + height + top
    figure = Figure(figsize=(across, up))
    figure.subplots_adjust(LEFT / across, bottom / up, 1 - right / across, 1 - top / up)
    return figure


def plain_ticks(panel: Axes) -> None:
    """Very small and very large numbers share a power of ten."""
    panel.ticklabel_format(scilimits=(-3, 4))
    panel.locator_params(nbins=6)


def add_legend(figure: Figure, handles: list[Any], columns: int) -> None:
    figure.legend(handles=handles, loc="lower center", ncols=columns, frameon=False, borderpad=0)


def with_length_unit(name: str, case: Case) -> str:
    """A label for a length."""
    unit = length_unit_of(case)
    return f"{name} in {unit}".replace("$", r"\$") if unit else name


def save_figure(figure: Figure, target: Path | BinaryIO) -> None:
    metadata = {"format_version": str(FORMAT_VERSION)}
    # Runs of equal bytes compress a figure as well as a search for matches does, in less time.
    figure.savefig(target, dpi=130, metadata=metadata, pil_kwargs={"compress_type": zlib.Z_RLE})
