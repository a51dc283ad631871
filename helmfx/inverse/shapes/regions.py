"""The methods "shapes" and "auto": from total variation to regions of constant index."""

from dataclasses import replace

import numpy as np

from helmfx.inverse.components import points_in_pixels
from helmfx.inverse.interface import Operator, StageEstimate
from helmfx.inverse.misfit import measure_misfit
from helmfx.inverse.shapes.description import described
from helmfx.inverse.shapes.model import Model
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.segmentation import readings
from helmfx.inverse.shapes.topology import Topology
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.inverse.total_variation.method import total_variation
from helmfx.inverse.total_variation.restarts import HOPELESS
from helmfx.model import SHAPES_METHOD, TOTAL_VARIATION, Data, Inversion, Prior, warn
from helmfx.runtime import stage

_SAMPLES = {2: 32, 3: 16}  # in a pixel, for the share of it that a region covers
# Regions explain the data if their squared residual exceeds the pixels' by at most this factor,
# which allows for the noise that the pixels have fitted. Pixels take up more of a rig's errors.
_AS_WELL, _AS_WELL_WITH_ERRORS = 1.2, 1.6
_TRUE_NOISE = 0.75  # of `Likelihood.noise`, which has a margin
# Below this expected overlap the result is doubtful. It was chosen on the first 24 scenes of
# scripts/accuracy/scenes.py.
_TRUSTED = 0.86
_TRUSTED_PIXELS = 0.93  # pixels lose about so much more to their blur
_RIVAL = 6  # a fit within so much of the best's deviance has at least a twentieth of its likelihood
_BLUR, _CLEARLY = 0.03, 5  # the step of a second difference; and standard deviations
_UNLIKE = 0.75  # a rival with less overlap than this is another picture


def shapes(
    forward: Operator, data: Data, prior: Prior | None, settings: Inversion
) -> StageEstimate:
    """Regions with sharp borders, fitted from the total variation picture."""
    picture = total_variation(forward, data, prior, settings)
    if (search := _search(forward, data, prior, picture)) is not None:
        return _estimate(search)
    if not data.is_only_noise:
        warn("no border could be fitted inside the domain, so the result is the pixels'")
    return picture.given_by(TOTAL_VARIATION)


def auto(forward: Operator, data: Data, prior: Prior | None, settings: Inversion) -> StageEstimate:
    """The simplest result that explains the data: regions if they do, and otherwise the pixels."""
    picture = total_variation(forward, data, prior, settings)
    search = _search(forward, data, prior, picture)
    if search is None or search.best is None:
        reason = (
            "there is no signal"
            if data.is_only_noise
            else "no border could be fitted to the picture"
        )
        return picture.given_by(TOTAL_VARIATION, reason)
    fit, likelihood = search.best, search.model.likelihood
    assert picture.misfit is not None
    squares = np.square(picture.misfit.residuals)
    facts = (
        f"regions of constant index leave a misfit of {100 * fit.misfit:.3g} %, and the pixels "
        f"{100 * picture.misfit.relative:.3g} %"
    )
    allowed = _AS_WELL_WITH_ERRORS if likelihood.has_errors(squares) else _AS_WELL
    least = np.maximum(squares, _TRUE_NOISE * likelihood.noise + likelihood.floor)
    if _is_graded(fit):
        return picture.given_by(
            TOTAL_VARIATION, "the index changes gradually, and has no sharp borders"
        )
    if np.mean(fit.squares / least) > allowed:
        return _judged(picture, fit).given_by(TOTAL_VARIATION, facts)
    return _estimate(search).given_by(SHAPES_METHOD, f"{facts}, and the regions are simpler")


def _judged(picture: StageEstimate, fit: Fit) -> StageEstimate:
    """The pixels, in doubt if their residual would leave even the regions' borders open."""
    assert picture.misfit is not None
    data = fit.model.data
    imagined = replace(data, values=data.values - picture.misfit.predicted + fit.predicted)
    expected = Uncertainty(replace(fit, model=replace(fit.model, data=imagined))).expected_overlap
    if expected >= _TRUSTED_PIXELS:
        return picture
    doubt = (
        "no regions of constant index explain the data, and it is too coarse to confirm the "
        "pixels; add a higher wavenumber, or lower the noise"
    )
    return replace(picture, doubts=[*picture.doubts, doubt])


