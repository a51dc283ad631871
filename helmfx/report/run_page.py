"""The page of one reconstruction."""

from pathlib import Path
from typing import Any

import numpy as np

from helmfx.formats import case_table
from helmfx.model import (
    LOSS_KEYS,
    Reconstruction,
    has_antennas,
    is_list,
    least_contrast,
    length_unit_of,
    materials_found,
    noise_share,
    properties_text,
    range_text,
    stage_name,
)
from helmfx.report.antennas import fields_figure, layout_figure, misfit_figure
from helmfx.report.evidence import bounds_figure, counts_figure, spectrum_figure
from helmfx.report.figures import (
    absorption_figure,
    contrast_figure,
    surfaces_figure,
    visibility_figure,
)
from helmfx.report.instrument import gains_figure
from helmfx.report.page import embedded, flattened, render, write_page


def write_run_report(result: Reconstruction, folder: Path) -> None:
    """Write `report.html`, and those of its pictures that are files as well."""
    bounds, counts = bounds_figure(result), counts_figure(result)
    surfaces, gains = surfaces_figure(result), gains_figure(result)
    alpha = least_contrast(result.case, result.pixels, result.contrast)
    d = result.summary["negative_eigenvalues"]
    write_page(
        folder,
        "report/run.html",
        **_lead(result, folder / "reconstruction.png"),
        alpha=alpha,
        d=d[np.argmin(result.case.wavenumbers)] if is_list(d) else d,
        limited=0 if result.beta is None else int((result.beta < alpha).sum()),
        bounds=bounds and embedded(bounds),
        is_tested=result.negative_counts is not None,
        counts=counts and embedded(counts),
        **_data_figures(result),
        surfaces=surfaces and embedded(surfaces),
        gains=gains and embedded(gains),
        visibility=embedded(visibility_figure(result), folder / "visibility.png"),
        details=flattened(result.summary.get("details", {}), digits=4),
        settings=flattened(case_table(result.case)),
    )


def _data_figures(result: Reconstruction) -> dict[str, str]:
    figures = {"spectrum": spectrum_figure}
    if has_antennas(result.case):
        figures = {"fields": fields_figure, "misfits": misfit_figure, "layout": layout_figure}
    return {name: embedded(draw(result)) for name, draw in figures.items()}


def run_fragment(result: Reconstruction) -> str:
    """The head of the page, for a notebook."""
    return render("report/run.html", fragment=True, **_lead(result, None))


def _lead(result: Reconstruction, picture: Path | None) -> dict[str, Any]:
    losses = absorption_figure(result)
    defined = [key for key in LOSS_KEYS if getattr(result, key) is not None]
    return {
        "shown": ("index" if result.speed is None else "speed", *defined[-1:]),
        "absorption": losses and embedded(losses, picture and picture.with_name("absorption.png")),
        "title": Path(result.case.source).name or "Reconstruction",
        "summary": result.summary,
        "stage": stage_name(result.summary),
        "ranges": range_text(result),
        "materials": materials_found(result),
        "properties": [properties_text(result.case, part) for part in result.components],
        "unit": length_unit_of(result.case),
        "noise_share": noise_share(result),
        "is_open": has_antennas(result.case),
        "is_plane": result.points.shape[1] == 2,
        "picture": embedded(contrast_figure(result), picture),
    }
