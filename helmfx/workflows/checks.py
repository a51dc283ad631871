"""Refuse a case before the costly steps, and not after them."""

import numpy as np

from helmfx.model import has_antennas
from helmfx.formats import PYTHON_METHOD
from helmfx.forward import Problem
from helmfx.inverse import METHODS
from helmfx.model import (
    AUTO,
    DRIFT,
    ITERATIVE,
    MONOTONICITY,
    Case,
    InputError,
    absorbing_key,
    chosen,
    has_empty_data,
    has_sign,
    method_of,
    one_of,
    patterns_of,
    pixel_count,
    prior_of,
)
from helmfx.runtime import check_inversion, from_root, held, on_root
from helmfx.workflows.faults import check_faults
from helmfx.workflows.open_data import rigs_of


def check_settings(case: Case) -> None:
    """Refuse a case that its method or its stages cannot serve."""
    method = method_of(case)
    if isinstance(method, str):
        if method.startswith(PYTHON_METHOD):
            raise InputError(
                "inversion.method: a case file cannot hold a Python function, so give it again in "
                "Python"
            )
        METHODS[one_of(METHODS)("inversion.method", method)].check(case)
    for name in (name for name in ("refine", "outline") if getattr(case.inversion, name)):
        key = absorbing_key(case) or ("inversion.estimate" if case.inversion.estimate else None)
        if key := key or ("background" if name == "outline" and case.background else None):
            raise InputError(
                f"inversion.{name} does not go with {key}; remove it, and use "
                f'inversion.method = "{AUTO}", which fits the full model and gives borders'
            )
        prior_of(case)
    if case.inversion.estimate and method not in ITERATIVE:
        raise InputError(
            f"inversion.estimate needs a method that fits the full model ({', '.join(ITERATIVE)}); "
            "set inversion.method to one of those"
        )
    if DRIFT in case.inversion.estimate and not has_empty_data(case):
        raise InputError(
            f'inversion.estimate: a change of the "{DRIFT}" shows in the incident field, which far '
            "fields leave out; remove it"
        )


def check_case(problem: Problem) -> None:
    """Refuse now what would otherwise fail after the costly steps. Collective."""
    case, comm = problem.case, problem.comm
    check_settings(case)
    if case.inversion.outline and problem.geometry().dimension != 2:
        raise InputError("inversion.outline fits curves, so it needs a 2D domain; use refine")
    count = pixel_count(case, problem.geometry().dimension)
    if case.inversion.mesh is not None:
        pixels = problem.pixels()
        count = from_root(comm, lambda: len(held(pixels).cells))
    size = (
        rigs_of(problem)[np.argmax(case.wavenumbers)].size
        if has_antennas(case)
        else patterns_of(case).size
    )
    # The iterative methods start from a program too. In open space it has few multipoles.
    may_solve = method_of(case) in (MONOTONICITY, *ITERATIVE) and not absorbing_key(case)
    program = may_solve and has_sign(case) and not has_antennas(case)
    on_root(comm, lambda: check_inversion(count, size, len(case.wavenumbers), program=program))
    problem.experiment()
    chosen(case, "data.exclude", case.data.exclude)  # only now, since it makes a mask of each size
    check_faults(case)
    problem.scene()
