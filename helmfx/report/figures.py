"""The figures of one reconstruction."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from helmfx.formats import FORMAT_VERSION
from helmfx.model import DOUBTFUL, NOTHING_DETECTED, Reconstruction, contrast_range
from helmfx.report.maps import map_figure


def contrast_figure(result: Reconstruction) -> Figure:
    """q − q0 with the true outline dashed. A doubtful one is grey, under its first warning."""
    least = contrast_range(result.case)[0]
    extreme = max(least, float(result.contrast[np.argmax(np.abs(result.contrast))]), key=abs)
    colormap = "Greys" if result.status == DOUBTFUL else "Blues"
    figure = map_figure(
        result,
        result.contrast,
        label="contrast q − q₀",
        colormap=colormap if least > 0 else f"{colormap}_r",
        norm=Normalize(min(extreme, 0), max(extreme, 0)),
        hatch_blind=True,
    )
    if result.status == DOUBTFUL:
        width = int(12.5 * figure.get_figwidth())
        warning = textwrap.fill(f"Doubtful: {result.warnings[0]}", width, max_lines=4)
        figure.suptitle(warning, color="#B34700", fontsize=9, parse_math=False)
    else:
        figure.suptitle(_headline(result))
    return figure


def _headline(result: Reconstruction) -> str:
    if result.status == NOTHING_DETECTED:
        return "Nothing detected above the noise"
    count = len(result.components)
    headline = f"{count} scatterer{'s' * (count != 1)} found"
    return headline if result.dice is None else f"{headline}, Dice {result.dice:.2f}"


def visibility_figure(result: Reconstruction) -> Figure:
    """How large a scatterer must be, place by place, for the patterns to see it."""
    radii = result.detectable_radius
    least, greatest = radii.min(), max(radii.max(), 1.01 * radii.min())
    figure = map_figure(
        result,
        radii,
        label="smallest detectable radius",
        colormap="cividis_r",
        norm=(LogNorm if greatest > 20 * least else Normalize)(least, greatest),
        hatch_blind=True,
        format="%.3g",
    )
    figure.suptitle("How large a scatterer must be to be seen and placed")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=130, metadata={"format_version": str(FORMAT_VERSION)})
