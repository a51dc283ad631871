"""Simulate measurements."""

import numpy as np

from helmfx.forward import Cache, Problem, Truth, warn_of_forward_error, working_on
from helmfx.model import (
    Case,
    Measurements,
    Numbers,
    has_empty_data,
    level_to_simulate,
    naming,
    per_wavenumber,
    simulates_traces,
    squeezed,
    with_sampling,
)
from helmfx.runtime import Comm, together
from helmfx.workflows.data import setup_of
from helmfx.workflows.faults import check_faults, disturbed, true_gains
from helmfx.workflows.synthesis import Synthesis


def simulate(case: Case, *, comm: Comm | None = None) -> Measurements:
    """Simulate the measurements of a case's scatterers, with its noise and faults. Collective.

    Args:
        case: The `Case`.
        comm: The MPI communicator of the ranks that take part; by default, all.

    Returns:
        The `Measurements`, on every rank. With a `Pulse` they are time traces.
    """
    return simulate_with(Cache(comm), case)


def simulate_with(cache: Cache, case: Case) -> Measurements:
    if not simulates_traces(case):
        with working_on(case, cache) as problem:
            return simulate_on(Truth(problem, case))
    with naming(case.source), together(cache.comm):
        synthesis = Synthesis.of(with_sampling(case))
    with working_on(synthesis.spectral_case, cache) as problem:
        return synthesis.traces(simulate_on(Truth(problem, synthesis.spectral_case)))


def simulate_on(truth: Truth) -> Measurements:
    problem, case, noise = truth.problem, truth.case, truth.case.noise
    level = level_to_simulate(noise)
    experiment = problem.experiment()  # refuses absurd counts, before anything of that size is made
    check_faults(case)
    matrices, deltas, errors, drift = [], [], [], case.faults.drift if case.faults else 0.0
    given_deltas = per_wavenumber(case, "noise.delta", noise.delta)
    for number, (wavenumber, given) in enumerate(zip(case.wavenumbers, given_deltas, strict=True)):
        exact = truth.difference(wavenumber, drift)
        size = float(np.linalg.norm(exact.matrix))
        delta = given or level * size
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
