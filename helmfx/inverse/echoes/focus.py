"""The wave speed at which an echo comes to the sharpest focus."""

from dataclasses import replace

import numpy as np

from helmfx.forward import Readings
from helmfx.model import Floats, Rays, Survey, antennas_of

_CHANGES = np.linspace(-0.2, 0.2, 41)
_AROUND = {2: 2, 3: 1}  # steps of a quarter of a wavelength to each side


def focus_by_speed(case: Survey, data: Readings, point: Floats, wavelength: float) -> Floats:
    """Two rows: speeds for the layer that holds a point, and the height of its echo at each.

    The heights are shares of that at the case's own speed. The point moves with the speed, so that
    its echo arrives when it did.
    """
    rays, sides, dimension = Rays.of(case), antennas_of(case), len(point)
    is_own = np.arange(len(rays.tops)) == rays.layer_at(point[-1])
    angular = np.array(data.wavenumbers)[:, None, None] * (case.domain.wave_speed or 1)
    values, reach = data.residual(0).astype(np.complex64), _AROUND[dimension]
    around = np.indices((2 * reach + 1,) * dimension).reshape(dimension, -1).T - reach
    steps = 1e-2 * wavelength * np.eye(dimension + 1, dimension, -1)
    arrivals = rays.times(sides[0], point[None])[0]

    def height(change: float) -> float:
        other, moved = replace(rays, speeds=rays.speeds * (1 + change * is_own)), point
        for _ in range(3):
            times = other.times(sides[0], moved + steps)
            moved = (
                moved
                + np.linalg.lstsq((times[1:] - times[0]).T, arrivals - times[0])[0] @ steps[1:]
            )
        near = moved + wavelength / 4 * around
        back, forth = (np.exp(-1j * angular * other.times(each, near)) for each in sides)
        return float(np.abs(np.sum(back.astype(np.complex64) @ values * forth, axis=(0, 2))).max())

    heights = np.array([height(change) for change in _CHANGES.tolist()])
    return np.array(
        [rays.speeds[is_own] * (1 + _CHANGES), heights / (heights[len(heights) // 2] or 1)]
    )
