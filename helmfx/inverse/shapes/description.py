"""What the summary says of fitted regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.inverse.shapes.roughness import Orders
from helmfx.inverse.shapes.uncertainty import Uncertainty
from helmfx.model import NOTE, Finding


def described(uncertainty: Uncertainty) -> tuple[list[dict[str, Any]], list[Finding]]:
    """The regions, largest first, and findings about their intervals."""
    medium, model = uncertainty.fit.medium, uncertainty.fit.model
    numbers = sorted(medium.regions, key=lambda number: -medium.volumes[number])
    labels, components, is_vague = medium.labels(model.forward.pixels.centroids()), [], []
    parts = medium.parts.clip(*uncertainty.fit.limits).reshape(len(medium.borders), -1)
    contrasts, unit = parts @ medium.borders[0].units, model.forward.domain.density
    densities = unit * (model.background_densities(medium) + medium.density_contrasts)
    backgrounds, is_open = model.backgrounds(medium), []
    for number in numbers:
        intervals = uncertainty.intervals(number)
        contrast, q0 = contrasts[number], backgrounds[number]
        losses = {
            "absorption": float((q0 + contrast).imag),
            "absorption_interval": intervals.absorption,
        }
        density = {
            "density": float(densities[number]),
            "density_interval": [unit * end for end in intervals.density],
        }
        material = {
            "index": float((q0 + contrast).real),
            "index_interval": intervals.index,
            **(losses if model.absorbs else {}),
            **(density if model.has_density else {}),
            "contrast": float(contrast.real),
        }
        if obstacle := medium.borders[number].obstacle:
            material = {"obstacle": obstacle, "contrast": 0.0}
        is_vague.append(not intervals.separates_size_from_index)
        is_open.append(not obstacle and intervals.openness > model.settings.max_openness)
        components.append(
            {
                "centroid": medium.centroids[number].tolist(),
                "centroid_interval": intervals.centroid,
                "volume": float(medium.volumes[number]),
                "volume_interval": intervals.volume,
                **material,
                "pixels": int(np.sum(labels == number)),
                **_geometry(medium, number),
            }
        )
    is_strained = uncertainty.is_strained()[numbers].tolist() if model.prior else []
    findings = []
    if any(is_open):
        message = (
            f"the data leaves the material of {_named(is_open)} open by more than "
            f"{100 * model.settings.max_openness:.0f} % of its contrast, since size and index can "
            "trade against each other; add a higher wavenumber, or narrow the index with a [prior]"
        )
        findings.append(Finding("open-material", message))
    if any(is_vague):
        message = (
            f"the data cannot separate size from index for {_named(is_vague)}, so the intervals "
            "are wide; add a higher wavenumber, or narrow the prior's index range"
        )
        findings.append(Finding("wide-intervals", message, NOTE))
    if any(is_strained):
        message = (
            f"the data asks for an index outside the prior's range for {_named(is_strained)}, "
            "which the intervals leave out; widen the range unless you are sure of it"
        )
        findings.append(Finding("index-outside-prior", message, NOTE))
    return components, findings


def _named(chosen: Sequence[bool]) -> str:
    return "scatterer " + " and ".join(map(str, np.flatnonzero(chosen) + 1))


def _geometry(medium: PiecewiseMedium, number: int) -> dict[str, Any]:
    """The region's own border, and those that lie directly inside it."""
    border, inner = medium.borders[number], np.flatnonzero(medium.own[number] < 0).tolist()
    borders = [border, *(medium.borders[each] for each in inner)]
    if border.dimension == 2:
        outline, *holes = ((e.vertices if e.corners else e.points).tolist() for e in borders)
        if border.corners:
            return {"corners": border.corners, "outline": outline, "holes": holes}
        if isinstance(border.roughness, Orders):
            return {
                "fourier_orders": sorted(border.roughness.orders),
                "outline": outline,
                "holes": holes,
            }
        return {"outline": outline, "holes": holes}
    facets, points = border.sphere.facets, [each.vertices for each in borders]
    triangles = [facets, *(facets[:, ::-1] + n * len(points[0]) for n in range(1, len(points)))]
    return {"surface": np.vstack(points).tolist(), "triangles": np.vstack(triangles).tolist()}
