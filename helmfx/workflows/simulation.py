"""Simulate measurements."""

import numpy as np

from helmfx.forward import Cache, Problem, working_on
from helmfx.inverse import add_complex_noise, add_noise
from helmfx.model import Case, InputError, Measurements, squeezed
from helmfx.runtime import Comm
from helmfx.workflows.data import setup_of
from helmfx.workflows.noise_level import warn_of_forward_error


def simulate(case: Case, *, comm: Comm | None = None) -> Measurements:
    """Simulate the measurements of a case's scatterers, with its noise. Collective.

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
    matrices, deltas, errors = [], [], []
    given_deltas = case._per_wavenumber("noise.delta", noise.delta)
    for number, (wavenumber, given) in enumerate(zip(case.wavenumbers, given_deltas, strict=True)):
        exact = problem.difference(wavenumber)
        size = float(np.linalg.norm(exact.matrix))
        delta = given or (noise.level or 0.0) * size
        warn_of_forward_error(wavenumber, exact.error * size, delta)
        seed = [noise.seed, number] if number else noise.seed
        matrices.append(
            (add_complex_noise if case.is_open else add_noise)(exact.matrix, delta, seed)
        )
        deltas.append(delta)
        errors.append(exact.error)
    return Measurements(
        squeezed(matrices),
        wavenumber=squeezed(case.wavenumbers),
        delta=squeezed(deltas),
        forward_error=squeezed(errors),
        setup=setup_of(problem),
        surface_modes=problem.experiment().excitation.modes,
    )
