"""Whether curves lie apart from each other inside the domain: a quick test before any meshing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations

from helmfx.inverse.shapes.curves import Curve
from helmfx.model import Floats, Mask

# All these are empirical.
# A curve must stay feasible at this multiple of its size. Less needs tiny cells in the gaps, and
# more excludes scatterers that lie close together.
_CLEARANCE = 1.04
# The same for a new disk. With less, its first steps are refused; with more, it starts too small.
_CLEARANCE_AT_FIRST = 1.2
# The least radius, as a share of the mean. Less needs tiny cells, and more excludes deep dents.
_NARROWEST = 0.1
# A disk that is not feasible has its area multiplied by this, for at most so many tries. The last
# has 0.6⁷ = 3 % of the area. A smaller factor shrinks it further than it needs.
_SHRINK, _TRIES = 0.6, 8


@dataclass(frozen=True, eq=False)
class FeasibilityCheck:
    """The domain: which points it `contains`, and close-set points on its `boundary`."""

    contains: Callable[[Floats], Mask]
    boundary: Floats

    def admits(self, curves: Sequence[Curve]) -> bool:
        return all(self._fits(curve, _CLEARANCE) for curve in curves) and not any(
            one.holds(other.points, _CLEARANCE).any() for one, other in permutations(curves, 2)
        )

    def with_disks(self, curves: Sequence[Curve], disks: Sequence[Curve]) -> list[Curve]:
        """The curves and the disks, each shrunk until it is feasible, or else left out."""
        placed = list(curves)
        for disk in disks:
            for _ in range(_TRIES):
                if self._fits(disk, _CLEARANCE_AT_FIRST) and not any(
                    other.holds(disk.points, _CLEARANCE).any()
                    or disk.holds(other.points, _CLEARANCE_AT_FIRST).any()
                    for other in placed
                ):
                    placed.append(disk)
                    break
                # It keeps its strength for as long as the prior lets its contrast rise.
                spread = max(_SHRINK * disk.spread, disk.indices.least_spread)
                disk = Curve.disk(disk.indices, disk.center, _SHRINK * disk.area / spread, spread)
        return placed

    def _fits(self, curve: Curve, scale: float) -> bool:
        return bool(
            curve.radii.min() > _NARROWEST * curve.radius
            and not curve.holds(self.boundary, scale).any()
            and self.contains(curve.center[None])[0]
        )
