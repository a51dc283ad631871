"""Ask of the data whether it can give a picture worth believing."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from helmfx.inverse import Operator, estimate_noise
from helmfx.model import Data, Floats, Mesh, unit_ball_volume, warn

_SPREAD = {2: 0.31, 3: 0.32}  # a regular simplex's standard deviation along an axis, at volume 1
_FEWEST_TO_ESTIMATE = 9  # patterns, below which a spectrum says little about the noise


def is_only_noise(V: Floats, delta: float, delta_source: str) -> bool:
    """Whether no eigenvalue of V^δ stands out from the noise."""
    # A level is a share of the data itself, so it cannot tell: ask the spectrum too.
    if delta_source == "noise.level" and len(V) >= _FEWEST_TO_ESTIMATE:
        delta = max(delta, estimate_noise(V))
    return bool(np.linalg.norm(V, 2) <= delta)


def check_decay(data: Data, length: float) -> None:
    """Warn of F(q) given as V: its eigenvalues fall like ℓ/n, and those of V far faster.

    So at least two thirds of the N eigenvalues of F(q) exceed ℓ/4N, with a wide margin.
    """
    for wavenumber, V, delta in zip(data.wavenumbers, data.values, data.deltas, strict=True):
        count, values = len(V), np.linalg.eigvalsh(V)
        if count >= _FEWEST_TO_ESTIMATE and values[count // 3] > max(delta, length / count / 4):
            warn(
                f"at k = {wavenumber:g} the data looks like F(q) itself, not like "
                'V = F(q) − F(q0); if it is, set data.quantity = "F"'
            )


def detectable_radii(forward: Operator, data: Data, contrast: float) -> Floats:
    """The least radius at which a scatterer of the given contrast α can be seen and placed.

    Seen: its signal |α|·|B_r|·k²|u|² reaches δ. Placed: moving it by r, in an average
    direction, changes the signal by |α|·|B_r|·√2 k²|u||∇u|·r, which reaches the
    noise's largest eigenvalue δ√(2/N). One strong mode can see without placing. The wavenumber
    that serves a pixel best counts, and no radius exceeds the domain's.
    """
    dimension, volumes = forward.pixels.dimension, forward.pixels.volumes()
    ball = abs(contrast) * unit_ball_volume(dimension)
    spread = _SPREAD[dimension] * volumes ** (1 / dimension)
    radii = np.full(len(volumes), (volumes.sum() / unit_ball_volume(dimension)) ** (1 / dimension))
    for wavenumber, delta in zip(data.wavenumbers, data.deltas.clip(1e-100), strict=True):
        # The eigenvalues of S_m are k²|P_m| times |u|², and then times |∇u|²·spread² on each axis.
        values = forward.sensitivities(wavenumber).eigenvalues().clip(1e-100) / volumes[:, None]
        # Their geometric mean over the axes does not depend on the pixel's shape.
        gradient = np.exp(np.log(values[:, 1 : dimension + 1]).mean(axis=1))
        slope = np.sqrt(2 * values[:, 0] * gradient) / spread
        seen = (delta / (ball * values[:, 0])) ** (1 / dimension)
        placed = (delta * np.sqrt(2 / len(data.values[0])) / (ball * slope)) ** (
            1 / (dimension + 1)
        )
        radii = np.minimum(radii, np.maximum(seen, placed))
    return radii


def check_placement(pixels: Mesh, parts: list[dict[str, Any]], detectable: Floats) -> None:
    """Warn if much of what was found is too small for the data to say where it is."""
    volumes = np.array([part["volume"] for part in parts])
    radii = (volumes / unit_ball_volume(pixels.dimension)) ** (1 / pixels.dimension)
    needed = detectable[cKDTree(pixels.centroids()).query([part["centroid"] for part in parts])[1]]
    unplaced = radii < needed
    if volumes[unplaced].sum() > volumes.sum() / 3:
        warn(
            "the data shows a scatterer but not where it is: at this noise that takes a radius of "
            f"{needed[unplaced][0]:.2g}, and the part found there has {radii[unplaced][0]:.2g}; "
            "use a higher wavenumber, patterns nearer to it, or less noise"
        )
