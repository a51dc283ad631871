"""Read the materials off a picture: the values that fill whole patches, and not just an edge."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from helmfx.model import Floats, Mask, Mesh, Numbers

# A plateau holds the values within this factor of its level. That is about the ripple that
# laboratory data leaves in one material.
_WIDTH = 1.15
# A plateau fills so many times the volume of the bands beside it. A blurred edge fills all alike.
_PROMINENCE = 2.0
# The least share of ∫a² dx for a plateau. Ripples in the background stay well below it.
_LEAST_SHARE = 0.02


def signed_sizes(contrast: Numbers) -> Floats:
    """What the materials are told apart by: the contrast, or if that is complex, its size."""
    return np.abs(contrast) if np.iscomplexobj(contrast) else contrast


def in_band(contrast: Floats, level: float) -> Mask:
    return (contrast / level > 1 / _WIDTH) & (contrast / level < _WIDTH)


def plateaus(pixels: Mesh, contrast: Floats) -> list[float]:
    """Their contrasts, rising. Any picture but the empty one has at least one."""
    volumes, levels = pixels.volumes(), list[float]()
    energies, is_free = volumes * contrast**2, contrast != 0

    band = partial(in_band, contrast)

    while energies[is_free].sum() > _LEAST_SHARE * energies.sum():
        # Where the values crowd most, weighted by a², and from there the mean of its band.
        shares = np.linspace(0, 1, 101)
        weights = energies[is_free]
        candidates = np.quantile(contrast[is_free], shares, weights=weights, method="inverted_cdf")
        level = max(candidates, key=lambda each: energies[band(each) & is_free].sum())
        level = float(np.average(contrast[band(level)], weights=volumes[band(level)]))
        beside = max(volumes[band(level * _WIDTH**side)].sum() for side in (-2, 2))
        is_plateau = volumes[band(level)].sum() >= _PROMINENCE * beside
        if not levels or (
            is_plateau and energies[band(level)].sum() >= _LEAST_SHARE * energies.sum()
        ):
            levels.append(level)
        is_free &= (contrast / level <= _WIDTH**-2) | (contrast / level >= _WIDTH**2)
    return sorted(levels)


def above_half(contrast: Floats, levels: Sequence[float]) -> Mask:
    """The pixels beyond half the weakest level of their sign, or of any if that sign has none."""
    found = np.zeros(len(contrast), bool)
    for sign in (1, -1) if levels else ():
        own = [level for level in levels if sign * level > 0] or levels
        found |= sign * contrast > min(map(abs, own)) / 2
    return found