def _is_graded(fit: Fit) -> bool:
    """Whether blurring the borders would clearly fit better, by a test of that one direction."""
    medium, measured = fit.medium, fit.model.data.measured
    smaller, smallest = (
        Fit.of(fit.model, replace(medium, borders=[each.scaled(factor) for each in medium.borders]))
        for factor in (1 - _BLUR, 1 - 2 * _BLUR)
    )
    if smaller is None or smallest is None:
        return False
    blurs = fit.predicted - 2 * smaller.predicted + smallest.predicted
    signals = [
        fit.model.data._as_real(blur[mask]) for blur, mask in zip(blurs, measured, strict=True)
    ]
    return bool(fit.matched(signals)[1] > _CLEARLY)


def _search(
    forward: Operator, data: Data, prior: Prior | None, picture: StageEstimate
) -> Topology | None:
    if picture.misfit is None or picture.misfit.relative > HOPELESS or not data.is_plausible:
        return None
    assert picture.instrument is not None
    search = Topology(
        Model(replace(picture.instrument.relinearised(), is_level=False), data, prior)
    )
    with stage("shapes", inclusive=True):
        for borders in readings(forward.pixels, picture.contrast):
            search.consider(borders)
        search.follow_drift()
        search.improve()
        for attempt in (search.try_stars, search.try_arms) if forward.pixels.dimension == 2 else ():
            if attempt():
                search.improve()  # a speck may have stood in for a star's arms
        search.follow_drift()
    return search if search.best is not None and search.best.medium.regions else None


def _estimate(search: Topology) -> StageEstimate:
    fit, model = search.best, search.model
    assert fit is not None
    medium, pixels, uncertainty = fit.medium, model.forward.pixels, Uncertainty(fit)
    samples = points_in_pixels(pixels, _SAMPLES[pixels.dimension])
    contrast = medium.at(samples.reshape(-1, pixels.dimension)).reshape(samples.shape[:2])
    components, notes = described(uncertainty)
    if model.likelihood.has_errors(fit.squares):
        notes.append(
            "the residual is more than noise, and the intervals are widened for it; they leave out "
            "errors that mimic another shape or index, such as one of the calibration"
        )
    return StageEstimate(
        contrast.mean(axis=1),
        found=medium.at(pixels.centroids()) != 0,
        components=components,
        medium=medium,
        misfit=measure_misfit(model.data, fit.predicted, np.sqrt(model.likelihood.floor)),
        notes=notes,
        facts=fit.instrument_facts(uncertainty.root),
        instrument=fit.instrument,
        doubts=_doubts(search, fit, uncertainty),
        details={"solves": model.tally.solves, "expected_overlap": uncertainty.expected_overlap},
    )


def _doubts(search: Topology, fit: Fit, uncertainty: Uncertainty) -> list[str]:
    if (expected := uncertainty.expected_overlap) < _TRUSTED:
        return [
            f"the data leaves the borders open, so that only about {100 * expected:.0f} % of "
            "what is shown can be expected to be right; add a higher wavenumber, or narrow the "
            "index with a [prior]"
        ]
    (points, weights), count = fit.medium.points_inside(2000), len(fit.medium.regions)
    for deviance, other in search.tried:
        if deviance > fit.deviance + _RIVAL or len(other.regions) <= count:
            continue
        # What it adds elsewhere does not count against this picture.
        ratio = min(other.volumes[other.regions].sum() / weights.sum(), 1)
        if 2 * np.mean(other.at(points) != 0) / (1 + ratio) < _UNLIKE:
            return [
                f"{len(other.regions)} smaller regions explain the data as well, so scatterers may "
                "be closer than the data can separate; add a higher wavenumber"
            ]
    return []
