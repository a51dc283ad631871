"""A case's simulated data beside its true picture on a grid, to train a learned method with."""

import math
from typing import Any

import numpy as np

from helmfx.forward import Cache, Truth, working_on
from helmfx.model import (
    Case,
    Floats,
    InputError,
    grid_axes,
    per_matrix,
    quantities_of,
    simulates_traces,
)
from helmfx.runtime import RootOnly, check_memory, held, on_root
from helmfx.workflows.simulation import simulate_with
from helmfx.workflows.synthesis import in_frequencies

_FEWEST_POINTS, _BYTES_A_POINT = 5, 100  # the second was measured at 80

type Pair = dict[str, Any]
"""The data, the true pictures and the grid, by the names that docs/studies.md lists."""


def check_pair(bounds: Floats, spacing: float) -> None:
    """Refuse a grid that would show nothing of a box, or would not fit into memory."""
    counts = [len(axis) for axis in grid_axes(bounds, spacing, "pairs")]
    cure = "pairs is the distance between its points, in the case's unit of length"
    if min(counts) < _FEWEST_POINTS:
        raise InputError(f"pairs = {spacing:g} gives a grid only {min(counts)} points wide; {cure}")
    points = math.prod(counts)
    check_memory(f"pairs: {points:.2g} points need", _BYTES_A_POINT * points, 1, cure)


def pair_of(cache: Cache, case: Case, spacing: float) -> RootOnly[Pair]:
    """The pair of a case, on a grid of this `spacing`. Collective.

    The pictures are ordered like those of `Result.on_grid`.
    """
    measured = simulate_with(cache, case)
    if simulates_traces(case):
        facts = {key: getattr(measured, key) for key in ("sampling_rate", "start_time")}
    else:
        facts = {key: per_matrix(measured, key) for key in ("wavenumber", "delta")}
    with working_on(case := in_frequencies(case), cache) as problem:
        truth, geometry = Truth(problem, case), problem.geometry()
        materials_at = truth.materials()

        def arrays() -> Pair:
            axes = grid_axes(geometry.bounds, spacing, "pairs")
            points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
            inside = geometry.contains(points.reshape(-1, len(axes))).reshape(points.shape[:-1])
            true, known = held(materials_at)(points[inside])
            contrast = (true.index - known.index) * (true.obstacle == 0)
            pictures = {
                "contrast": contrast.real,
                "absorption": contrast.imag,
                **quantities_of(case, true.index),
                "density": case.domain.density * true.density,
                "obstacle": true.obstacle != 0,
            }
            found = {"data": measured.matrices, **facts, **dict(zip("xyz", axes, strict=False))}
            for name, values in pictures.items():
                found[name] = np.zeros(inside.shape, values.dtype)
                found[name][inside] = values
            return found | {"inside": inside}

        return on_root(cache.comm, arrays)
