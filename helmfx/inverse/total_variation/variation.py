"""The total variation ∫|∇a| dx of pixel values, or ∫|∇a|² dx, with a = 0 beyond the pixels."""

import numpy as np
from scipy import sparse

from helmfx.model import Floats, Mesh, facets_of


class Variation:
    """TV(a) = Σ_m ‖(Ga)_m‖, where (Ga)_m holds the jumps across the facets of pixel m.

    Each jump is weighted by its facet's area, in units of the mean. Taking the Euclidean norm over
    a pixel's facets makes the sum nearly independent of the direction of the mesh. With several
    `channels`, a holds one after another, such as the real and the imaginary parts. They share that
    norm, and so their edges. With the `power` 2 each norm is squared, which makes the penalty
    quadratic.
    """

    def __init__(self, pixels: Mesh, channels: int = 1, power: int = 1) -> None:
        (count, corners), facets = pixels.cells.shape, facets_of(pixels.cells)
        ends = pixels.points[facets.vertices(pixels.cells)]
        spans = ends[:, 1:] - ends[:, :1]
        numbers = facets.numbers(pixels.cells).T.ravel()  # side after side, for all pixels
        areas = np.sqrt(np.linalg.det(spans @ spans.mT))[numbers]
        rows, owners = np.arange(len(numbers)), np.tile(np.arange(count), corners)
        beyond = (facets.cell + facets.other)[numbers] - owners
        inner, weights = beyond >= 0, areas / areas.mean()
        places = np.append(rows, rows[inner]), np.append(owners, beyond[inner])
        jumps = sparse.csr_array((np.append(weights, -weights[inner]), places))
        self.jumps, self._count = sparse.block_diag([jumps] * channels, "csr"), count
        self.power = power

    def __call__(self, contrast: Floats) -> Floats:
        """Each pixel's part of the sum."""
        return self._sizes(self.jumps @ contrast) ** self.power

    def _sizes(self, jumps: Floats) -> Floats:
        """The norm of each pixel's jumps."""
        return np.sqrt(np.square(jumps).reshape(-1, self._count).sum(axis=0))

    def shrunk(self, jumps: Floats, by: Floats | float) -> Floats:
        """The proximal map of the penalty times the factor `by`, for each pixel's jumps."""
        if self.power == 2:
            return (jumps.reshape(-1, self._count) / (1 + 2 * by)).ravel()
        sizes = self._sizes(jumps)
        return (jumps.reshape(-1, self._count) * (1 - by / np.maximum(sizes, by))).ravel()
