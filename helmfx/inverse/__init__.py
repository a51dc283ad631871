"""Matrices in, pixel values out: noise, the monotonicity test and the semidefinite program."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.inverse.components import (
        describe_components,
        dice,
        found_pixels,
        location_errors,
        without_specks,
    )
    from helmfx.inverse.misfit import Misfit, advice, measure_misfit, pixel_error
    from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
    from helmfx.inverse.monotonicity.method import eigenvalue_limits, linear_step, solve
    from helmfx.inverse.noise import add_noise, estimate_noise
    from helmfx.inverse.refinement import evaluate, refine, refined_box
    from helmfx.inverse.sdp.program import Program, Solution, build_program, check_solver
    from helmfx.inverse.shapes.components import outline_stage
    from helmfx.inverse.shapes.curves import ANGLES, DIRECTIONS, Curve, IndexRange, Response
    from helmfx.inverse.shapes.method import fit_outlines
else:
    __getattr__, __dir__ = load_on_first_use(__name__)

__all__ = [
    "Program",
    "Solution",
    "add_noise",
    "build_program",
    "estimate_noise",
    "monotonicity_bounds",
    "negative_counts",
]
