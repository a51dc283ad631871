"""How large the cells may be, point by point."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from helmfx.model import Floats

# The mean volume of gmsh's cells of size 1, which is empirical. An equilateral triangle has 0.433.
# A regular tetrahedron has only 0.118, but gmsh's edges in 3D are longer than the size asked for.
CELL_VOLUME = {2: 0.425, 3: 0.205}
# Sizes are rounded to powers of this, so that few searches serve all features. It is a choice: a
# smaller one takes more searches, and a larger one misses the sizes by more.
_STEP = 1.2
_STEP_OFFSET = 0.377  # odd, to keep round numbers off a step's edge, where rounding would decide
# A feature that asks for under 5 % less is not worth a search. The last digit keeps round ratios
# off the threshold.
_NOTABLY_FINER = 0.951


@dataclass(frozen=True, eq=False)
class Features:
    """Points near which cells are `size` wide, and wider by `growth` times their distance."""

    tree: cKDTree
    size: float
    growth: float


@dataclass(frozen=True, eq=False)
class Sizing:
    """The cell width h(x): the least that any feature asks for, and at most `largest`."""

    largest: float
    features: tuple[Features, ...] = ()

    def __call__(self, points: Floats) -> Floats:
        sizes = np.full(len(points), self.largest)
        for group in self.features:
            reach = (self.largest - group.size) / group.growth
            distances = group.tree.query(points, distance_upper_bound=reach)[0]
            sizes = np.minimum(sizes, group.size + group.growth * distances)
        return sizes

    def with_features(self, points: Floats, sizes: Floats | float, growth: float) -> Self:
        """The sizing that also asks for `sizes` at `points`, where that is notably finer."""
        sizes = np.broadcast_to(sizes, len(points))
        finer = sizes < _NOTABLY_FINER * self(points)
        steps = np.floor(np.log(sizes[finer] / self.largest) / np.log(_STEP) + _STEP_OFFSET)
        groups = (
            Features(cKDTree(points[finer][steps == step]), self.largest * _STEP**step, growth)
            for step in np.unique(steps[steps < 0])
        )
        return replace(self, features=(*self.features, *groups))

    def scaled(self, factor: float) -> Self:
        groups = (replace(group, size=factor * group.size) for group in self.features)
        return type(self)(factor * self.largest, tuple(groups))
