"""Matrices in, pixel values out: noise, the monotonicity test and the semidefinite program."""

from helmfx.inverse._monotonicity import monotonicity_bounds, negative_counts
from helmfx.inverse._noise import add_noise, estimate_noise
from helmfx.inverse._program import Program, Solution, build_program

__all__ = [
    "Program",
    "Solution",
    "add_noise",
    "build_program",
    "estimate_noise",
    "monotonicity_bounds",
    "negative_counts",
]
