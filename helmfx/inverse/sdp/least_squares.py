"""Weighted least squares in a box: the inner step of refinement."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse.checks import pixel_box, symmetric_data
from helmfx.inverse.packing import pack_pixels, packed_size
from helmfx.inverse.sdp.fit import Fit
from helmfx.inverse.sdp.interior_point import minimise
from helmfx.model import Floats, InputError, Sensitivities


def fit_pixels(
    blocks: Sequence[tuple[Floats, Sensitivities, float]],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    tolerance: float = 1e-3,
) -> Floats:
    """The a that minimises Σ_k ‖T_k − Σ a_m S_km‖²_F/δ_k² over lower ≤ a ≤ upper.

    Each block is (T_k, S_k, δ_k). The sum exceeds its minimum by at most `tolerance` times itself.
    The default lies well below the gain of 2 % at which refinement stops.
    """
    if not blocks or len({len(sensitivities) for _, sensitivities, _ in blocks}) > 1:
        raise InputError("the fit needs at least one block, and the same pixels in every block")
    if not all(0 < delta < np.inf for _, _, delta in blocks):
        raise InputError("each block is weighted by 1/δ, so give every block a positive δ")
    low, high = pixel_box(lower, upper, len(blocks[0][1]))
    free = np.flatnonzero(high > low)
    widths = (high - low)[free]
    ends = np.cumsum([packed_size(len(target)) for target, _, _ in blocks])
    rows, data = np.empty((len(free), ends[-1])), []
    for (target, sensitivities, delta), out in zip(blocks, np.hsplit(rows, ends[:-1]), strict=True):
        remainder = symmetric_data(target, sensitivities)
        if low.any():
            remainder -= sensitivities.combine(low)
        data.append(
            pack_pixels(remainder / delta, sensitivities.factors, free, widths / delta, out)
        )
    # The solver minimises the root of the sum, which has half the relative error.
    certificate, _ = minimise(Fit(rows, np.concatenate(data), None, 1.0), tolerance=tolerance / 2)
    low[free] += widths * certificate.fill
    return np.minimum(low, high)
