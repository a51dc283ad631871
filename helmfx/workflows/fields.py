"""The wave fields of a case or of a result, for pictures."""

from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats import SAME_FREQUENCY
from helmfx.forward import (
    Cache,
    GridSimulation,
    Truth,
    as_functions,
    chosen_wavenumber,
    operator_of,
    working_on,
)
from helmfx.model import Case, InputError, complex_contrast
from helmfx.runtime import Comm
from helmfx.workflows.result import Result

# Fields converge at half the rate of V, so these tolerances for V leave them about 1e-4 and 3e-3.
_TOLERANCE = {2: 1e-8, 3: 1e-5}


def wavenumber_meant(case: Case, wavenumber: float | None, frequency: float | None) -> float | None:
    """The wavenumber that `--wavenumber` or `--frequency` chooses, if either is given."""
    if wavenumber is not None and frequency is not None:
        raise InputError("give --wavenumber or --frequency, not both")
    if case.frequency is None and frequency is not None:
        raise InputError("--frequency needs a case that gives frequency; use --wavenumber")
    if case.frequency is None or wavenumber is not None:
        return wavenumber
    frequencies = np.ravel(case.frequency)
    wanted = frequencies if frequency is None else frequency
    is_meant = np.isclose(frequencies, wanted, SAME_FREQUENCY, 0)
    if is_meant.sum() != 1:
        listed = ", ".join(f"{each:.9g}" for each in frequencies)
        raise InputError(f"choose one of the case's frequencies ({listed} Hz) with --frequency")
    return case.wavenumbers[is_meant.argmax()]


def fields_of_case(
    case: Case, wavenumber: float | None, comm: Comm, *, scattered: bool
) -> list[Any]:
    """A DOLFINx Function for each source, in the case's own medium. Collective."""
    with working_on(case, Cache(comm)) as problem:
        exact = Truth(problem, case).simulation(chosen_wavenumber(case.wavenumbers, wavenumber))
        if isinstance(exact, GridSimulation):
            return exact.functions(is_scattered=scattered)
        tolerance = case.forward.tolerance or _TOLERANCE[problem.geometry().dimension]
        rough = replace(exact, settings=replace(case.forward, tolerance=tolerance))
        _, equation, solved = rough.scattering(resolve_patterns=True)
        return as_functions(equation, solved, with_background=not scattered)


def fields_of_result(
    result: Result, wavenumber: float | None, comm: Comm, *, scattered: bool
) -> list[Any]:
    """A DOLFINx Function for each source, in the medium that a run has found. Collective."""
    modes = result.measurements.surface_modes
    with working_on(result.case, Cache(comm), modes) as problem:
        problem.use_pixels(result.pixels)  # another release or machine may mesh them differently
        forward = operator_of(problem)
        if result.obstacle is not None and result.obstacle.any():
            raise InputError(
                "the result holds obstacles, which its pixels cannot stand for; give their "
                "outlines as the scatterers of a case, and ask for that one's fields"
            )
        density = None
        if result.density is not None and result.case.prior and result.case.prior.density:
            density = result.density / result.case.domain.density - forward.densities
        contrast = complex_contrast(result)
        return forward.fields(contrast, wavenumber, scattered=scattered, density_contrast=density)
