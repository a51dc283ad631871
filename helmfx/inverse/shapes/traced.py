"""A border as a `Shape`, which a mesh can follow."""

from dataclasses import dataclass

from helmfx.inverse.shapes.border import Border
from helmfx.model import Floats, Mask, Polygon, Shape, SmoothShape

_RESOLVED_DEGREE = {2: 5, 3: 3}  # a mesh that is made for these terms follows the higher ones too


@dataclass(frozen=True, eq=False)
class _Traced(SmoothShape):
    kind = "border"
    border: Border

    @property
    def dimension(self) -> int:  # type: ignore[override]
        return self.border.dimension

    @property
    def center(self) -> Floats:  # type: ignore[override]
        return self.border.centroid

    @property
    def volume(self) -> float:
        return self.border.volume

    @property
    def _highest_order(self) -> int:
        return _RESOLVED_DEGREE[self.dimension]

    def contains(self, points: Floats) -> Mask:
        return self.border.holds(points)

    def surface_points(self, directions: Floats) -> Floats:
        return self.border.points_at(directions)


def shape_of(border: Border) -> Shape:
    return Polygon(vertices=border.vertices.tolist()) if border.corners else _Traced(border)
