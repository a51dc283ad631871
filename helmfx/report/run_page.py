"""The page of one reconstruction."""

import base64
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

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
    traces_text,
)
from helmfx.report.antennas import fields_figure, layout_figure, misfit_figure
from helmfx.report.echoes import echoes_figure, traces_figure
from helmfx.report.evidence import bounds_figure, counts_figure, spectrum_figure
from helmfx.report.figures import (
    absorption_figure,
    contrast_figure,
    density_figure,
    surfaces_figure,
    visibility_figure,
)
from helmfx.report.instrument import gains_figure
from helmfx.report.page import embedded, flattened, render, write_page

# A page's figures by name, the slowest first. A figure that a result does not have is None.
_FIGURES: Mapping[str, Callable[[Reconstruction], Figure | None]] = {
    "fields": lambda result: fields_figure(result) if _fits_fields(result) else None,
    "picture": contrast_figure,
    "echoes": echoes_figure,
    "traces": traces_figure,
    "absorption": absorption_figure,
    "density": density_figure,
    "visibility": visibility_figure,
    "layout": lambda result: layout_figure(result) if _fits_fields(result) else None,
    "misfits": lambda result: misfit_figure(result) if _fits_fields(result) else None,
    "gains": gains_figure,
    "spectrum": lambda result: None if has_antennas(result.case) else spectrum_figure(result),
    "bounds": bounds_figure,
    "counts": counts_figure,
    "surfaces": surfaces_figure,
}
_FILES = {"picture": "reconstruction", **{k: k for k in ("absorption", "density", "visibility")}}

type Drawn = dict[str, str | None]
"""Figures by name, each as an address that holds its content."""


def drawn_figures(result: Reconstruction, share: slice = slice(None)) -> Drawn:
    """The figures of a result's page, or a `share` of them."""
    return _drawn(result, list(_FIGURES)[share])


def write_run_report(result: Reconstruction, folder: Path, drawn: Drawn | None = None) -> None:
    """Write `report.html`, and those of its pictures that are files as well.

    The figures may have been `drawn` before.
    """
    drawn = drawn or drawn_figures(result)
    for name, file in _FILES.items():
        if address := drawn[name]:
            (folder / f"{file}.png").write_bytes(base64.b64decode(address.partition(",")[2]))
    alpha = least_contrast(result.case, result.pixels, result.contrast)
    d = result.summary["negative_eigenvalues"]
    write_page(
        folder,
        "report/run.html",
        **_lead(result),
        **drawn,
        alpha=alpha,
        d=d[np.argmin(result.case.wavenumbers)] if is_list(d) else d,
        limited=0 if result.beta is None else int((result.beta < alpha).sum()),
        is_tested=result.negative_counts is not None,
        details=flattened(result.summary.get("details", {}), digits=4),
        settings=flattened(case_table(result.case)),
    )


def run_fragment(result: Reconstruction) -> str:
    """The head of the page, for a notebook."""
    drawn = _drawn(result, ["picture", "absorption", "density"])
    return render("report/run.html", fragment=True, **_lead(result), **drawn)


def _fits_fields(result: Reconstruction) -> bool:
    is_of_traces = result.reflectivity is not None and result.measurements.capture
    return has_antennas(result.case) and not is_of_traces


def _drawn(result: Reconstruction, names: Sequence[str]) -> Drawn:
    figures = ((name, _FIGURES[name](result)) for name in names)
    return {name: None if figure is None else embedded(figure) for name, figure in figures}


def _lead(result: Reconstruction) -> dict[str, Any]:
    defined = [key for key in LOSS_KEYS if getattr(result, key) is not None]
    shown = next((k for k in ("reflectivity", "speed") if getattr(result, k) is not None), "index")
    properties = [properties_text(result.case, part) for part in result.components]
    names = dict.fromkeys(name for each in properties for name in each)
    return {
        "shown": (shown, *defined[-1:]),
        "choices": traces_text(result),
        "title": Path(result.case.source).name or "Reconstruction",
        "summary": result.summary,
        "stage": stage_name(result.summary),
        "ranges": range_text(result),
        "materials": materials_found(result),
        "properties": [{name: each.get(name, "–") for name in names} for each in properties],
        "unit": length_unit_of(result.case),
        "noise_share": noise_share(result),
        "is_open": has_antennas(result.case),
        "is_plane": result.points.shape[1] == 2,
    }
