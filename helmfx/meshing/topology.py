"""Join points that coincide, and edges into loops."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from helmfx.model import Floats, Ints, connected_labels


def merge_points(points: Floats) -> tuple[Floats, Ints]:
    """The points that differ by more than rounding, and each given point's number among them."""
    # Allowances for the error of fitted nodes, and for some 45 ε in coordinates far from the
    # origin. The first is 1e5 times below the smallest cell that grading asks for.
    tolerance = 1e-11 * np.ptp(points, axis=0).max() + 1e-14 * np.abs(points).max()
    pairs = cKDTree(points).query_pairs(tolerance, output_type="ndarray")
    numbers = connected_labels(len(points), pairs[:, 0], pairs[:, 1])
    return points[np.unique(numbers, return_index=True)[1]], numbers


def closed_loops(edges: Ints) -> list[tuple[Ints, NDArray[np.bool_]]] | None:
    """Each loop's edges in order, and which of them run backwards; None if loops meet."""
    ends = edges.ravel()
    if np.any(np.unique(ends, return_counts=True)[1] != 2):
        return None
    pairs = np.argsort(ends, kind="stable").reshape(-1, 2)
    partner = np.empty_like(ends)
    partner[pairs] = pairs[:, ::-1]
    loops, seen = [], np.zeros(len(edges), dtype=bool)
    for start in range(len(edges)):
        entries, entry = [], 2 * start
        while not seen[entry // 2]:
            seen[entry // 2] = True
            entries.append(entry)
            entry = int(partner[entry ^ 1])
        if entries:
            loops.append((np.array(entries) // 2, np.array(entries) % 2 == 1))
    return loops
