"""All that the checks of a result may look at, and their settings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from helmfx.forward import ForwardOperator, Readings, Recording
from helmfx.inverse import Misfit, StageEstimate
from helmfx.model import Finding, Floats, Mask, Survey


@dataclass(frozen=True, kw_only=True)
class VerdictSettings:
    """docs/verdict.md has the measurements behind them."""

    blind_radius: float = 0.1
    """Of the domain's radius. It is the size of the paper's small scatterers."""
    max_blind_share: float = 0.99
    """Of the domain. The rest are a few pixels at its edge."""
    max_unplaced_share: float = 1 / 3
    """Of what was found, in parts that are too small for the data to place."""
    max_filled_share: float = 0.9
    """Of the pixels' volume. It leaves a rim of a twentieth of the radius."""
    max_rim_share: float = 0.01
    """Of what was found, in pixels at the edge of the region."""
    min_pixels: tuple[int, int] = (3, 10)
    """Of the largest scatterer, in 2D and 3D. Fewer make up hardly more than one square or cube."""
    max_prior_ratio: float = 2
    """A scatterer that is drawn twice too large has an overlap of 0.67."""
    max_linear_misfit: float = 0.2
    """One linear step leaves less than this share of the data where its picture is good."""
    max_lost_power: tuple[float, float] = (0.05, 0.3)
    """Of the forward amplitude, for a result that does not fit and for one that does. An error of
    the calibration changes it by about its own size."""
    min_gains_share: float = 0.4
    min_drift_share: float = 0.25
    """Of the squared residual, which these faults must explain beyond chance."""
    min_chi_square: float = 50
    """What a fault must explain, in units of the residual's variance."""
    min_linear_share: float = 0.2
    """The error of one linear step has a faint part that looks like a drift. After such a step, a
    drift must explain this share of the whole squared residual."""
    max_remaining_misfit: float = 0.3
    """A fault that leaves more of the data unexplained is not the main cause."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """An `estimate` with what it shows, how it fits the data, and what the data could not show.

    `earlier` holds what was found before the verdict. `least_contrast` is α, with its sign.
    """

    forward: ForwardOperator
    case: Survey
    recording: Recording
    data: Readings
    estimate: StageEstimate
    earlier: list[Finding]
    misfit: Misfit
    least_contrast: float
    found: Mask
    components: list[dict[str, Any]]
    specks: list[dict[str, Any]]
    detectable_radius: Floats
    settings: VerdictSettings = field(default_factory=VerdictSettings)

    @property
    def blind(self) -> Mask:
        return self.detectable_radius > self.settings.blind_radius * self.forward.length

    def share_of(self, pixels: Mask) -> float:
        """The share of the domain's volume that some pixels have."""
        return float(np.average(pixels, weights=self.forward.pixels.volumes()))
