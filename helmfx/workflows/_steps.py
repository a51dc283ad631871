"""The method's steps, each callable alone. All are collective.

Results that grow with the pixels come back on rank 0 only; the other ranks get None.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward._inertia import support_of
from helmfx.model._arrays import Floats
from helmfx.model._case import Case, prior_of
from helmfx.model._checks import listed, positive
from helmfx.model._measurements import Measurements, squeezed
from helmfx.model._mesh import Mesh
from helmfx.model._sensitivities import Sensitivities
from helmfx.runtime._mpi import Comm
from helmfx.runtime._ranks import on_root
from helmfx.workflows._bench import Store, working_on

if TYPE_CHECKING:
    from helmfx.inverse import Program


def difference_matrix(case: Case, *, comm: Comm | None = None) -> Floats:
    """V = F(q) − F(q0) from the difference problem, without noise: N×N, or one per wavenumber."""
    with working_on(case, Store(comm)) as bench:
        return np.array(squeezed([bench.difference(k).matrix for k in case.wavenumbers]))


def measurement_matrix(case: Case, *, comm: Comm | None = None) -> Floats:
    """F(q) from the forward problem: N×N, or one per wavenumber. Without scatterers, F(q0)."""
    with working_on(case, Store(comm)) as bench:
        computed = [bench.measurements(k, empty=False) for k in case.wavenumbers]
        return np.array(squeezed([each.matrix for each in computed]))


def negative_eigenvalues(
    case: Case, radii: Sequence[float] | None = None, *, comm: Comm | None = None
) -> list[int] | list[list[int]]:
    """d(q̃) for each radius of Ω0, or else in a list of one for the prior's own Ω0.

    With several wavenumbers, each entry is a list with one count for each.
    """
    with working_on(case, Store(comm)) as bench:
        priors = [prior_of(case)]
        if radii is not None:
            radii = listed(positive)("radii", radii)
            priors = [replace(priors[0], support_radius=r, support_region=None) for r in radii]
        supports = [support_of(prior, bench.geometry()) for prior in priors]
        return [
            squeezed([bench.negative_eigenvalues(k, support) for k in case.wavenumbers])
            for support in supports
        ]


def pixel_mesh(case: Case, *, comm: Comm | None = None) -> Mesh:
    """The pixels P_m, on rank 0."""
    with working_on(case, Store(comm)) as bench:
        return bench.pixels()


def sensitivities(case: Case, *, comm: Comm | None = None) -> Sensitivities | list[Sensitivities]:
    """S_m on the case's pixels, on rank 0; a list if there are several wavenumbers."""
    from helmfx.workflows._linear import eigenvalue_limits

    with working_on(case, Store(comm)) as bench:
        limits = eigenvalue_limits(bench) if case.prior else [0] * len(case.wavenumbers)
        return squeezed(list(map(bench.sensitivities, case.wavenumbers, limits)))


def state_program(case: Case, measurements: Measurements, *, comm: Comm | None = None) -> "Program":
    """The SDP that `reconstruct` would solve, on rank 0, to solve or alter as you like."""
    from helmfx.workflows._data import as_given, channels_of
    from helmfx.workflows._linear import eigenvalue_limits, linear_step

    measurements = as_given(measurements)
    with working_on(case, Store(comm), measurements.surface_modes) as bench:
        channels, limits = channels_of(bench, measurements), eigenvalue_limits(bench)
        derivatives = list(map(bench.sensitivities, case.wavenumbers, limits))
        length = bench.geometry().length
        return on_root(
            bench.comm, lambda: linear_step(case, channels, derivatives, limits, length).program
        )
