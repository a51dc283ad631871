"""Whether curves lie apart from each other inside the domain: a quick test before any meshing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

from helmfx.inverse.shapes.curves import Curve
from helmfx.model import Floats, Mask

_CLEARANCE = 1.04  # a curve must have room at this multiple of its size; less needs tiny cells
_CLEARANCE_AT_FIRST = 1.2
_NARROWEST = 0.1  # the least radius, as a share of the mean


@dataclass(frozen=True, eq=False)
class FeasibilityCheck:
    """The domain: which points it `contains`, and close-set points on its `walls`."""

    contains: Callable[[Floats], Mask]
    walls: Floats

    def admits(self, curves: Sequence[Curve]) -> bool:
        return all(self._fits(curve, _CLEARANCE) for curve in curves) and not any(
            one.holds(other.points, _CLEARANCE).any() for one, other in permutations(curves, 2)
        )

    def with_disks(self, curves: Sequence[Curve], disks: Sequence[Curve]) -> list[Curve]:
        """The curves and the disks, each shrunk until it has room, or else left out."""
        placed = list(curves)
        for disk in disks:
            for _ in range(8):
                if self._fits(disk, _CLEARANCE_AT_FIRST) and not any(
                    other.holds(disk.points, _CLEARANCE).any()
                    or disk.holds(other.points, _CLEARANCE_AT_FIRST).any()
                    for other in placed
                ):
                    placed.append(disk)
                    break
                # It keeps its strength for as long as the prior lets its contrast rise.
                spread = max(0.6 * disk.spread, disk.indices.least_spread)
                disk = Curve.disk(disk.indices, disk.center, 0.6 * disk.area / spread, spread)
        return placed

    def _fits(self, curve: Curve, scale: float) -> bool:
        return bool(
            curve.radii.min() > _NARROWEST * curve.radius
            and not curve.holds(self.walls, scale).any()
            and self.contains(curve.center[None])[0]
        )
