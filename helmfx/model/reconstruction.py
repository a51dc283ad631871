"""What a reconstruction found, as plain values."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from helmfx.model.arrays import Floats, Ints, Mask
from helmfx.model.case import Case
from helmfx.model.measurements import Measurements
from helmfx.model.mesh import Mesh

OK, DOUBTFUL, NOTHING_DETECTED = "ok", "doubtful", "nothing detected"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Reconstruction:
    """The pixels with their values, the `summary`, and the inputs that gave them.

    Attributes:
        points, cells: The pixel mesh.
        contrast: q − q0 on each pixel, from the last stage.
        linear_contrast: The same from the linear step, if a later stage ran.
        beta: The bound β of the monotonicity test; the least over the wavenumbers.
        negative_counts: The negative eigenvalues of V^δ − αS_m + δI at the least contrast α that
            the prior allows, at the lowest wavenumber.
        detectable_radius: The radius that a scatterer of that contrast needs, at each pixel, to be
            seen and placed at this noise.
        found: The pixels whose contrast exceeds half of α in size.
        blind: The pixels where `detectable_radius` exceeds a tenth of the domain's radius.
        boundary, true_boundary: Straight facets of ∂Ω and of the case's scatterers, for pictures.
        excited: Which facets of `boundary` the patterns act on.
        summary: The content of `summary.json`.
        case: The case with all defaults filled in.
        measurements: V^δ and δ as they were used.
    """

    points: Floats
    cells: Ints
    contrast: Floats
    linear_contrast: Floats | None = None
    beta: Floats
    negative_counts: Ints
    detectable_radius: Floats
    found: Mask
    blind: Mask
    boundary: Floats
    true_boundary: Floats
    excited: Mask
    summary: Mapping[str, Any] = field(default_factory=dict)
    case: Case
    measurements: Measurements

    @property
    def pixels(self) -> Mesh:
        return Mesh(self.points, self.cells)

    @property
    def status(self) -> str:
        """One of "ok", "doubtful" (see `warnings`) and "nothing detected"."""
        return self.summary["status"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def components(self) -> list[dict[str, Any]]:
        """The separate scatterers found, largest first, each with `centroid` and `volume`."""
        return self.summary["components"]

    @property
    def dice(self) -> float | None:
        """The overlap with the case's scatterers, from 0 to 1; None if it has none."""
        return self.summary.get("dice")

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status}, {len(self.components)} component(s) "
            f"on {len(self.cells)} pixels>"
        )
