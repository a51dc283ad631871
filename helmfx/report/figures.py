"""The figures of one reconstruction."""

import textwrap
from pathlib import Path

from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from helmfx.formats import FORMAT_VERSION
from helmfx.model import DOUBTFUL, NOTHING_DETECTED, Reconstruction, least_contrast
from helmfx.report.maps import map_figure

_NOTABLE = 0.02  # of the range: the least that the eye tells from white


def contrast_figure(result: Reconstruction) -> Figure:
    """q − q0 with the true outline dashed. A doubtful one is grey, under its first warning."""
    least = least_contrast(result.case, result.pixels, result.contrast)
    low, high = min(least, result.contrast.min(), 0), max(least, result.contrast.max(), 0)
    colormap = "Greys" if result.status == DOUBTFUL else "Blues"
    if min(high, -low) > _NOTABLE * (high - low):
        colormap = "RdGy" if result.status == DOUBTFUL else "RdBu"
        low, high = -max(high, -low), max(high, -low)
    elif -low > high:
        colormap += "_r"
    figure = map_figure(
        result,
        result.contrast,
        label="contrast q − q₀",
        colormap=colormap,
        norm=Normalize(low, high),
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
    least, greatest = radii.min(), max(radii.max(), 1.5 * radii.min())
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
