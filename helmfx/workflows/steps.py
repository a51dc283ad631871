"""The steps of the monotonicity method, each callable alone. All are collective."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from helmfx.forward import (
    Cache,
    ForwardOperator,
    Truth,
    operator_of,
    support_of,
    symmetric_sensitivities,
    with_operator,
    working_on,
)
from helmfx.model import (
    Case,
    Measurements,
    Mesh,
    Numbers,
    Sensitivities,
    listed,
    positive,
    prior_of,
    signed_prior,
    squeezed,
)
from helmfx.runtime import Comm
from helmfx.workflows.data import as_given, completed, prepare_data

if TYPE_CHECKING:
    from helmfx.inverse import Program


def difference_matrix(case: Case, *, comm: Comm | None = None) -> Numbers:
    """The data V = F(q) − F(q0) of a case's scatterers, without noise. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        V in the unit of length, on every rank: N×N for N patterns, or K×N×N for K > 1 wavenumbers.
        In open space it is the complex scattered field, with a row for each receiver.
    """
    with working_on(case, Cache(comm)) as problem:
        truth = Truth(problem, case)
        return np.array(squeezed([truth.difference(k).matrix for k in case.wavenumbers]))


def measurement_matrix(case: Case, *, comm: Comm | None = None) -> Numbers:
    """The measurements F(q)_ij = ∮ g_i u_j ds themselves, without noise. Collective.

    Args:
        case: The `Case`. Without scatterers, it gives F(q0).
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        F(q), with the shape and the unit of `difference_matrix`. In open space it is the total
        field, with NaN where a receiver lies on a source.
    """
    with working_on(case, Cache(comm)) as problem:
        truth = Truth(problem, case)
        return np.array(squeezed([truth.total(k) for k in case.wavenumbers]))


def negative_eigenvalues(
    case: Case, radii: Sequence[float] | None = None, *, comm: Comm | None = None
) -> list[int] | list[list[int]]:
    """Count d, the negative Neumann eigenvalues of −(Δ + k²q̃). Collective.

    The index q̃ is the prior's greatest on a set Ω0, and the background's elsewhere. In open space,
    standing waves outside Ω0 take the place of the Neumann condition.

    Args:
        case: The `Case`, with a prior.
        radii: Radii of Ω0 as a disk or ball, in the unit of length. By default, Ω0 is the prior's.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        A list with d for each Ω0. With several wavenumbers, each entry is a list with a d for each.

    Example:
        >>> helmfx.negative_eigenvalues(helmfx.load_case("single-disk"), radii=[0.2, 0.9])
        [1, 3]
    """
    with working_on(case, Cache(comm)) as problem:
        priors = [prior_of(case)]
        if radii is not None:
            radii = listed(positive)("radii", radii)
            priors = [replace(priors[0], support_radius=r, support_region=None) for r in radii]
        supports = [support_of(prior, problem.geometry()) for prior in priors]
        highest = priors[0].index_max
        return [
            squeezed([problem.negative_eigenvalues(k, highest, support) for k in case.wavenumbers])
            for support in supports
        ]


def pixel_mesh(case: Case, *, comm: Comm | None = None) -> Mesh | None:
    """The pixels of a case. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Mesh` on rank 0, and None on the others.
    """
    with working_on(case, Cache(comm)) as problem:
        return problem.pixels()


def sensitivities(
    case: Case, *, comm: Comm | None = None
) -> Sensitivities | list[Sensitivities] | None:
    """The matrices S_m: the derivative of V by each pixel's index, in the empty domain. Collective.

    In open space they are those of the reactance matrix, which the monotonicity test works on.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        On rank 0 the `Sensitivities`, or a list of them if there are several wavenumbers. The other
        ranks get None in the place of each.
    """
    with working_on(case, Cache(comm)) as problem:
        forward = operator_of(problem)
        return squeezed([symmetric_sensitivities(forward, k) for k in case.wavenumbers])


def state_program(
    case: Case, measurements: Measurements, *, comm: Comm | None = None
) -> "Program | None":
    """The semidefinite program of the monotonicity method, to solve or alter yourself. Collective.

    Args:
        case: The `Case`, with a prior.
        measurements: The `Measurements`, as for `reconstruct`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `helmfx.inverse.Program` on rank 0, and None on the others.
    """
    from helmfx.inverse import linear_step  # the other steps do without the methods

    def state(forward: ForwardOperator) -> "Program":
        prior = case.prior if case.prior and case.prior.obstacles else signed_prior(case)
        return linear_step(forward, data, prior, case.inversion).program

    measurements, cache = as_given(measurements), Cache(comm)
    case, measurements = completed(case, measurements, cache.comm)
    with working_on(case, cache, measurements.surface_modes) as problem:
        data = prepare_data(problem, measurements)[1]
        return with_operator(operator_of(problem), state)
