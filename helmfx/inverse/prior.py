"""What a prior says about each pixel's contrast."""

from typing import TYPE_CHECKING

import numpy as np

from helmfx.model import (
    AUTO,
    TE,
    Domain,
    Floats,
    InputError,
    Numbers,
    Prior,
    contrast_bounds,
    contrast_range,
)

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator

# Where the equation divides by an index or a density, that stays above this share of the
# background's. Lower ones scatter almost alike.
MIN_DIVISOR = 0.05


def index_bounds(domain: Domain, prior: Prior | None, q0: Numbers) -> tuple[Floats, Floats]:
    """The lowest and the highest real contrast of a scatterer, where the background has q0."""
    low, high = contrast_bounds(prior, q0)
    if domain.polarization == TE:
        low = np.maximum(low, (MIN_DIVISOR - 1) * np.real(q0))
    return low, high


def is_one_sided(forward: "ForwardOperator", prior: Prior | None) -> bool:
    """Whether the prior puts the scatterers above q0 everywhere, or below it."""
    low, high = contrast_bounds(prior, forward.backgrounds)
    return bool(np.all(low > 0) or np.all(high < 0))


def least_contrasts(forward: "ForwardOperator", prior: Prior) -> Floats:
    """α for each pixel: the least contrast that a scatterer there can have, with its sign."""
    if not is_one_sided(forward, prior):
        q0 = forward.backgrounds.real
        raise InputError(
            "prior.index_min and index_max must lie on one side of the background's index, which "
            f"ranges from {q0.min():.3g} to {q0.max():.3g}; change them, or set "
            f'inversion.method = "{AUTO}"'
        )
    q0 = forward.backgrounds.real
    return np.maximum(contrast_range(prior, q0)[0], index_bounds(forward.domain, None, q0)[0])


def contrast_box(contrast: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """0 ≤ a ≤ min(contrast, β), or contrast ≤ a ≤ 0 for a low index."""
    return np.minimum(contrast, 0), np.minimum(np.maximum(contrast, 0), beta)
