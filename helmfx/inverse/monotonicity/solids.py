"""Turn the program's picture of obstacles into an estimate that the full model can check."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Readings
from helmfx.inverse.components import describe_components, without_specks
from helmfx.inverse.estimate import StageEstimate
from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.fitted_model import FittedModel
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.posterior import Fit
from helmfx.inverse.shapes.segmentation import segmentations

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator


def as_obstacles(
    forward: "ForwardOperator", data: Readings, shares: StageEstimate, kind: str
) -> StageEstimate:
    """The estimate whose contrast holds the `shares` that obstacles of one kind cover.

    Its data is that of true obstacles around the pixels that were found; or zero, if no mesh fits.
    """
    assert shares.found is not None
    pixels, model, fit = forward.pixels, FittedModel(Instrument(forward), data), None
    if shares.found.any():
        borders = next(segmentations(pixels, shares.found.astype(float), model.settings), [])
        solids = [each.as_obstacle(kind) for each in borders if each.jump.real > 0]
        fit = Fit.of(model, PiecewiseMedium.of(model.placed(solids)))
    parts = describe_components(pixels, 0 * shares.contrast, shares.found)
    return replace(
        shares,
        contrast=0 * shares.contrast,
        obstacle=shares.contrast,
        components=[
            each | {"obstacle": kind} for each in without_specks(parts, pixels.dimension)[0]
        ],
        predicted=np.zeros_like(data.values) if fit is None else fit.predicted,
    )
