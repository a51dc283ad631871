"""The total variation ∫|∇a| dx of pixel values, with a = 0 beyond the pixels."""

import numpy as np
from scipy import sparse

from helmfx.model import Floats, Mesh


class Variation:
    """TV(a) = Σ_m ‖(Ga)_m‖, where (Ga)_m holds the jumps across the facets of pixel m.

    Each jump is weighted by its facet's area, in units of the mean. Taking the Euclidean norm over
    a pixel's facets makes the sum nearly independent of the direction of the mesh. With two
    `channels`, a holds the real parts and then the imaginary ones. They share that norm, and so
    their edges.
    """

    def __init__(self, pixels: Mesh, channels: int = 1) -> None:
        count, corners = pixels.cells.shape
        facets = np.stack([np.delete(pixels.cells, side, axis=1) for side in range(corners)])
        facets = np.sort(facets.reshape(-1, corners - 1), axis=1)
        spans = pixels.points[facets[:, 1:]] - pixels.points[facets[:, :1]]
        areas = np.sqrt(np.linalg.det(spans @ spans.mT))
        rows, owners = np.arange(len(facets)), np.tile(np.arange(count), corners)
        in_order = np.lexsort(facets.T)
        shared = np.flatnonzero(np.all(facets[in_order[1:]] == facets[in_order[:-1]], axis=1))
        one, other = in_order[shared], in_order[shared + 1]
        signs = np.append(np.ones(len(rows)), -np.ones(2 * len(shared)))
        rows, columns = np.r_[rows, one, other], np.r_[owners, owners[other], owners[one]]
        jumps = sparse.csr_array((signs * areas[rows] / areas.mean(), (rows, columns)))
        self.jumps, self._count = sparse.block_diag([jumps] * channels, "csr"), count

    def __call__(self, contrast: Floats) -> Floats:
        """Each pixel's part of the sum."""
        return self._sizes(self.jumps @ contrast)

    def _sizes(self, jumps: Floats) -> Floats:
        """The norm of each pixel's jumps."""
        return np.sqrt(np.square(jumps).reshape(-1, self._count).sum(axis=0))

    def shrunk(self, jumps: Floats, by: Floats | float) -> Floats:
        """The proximal map: each pixel's jumps, with their norm lowered `by` so much."""
        sizes = self._sizes(jumps)
        return (jumps.reshape(-1, self._count) * (1 - by / np.maximum(sizes, by))).ravel()
