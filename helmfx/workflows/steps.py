"""The method's steps, each callable alone. All are collective.

Results that grow with the pixels come back on rank 0 only; the other ranks get None.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import Cache, support_of, working_on
from helmfx.model import (
    Case,
    Floats,
    Measurements,
    Mesh,
    Sensitivities,
    listed,
    positive,
    prior_of,
    squeezed,
)
from helmfx.runtime import Comm, on_root

if TYPE_CHECKING:
    from helmfx.inverse import Program


def difference_matrix(case: Case, *, comm: Comm | None = None) -> Floats:
    """V = F(q) − F(q0) from the difference problem, without noise: N×N, or one per wavenumber."""
    with working_on(case, Cache(comm)) as problem:
        return np.array(squeezed([problem.difference(k).matrix for k in case.wavenumbers]))


def measurement_matrix(case: Case, *, comm: Comm | None = None) -> Floats:
    """F(q) from the forward problem: N×N, or one per wavenumber. Without scatterers, F(q0)."""
    with working_on(case, Cache(comm)) as problem:
        computed = [problem.measurements(k, empty=False) for k in case.wavenumbers]
        return np.array(squeezed([each.matrix for each in computed]))


def negative_eigenvalues(
    case: Case, radii: Sequence[float] | None = None, *, comm: Comm | None = None
) -> list[int] | list[list[int]]:
    """d(q̃) for each radius of Ω0, or else in a list of one for the prior's own Ω0.

    With several wavenumbers, each entry is a list with one count for each.
    """
    with working_on(case, Cache(comm)) as problem:
        priors = [prior_of(case)]
        if radii is not None:
            radii = listed(positive)("radii", radii)
            priors = [replace(priors[0], support_radius=r, support_region=None) for r in radii]
        supports = [support_of(prior, problem.geometry()) for prior in priors]
        return [
            squeezed([problem.negative_eigenvalues(k, support) for k in case.wavenumbers])
            for support in supports
        ]


def pixel_mesh(case: Case, *, comm: Comm | None = None) -> Mesh:
    """The pixels P_m, on rank 0."""
    with working_on(case, Cache(comm)) as problem:
        return problem.pixels()


def sensitivities(case: Case, *, comm: Comm | None = None) -> Sensitivities | list[Sensitivities]:
    """S_m on the case's pixels, on rank 0; a list if there are several wavenumbers."""
    from helmfx.inverse import eigenvalue_limits

    with working_on(case, Cache(comm)) as problem:
        limits = eigenvalue_limits(problem) if case.prior else [0] * len(case.wavenumbers)
        return squeezed(list(map(problem.sensitivities, case.wavenumbers, limits)))


def state_program(case: Case, measurements: Measurements, *, comm: Comm | None = None) -> "Program":
    """The SDP that `reconstruct` would solve, on rank 0, to solve or alter as you like."""
    from helmfx.inverse import eigenvalue_limits, linear_step
    from helmfx.workflows.data import as_given, channels_of

    measurements = as_given(measurements)
    with working_on(case, Cache(comm), measurements.surface_modes) as problem:
        channels, limits = channels_of(problem, measurements), eigenvalue_limits(problem)
        derivatives = list(map(problem.sensitivities, case.wavenumbers, limits))
        length = problem.geometry().length
        return on_root(
            problem.comm, lambda: linear_step(case, channels, derivatives, limits, length).program
        )
