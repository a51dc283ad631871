"""Score a result against the case's own scatterers. Only here does the truth meet a result."""

from typing import Any

import numpy as np

from helmfx.meshing import Scene
from helmfx.model import WHOLE_MESH, Case, Ints, Mask, Mesh, Region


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


def truth_of(case: Case, scene: Scene, pixels: Mesh) -> tuple[Ints, float]:
    """The true scatterer of each pixel or else −1, and the volume of all of them.

    An index on the whole mesh counts as a scatterer where its contrast passes half its peak.
    """
    centroids = pixels.centroids()
    if case.scatterers[0].shape != Region(WHOLE_MESH):
        labels = scene.labels(centroids)
        holes = [n for n, each in enumerate(case.scatterers) if each.index == case.domain.index]
        volume = sum(scene.volume(n) for n in range(len(scene.parts)) if n not in holes)
        return np.where(np.isin(labels, holes), -1, labels), volume
    contrast = np.abs(case.scatterers[0]._index_at(centroids) - case.domain.index)
    is_true = contrast > contrast.max() / 2
    return np.where(is_true, 0, -1), float(pixels.volumes()[is_true].sum())
