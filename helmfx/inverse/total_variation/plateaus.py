"""Read the materials off a picture: the values that fill whole patches, and not just an edge."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from helmfx.inverse.total_variation.settings import DEFAULTS, VariationSettings
from helmfx.model import Floats, Mask, Mesh, Numbers


def signed_sizes(contrast: Numbers, density: Floats | None = None) -> Floats:
    """What the materials are told apart by: the contrast, or the norm of its several parts."""
    if density is not None:
        return np.hypot(np.abs(contrast), density)
    return np.abs(contrast) if np.iscomplexobj(contrast) else contrast


def in_band(contrast: Floats, level: float, width: float) -> Mask:
    """The pixels whose contrast is within the factor `width` of a level."""
    return (contrast / level > 1 / width) & (contrast / level < width)


def plateaus(pixels: Mesh, contrast: Floats, settings: VariationSettings = DEFAULTS) -> list[float]:
    """The materials' contrasts, rising. Any picture but the empty one has at least one."""
    volumes, levels = pixels.volumes(), list[float]()
    energies, is_free = volumes * contrast**2, contrast != 0
    width, least = settings.plateau_width, settings.min_plateau_share * energies.sum()
    band = partial(in_band, contrast, width=width)
    while energies[is_free].sum() > least:
        # Where the values crowd most, weighted by a², and from there the mean of its band.
        shares = np.linspace(0, 1, 101)
        weights = energies[is_free]
        candidates = np.quantile(contrast[is_free], shares, weights=weights, method="inverted_cdf")
        crowded = max(candidates, key=lambda each: energies[band(each) & is_free].sum())
        level = float(np.average(contrast[band(crowded)], weights=volumes[band(crowded)]))
        beside = max(volumes[band(level * width**side)].sum() for side in (-2, 2))
        is_plateau = volumes[band(level)].sum() >= settings.plateau_prominence * beside
        if not levels or (is_plateau and energies[band(level)].sum() >= least):
            levels.append(level)
        is_free &= (contrast / level <= width**-2) | (contrast / level >= width**2)
    return sorted(levels)


def above_half(contrast: Floats, levels: Sequence[float]) -> Mask:
    """The pixels beyond half the weakest level of their sign, or of any if that sign has none."""
    found = np.zeros(len(contrast), bool)
    for sign in (1, -1) if levels else ():
        own = [level for level in levels if sign * level > 0] or levels
        found |= sign * contrast > min(map(abs, own)) / 2
    return found
