"""The box in which a half space is solved, with the perfectly matched layer around it.

Within the layer a coordinate x runs into the complex plane, as x + (γL/κ)·t⁴, where t rises from 0
to 1 across it. A wave that leaves the box decays by exp(−L) on its way, and nothing is reflected.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from helmfx.forward.fem.evaluation import in_cells, on_boundary
from helmfx.forward.fem.space import Space
from helmfx.forward.medium.structure import Structure
from helmfx.meshing import Scene, box_simplices, geometry_of_mesh
from helmfx.model import Floats, Group, Mesh, Region

_POWER = 4
_DIRECTION = 0.5 + 1j  # γ; its real part makes waves decay that do not travel
_SOFTNESS = 1e10  # times κ: σ in ∂u/∂ν + σu = 0, which then is u = 0 to that many digits


def boxed(scene: Scene, box: Floats, tops: Sequence[float]) -> Scene:
    """The scene's parts in a box, with a region for each layer that this holds."""
    depths = [box[0, -1], *(top for top in tops if box[0, -1] < top < box[1, -1]), box[1, -1]]
    mesh = box_simplices([*box.T[:-1], np.array(depths)])
    centers = mesh.centroids()[:, -1]
    groups = tuple(
        Group(number, None, np.flatnonzero((top < centers) & (centers < bottom)))
        for number, (top, bottom) in enumerate(pairwise(depths))
        if number
    )
    geometry = geometry_of_mesh(Mesh(mesh.points, mesh.cells, regions=groups), "the half space")
    layers = {f"layer.{group.tag}": Region(group.label) for group in groups}
    return Scene(geometry, scene.parts, known=layers)


def absorbing_terms(
    space: Space, structure: Structure, k: float, inner: Floats, stretch: float
) -> list[tuple[float, list[Any]]]:
    """What the layer around the box `inner` adds to K − k²M, for L/κ = `stretch`. Collective."""
    points, vertices = space.quadrature[1], space.mesh.cells.vertices.reshape(-1, inner.shape[1])
    beyond = np.maximum(inner[0] - vertices, vertices - inner[1]).max(initial=0)
    thickness = max(space.comm.allgather(beyond))
    cells = in_cells(space, np.any((points < inner[0]) | (points > inner[1]), axis=(1, 2)))
    shares = np.maximum(inner[0] - cells.points, cells.points - inner[1]).clip(0) / thickness
    slopes = 1 + _DIRECTION * stretch / thickness * _POWER * shares ** (_POWER - 1)
    (a, b), volume = structure.plain(k, cells.points).coefficients, slopes.prod(axis=1)
    terms = [(-(k**2), cells.masses(b * (volume - 1)))]
    for along, slope in zip(cells.derivatives, slopes.T, strict=True):
        terms.append((1.0, along.masses(a * (volume / slope**2 - 1))))
    return terms


def soft_surface(space: Space, kappa: float) -> tuple[float, list[Any]]:
    """The term that holds the field at 0 on the surface. Collective."""
    boundary = on_boundary(space)
    return _SOFTNESS * kappa, boundary.masses(1.0 * (boundary.points[:, -1] < 1e-9 / kappa))
