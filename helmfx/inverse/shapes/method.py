"""Fit a smooth curve and an index to each scatterer, against the full model."""

import contextvars
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from helmfx.forward import Experiment, OutlineModel
from helmfx.inverse.components import describe_components, found_pixels, without_specks
from helmfx.inverse.packing import pack
from helmfx.inverse.shapes.curves import Curve, IndexRange, Response
from helmfx.inverse.shapes.feasibility import FeasibilityCheck
from helmfx.inverse.shapes.fit import CurveFit, Model, WhitenedData, fit_curves
from helmfx.inverse.shapes.search import MOST_CURVES, Probes, Search
from helmfx.meshing import Resolution, dense_samples
from helmfx.model import (
    Floats,
    HelmfxWarning,
    InputError,
    Mesh,
    NumericalError,
    Sensitivities,
    recorded_warnings,
)
from helmfx.runtime import report_progress, run_as_controller
from helmfx.workflows import Channel

_LEAST_NOISE = 1e-5  # as a share of ‖V‖_F; below it, the few Fourier terms limit the fit
_MESH_ERROR = 3e-3  # as a share of δ, so a tenth of the noise in one entry of a 33×33 matrix
_FINER = 0.7  # the last fit's cells, beside those of the search
_PROBE_SPACING = 0.08  # as a share of the domain's radius

type Solve = Callable[[Sequence[Curve], Sequence[float], Resolution], list[Response] | None]


@dataclass(frozen=True, eq=False)
class Outlines:
    """The fitted curves, and for each channel V(curves) and how exact that is."""

    fit: CurveFit
    predictions: list[Floats]
    errors: list[float]
    solves: int


def fit_outlines(
    experiment: Experiment,
    channels: Sequence[Channel],
    indices: IndexRange,
    pixels: Mesh,
    contrast: Floats,
    sensitivities: Sequence[Sensitivities],
) -> Outlines | None:
    """Start from the pixels' `contrast`; None if no curve can be placed. Collective.

    The last three arguments and the result are on rank 0. Wavenumbers join from the lowest up,
    since a high one has false minima far from the truth.
    """
    rising = np.argsort([channel.wavenumber for channel in channels])
    wavenumbers = [channels[number].wavenumber for number in rising]
    forward, solves = OutlineModel(experiment, wavenumbers[-1]), 0
    matrices = [channels[number].V for number in rising]
    deltas = [max(channels[n].delta, _LEAST_NOISE * channels[n].size) for n in rising]
    level = min(deltas[place] / (channels[n].size or 1) for place, n in enumerate(rising))
    geometry = experiment.geometry
    feasibility = FeasibilityCheck(
        geometry.contains, dense_samples(geometry.boundary, geometry.length / 200)
    )
    coarse = forward.resolution(_MESH_ERROR * level)

    def model_of(solve: Solve, count: int, resolution: Resolution) -> Model:
        def model(curves: Sequence[Curve]) -> list[Response] | None:
            nonlocal solves
            if not feasibility.admits(curves):
                return None
            solves += 1
            highest = wavenumbers[count - 1]
            report_progress(f"Fitting {len(curves)} outline(s) at k ≤ {highest:g}: solve {solves}")
            return solve(curves, wavenumbers[:count], resolution)

        return model

    def search(solve: Solve) -> Outlines | None:
        disks = _disks_for(pixels, contrast, indices)[:MOST_CURVES]
        curves: Sequence[Curve] = feasibility.with_disks([], disks)
        spacing = _PROBE_SPACING * geometry.length
        probes = _probes(pixels, [sensitivities[n] for n in rising], indices.least, spacing)
        for count in range(1, len(channels) + 1):
            data = WhitenedData(matrices[:count], deltas[:count])
            so_far = replace(probes, signals=probes.signals[:count])
            fit = Search(model_of(solve, count, coarse), feasibility, data, indices, so_far).run(
                curves
            )
            curves = fit.curves if fit else curves
        if fit is None:
            return None
        fine = replace(coarse, fineness=_FINER * coarse.fineness)
        fit = fit_curves(model_of(solve, count, fine), data, curves, tolerance=0.02) or fit
        predictions = [fit.responses[place].matrix for place in np.argsort(rising)]
        return Outlines(fit, predictions, [_LEAST_NOISE * each.size for each in channels], solves)

    return run_as_controller(experiment.comm, _forgiving(forward), search)


def _forgiving(forward: OutlineModel) -> Solve:
    """A trial that cannot be meshed or solved gives None, and leaves no warning on the result."""

    def attempt(
        curves: Sequence[Curve], wavenumbers: Sequence[float], resolution: Resolution
    ) -> list[Response] | None:
        with warnings.catch_warnings(), recorded_warnings() as doubts:
            warnings.simplefilter("ignore", HelmfxWarning)
            try:
                responses = forward.solve(curves, wavenumbers, resolution)
            except (InputError, NumericalError):
                return None
        return None if doubts else responses

    return lambda *arguments: contextvars.Context().run(attempt, *arguments)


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
    squares, places = np.divmod((centroids - centroids.min(axis=0)) / spacing + 0.123, 1)
    central = np.argsort(np.linalg.norm(places - 0.5, axis=1), kind="stable")
    chosen = central[np.unique(squares[central], axis=0, return_index=True)[1]]
    scales = contrast / pixels.volumes()[chosen, None]
    signals = [scales * pack(S.factors[chosen] @ S.factors[chosen].mT) for S in sensitivities]
    return Probes(centroids[chosen], signals)
