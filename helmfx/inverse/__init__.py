"""The methods, which know neither DOLFINx nor MPI.

The names in `__all__` are public: the noise, the monotonicity test and the semidefinite program,
on plain matrices.
"""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.forward import add_noise, estimate_noise
    from helmfx.inverse.components import (
        describe_components,
        found_pixels,
        points_in_pixels,
        typical_size,
        without_specks,
    )
    from helmfx.inverse.echoes.focus import focus_by_speed
    from helmfx.inverse.error_model import ErrorModel, Misfit
    from helmfx.inverse.estimate import StageEstimate
    from helmfx.inverse.instrument import Instrument
    from helmfx.inverse.journal import Entry, Journal, Sketch, keeping
    from helmfx.inverse.methods import METHODS
    from helmfx.inverse.monotonicity.bounds import monotonicity_bounds, negative_counts
    from helmfx.inverse.monotonicity.method import linear_step, objective_of
    from helmfx.inverse.monotonicity.sign import sign_findings
    from helmfx.inverse.neighbours import NeighbourSettings, unlike_neighbours
    from helmfx.inverse.progress import Progress, following
    from helmfx.inverse.refinement import refine
    from helmfx.inverse.screening import SPIKE, Omission, screened
    from helmfx.inverse.sdp.program import Program, Solution, build_program
    from helmfx.inverse.shapes.medium import PiecewiseMedium
    from helmfx.inverse.shapes.outlines import outline_stage
    from helmfx.inverse.shapes.posterior import Rival
    from helmfx.inverse.waveform.cycles import is_delayed
    from helmfx.inverse.waveform.method import kept_jacobians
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
