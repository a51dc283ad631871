"""Simulate measurements."""

import numpy as np

from helmfx.forward import Cache, Problem, Truth, warn_of_forward_error, working_on
from helmfx.model import (
    Case,
    InputError,
    Measurements,
    Numbers,
    has_empty_data,
    per_wavenumber,
    squeezed,
)
from helmfx.runtime import Comm
from helmfx.workflows.data import setup_of
from helmfx.workflows.faults import check_faults, disturbed, true_gains


def simulate(case: Case, *, comm: Comm | None = None) -> Measurements:
    """Simulate the measurements of a case's scatterers, with its noise and faults. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Measurements`, on every rank.
    """
    with working_on(case, Cache(comm)) as problem:
        return simulate_on(Truth(problem, case))


def simulate_on(truth: Truth) -> Measurements:
    problem, case, noise = truth.problem, truth.case, truth.case.noise
    if noise.level == "auto":
        raise InputError(
            'noise.level = "auto" estimates the noise of given data; to simulate, give a number'
        )
    experiment = problem.experiment()  # refuses absurd counts, before anything of that size is made
    check_faults(case)
    matrices, deltas, errors, drift = [], [], [], case.faults.drift if case.faults else 0.0
    given_deltas = per_wavenumber(case, "noise.delta", noise.delta)
    for number, (wavenumber, given) in enumerate(zip(case.wavenumbers, given_deltas, strict=True)):
        exact = truth.difference(wavenumber, drift)
        size = float(np.linalg.norm(exact.matrix))
        delta = given or (noise.level or 0.0) * size
        warn_of_forward_error(wavenumber, exact.error * size, delta)
        seed = [noise.seed, number] if number else noise.seed
        matrix = exact.matrix + _drifted(problem, wavenumber, drift)
        if case.faults:
            matrix = matrix * np.outer(*true_gains(case, np.iscomplexobj(matrix)))
        matrix = experiment.noisy(matrix, delta, seed)
        if case.faults:
            matrix = disturbed(case, matrix, size / matrix.size**0.5, number)
        matrices.append(matrix)
        deltas.append(delta * float(np.mean(~np.isnan(matrix))) ** 0.5)
        errors.append(exact.error)
    return Measurements(
        squeezed(matrices),
        wavenumber=squeezed(case.wavenumbers),
        delta=squeezed(deltas),
        forward_error=squeezed(errors),
        setup=setup_of(problem),
        surface_modes=experiment.excitation.modes,
    )


def _drifted(problem: Problem, wavenumber: float, drift: float) -> Numbers | float:
    """How the data without scatterers has changed. Far fields hold only what is scattered."""
    if not drift or not has_empty_data(problem.case):
        return 0.0
    after, before = (problem.empty_data(wavenumber, d) for d in (drift, 0.0))
    return np.nan_to_num(after.matrix - before.matrix)
