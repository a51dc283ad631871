"""Find hidden scatterers from boundary measurements of the Helmholtz equation.

    case = helmfx.load_case("single-disk")
    result = helmfx.reconstruct(case, helmfx.simulate(case))
    result.save("out")

The names in `__all__`, here and in `helmfx.inverse`, are public. All else is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from helmfx._version import __version__

if TYPE_CHECKING:
    from helmfx.files._case import load_case, save_case
    from helmfx.files._measurements import load_measurements, save_measurements
    from helmfx.model._case import Case
    from helmfx.model._errors import (
        ConvergenceError,
        HelmfxError,
        HelmfxWarning,
        InputError,
        NumericalError,
        ResonanceError,
    )
    from helmfx.model._measurements import Measurements
    from helmfx.model._mesh import Mesh
    from helmfx.model._patterns import Cosine, Fourier, Functions, Harmonics, Sensors, Surface
    from helmfx.model._sensitivities import Sensitivities
    from helmfx.model._settings import (
        DataFormat,
        Domain,
        Forward,
        Inversion,
        MeshFile,
        Noise,
        Prior,
        Region,
        Scatterer,
    )
    from helmfx.model._shapes import Ball, Box, Disk, Ellipse, Ellipsoid, Polygon, Rectangle, Star
    from helmfx.workflows._reconstruct import reconstruct, run
    from helmfx.workflows._reproduce._run import reproduce
    from helmfx.workflows._result import Result, load_result
    from helmfx.workflows._simulate import simulate
    from helmfx.workflows._steps import (
        difference_matrix,
        measurement_matrix,
        negative_eigenvalues,
        pixel_mesh,
        sensitivities,
        state_program,
    )
    from helmfx.workflows._study._result import StudyResult, load_study
    from helmfx.workflows._study._run import study

# Each name loads on first use, so that importing helmfx starts no MPI and needs no DOLFINx.
_HOMES = {
    "files._case": ["load_case", "save_case"],
    "files._measurements": ["load_measurements", "save_measurements"],
    "model._case": ["Case"],
    "model._errors": [
        "ConvergenceError",
        "HelmfxError",
        "HelmfxWarning",
        "InputError",
        "NumericalError",
        "ResonanceError",
    ],
    "model._measurements": ["Measurements"],
    "model._mesh": ["Mesh"],
    "model._patterns": ["Cosine", "Fourier", "Functions", "Harmonics", "Sensors", "Surface"],
    "model._sensitivities": ["Sensitivities"],
    "model._settings": [
        "DataFormat",
        "Domain",
        "Forward",
        "Inversion",
        "MeshFile",
        "Noise",
        "Prior",
        "Region",
        "Scatterer",
    ],
    "model._shapes": [
        "Ball",
        "Box",
        "Disk",
        "Ellipse",
        "Ellipsoid",
        "Polygon",
        "Rectangle",
        "Star",
    ],
    "workflows._reconstruct": ["reconstruct", "run"],
    "workflows._reproduce._run": ["reproduce"],
    "workflows._result": ["Result", "load_result"],
    "workflows._simulate": ["simulate"],
    "workflows._steps": [
        "difference_matrix",
        "measurement_matrix",
        "negative_eigenvalues",
        "pixel_mesh",
        "sensitivities",
        "state_program",
    ],
    "workflows._study._result": ["StudyResult", "load_study"],
    "workflows._study._run": ["study"],
}

__all__ = [
    "Ball",
    "Box",
    "Case",
    "ConvergenceError",
    "Cosine",
    "DataFormat",
    "Disk",
    "Domain",
    "Ellipse",
    "Ellipsoid",
    "Forward",
    "Fourier",
    "Functions",
    "Harmonics",
    "HelmfxError",
    "HelmfxWarning",
    "InputError",
    "Inversion",
    "Measurements",
    "Mesh",
    "MeshFile",
    "Noise",
    "NumericalError",
    "Polygon",
    "Prior",
    "Rectangle",
    "Region",
    "ResonanceError",
    "Result",
    "Scatterer",
    "Sensitivities",
    "Sensors",
    "Star",
    "StudyResult",
    "Surface",
    "__version__",
    "difference_matrix",
    "load_case",
    "load_measurements",
    "load_result",
    "load_study",
    "measurement_matrix",
    "negative_eigenvalues",
    "pixel_mesh",
    "reconstruct",
    "reproduce",
    "run",
    "save_case",
    "save_measurements",
    "sensitivities",
    "simulate",
    "state_program",
    "study",
]


def __getattr__(name: str) -> Any:
    if name == "inverse":
        return importlib.import_module("helmfx.inverse")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"helmfx.{module}"), name)
    raise AttributeError(f"module 'helmfx' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "inverse"]
