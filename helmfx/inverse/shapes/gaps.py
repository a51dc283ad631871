"""How far two borders are from touching."""

import numpy as np
from scipy.spatial.distance import cdist

from helmfx.inverse.shapes.medium import PiecewiseMedium
from helmfx.model import Floats


def gaps_between(medium: PiecewiseMedium, one: int, other: int) -> tuple[Floats, Floats]:
    """The gap at each point of the smaller border, and its derivative for each parameter.

    A gap is in units of that border's radius, and negative where the two cross. It is measured
    along the normal of the larger border's nearest point.
    """
    small, large = sorted((one, other), key=lambda number: medium.borders[number].volume)
    near, far = medium.borders[small], medium.borders[large]
    distances = cdist(near.points, far.points)
    nearest, distances = distances.argmin(axis=1), distances.min(axis=1)
    normals = far.normals[nearest] / np.linalg.norm(far.normals[nearest], axis=1)[:, None]
    normals *= -1 if medium.inside[small, large] else 1
    offsets = near.points - far.points[nearest]
    is_far = distances > 2 * np.linalg.norm(far.normals[nearest], axis=1) ** (
        1 / (far.dimension - 1)
    )
    # Away from a border, and above all beyond a corner, the nearest point tells the direction.
    is_clear = is_far & (np.vecdot(offsets, normals) > 0)
    normals[is_clear] = offsets[is_clear] / distances[is_clear, None]
    slopes = np.zeros((medium.volume_slopes.shape[1], len(nearest)))
    rows = medium.split(slopes)
    rows[small][: len(near.shape)] = np.vecdot(near.sphere.motions, normals)
    rows[large][: len(far.shape)] = -np.vecdot(far.sphere.motions[:, nearest], normals)
    return np.vecdot(offsets, normals) / near.thickness, slopes.T / near.thickness
