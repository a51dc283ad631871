"""Read scatterers off pixel values, and score them against the truth."""

from typing import Any

import numpy as np

from helmfx.model import Floats, Ints, Mask, Mesh, connected_labels


def found_pixels(contrast: Floats, least_contrast: float) -> Mask:
    return np.abs(contrast) > abs(least_contrast) / 2


def connected_parts(pixels: Mesh, found: Mask) -> list[Ints]:
    """The found pixels in groups that touch, if only at a vertex; the largest first."""
    numbers = np.flatnonzero(found)
    corners = pixels.cells[numbers]
    starts = corners[:, :1].repeat(corners.shape[1], axis=1)
    labels = connected_labels(len(pixels.points), starts.ravel(), corners.ravel())[corners[:, 0]]
    volumes = pixels.volumes()
    parts = [numbers[labels == label] for label in np.unique(labels)]
    return sorted(parts, key=lambda part: -volumes[part].sum())


def describe_components(pixels: Mesh, contrast: Floats, found: Mask) -> list[dict[str, Any]]:
    volumes, centroids = pixels.volumes(), pixels.centroids()
    return [
        {
            "centroid": np.average(centroids[part], axis=0, weights=volumes[part]).tolist(),
            "volume": float(volumes[part].sum()),
            "contrast": float(np.average(contrast[part], weights=volumes[part])),
            "pixels": len(part),
        }
        for part in connected_parts(pixels, found)
    ]


def without_specks(
    parts: list[dict[str, Any]], dimension: int
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The scatterers, and apart from them the specks: a few pixels, tiny beside the largest."""

    def is_speck(part: dict[str, Any]) -> bool:
        return part["pixels"] <= 2 * dimension and part["volume"] < 0.08 * parts[0]["volume"]

    return [part for part in parts if not is_speck(part)], list(filter(is_speck, parts))


def dice(pixels: Mesh, found: Mask, true: Mask) -> float:
    """2|found ∩ true| / (|found| + |true|), by volume."""
    volumes = pixels.volumes()
    both = volumes[found].sum() + volumes[true].sum()
    return float(2 * volumes[found & true].sum() / both) if both else 0.0


def location_errors(
    pixels: Mesh, labels: Ints, true_volume: float, parts: list[dict[str, Any]]
) -> dict[str, float]:
    """How far the true scatterers lie from their nearest components, on average, and the relative
    error of the whole volume. `labels` gives the true scatterer of each pixel, or −1."""
    volumes, centroids = pixels.volumes(), pixels.centroids()
    if not parts or labels.max() < 0:
        return {}
    found = np.array([part["centroid"] for part in parts])
    distances = [
        np.linalg.norm(found - np.average(centroids, 0, volumes * (labels == label)), axis=1).min()
        for label in np.unique(labels[labels >= 0])
    ]
    ratio = sum(part["volume"] for part in parts) / true_volume
    return {"position_error": float(np.mean(distances)), "size_error": float(ratio - 1)}
