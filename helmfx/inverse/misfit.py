"""Whether a result explains the data under the full, nonlinear model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from helmfx.model import Case, Floats, Mesh, Sensitivities, warn
from helmfx.workflows import Channel

_NOISE_MARGIN = 1.1  # times δ; a right result leaves 0.7δ of the paper's noise, and δ at the most
_MODEL_ERROR = {2: 1e-4, 3: 1e-3}  # of the pixels' forward model, as a share of ‖V‖_F
_LINEARISATION = 0.2  # one linear step leaves less than this share where its picture is good


@dataclass(frozen=True)
class Misfit:
    """For each wavenumber: ‖V^δ − V(result)‖_F, and how large it may be for a right result."""

    residuals: tuple[float, ...]
    allowed: tuple[float, ...]
    sizes: tuple[float, ...]

    @property
    def relative(self) -> float:
        return float(np.linalg.norm(self.residuals) / (np.linalg.norm(self.sizes) or 1))

    @property
    def fits(self) -> bool:
        return bool(np.all(np.less_equal(self.residuals, self.allowed)))


def measure_misfit(
    channels: Sequence[Channel], predictions: Sequence[Floats], model_errors: Sequence[float]
) -> Misfit:
    """Compare the data with V(result), whose own errors are `model_errors`."""
    pairs = list(zip(channels, predictions, model_errors, strict=True))
    return Misfit(
        tuple(float(np.linalg.norm(channel.V - predicted)) for channel, predicted, _ in pairs),
        tuple(_NOISE_MARGIN * channel.delta + error for channel, _, error in pairs),
        tuple(channel.size for channel in channels),
    )


def pixel_error(pixels: Mesh, contrast: Floats, sensitivities: Sensitivities) -> float:
    """What pixels cannot resolve: how V changes if the contrast is blurred over one of them."""
    volumes, corners = pixels.volumes(), pixels.cells
    around, mass = (
        np.bincount(corners.ravel(), weights.repeat(corners.shape[1]))
        for weights in (volumes, volumes * contrast)
    )
    blurred = (mass[corners] / around[corners]).mean(axis=1)
    change, whole = sensitivities.combine(blurred - contrast), sensitivities.combine(contrast)
    return float(np.linalg.norm(change) + _MODEL_ERROR[pixels.dimension] * np.linalg.norm(whole))


def advice(case: Case, misfit: Misfit, dimension: int) -> list[str]:
    """What to try if the result does not fit. It is a warning unless linearising explains it."""
    if misfit.fits:
        return []
    times = max(np.divide(misfit.residuals, misfit.allowed))
    fact = (
        f"the result does not fit the data: the misfit is {_short(100 * misfit.relative)} %, "
        f"{_short(times)} times what noise and resolution explain"
    )
    checks = "check the prior's index range and the noise level, or add a lower wavenumber"
    if case.inversion.refine or case.inversion.outline:
        warn(f"{fact}; {checks}")
        return []
    stages = "inversion.refine=true" + (" or inversion.outline=true" if dimension == 2 else "")
    if np.any(misfit.residuals > _LINEARISATION * np.array(misfit.sizes) + misfit.allowed):
        warn(f"{fact}; try {stages}, {checks}")
        return []
    return [f"{fact}, as is usual after one linear step; try {stages}"]


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"
