"""The page of one reconstruction."""

from pathlib import Path
from typing import Any

import numpy as np

from helmfx.model._case import contrast_range
from helmfx.model._checks import is_list
from helmfx.model._reconstruction import Reconstruction
from helmfx.model._tables import case_table
from helmfx.report._evidence import bounds_figure, counts_figure, spectrum_figure
from helmfx.report._figures import contrast_figure, visibility_figure
from helmfx.report._page import embedded, flattened, render, write_page


def write_run_report(result: Reconstruction, folder: Path) -> None:
    """Write `report.html`, and its two pictures that are files as well."""
    bounds, alpha = bounds_figure(result), contrast_range(result.case)[0]
    limits = result.summary["negative_eigenvalues"]
    write_page(
        folder,
        "run.html",
        **_lead(result, folder / "reconstruction.png"),
        alpha=alpha,
        limit=limits[np.argmin(result.case.wavenumbers)] if is_list(limits) else limits,
        limited=int((result.beta < alpha).sum()),
        bounds=bounds and embedded(bounds),
        counts=embedded(counts_figure(result)),
        spectrum=embedded(spectrum_figure(result)),
        visibility=embedded(visibility_figure(result), folder / "visibility.png"),
        settings=flattened(case_table(result.case)),
    )


def run_fragment(result: Reconstruction) -> str:
    """The head of the page, for a notebook."""
    return render("run.html", fragment=True, **_lead(result, None))


def _lead(result: Reconstruction, picture: Path | None) -> dict[str, Any]:
    return {
        "title": Path(result.case.source).name or "Reconstruction",
        "summary": result.summary,
        "is_plane": result.points.shape[1] == 2,
        "picture": embedded(contrast_figure(result), picture),
    }
