"""The figure of the gains that were fitted."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from helmfx.model import Reconstruction
from helmfx.report.canvas import PALETTE

_KINDS = {"gain": ("gain over the mean", 1), "phase": ("phase in degrees", 0)}


def gains_figure(result: Reconstruction) -> Figure | None:
    """Each gain with its interval, and its phase if it has one."""
    if not (sides := result.summary.get("gains")):
        return None
    kinds = [kind for kind in _KINDS if kind in next(iter(sides.values()))[0]]
    figure = Figure(figsize=(6.2 * len(sides), 1 + 2.4 * len(kinds)), layout="constrained")
    panels = figure.subplots(len(kinds), len(sides), sharex="col", sharey="row", squeeze=False)
    for column, (side, entries) in zip(panels.T, sides.items(), strict=True):
        numbers = [entry["number"] for entry in entries]
        for panel, kind in zip(column, kinds, strict=True):
            label, perfect = _KINDS[kind]
            panel.axhline(perfect, color="0.8", linewidth=1)
            ends = np.transpose([entry[f"{kind}_interval"] for entry in entries])
            panel.vlines(numbers, *ends, color=PALETTE[0], linewidth=1)
            panel.plot(numbers, [entry[kind] for entry in entries], ".", color=PALETTE[0])
            panel.set_ylabel(label)
        column[-1].set_xlabel(side.removesuffix("s"))
        column[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
