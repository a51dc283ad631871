"""The method "shapes": from the total variation picture to regions of constant index."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import points_in_pixels
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.segmentation import segmentations
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.inverse.total_variation.method import total_variation
from helmfx.model import NOTE, TOTAL_VARIATION, Finding, Inversion, Prior, warn
from helmfx.runtime import stage

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_SAMPLES = {2: 32, 3: 16}  # in a pixel, for the share of it that a region covers
_WIDENED = Finding(
    "widened-intervals",
    "the residual is more than noise, and the intervals are widened for it; they leave out errors "
    "that mimic another shape or index, such as one of the calibration",
    NOTE,
)


def shapes(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: ShapeSettings | None = None,
) -> StageEstimate:
    """Regions with sharp borders, fitted from the total variation picture."""
    picture = total_variation(forward, data, prior, inversion)
    if search := searched(data, prior, picture, settings or ShapeSettings()):
        return regions_of(*search)
    if not data.is_only_noise:
        warn(
            "no-border", "no border could be fitted inside the domain, so the result is the pixels'"
        )
    return picture.given_by(TOTAL_VARIATION)


def searched(
    data: Readings, prior: Prior | None, picture: StageEstimate, settings: ShapeSettings
) -> tuple[Fit, Topology] | None:
    """The regions with the most evidence that a picture leads to, if any, and the search."""
    instrument, predicted = picture.instrument, picture.predicted
    if (
        instrument is None
        or predicted is None
        or not data.is_plausible
        or data.relative_misfit(predicted) > settings.max_picture_misfit
        or not progress().has_time()
    ):
        return None
    pixels = instrument.forward.pixels
    instrument = replace(instrument.solved_at(instrument.drift), is_level=False)
    search = Topology(Model(instrument, data, prior, settings))
    with stage("shapes", inclusive=True):
        for borders in segmentations(pixels, picture.contrast, settings):
            search.consider(borders)
        search.follow_drift()
        search.improve()
        if pixels.dimension == 2 and search.try_stars():
            search.improve()  # a speck may have stood in for a star's arms
        search.follow_drift()
    return (search.best, search) if search.best and search.best.medium.regions else None


def regions_of(fit: Fit, search: Topology) -> StageEstimate:
    """The estimate for the best fit of a search."""
    model = search.model
    medium, pixels, uncertainty = fit.medium, model.forward.pixels, Uncertainty(fit)
    samples = points_in_pixels(pixels, _SAMPLES[pixels.dimension])
    contrast = medium.at(samples.reshape(-1, pixels.dimension)).reshape(samples.shape[:2])
    components, notes = described(uncertainty)
    return StageEstimate(
        contrast.mean(axis=1),
        found=fit.picture() != 0,
        components=components,
        medium=medium,
        predicted=fit.predicted,
        model_errors=np.sqrt(model.errors.floor),
        findings=[
            *notes,
            *[_WIDENED] * model.errors.has_errors(fit.squares),
            *_doubts(search, uncertainty),
        ],
        facts=fit.instrument_facts(uncertainty.root),
        instrument=fit.instrument,
        details={"solves": model.tally.solves, "expected_overlap": uncertainty.expected_overlap},
    )


def _doubts(search: Topology, uncertainty: Uncertainty) -> list[Finding]:
    fit, settings = uncertainty.fit, search.model.settings
    if (expected := uncertainty.expected_overlap) < settings.min_expected_overlap:
        message = (
            f"the data leaves the borders open, so that only about {100 * expected:.0f} % of "
            "what is shown can be expected to be right; add a higher wavenumber, or narrow the "
            "index with a [prior]"
        )
        return [Finding("open-borders", message)]
    (points, weights), count = fit.medium.points_inside(2000), len(fit.medium.regions)
    for deviance, other in search.tried:
        if deviance > fit.deviance + settings.max_rival_deviance or len(other.regions) <= count:
            continue
        # What it adds elsewhere does not count against this picture.
        ratio = min(other.volumes[other.regions].sum() / weights.sum(), 1)
        if 2 * np.mean(other.at(points) != 0) / (1 + ratio) < settings.min_rival_overlap:
            message = (
                f"{len(other.regions)} smaller regions explain the data as well, so scatterers may "
                "be closer than the data can separate; add a higher wavenumber"
            )
            return [Finding("rival-regions", message)]
    return []
