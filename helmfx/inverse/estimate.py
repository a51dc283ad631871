"""What a built-in method gives back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from helmfx.inverse.instrument import Instrument
from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.model import Estimate, Finding, Floats, Ints, Numbers

if TYPE_CHECKING:
    from helmfx.inverse.shapes.posterior import Rival


@dataclass(frozen=True, eq=False, kw_only=True)
class StageEstimate(Estimate):
    """An estimate with all that helmfx's own stages can add.

    Attributes:
        beta, negative_counts: The outcome of the monotonicity test, for each pixel.
        components: The scatterers, if the stage knows them better than its pixels tell.
        medium: Their borders, in that case.
        obstacle: The share of each pixel that obstacles cover, if those were sought.
        reflectivity: The envelope of a picture of echoes over its peak, in place of a contrast.
        rival: A fit with other physics, if the stage has found one that beats its own.
        findings: What the stage alone can tell. Its doubts count if the estimate fits the data.
        predicted: The estimate's data under the full model, if the stage has computed that.
        model_errors: The norms of that data's own errors, if its model is better than the pixels.
        facts: Entries for the summary.
        instrument: The gains and the drift that were fitted with it.
        is_linear: Whether it comes from one linear step, which fits the data only roughly.
    """

    beta: Floats | None = None
    negative_counts: Ints | None = None
    components: list[dict[str, Any]] | None = None
    medium: PiecewiseMedium | None = None
    obstacle: Floats | None = None
    reflectivity: Floats | None = None
    rival: "Rival | None" = None
    findings: Sequence[Finding] = ()
    predicted: Numbers | None = None
    model_errors: Floats | None = None
    facts: Mapping[str, Any] = field(default_factory=dict)
    instrument: Instrument | None = None
    is_linear: bool = False

    def index(self, backgrounds: Numbers) -> Numbers:
        """q on the pixels, where q0 was `backgrounds` before any drift that was fitted."""
        drift = self.instrument.solved_drift if self.instrument else 0.0
        return (1 + drift) * backgrounds + self.contrast

    @property
    def strength(self) -> Numbers:
        """The contrast; or with a density or obstacles, a contrast that scatters about as much."""
        others = [each for each in (self.density_contrast, self.obstacle) if each is not None]
        return np.linalg.norm([self.contrast, *others], axis=0) if others else self.contrast

    def given_by(self, stage: str, reason: str | None = None) -> Self:
        """The estimate with the name of its stage, and the reason if that stage was chosen."""
        facts = {key: value for key, value in self.facts.items() if key != "stage_reason"}
        why = {"stage_reason": reason} if reason else {}
        return replace(self, facts=facts | {"stage": stage} | why)
