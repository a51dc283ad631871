"""Figures and HTML pages."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.report.canvas import PALETTE, save_figure
    from helmfx.report.evidence import count_colours
    from helmfx.report.figures import absorption_figure, contrast_figure
    from helmfx.report.maps import draw_map, views_of
    from helmfx.report.page import embedded, flattened, render, short, write_page
    from helmfx.report.run_page import Drawn, drawn_figures, run_fragment, write_run_report
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
