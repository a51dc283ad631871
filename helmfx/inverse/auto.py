"""The method "auto": regions of constant index if they explain the data, and else the pixels."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.progress import progress
from helmfx.inverse.shapes.method import (
    is_settled,
    picture_of,
    regions_of,
    searched,
    with_obstacles,
)
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.settings import ShapeSettings
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.inverse.total_variation.settings import DEFAULTS, VariationSettings
from helmfx.model import SHAPES_METHOD, TOTAL_VARIATION, Finding, Inversion, Numbers, Prior

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

_UNCONFIRMED = Finding(
    "unconfirmed-pixels",
    "no regions of constant index explain the data, and it is too coarse to confirm the pixels; "
    "add a higher wavenumber, or lower the noise",
)


@dataclass(frozen=True, kw_only=True)
class AutoSettings:
    """The settings of the two stages, and those of the choice between them."""

    variation: VariationSettings = DEFAULTS
    shapes: ShapeSettings = field(default_factory=ShapeSettings)
    # The regions' squared residual may be so many times the pixels': with noise alone, and with a
    # rig's errors, of which pixels take up more.
    max_misfit_ratios: tuple[float, float] = (1.2, 1.6)
    true_noise_share: float = 0.75  # pixels that leave less of `ErrorModel.noise` have fitted noise
    min_pixel_overlap: float = 0.93  # to be expected; pixels lose more to their blur than regions
    blur_step: float = 0.03  # a second difference blurs a border by this share of its size
    min_blur_significance: float = 5  # standard deviations, from which a medium counts as graded


def auto(
    forward: "ForwardOperator",
    data: Readings,
    prior: Prior | None,
    inversion: Inversion,
    settings: AutoSettings | None = None,
) -> StageEstimate:
    """The simplest result that explains the data."""
    settings = settings or AutoSettings()
    search = with_obstacles(forward, data, prior, inversion, settings.shapes)
    if search and is_settled(search):
        why = f"they leave a misfit of {100 * search.fit.misfit:.3g} %, and may be obstacles"
        return regions_of(search).given_by(SHAPES_METHOD, why)
    picture = picture_of(forward, data, prior, inversion, settings.variation, settings.shapes)
    if (predicted := picture.predicted) is None:
        return picture.given_by(TOTAL_VARIATION, "there is no signal")
    if picture.rival and picture.rival.fit.is_explained:
        return picture.given_by(
            TOTAL_VARIATION, "the search ended early, for lack of the right physics"
        )
    if (search := searched(data, prior, picture, settings.shapes, search)) is None:
        why = "no border could be fitted to the picture"
        return picture.given_by(TOTAL_VARIATION, why + " in time" * progress().is_cut_short)
    picture = replace(picture, rival=search.rival)
    if (fit := search.fit).medium.is_material.all() and _is_graded(fit, settings):
        return replace(picture, facts={**picture.facts, "textured": True}).given_by(
            TOTAL_VARIATION, "the index changes gradually, and has no sharp borders"
        )
    errors, squares = fit.model.errors, data.residual_norms(predicted) ** 2
    least = np.maximum(squares, settings.true_noise_share * errors.noise + errors.floor)
    misfits = (
        f"regions of constant index leave a misfit of {100 * fit.misfit:.3g} %, and the pixels "
        f"{100 * data.relative_misfit(predicted):.3g} %"
    )
    if np.mean(fit.squares / least) <= settings.max_misfit_ratios[errors.has_errors(squares)]:
        return regions_of(search).given_by(SHAPES_METHOD, f"{misfits}, and the regions are simpler")
    if _expected_overlap(fit, predicted) < settings.min_pixel_overlap:
        picture = replace(picture, findings=[*picture.findings, _UNCONFIRMED])
    return picture.given_by(TOTAL_VARIATION, misfits)


def _expected_overlap(fit: Fit, predicted: Numbers) -> float:
    """The overlap that the regions could expect, with the residual of another prediction."""
    data = fit.model.data
    imagined = replace(data, values=data.values - predicted + fit.predicted)
    return Uncertainty(replace(fit, model=replace(fit.model, data=imagined))).expected_overlap


def _is_graded(fit: Fit, settings: AutoSettings) -> bool:
    """Whether blurring the borders would clearly fit better, by a test of that one direction."""
    medium, measured = fit.medium, fit.model.data.measured
    smaller, smallest = (
        Fit.of(fit.model, replace(medium, borders=[each.scaled(factor) for each in medium.borders]))
        for factor in (1 - settings.blur_step, 1 - 2 * settings.blur_step)
    )
    if smaller is None or smallest is None:
        return False
    blurs = fit.predicted - 2 * smaller.predicted + smallest.predicted
    signals = [
        fit.model.data.as_real(blur[mask]) for blur, mask in zip(blurs, measured, strict=True)
    ]
    return bool(fit.matched(signals)[1] > settings.min_blur_significance)
