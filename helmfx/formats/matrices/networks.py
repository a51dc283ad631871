"""Turn the parameters of a network into the S-parameters of its single ports."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from helmfx.model import Floats

# For each port, 1 if the matrix gives its voltage from its current, and −1 if the reverse.
_SIGNS = {"z": [1], "y": [-1], "h": [1, -1], "g": [-1, 1]}
_WEIGHTS = {"s": [1], "d": [0.5**0.5, -(0.5**0.5)], "c": [0.5**0.5, 0.5**0.5]}
_RESISTANCES = {"s": 1, "d": 2, "c": 0.5}  # a mode's reference, over that of its ports

type Mode = tuple[str, list[int]]
"""A "s"ingle port, or the "d"ifferential or "c"ommon mode of a pair; ports count from 0."""


def mode_matrix(modes: Sequence[Mode]) -> Floats:
    """The waves of the modes from those of the ports. It is orthogonal if the modes are whole."""
    matrix = np.zeros((len(modes), len(modes)))
    for row, (kind, ports) in zip(matrix, modes, strict=True):
        row[ports] = _WEIGHTS[kind]
    return matrix


def scattering(
    matrices: NDArray, parameter: str, ohms: Floats | None, modes: Sequence[Mode]
) -> NDArray:
    """S from a stack of "s", "z", "y", "h" or "g" matrices, between `modes` if there are any.

    `ohms` are the ports' reference resistances, or None if the matrices are normalised by them.
    """
    if parameter != "s":
        identity = np.eye(matrices.shape[1])
        signs = np.resize(_SIGNS[parameter], len(identity))
        if ohms is not None:
            of_modes = [_RESISTANCES[kind] * ohms[ports[0]] for kind, ports in modes]
            scales = (np.array(of_modes) if modes else ohms) ** (-signs / 2)
            matrices = scales[:, None] * matrices * scales
        # With the waves a and b = Sa, a normalised voltage is a + b and a current is a − b.
        matrices = signs[:, None] * np.linalg.solve(matrices + identity, matrices - identity)
    return mode_matrix(modes).T @ matrices @ mode_matrix(modes) if modes else matrices
