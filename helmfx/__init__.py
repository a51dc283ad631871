"""Find hidden scatterers from boundary measurements of the Helmholtz equation.

    case = helmfx.load_case("single-disk")
    result = helmfx.reconstruct(case, helmfx.simulate(case))
    result.save("out")

The names in `__all__`, here and in `helmfx.inverse`, are public. All else is private.
"""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use
from helmfx._version import __version__

if TYPE_CHECKING:
    from helmfx import inverse
    from helmfx.formats import load_case, load_measurements, save_case, save_measurements
    from helmfx.forward import ForwardOperator
    from helmfx.model import (
        Ball,
        Box,
        Case,
        ConvergenceError,
        Cosine,
        Data,
        DataFormat,
        Disk,
        DolfinxMesh,
        Domain,
        Ellipse,
        Ellipsoid,
        Estimate,
        Faults,
        Forward,
        Fourier,
        Functions,
        Harmonics,
        HelmfxError,
        HelmfxWarning,
        InputError,
        Inversion,
        Layer,
        Measurements,
        Mesh,
        MeshFile,
        Noise,
        NumericalError,
        Patterns,
        Polygon,
        Prior,
        Pulse,
        Receivers,
        Reconstruction,
        Rectangle,
        Region,
        ResonanceError,
        Scatterer,
        Sensitivities,
        Sensors,
        Shape,
        Sources,
        Star,
        Surface,
    )
    from helmfx.paper import reproduce
    from helmfx.runtime import abort_on_uncaught_errors
    from helmfx.studies import StudyResult, load_study, study
    from helmfx.workflows import (
        Result,
        difference_matrix,
        load_result,
        measurement_matrix,
        negative_eigenvalues,
        pixel_mesh,
        reconstruct,
        run,
        sensitivities,
        simulate,
        state_program,
    )
else:
    __getattr__, __dir__ = load_on_first_use(__name__)

__all__ = [
    "Ball",
    "Box",
    "Case",
    "ConvergenceError",
    "Cosine",
    "Data",
    "DataFormat",
    "Disk",
    "DolfinxMesh",
    "Domain",
    "Ellipse",
    "Ellipsoid",
    "Estimate",
    "Faults",
    "Forward",
    "ForwardOperator",
    "Fourier",
    "Functions",
    "Harmonics",
    "HelmfxError",
    "HelmfxWarning",
    "InputError",
    "Inversion",
    "Layer",
    "Measurements",
    "Mesh",
    "MeshFile",
    "Noise",
    "NumericalError",
    "Patterns",
    "Polygon",
    "Prior",
    "Pulse",
    "Receivers",
    "Reconstruction",
    "Rectangle",
    "Region",
    "ResonanceError",
    "Result",
    "Scatterer",
    "Sensitivities",
    "Sensors",
    "Shape",
    "Sources",
    "Star",
    "StudyResult",
    "Surface",
    "__version__",
    "abort_on_uncaught_errors",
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
