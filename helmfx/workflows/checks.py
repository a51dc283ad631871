"""Refuse a case before the costly steps, and not after them."""

from typing import Any

import numpy as np

from helmfx.formats import PYTHON_METHOD, method_name
from helmfx.forward import ONE_SIDED, Problem, Truth, check_grid, fewest_unknowns
from helmfx.inverse import METHODS, kept_jacobians
from helmfx.model import (
    AUTO,
    DRIFT,
    HALF_SPACE,
    MONOTONICITY,
    SHAPES_METHOD,
    TE,
    Case,
    InputError,
    Measurements,
    Survey,
    absorbing_key,
    chosen,
    has_antennas,
    has_empty_data,
    has_sign,
    images_echoes,
    method_of,
    method_run,
    notice,
    one_of,
    pixel_count,
    prior_of,
    solves_on_grid,
    spans_many_wavelengths,
    steering_of,
    true_absorption,
    wavelengths_across,
)
from helmfx.runtime import (
    check_inversion,
    check_pixels,
    check_unknowns,
    forward_bytes,
    from_root,
    held,
    on_root,
    ranks_here,
    together,
)
from helmfx.workflows.faults import check_faults
from helmfx.workflows.start import start_of


def losses_of(case: Case, given: Measurements | None) -> str | None:
    """Why the inversion must allow for a complex index, if it must.

    Fields between antennas are complex in any case. A closed domain's matrices are so only with
    absorption: that shows in `given` data, and else in the scatterers that are to be simulated.
    """
    key = absorbing_key(case)
    if key is None and not has_antennas(case):
        if given is not None:
            return "the data is complex" if np.iscomplexobj(given.V) else None
        key = true_absorption(case)
    return key and f"{key} is set"


def check_settings(case: Survey, losses: str | None) -> None:
    """Refuse a case that its method or its stages cannot serve, given the `losses_of` it."""
    method = method_of(case, is_complex=bool(losses))
    if isinstance(method, str):
        method = method_run(case, method) if images_echoes(case) else method
        if method.startswith(PYTHON_METHOD):
            raise InputError(
                "inversion.method: a case file cannot hold a Python function, so give it again in "
                "Python"
            )
        METHODS[one_of(METHODS)("inversion.method", method)].check(case, losses)
    if case.domain.exterior == HALF_SPACE and method in (MONOTONICITY, "factorization"):
        raise InputError(ONE_SIDED)
    _check_physics(case, method)
    for name in (name for name in ("refine", "outline") if getattr(case.inversion, name)):
        key = (
            absorbing_key(case)
            or (losses and "absorption")
            or ("inversion.estimate" if case.inversion.estimate else None)
        )
        if key := key or ("background" if name == "outline" and case.background else None):
            raise InputError(
                f"inversion.{name} does not go with {key}; remove it, and use "
                f'inversion.method = "{AUTO}", which fits the full model and gives borders'
            )
        prior_of(case)
    able = [name for name, each in METHODS.items() if each.fits_instrument]
    if case.inversion.estimate and method not in able:
        raise InputError(
            f"inversion.estimate needs a method that fits the full model ({', '.join(able)}); "
            "set inversion.method to one of those"
        )
    _check_steering(case, method)
    if DRIFT in case.inversion.estimate and not has_empty_data(case):
        raise InputError(
            f'inversion.estimate: a change of the "{DRIFT}" shows in the incident field, which far '
            "fields leave out; remove it"
        )


