"""Ask of the data whether it can give a picture worth believing."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from helmfx.inverse import Operator
from helmfx.model import Data, Floats, Mask, Mesh, facets_of, unit_ball_volume, warn

_SPREAD = {2: 0.31, 3: 0.32}  # a regular simplex's standard deviation along an axis, at volume 1

# A choice: more than this share of what was found may not touch the region's edge.
_AT_RIM = 0.01


def detectable_radii(forward: Operator, data: Data, contrast: float) -> Floats:
    """The least radius at which a scatterer of the given contrast α can be seen and placed.

    Seen: its signal |α|·|B_r|·k²|u|² reaches δ. Placed: moving it by r, in an average
    direction, changes the signal by |α|·|B_r|·√2 k²|u||∇u|·r, which reaches the
    noise's largest eigenvalue δ√(2/N). One strong mode can see without placing. The wavenumber
    that serves a pixel best counts, and no radius exceeds the domain's.

    For fields between R receivers and S sources, both must reach δ(1/√R + 1/√S), which is the
    largest singular value of independent noise.
    """
    dimension, volumes = forward.pixels.dimension, forward.pixels.volumes()
    ball = abs(contrast) * unit_ball_volume(dimension)
    spread = _SPREAD[dimension] * volumes ** (1 / dimension)
    radii = np.full(len(volumes), (volumes.sum() / unit_ball_volume(dimension)) ** (1 / dimension))
    receivers, sources = data.values.shape[1:]
    shares = (1, np.sqrt(2 / sources))
    if data.white_noise is not None:
        shares = (receivers**-0.5 + sources**-0.5,) * 2
    for wavenumber, delta in zip(data.wavenumbers, data.deltas.clip(1e-100), strict=True):
        # The eigenvalues of S_m are k²|P_m| times |u|², and then times |∇u|²·spread² on each axis.
        values = forward.derivative(wavenumber).singular_values().clip(1e-100) / volumes[:, None]
        # Their geometric mean over the axes does not depend on the pixel's shape.
        gradient = np.exp(np.log(values[:, 1 : dimension + 1]).mean(axis=1))
        slope = np.sqrt(2 * values[:, 0] * gradient) / spread
        seen = (shares[0] * delta / (ball * values[:, 0])) ** (1 / dimension)
        placed = (shares[1] * delta / (ball * slope)) ** (1 / (dimension + 1))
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


def check_rim(pixels: Mesh, found: Mask, key: str) -> None:
    """Warn if what was found runs into the edge of the pixels, whose extent the `key` sets."""
    facets, volumes = facets_of(pixels.cells), pixels.volumes()
    at_rim = np.isin(pixels.cells, facets.vertices(pixels.cells)[facets.other < 0]).any(axis=1)
    if volumes[found & at_rim].sum() > _AT_RIM * volumes[found].sum():
        warn(
            "the picture reaches the edge of the region, which may be too small for the target; "
            f"enlarge {key}. If the target does lie inside, the data is too scarce to place it"
        )
