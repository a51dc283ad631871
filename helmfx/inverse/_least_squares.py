"""Weighted least squares in a box: the inner step of refinement."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from helmfx.inverse._checks import pixel_box, symmetric_data
from helmfx.inverse._fit import Fit
from helmfx.inverse._interior_point import minimise
from helmfx.inverse._packing import pack, pack_pixels, packed_size
from helmfx.model._arrays import Floats
from helmfx.model._sensitivities import Sensitivities


def fit_pixels(
    blocks: Sequence[tuple[Floats, Sensitivities, float]],
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    tolerance: float = 1e-3,
) -> Floats:
    """Minimise Σ_k ‖T_k − Σ a_m S_km‖²_F/δ_k² over lower ≤ a ≤ upper; blocks hold (T, S, δ)."""
    low, high = pixel_box(lower, upper, len(blocks[0][1]))
    free = np.flatnonzero(high > low)
    widths = (high - low)[free]
    ends = np.cumsum([packed_size(len(target)) for target, _, _ in blocks])
    rows, data = np.empty((len(free), ends[-1])), []
    for (target, sensitivities, delta), out in zip(blocks, np.hsplit(rows, ends[:-1]), strict=True):
        data.append(
            pack(symmetric_data(target, sensitivities) - sensitivities.combine(low)) / delta
        )
        pack_pixels(sensitivities.factors, free, widths / delta, np.eye(len(target)), out)
    certificate, _ = minimise(Fit(rows, np.concatenate(data), None, 1.0), tolerance=tolerance)
    low[free] += widths * certificate.fill
    return np.minimum(low, high)
