"""The linear system of one step, reduced to the order of the compressed residual."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from helmfx.inverse._compression import Compression
from helmfx.inverse._cones import Step
from helmfx.inverse._terms import Box, Term, TUNE
from helmfx.model._arrays import Floats

_CHUNK = 512


class NewtonSystem:
    """(H⁻¹ + CᵀDC) Δy = right side, for the terms' curvature H and the pixels' freedom D."""

    def __init__(self, compression: Compression, box: Box, terms: Sequence[Term]) -> None:
        self._compression, self._box, self._terms = compression, box, terms
        self._curvature = _cholesky(sum(term.curvature(compression) for term in terms).T)
        normal = lapack.dpotri(self._curvature, lower=True)[0]
        roots = np.sqrt(box.freedom)[:, None]
        for start in range(0, len(roots), _CHUNK):
            block = compression.rows[start : start + _CHUNK] * roots[start : start + _CHUNK]
            normal = blas.dsyrk(1.0, block.T, 1.0, normal, lower=True, overwrite_c=True)
        self._normal = _cholesky(normal)

    def solve(self, targets: Sequence[Floats], rounds: int) -> list[Step]:
        """The step of every cone, the box first, after so many rounds of iterative refinement."""
        compression, box = self._compression, self._box
        remaining = iter(targets[1:])
        shares = [(term, [next(remaining) for _ in term.cones]) for term in self._terms]
        fill = box.freedom * box.force(targets[0])
        entries, multiplier = np.zeros((2, len(compression.basis)))
        for _ in range(rounds):
            change = compression.expand(entries)
            response = sum(term.response(share, change) for term, share in shares)
            entries -= _solve(self._curvature, compression.reduce(response) - multiplier)
            correction = _solve(self._normal, -entries - fill @ compression.rows)
            multiplier += correction
            entries += _solve(self._curvature, correction)
            fill += box.freedom * (compression.rows @ correction)
        change = compression.expand(entries)
        steps = [step for term, share in shares for step in term.steps(share, change)]
        return [box.step(targets[0], fill), *steps]


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, with the diagonal raised a little if rounding has made that necessary."""
    diagonal = matrix.diagonal().copy()
    for lift in np.logspace(-15, -8, 8):
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failed:
            return factor
        TUNE["lifts"] = TUNE.get("lifts", 0) + 1
        np.fill_diagonal(matrix, diagonal * (1 + lift))
    raise np.linalg.LinAlgError("the Newton system is not positive definite")


def _solve(factor: Floats, vector: Floats) -> Floats:
    return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=True), lower=True, trans=1)
