"""Whether a result explains the data under the full, nonlinear model."""

import numpy as np

from helmfx.inverse.derivative import Derivative
from helmfx.inverse.interface import Misfit, Operator
from helmfx.model import Data, Floats, Mesh, Numbers
from helmfx.runtime import stage

_NOISE_MARGIN = 1.1  # times δ; a right result leaves 0.7δ of the paper's noise, and δ at the most
MODEL_ERROR = {2: 1e-4, 3: 1e-3}  # of the pixels' forward model, as a share of ‖V‖_F
# The share of the data that a rig's errors may leave unexplained. On the Institut Fresnel's data,
# the exact fields of the true targets leave up to a quarter. False minima leave 40 %.
RIG_ERROR = 0.3


def measure_misfit(data: Data, predictions: Numbers, model_errors: Floats) -> Misfit:
    """Compare the data with V(result), whose own errors are `model_errors`."""
    residuals = np.linalg.norm(data.residual(predictions), axis=(1, 2))
    allowed = _NOISE_MARGIN * data.deltas + model_errors
    sizes = tuple(data.norms.tolist())
    return Misfit(tuple(residuals.tolist()), tuple(allowed.tolist()), sizes, predictions)


def pixel_misfit(
    forward: Operator,
    data: Data,
    contrast: Numbers,
    most: float = np.inf,
    predicted: Numbers | None = None,
) -> Misfit:
    """The misfit of pixel values, from the full model unless their data is `predicted` already.

    What the pixels cannot resolve excuses at `most` this share of the data.
    """
    with stage("misfit", "Checking the result against the full model", inclusive=True):
        derivatives = map(forward.derivative, forward.wavenumbers)
        errors = [_pixel_error(forward.pixels, contrast, each) for each in derivatives]
        return measure_misfit(
            data,
            forward(contrast) if predicted is None else predicted,
            np.minimum(errors, most * data.norms.clip(1e-300)),
        )


def _pixel_error(pixels: Mesh, contrast: Numbers, derivative: Derivative) -> float:
    """What pixels cannot resolve: how V changes if the contrast is blurred over one of them."""
    volumes, corners = pixels.volumes(), pixels.cells
    around, mass = np.zeros(len(pixels.points)), np.zeros(len(pixels.points), contrast.dtype)
    for sums, weights in ((around, volumes), (mass, volumes * contrast)):
        np.add.at(sums, corners.ravel(), weights.repeat(corners.shape[1]))
    blurred = (mass[corners] / around[corners]).mean(axis=1)
    change, whole = derivative(blurred - contrast), derivative(contrast)
    return float(np.linalg.norm(change) + MODEL_ERROR[pixels.dimension] * np.linalg.norm(whole))
