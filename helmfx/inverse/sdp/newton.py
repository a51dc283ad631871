"""The linear system of one step, reduced to the order of the compressed residual."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from scipy.linalg import blas, lapack

from helmfx.inverse.sdp.compression import Compression
from helmfx.inverse.sdp.cones import Step
from helmfx.inverse.sdp.terms import BoxTerm, Term
from helmfx.model import Floats

# So many scaled rows fit in a processor's cache.
_CHUNK = 512
_QR_BLOCK = 32  # LAPACK's usual block size for QR; it affects only the speed
# Rounds of iterative refinement in a careful solve. It is a choice: each costs two products with A,
# and too few leave the error of an ill-conditioned system in the step.
_CAREFUL_ROUNDS = 3
# Relative rises of the diagonal, from a few ε up. The least that works is taken, since refinement
# must undo it. If the last one fails, more than rounding is wrong.
_LIFTS = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-10)


class NewtonSystem:
    """(H⁻¹ + CᵀDC) Δy = right side, for the terms' curvature H and the pixels' freedom D.

    Forming that matrix squares a condition number. A `careful` system gets the same factor from a
    QR factorisation instead, at several times the cost, and refines each solution more.
    """

    def __init__(
        self, compression: Compression, box: BoxTerm, terms: Sequence[Term], *, careful: bool
    ) -> None:
        self._compression, self._box, self._terms = compression, box, terms
        self._rounds = _CAREFUL_ROUNDS if careful else 1
        self._curvature = _cholesky(np.sum([term.curvature(compression) for term in terms], 0).T)
        factorise = _factor_by_qr if careful else _factor_by_cholesky
        self._normal = factorise(self._curvature, _scaled_blocks(compression.rows, box.freedom))
        # The latest solution: Δy, the change of the kept entries of r, Δx, and the force behind it.
        self._multiplier, self._entries = np.zeros((2, len(self._normal)))
        self._fill, self._force = np.zeros((2, len(box.freedom)))

    def solve(self, targets: Sequence[Floats]) -> list[Step]:
        """The step of every cone, the box first.

        It corrects the previous solution, so each call is also a round of iterative refinement.
        """
        compression, box = self._compression, self._box
        remaining = iter(targets[1:])
        shares = [(term, [next(remaining) for _ in term.cones]) for term in self._terms]
        force = box.force(targets[0])
        self._fill += box.freedom * (force - self._force)
        self._force = force

        change = compression.expand(self._entries)
        for _ in range(self._rounds):
            response = np.sum([term.response(share, change) for term, share in shares], axis=0)
            mismatch = compression.reduce(response) - self._multiplier
            self._entries -= _solve(self._curvature, mismatch)
            correction = _solve(self._normal, -self._entries - self._fill @ compression.rows)
            self._multiplier += correction
            self._entries += _solve(self._curvature, correction)
            self._fill += box.freedom * (compression.rows @ correction)
            change = compression.expand(self._entries)

        steps = [step for term, share in shares for step in term.steps(share, change)]
        return [box.step(targets[0], self._fill), *steps]


def _scaled_blocks(rows: Floats, freedom: Floats) -> Iterator[Floats]:
    """√D·C, some rows at a time."""
    roots = np.sqrt(freedom)[:, None]
    for start in range(0, len(rows), _CHUNK):
        yield rows[start : start + _CHUNK] * roots[start : start + _CHUNK]


def _factor_by_cholesky(curvature: Floats, blocks: Iterator[Floats]) -> Floats:
    normal = lapack.dpotri(curvature, lower=True)[0]
    for block in blocks:
        normal = blas.dsyrk(1.0, block.T, 1.0, normal, lower=True, overwrite_c=True)
    return _cholesky(normal)


def _factor_by_qr(curvature: Floats, blocks: Iterator[Floats]) -> Floats:
    triangle = np.zeros_like(curvature)
    for block in chain([np.tril(lapack.dtrtri(curvature, lower=True)[0])], blocks):
        triangle = lapack.dtpqrt(
            0, min(_QR_BLOCK, len(triangle)), triangle, block, overwrite_a=True
        )[0]
    return np.asfortranarray(triangle.T)


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor, with the diagonal raised a little if rounding has made that necessary."""
    diagonal = matrix.diagonal().copy()
    for lift in _LIFTS:
        np.fill_diagonal(matrix, diagonal * (1 + lift))
        factor, failed = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Newton system is not positive definite")


def _solve(factor: Floats, vector: Floats) -> Floats:
    return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=True), lower=True, trans=1)
