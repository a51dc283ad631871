"""Score a result against the case's own scatterers. Only here does the truth meet a result."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from helmfx.forward import Materials
from helmfx.inverse import PiecewiseMedium, points_in_pixels
from helmfx.meshing import Scene
from helmfx.model import (
    PICTURE_ERRORS,
    WHOLE_MESH,
    Case,
    Floats,
    InputError,
    Ints,
    Mask,
    Mesh,
    Numbers,
    Region,
    functions_of,
    index_at,
    material_of,
    reference_wavenumber,
    uniform_index,
    units_of,
)

_SAMPLES = 20000  # in what was found; they give the overlap to about 0.001
_PICTURE_SAMPLES = 80000  # of the truth in all pixels, within 4 to 16 for each


def dice(pixels: Mesh, found: Mask, true: Mask) -> float:
    """2|found ∩ true| / (|found| + |true|), by volume."""
    volumes = pixels.volumes()
    both = volumes[found].sum() + volumes[true].sum()
    return float(2 * volumes[found & true].sum() / both) if both else 0.0


def overlap(
    case: Case, scene: Scene, pixels: Mesh, found: Mask, medium: PiecewiseMedium | None
) -> float:
    """Dice by true volume: against the scatterers themselves, and with fitted borders if any."""
    if medium is not None:
        points, weights = medium.points_inside(_SAMPLES)
    elif found.any():
        chosen = Mesh(pixels.points, pixels.cells[found])
        count = max(_SAMPLES // int(found.sum()), 16)
        points = points_in_pixels(chosen, count).reshape(-1, pixels.dimension)
        weights = (chosen.volumes() / count).repeat(count)
    else:
        return 0.0
    labels, true_volume = truth_of(case, scene, pixels, points)
    return float(min(2 * weights[labels >= 0].sum() / (weights.sum() + true_volume), 1))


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


def picture_errors(
    case: Case,
    materials_at: Callable[[Floats], list[Materials]],
    pixels: Mesh,
    index: Numbers,
    further: Mapping[str, Floats],
) -> dict[str, float]:
    """The RMS errors of the `index` and of `further` quantities, against the truth's pixel means.

    The relative error divides the first by the RMS of the true contrast. Obstacles are left out.
    """
    count = int(np.clip(_PICTURE_SAMPLES // len(index), 4, 16))
    try:
        true, known = materials_at(points_in_pixels(pixels, count).reshape(-1, pixels.dimension))
    except InputError:  # given data needs no true index, so its function may have been lost
        return {}

    def mean(values: Numbers) -> Numbers:
        return values.reshape(-1, count).mean(axis=1)

    def rms(values: Numbers) -> float:
        return float(np.sqrt(np.sum(np.abs(values[is_open]) ** 2 * volumes) / volumes.sum()))

    is_open = mean(true.obstacle) == 0
    if not (volumes := pixels.volumes()[is_open]).size:
        return {}
    units, k, q = units_of(case.domain), reference_wavenumber(case), mean(true.index)
    errors = {"rms_error": rms(index - q)}
    if size := rms(mean(true.index - known.index)):
        errors["relative_error"] = errors["rms_error"] / size
    for key in (key for key in PICTURE_ERRORS if key in further):
        is_density = key == "density"
        exact = (
            case.domain.density * mean(true.density) if is_density else units.quantity(key, q, k)
        )
        with np.errstate(invalid="ignore"):  # the speed is infinite at the index 0
            errors[PICTURE_ERRORS[key]] = rms(further[key] - exact)
    return {key: value for key, value in errors.items() if np.isfinite(value)}


def truth_of(case: Case, scene: Scene, pixels: Mesh, points: Floats) -> tuple[Ints, float]:
    """The true scatterer of each point or else −1, and the volume of all of them.

    An index on the whole mesh counts as a scatterer where its contrast passes half its peak.
    """
    domain, k = case.domain, reference_wavenumber(case)
    if case.scatterers[0].shape != Region(WHOLE_MESH):
        labels = scene.labels(points)
        empty = None if case.background else uniform_index(domain, k)
        plain = {
            number: material_of(each)
            for number, each in enumerate(case.scatterers)
            if not (functions_of(each) or each.obstacle) and each.density in (None, domain.density)
        }
        holes = [n for n, each in plain.items() if units_of(domain).index(each, k) == empty]
        volume = sum(scene.volume(n) for n in range(len(scene.parts)) if n not in holes)
        return np.where(np.isin(labels, holes), -1, labels), volume
    contrast, at_points = (
        np.abs(index_at(case.scatterers[0], each, domain, k) - uniform_index(domain, k))
        for each in (pixels.centroids(), points)
    )
    half = contrast.max() / 2
    return np.where(at_points > half, 0, -1), float(pixels.volumes()[contrast > half].sum())
