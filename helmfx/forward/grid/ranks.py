"""How the ranks divide some wavenumbers among them, for the solver on equal cells."""

import math
from collections.abc import Sequence

from helmfx.model import Survey, antennas_of
from helmfx.runtime import Comm, Ensemble


def ensemble_for(comm: Comm, case: Survey, wavenumbers: Sequence[float]) -> Ensemble:
    """Equal groups of ranks, each of which solves at its own wavenumbers. Collective.

    In 2D each rank of a group repeats the factorisation, so the groups are as small as can be. In
    3D nothing is repeated, so a group may have as many ranks as there are sources.
    """
    most = len(wavenumbers)
    if getattr(case.domain.shape, "dimension", 2) == 3:
        most = min(most, math.ceil(comm.size / (antennas_of(case)[1].size or 1)))
    groups = next(count for count in range(most, 0, -1) if comm.size % count == 0)
    # Zeros pad the tasks to a multiple of the groups, so that groups idle beside the cheapest ones.
    return Ensemble(comm, groups, [0.0] * (-len(wavenumbers) % groups) + sorted(wavenumbers))
