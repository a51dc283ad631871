"""Simulate measurements."""

import numpy as np

from helmfx.inverse._noise import add_noise
from helmfx.model._case import Case
from helmfx.model._errors import InputError
from helmfx.model._measurements import Measurements, squeezed
from helmfx.runtime._mpi import Comm
from helmfx.workflows._bench import Bench, Store, working_on
from helmfx.workflows._data import setup_of, warn_of_forward_error


def simulate(case: Case, *, comm: Comm | None = None) -> Measurements:
    """V^δ of the case's scatterers, with its noise. Collective; every rank gets the result."""
    with working_on(case, Store(comm)) as bench:
        return simulate_on(bench)


def simulate_on(bench: Bench) -> Measurements:
    case, noise = bench.case, bench.case.noise
    if noise.level == "auto":
        raise InputError(
            'noise.level = "auto" estimates the noise of given data; to simulate, give a number'
        )
    matrices, deltas, errors = [], [], []
    given_deltas = case._per_wavenumber("noise.delta", noise.delta)
    for number, (wavenumber, given) in enumerate(zip(case.wavenumbers, given_deltas, strict=True)):
        exact = bench.difference(wavenumber)
        size = float(np.linalg.norm(exact.matrix))
        delta = given or (noise.level or 0.0) * size
        warn_of_forward_error(wavenumber, exact.error * size, delta)
        seed = [noise.seed, number] if number else noise.seed
        matrices.append(add_noise(exact.matrix, delta, seed))
        deltas.append(delta)
        errors.append(exact.error)
    return Measurements(
        squeezed(matrices),
        wavenumber=squeezed(case.wavenumbers),
        delta=squeezed(deltas),
        forward_error=squeezed(errors),
        setup=setup_of(bench),
        surface_modes=bench.experiment().excitation.modes,
    )
