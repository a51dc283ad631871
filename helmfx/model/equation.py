"""The one place where materials become a and b in ∇·(a∇u) + k²b u = 0.

The equation is scaled so that the domain's own material has a = 1 and b = q0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from helmfx.model.arrays import Floats
from helmfx.model.checks import positive
from helmfx.model.media import CONDUCTOR, HARD, SOFT, TE, Domain, Scatterer, call_on_points
from helmfx.model.survey import Survey

OBSTACLE_SHARE = 0.5
"""θ: the monotonicity test of obstacles takes this share of a, and counts d with what is left."""


def coefficients(domain: Domain, q0: complex, index: Any, density: Any) -> tuple[Any, Any]:
    """a and b for an index, and a density in units of the domain's, whose own index is q0."""
    if domain.polarization == TE:
        return q0 / index, q0
    return 1 / density, index / density


def coefficient_slopes(domain: Domain, q0: complex, index: Any, density: Any) -> list[list[Any]]:
    """The derivatives of a and of b, each with respect to the index and to the density."""
    if domain.polarization == TE:
        return [[-q0 / index**2, 0.0], [0.0, 0.0]]
    return [[0.0, -1 / density**2], [1 / density, -index / density**2]]


def density_at(
    part: Scatterer, points: Floats, domain: Domain, section: str = "scatterer"
) -> Floats:
    """A part's density in units of the domain's; NaN if it has that of its background."""
    if not callable(part.density):
        return np.full(len(points), (part.density or np.nan) / domain.density)
    values = call_on_points(f"{section}.density", part.density, points)
    positive(f"{section}.density", values.min(initial=1).item())
    return values / domain.density


def obstacle_of(part: Scatterer, domain: Domain) -> str | None:
    """The boundary condition of a part that is an obstacle."""
    if part.obstacle == CONDUCTOR:
        return HARD if domain.polarization == TE else SOFT
    return part.obstacle


def gradient_key(case: Survey, scatterers: Sequence[Scatterer] = ()) -> str | None:
    """The first key by which a may vary or an obstacle may occur, if there is one."""
    prior = case.prior
    keys = {"domain.polarization": case.domain.polarization == TE}
    for section, parts in (("background", case.background), ("scatterer", scatterers)):
        for number, part in enumerate(parts):
            keys[f"{section}.{number}.density"] = part.density is not None
            keys[f"{section}.{number}.obstacle"] = part.obstacle is not None
    for number, layer in enumerate(case.layers):
        keys[f"layer.{number}.density"] = layer.density not in (None, case.domain.density)
    keys["prior.density"] = prior is not None and prior.density
    keys["prior.obstacles"] = prior is not None and prior.obstacles
    return next((key for key, is_set in keys.items() if is_set), None)
