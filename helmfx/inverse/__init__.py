"""The methods, which know neither DOLFINx nor MPI.

The names in `__all__` are public: the noise, the monotonicity test and the semidefinite program,
on plain matrices.
"""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.inverse.causes import causes_of
    from helmfx.inverse.completion import completed, symmetrised
    from helmfx.inverse.components import (
        describe_components,
        found_pixels,
        points_in_pixels,
        without_specks,
    )
    from helmfx.inverse.derivative import Derivative, Linearisation, Mixtures, Probed
    from helmfx.inverse.interface import Misfit, Operator, StageEstimate, SymmetricProblem
    from helmfx.inverse.journal import Entry, Journal, Sketch, keeping
    from helmfx.inverse.methods import METHODS
    from helmfx.inverse.misfit import MODEL_ERROR, RIG_ERROR, pixel_misfit
    from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
    from helmfx.inverse.monotonicity.method import linear_step, objective_of
    from helmfx.inverse.monotonicity.sign import check_sign
    from helmfx.inverse.noise import add_complex_noise, add_noise, estimate_noise
    from helmfx.inverse.refinement import refine
    from helmfx.inverse.screening import SPIKE, Finding, screened
    from helmfx.inverse.sdp.program import Program, Solution, build_program
    from helmfx.inverse.shapes.medium import Medium
    from helmfx.inverse.shapes.outlines import outline_stage
    from helmfx.inverse.transition import Transition, fit_transition, reactance, white_noise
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