def _check_physics(case: Survey, method: Any) -> None:
    """Refuse a method or a stage that cannot find what the case allows."""
    prior, inversion = case.prior, case.inversion
    sought = [key for key in ("density", "obstacles") if prior and getattr(prior, key)]
    for key in sought if isinstance(method, str) else ():
        if key not in METHODS[method].finds:
            able = ", ".join(name for name, each in METHODS.items() if key in each.finds)
            raise InputError(
                f"prior.{key} is set, but the method {method} cannot find that; set "
                f"inversion.method to one of {able}"
            )
    keys = [
        *(f"prior.{key}" for key in sought),
        *["TE polarisation"] * (case.domain.polarization == TE),
    ]
    for name in ("refine", "outline") if keys else ():
        if getattr(inversion, name):
            raise InputError(
                f"inversion.{name} does not go with {keys[0]}; remove it, and use "
                f'inversion.method = "{AUTO}", which fits the full model and gives borders'
            )
    needs_mesh = method in (AUTO, SHAPES_METHOD) or "obstacles" in sought
    if keys and needs_mesh and not case.forward.remesh:
        raise InputError(
            f"with {keys[0]}, the mesh must follow the borders, but forward.remesh is false; "
            "remove that"
        )


def _check_steering(case: Survey, method: Any) -> None:
    inversion = case.inversion
    for key in steering_of(inversion):
        able = [name for name, each in METHODS.items() if key in each.steering]
        is_for_a_stage = key == "max_seconds" and (inversion.refine or inversion.outline)
        if method not in able and not is_for_a_stage:
            raise InputError(
                f"inversion.{key} has no meaning for the method {method_name(method)}; remove it, "
                f"or set inversion.method to one of {', '.join(able)}"
            )


def check_case(truth: Truth, given: Measurements | None = None) -> None:
    """Refuse now what would otherwise fail after the costly steps. Collective."""
    problem, losses = truth.problem, losses_of(truth.case, given)
    case, comm = problem.case, problem.comm
    check_settings(case, losses)
    if case.inversion.outline and problem.geometry().dimension != 2:
        raise InputError("inversion.outline fits curves, so it needs a 2D domain; use refine")
    start_of(problem)
    count = pixel_count(case, problem.geometry().dimension)
    if case.inversion.mesh is not None:
        pixels = problem.pixels()
        count = from_root(comm, lambda: len(held(pixels).cells))
    if images_echoes(case):
        on_root(
            comm, lambda: check_pixels(count, "shrink the domain, and check its unit of length")
        )
    elif solves_on_grid(case):
        on_root(comm, lambda: check_inversion(count, 1, len(case.wavenumbers), program=False))
        is_own, dimension = callable(case.inversion.method), problem.geometry().dimension
        kept = 1 if is_own else kept_jacobians(case.wavenumbers, dimension)
        check_grid(problem, kept, is_smooth=not is_own)
    else:
        _check_on_pixels(problem, count, losses)
    chosen(case, "data.exclude", case.data.exclude)  # only now, since it makes a mask of each size
    check_faults(truth.case)
    truth.scene()


def _check_on_pixels(problem: Problem, count: int, losses: str | None) -> None:
    """Refuse an inversion whose fields on so many pixels would not fit. Collective."""
    case, experiment = problem.case, problem.experiment()
    method = METHODS.get(str(method_of(case, is_complex=bool(losses))))
    size = experiment.for_operator(max(case.wavenumbers)).size
    # With antennas, the program has only the few multipoles that the data determines.
    program = (
        bool(method and method.solves_program)
        and (has_sign(case) or case.inversion.method == MONOTONICITY)
        and not losses
        and experiment.reads_patterns
    )
    wavenumbers = len(case.wavenumbers)
    on_root(problem.comm, lambda: check_inversion(count, size, wavenumbers, program=program))
    if spans_many_wavelengths(case):
        unknowns, dimension = fewest_unknowns(problem), problem.geometry().dimension
        job = (problem.comm.size, ranks_here(problem.comm))
        with together(problem.comm):
            check_unknowns(unknowns, dimension, size, *job)
        notice(
            f"at {wavelengths_across(case):.0f} wavelengths across, these settings need a mesh "
            f"that takes about {forward_bytes(unknowns, dimension, size) / 1e9:.2g} GB; "
            f'inversion.method = "{AUTO}" alone takes far less time and memory'
        )
