"""The method "shapes": from the total variation picture to regions of constant index."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import points_in_pixels
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.border import Border
from helmfx.inverse.shapes.descent import fitted
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.fitted_model import model_for
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.obstacles import (
    ObstacleSearch,
    current_starts,
    from_currents,
    rough_obstacles,
    try_kinds,
)
from helmfx.inverse.shapes.posterior import Fit, Rival
from helmfx.inverse.shapes.rivals import rival_of
from helmfx.inverse.shapes.segmentation import segmentations
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.inverse.total_variation.method import total_variation
from helmfx.inverse.total_variation.settings import DEFAULTS, VariationSettings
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
    settings = settings or ShapeSettings()
    search = with_obstacles(forward, data, prior, inversion, settings)
    if search and is_settled(search):
        return regions_of(search)
    picture = picture_of(forward, data, prior, inversion, shapes=settings)
    if search := searched(data, prior, picture, settings, search):
        return regions_of(search)
    if not data.is_only_noise:
        warn(
            "no-border", "no border could be fitted inside the domain, so the result is the pixels'"
        )
    return picture.given_by(TOTAL_VARIATION)


def picture_of(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    variation: VariationSettings = DEFAULTS,
    shapes: ShapeSettings | None = None,
) -> StageEstimate:
    """Total variation's picture. If that is stuck, other physics is tried before other starts.

    With `shapes`, borders are to follow. Those with a mesh of their own have starts of their own.
    """
    settings = shapes or ShapeSettings()
    if shapes and model_for(Instrument(forward), data, prior, shapes).follows_borders:
        return total_variation(
            forward, data, prior, inversion, replace(variation, restart_delays=())
        )

    def rival(stuck: StageEstimate) -> Rival | None:
        assert stuck.instrument is not None and stuck.predicted is not None
        model = model_for(replace(stuck.instrument, is_level=False), data, prior, settings)
        with stage("shapes", inclusive=True):
            return rival_of(model, stuck.predicted, islice(_starts(model, stuck), 2))

    return total_variation(forward, data, prior, inversion, variation, rival)


def with_obstacles(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: ShapeSettings,
) -> Topology | None:
    """The search that needs no picture, if the prior allows obstacles and it finds any."""
    if not (prior and prior.obstacles and data.is_plausible) or data.is_only_noise:
        return None
    instrument = Instrument.of(forward, data, inversion.estimate)
    search = _search(model := model_for(instrument, data, prior, settings))
    with stage("shapes", inclusive=True):
        if rough := rough_obstacles(model, partial(current_starts, model)):
            search.keep(fitted(model, rough.unknowns))
        search.follow_drift()
        if search.best is None:
            return None
        _improve(search)
        search.rival = _rival(search.fit) if is_settled(search) else None
    return search


def _search(model: Model) -> Topology:
    return (ObstacleSearch if model.has_obstacles else Topology)(model)


def _rival(fit: Fit) -> Rival | None:
    return rival_of(fit.model, fit.predicted, [fit.unknowns])


def is_settled(search: Topology) -> bool:
    """Whether a picture of the index has nothing to add: the fit is exact, or holds an obstacle."""
    fit = search.fit
    return fit.leaves_only_noise or (fit.is_explained and not fit.medium.is_material.all())


def searched(
    data: Readings,
    prior: Prior | None,
    picture: StageEstimate,
    settings: ShapeSettings,
    earlier: Topology | None = None,
) -> Topology | None:
    """The search from a picture, which goes on from any `earlier`; None if it finds no region."""
    instrument, predicted = picture.instrument, picture.predicted
    if (
        instrument is None
        or predicted is None
        or not data.is_plausible
        or not progress().has_time()
    ):
        return earlier
    instrument = replace(instrument.solved_at(instrument.drift), is_level=False)
    search = _search(model_for(instrument, data, prior, settings))
    if earlier is not None:
        search.keep(earlier.best)
    with stage("shapes", inclusive=True):
        for borders in _starts(model := search.model, picture):
            search.consider(borders)
        is_poor = not (search.best and search.best.is_explained)
        needs_currents = is_poor and model.follows_borders and not model.has_obstacles
        if needs_currents and (rough := from_currents(model, current_starts(model))):
            search.consider(rough.unknowns)
        if earlier and search.best is earlier.best:
            earlier.rival = picture.rival or _rival(earlier.fit)
            return earlier
        return _finished(search, picture.rival)


def _starts(model: Model, picture: StageEstimate) -> Iterator[list[Border]]:
    """The sets of borders that a picture suggests, unless it explains too little."""
    assert picture.predicted is not None
    pixels, settings = model.forward.pixels, model.settings
    if model.data.relative_misfit(picture.predicted) <= settings.max_picture_misfit:
        yield from segmentations(pixels, picture.contrast, settings, picture.density_contrast)


def _finished(search: Topology, found: Rival | None = None) -> Topology | None:
    """The search after all its changes, with any rival; None if it has found no region.

    It ends at once if its first fit is poor, and other physics explains the data. A rival that the
    picture's method has `found` before is not sought again.
    """
    search.follow_drift()
    if (first := search.best) is None:
        return None
    search.rival = found or (None if first.is_explained else _rival(first))
    if search.rival is None or not search.rival.fit.is_explained:
        _improve(search)
        if first.is_explained or search.fit is not first:
            search.rival = _rival(search.fit)
    return search if search.fit.medium.regions else None


def _improve(search: Topology) -> None:
    model = search.model
    may_have_corners = model.follows_borders and model.forward.pixels.dimension == 2
    if may_have_corners:
        search.try_polygons()
    before = search.best
    search.improve()
    if model.has_obstacles and search.best is not before and try_kinds(search):
        search.improve()
    if model.forward.pixels.dimension == 2:
        has_corners = may_have_corners and search.best is not before and search.try_polygons()
        if search.try_stars() or has_corners:
            search.may_split = not model.follows_borders  # which would take seconds once more
            search.improve()  # a speck may have stood in for a star's arms, or for a corner
    search.follow_drift()


def regions_of(search: Topology) -> StageEstimate:
    """The estimate for the best fit of a search."""
    model, fit = search.model, search.fit
    medium, pixels, uncertainty = fit.medium, model.forward.pixels, Uncertainty(fit)
    samples = points_in_pixels(pixels, _SAMPLES[pixels.dimension])
    labels = medium.labels(samples.reshape(-1, pixels.dimension)).reshape(samples.shape[:2])
    density = medium.spread(medium.density_contrasts, labels).mean(axis=1)
    obstacle = np.isin(labels, np.flatnonzero(~medium.is_material)).mean(axis=1)
    components, findings = described(uncertainty)
    return StageEstimate(
        medium.spread(medium.contrasts, labels).mean(axis=1),
        density_contrast=density if model.has_density else None,
        obstacle=obstacle if model.has_obstacles else None,
        found=medium.covers(pixels.centroids()),
        components=components,
        medium=medium,
        rival=search.rival,
        predicted=fit.predicted,
        model_errors=np.sqrt(model.errors.floor),
        findings=[
            *_doubts(search, uncertainty),
            *findings,
            *[_WIDENED] * model.errors.has_errors(fit.squares),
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
        if 2 * np.mean(other.covers(points)) / (1 + ratio) < settings.min_rival_overlap:
            message = (
                f"{len(other.regions)} smaller regions explain the data as well, so scatterers may "
                "be closer than the data can separate; add a higher wavenumber"
            )
            return [Finding("rival-regions", message)]
    return []
