"""Simulate measurements."""

import numpy as np

from helmfx.model import per_wavenumber, has_antennas
from helmfx.forward import Cache, Problem, working_on
from helmfx.inverse import add_complex_noise, add_noise
from helmfx.model import Case, InputError, Measurements, Numbers, has_empty_data, squeezed
from helmfx.runtime import Comm
from helmfx.workflows.data import setup_of
from helmfx.workflows.faults import check_faults, disturbed, true_gains
from helmfx.workflows.noise_level import warn_of_forward_error


def simulate(case: Case, *, comm: Comm | None = None) -> Measurements:
    """Simulate the measurements of a case's scatterers, with its noise and faults. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Measurements`, on every rank.
    """
    with working_on(case, Cache(comm)) as problem:
        return simulate_on(problem)


def simulate_on(problem: Problem) -> Measurements:
    case, noise = problem.case, problem.case.noise
    if noise.level == "auto":
        raise InputError(
            'noise.level = "auto" estimates the noise of given data; to simulate, give a number'
        )
    problem.experiment()  # refuses absurd counts, before anything of that size is made
    check_faults(case)
    matrices, deltas, errors, drift = [], [], [], case.faults.drift if case.faults else 0.0
    given_deltas = per_wavenumber(case, "noise.delta", noise.delta)
    for number, (wavenumber, given) in enumerate(zip(case.wavenumbers, given_deltas, strict=True)):
        exact = problem.difference(wavenumber, drift)
        size = float(np.linalg.norm(exact.matrix))
        delta = given or (noise.level or 0.0) * size
        warn_of_forward_error(wavenumber, exact.error * size, delta)
        seed = [noise.seed, number] if number else noise.seed
        matrix = exact.matrix + _drifted(problem, wavenumber, drift)
        if case.faults:
            matrix = matrix * np.outer(*true_gains(case, np.iscomplexobj(matrix)))
        matrix = _noisy(case, matrix, delta, seed)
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
        surface_modes=problem.experiment().excitation.modes,
    )


def _drifted(problem: Problem, wavenumber: float, drift: float) -> Numbers | float:
    """How the data without scatterers has changed. Far fields hold only what is scattered."""
    if not drift or not has_empty_data(problem.case):
        return 0.0
    after, before = (problem.measurements(wavenumber, empty=True, drift=d) for d in (drift, 0.0))
    return np.nan_to_num(after.matrix - before.matrix)


def _noisy(case: Case, matrix: Numbers, delta: float, seed: int | list[int]) -> Numbers:
    if not np.iscomplexobj(matrix):
        return add_noise(matrix, delta, seed)
    noisy = add_complex_noise(matrix, delta, seed)
    return noisy if has_antennas(case) else (noisy + noisy.T) / 2
