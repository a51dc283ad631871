"""What the monotonicity relation of each kind of scatterer lets the test and the program assume.

With the form A(u, v) = ∫ a∇u·∇v − k²b uv dx of the medium, V + δA(u0, u0) = A(v, v) for the
scattered fields v. A has at most d negative directions, so all but d eigenvalues of V exceed those
of ∫ k²δb u0² − δa |∇u0|² dx. docs/method.md derives each case from this.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from helmfx.inverse.prior import least_contrasts
from helmfx.model import HARD, OBSTACLE_SHARE, SOFT, TE, Floats, Prior

if TYPE_CHECKING:
    from helmfx.forward import ForwardOperator, SymmetricProblem


class Relation(NamedTuple):
    """Factors on S_m, for each pixel: one that a pixel of a scatterer passes the test with, and one
    with which a round scatterer gives its own data in long waves. The latter stands for the value
    `shown`, which is a contrast or else the share that an `obstacle` covers.
    """

    tested: Floats
    drawn: Floats
    shown: Floats
    obstacle: str | None = None

    def bound(self, beta: Floats) -> Floats:
        """The greatest factor for each pixel, given the greatest that passes the test."""
        return beta if self.drawn is self.tested else np.where(beta >= self.tested, np.inf, beta)


def relation_of(forward: "ForwardOperator", prior: Prior, lowest: "SymmetricProblem") -> Relation:
    """The kind of any obstacles is that which the signs of the eigenvalues show."""
    dimension, ones = forward.pixels.dimension, np.ones(len(forward.pixels.cells))
    if prior.obstacles:
        is_hard = (
            np.sum(np.sign(values := np.linalg.eigvalsh(lowest.V)) * (abs(values) > lowest.delta))
            > 0
        )
        drawn = dimension / (dimension - 1) if is_hard else dimension
        return Relation(OBSTACLE_SHARE * ones, drawn * ones, ones, HARD if is_hard else SOFT)
    least, q0 = least_contrasts(forward, prior), forward.backgrounds.real
    if forward.domain.polarization != TE:
        return Relation(least, least, least)
    return Relation(
        least * q0 / (q0 + least).clip(1e-100), least * 2 * q0 / (2 * q0 + least), least
    )
