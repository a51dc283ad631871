"""All that the checks of a result may look at, and their settings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from helmfx.forward import ForwardOperator, Readings, Recording
from helmfx.inverse import Misfit, Rival, StageEstimate
from helmfx.model import Finding, Floats, Mask, Survey


@dataclass(frozen=True, kw_only=True)
class VerdictSettings:
    """The limits of the checks. docs/accuracy.md measures how often they judge rightly."""

    blind_radius: float = 0.1  # times the domain's radius: the size of the paper's scatterers
    max_blind_share: float = 0.99  # the rest of the domain are a few pixels at its edge
    max_unplaced_share: float = 1 / 3  # so much of what was found may be too small to be placed
    max_rim_share: float = 0.01  # so much of what was found may lie at the region's edge
    max_filled_share: float = 0.9  # filling this leaves a rim of a twentieth of the radius
    min_pixels: tuple[int, int] = (3, 10)  # in 2D and 3D; fewer make hardly one square or cube
    max_prior_ratio: float = 2  # a scatterer that is drawn twice too large has an overlap of 0.67
    max_linear_misfit: float = 0.2  # one linear step leaves less where its picture is good
    # The power that may go missing, as a share of the forward amplitude, if the result does not fit
    # and if it does. An error of the calibration changes it by about its own size.
    max_lost_power: tuple[float, float] = (0.05, 0.3)
    min_band: float = 1.1  # the ratio of two frequencies that no skipped cycle fits both of
    # Gains or a drift are named if they explain these shares of the squared residual beyond chance,
    # and so much in χ², and leave less than `max_remaining_misfit` of the data.
    min_gains_share: float = 0.4
    min_drift_share: float = 0.25
    min_chi_square: float = 50
    max_remaining_misfit: float = 0.3
    # The error of one linear step has a faint part that looks like a drift. After such a step, a
    # drift must explain this share of the whole squared residual.
    min_linear_share: float = 0.2
    # In that test, haze is what lies below this share of the picture's peak, and is further from
    # all that lies above it than this share of the domain's radius.
    haze_level: float = 0.05
    haze_distance: float = 0.1
    scatterer_samples: int = 150  # so many pixels stand for the rest of the picture
    # The shares of the domain whose echoes the traces miss, for a note and for a doubt.
    unrecorded_shares: tuple[float, float] = (0.02, 0.5)
    # Another wave speed is noted if it raises the strongest echo by the first factor. It is a doubt
    # beyond the second, or beyond a change that a pulse's own delay would not explain.
    focus_gains: tuple[float, float] = (1.15, 1.4)
    max_speed_change: float = 0.065
    min_spots_across: float = 8  # in a narrower domain, a flaw's own spot raises the clutter


@dataclass(frozen=True, eq=False, kw_only=True)
class Evidence:
    """An `estimate` with what it shows, how it fits the data, and what the data could not show.

    `earlier` holds what was found before the verdict. `least_contrast` is α, with its sign. The
    method `is_cut_short` if its time ran out.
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
    settings: VerdictSettings
    is_cut_short: bool = False

    @property
    def rival(self) -> Rival | None:
        """The method's rival, unless it fits worse than the result, as it may beside pixels."""
        rival = self.estimate.rival
        if rival is None:
            return None
        least = np.maximum(self.misfit.residuals**2, rival.fit.model.errors.noise)
        return rival if np.mean(rival.fit.squares / least) <= 1 else None

    @property
    def blind(self) -> Mask:
        return self.detectable_radius > self.settings.blind_radius * self.forward.length

    def share_of(self, pixels: Mask) -> float:
        """The share of the domain's volume that some pixels have."""
        return float(np.average(pixels, weights=self.forward.pixels.volumes()))
