"""Read scatterers off pixel values."""

from typing import Any

import numpy as np

from helmfx.model import Floats, Ints, Mask, Mesh, Numbers, connected_labels, finite

# The share of the largest part below which a few pixels are taken for noise. It is a choice: a
# true scatterer with a third of the largest one's radius is still above it in 2D.
_SPECK = 0.08


def found_pixels(contrast: Numbers, least_contrast: Floats | float) -> Mask:
    return np.abs(contrast) > np.abs(least_contrast) / 2


def typical_size(contrast: Numbers) -> float:
    """The size of the values where most of the picture's weight lies."""
    return float(np.vdot(contrast, contrast).real / np.abs(contrast).sum())


def points_in_cube(dimension: int, count: int) -> Floats:
    """Evenly spread points in the unit cube: a lattice with the generalised golden ratio."""
    ratio = {2: 1.324717957, 3: 1.220744085}[dimension]
    steps: Floats = np.power(ratio, -np.arange(1.0, dimension + 1))
    return (0.5 + np.arange(1, count + 1)[:, None] * steps) % 1


def points_in_pixels(pixels: Mesh, count: int) -> Floats:
    """So many evenly spread points in each pixel, with shape (M, count, dimension)."""
    cuts = np.sort(points_in_cube(pixels.dimension, count))  # their gaps fill a simplex
    return np.diff(cuts, prepend=0, append=1) @ pixels.points[pixels.cells]


def connected_parts(pixels: Mesh, found: Mask) -> list[Ints]:
    """The found pixels in groups that touch, if only at a vertex; the largest first."""
    numbers = np.flatnonzero(found)
    corners = pixels.cells[numbers]
    starts = corners[:, :1].repeat(corners.shape[1], axis=1)
    labels = connected_labels(len(pixels.points), starts.ravel(), corners.ravel())[corners[:, 0]]
    volumes = pixels.volumes()
    parts = [numbers[labels == label] for label in np.unique(labels)]
    return sorted(parts, key=lambda part: -volumes[part].sum())


def describe_components(
    pixels: Mesh, contrast: Numbers, found: Mask, **further: Floats
) -> list[dict[str, Any]]:
    """Each group of found pixels, with its mean of the contrast and of any `further` values."""
    volumes, centroids = pixels.volumes(), pixels.centroids()
    values = {"contrast": contrast.real, **further}
    return [
        {
            "centroid": np.average(centroids[part], axis=0, weights=volumes[part]).tolist(),
            "volume": float(volumes[part].sum()),
            **{k: finite(np.average(v[part], weights=volumes[part])) for k, v in values.items()},
            "pixels": len(part),
        }
        for part in connected_parts(pixels, found)
    ]


def without_specks(
    parts: list[dict[str, Any]], dimension: int
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The scatterers, and apart from them the specks: a few pixels, tiny beside the largest."""

    def is_speck(part: dict[str, Any]) -> bool:
        return part["pixels"] <= 2 * dimension and part["volume"] < _SPECK * parts[0]["volume"]

    return [part for part in parts if not is_speck(part)], list(filter(is_speck, parts))
