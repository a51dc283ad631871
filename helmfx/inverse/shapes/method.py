"""Fit a smooth curve and an index to each scatterer, against the full model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from helmfx.inverse.components import describe_components, found_pixels, without_specks
from helmfx.inverse.interface import Operator
from helmfx.inverse.packing import pack
from helmfx.inverse.shapes.curves import Curve, IndexRange, Response
from helmfx.inverse.shapes.fit import CurveFit, Model, WhitenedData, fit_curves
from helmfx.inverse.shapes.search import MOST_CURVES, Probes, Search
from helmfx.model import (
    Data,
    Floats,
    Mesh,
    Prior,
    Sensitivities,
    contrast_range,
)
from helmfx.runtime import report_progress

_LEAST_NOISE = 1e-5  # as a share of ‖V‖_F; below it, the few Fourier terms limit the fit
_MESH_ERROR = 3e-3  # as a share of δ, so a tenth of the noise in one entry of a 33×33 matrix
_FINER = 0.7  # the last fit's cells, beside those of the search: half the area each
_LAST_TOLERANCE = 0.02  # of χ², so the last fit ends within a seventh of a standard deviation
_PROBE_SPACING = 0.08  # of the domain's radius: about 500 places, each near enough to start from
_OFF_THE_GRID = 0.123  # of a square; keeps the centroids of regular pixels off its edges


@dataclass(frozen=True, eq=False)
class Outlines:
    """The fitted curves, and for each wavenumber V(curves) and how exact that is."""

    fit: CurveFit
    predictions: Floats
    errors: Floats
    solves: int


def fit_outlines(forward: Operator, data: Data, prior: Prior, contrast: Floats) -> Outlines | None:
    """Start from the pixels' `contrast`; None if no curve can be placed.

    Wavenumbers join from the lowest up, since a high one has false minima far from the truth.
    """
    rising = np.argsort(data.wavenumbers)
    ordered, solves = data.at(rising), 0
    deltas = np.maximum(ordered.deltas, _LEAST_NOISE * ordered.norms)
    mesh_error = _MESH_ERROR * min(deltas / np.where(ordered.norms > 0, ordered.norms, 1))
    indices = IndexRange(forward.background, *contrast_range(prior, forward.background))
    feasibility = forward.feasibility_check()

    def model_of(count: int, finer: float) -> Model:
        def model(curves: Sequence[Curve]) -> list[Response] | None:
            nonlocal solves
            if not feasibility.admits(curves):
                return None
            solves += 1
            wavenumbers = ordered.wavenumbers[:count]
            highest = wavenumbers[-1]
            report_progress(f"Fitting {len(curves)} outline(s) at k ≤ {highest:g}: solve {solves}")
            return forward.curve_responses(curves, wavenumbers, mesh_error, finer)

        return model

    disks = _disks_for(forward.pixels, contrast, indices)[:MOST_CURVES]
    curves: Sequence[Curve] = feasibility.with_disks([], disks)
    sensitivities = [forward.derivative(k).S for k in ordered.wavenumbers]
    probes = _probes(forward.pixels, sensitivities, indices.least, _PROBE_SPACING * forward.length)
    for count in range(1, len(rising) + 1):
        whitened = WhitenedData(list(ordered.values[:count]), deltas[:count].tolist())
        so_far = replace(probes, signals=probes.signals[:count])
        fit = Search(model_of(count, 1.0), feasibility, whitened, indices, so_far).run(curves)
        curves = fit.curves if fit else curves
    if fit is None:
        return None
    fit = fit_curves(model_of(count, _FINER), whitened, curves, tolerance=_LAST_TOLERANCE) or fit
    predictions = np.array([fit.responses[place].matrix for place in np.argsort(rising)])
    return Outlines(fit, predictions, _LEAST_NOISE * data.norms, solves)


def _disks_for(pixels: Mesh, contrast: Floats, indices: IndexRange) -> list[Curve]:
    """A disk for each component of the picture, as strong as it and with a middling index."""
    parts = describe_components(pixels, contrast, found_pixels(contrast, indices.least))
    spread = math.sqrt(indices.least_spread)
    return [
        Curve.disk(indices, p["centroid"], p["volume"] * p["contrast"] / indices.least, spread)
        for p in without_specks(parts, 2)[0]
    ]


def _probes(
    pixels: Mesh, sensitivities: Sequence[Sensitivities], contrast: float, spacing: float
) -> Probes:
    """One pixel from each square of a grid, with its S_m for a unit area of this contrast."""
    centroids = pixels.centroids()
    squares, places = np.divmod((centroids - centroids.min(axis=0)) / spacing + _OFF_THE_GRID, 1)
    central = np.argsort(np.linalg.norm(places - 0.5, axis=1), kind="stable")
    chosen = central[np.unique(squares[central], axis=0, return_index=True)[1]]
    scales = contrast / pixels.volumes()[chosen, None]
    signals = [scales * pack(S.factors[chosen] @ S.factors[chosen].mT) for S in sensitivities]
    return Probes(centroids[chosen], signals)
