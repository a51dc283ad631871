"""Hand fields to users as DOLFINx Functions."""

from typing import Any

import numpy as np

from helmfx.forward.fem.space import Space
from helmfx.forward.solvers.helmholtz import Helmholtz, Scattering
from helmfx.model import Numbers
from helmfx.runtime import PETSc, dolfinx


def as_functions(equation: Helmholtz, solved: Scattering, *, with_background: bool) -> list[Any]:
    """A Function for each source: its scattered field, plus the incident if asked. Collective."""
    space, experiment, fields = equation.space, equation.experiment, solved.fields
    if experiment.exact is None:
        fields = fields + equation.background_fields if with_background else fields
    else:
        nodes = space.nodes
        plain = experiment.exact.fields(experiment.kappa(equation.wavenumber), nodes)

        def beyond_incident(V: Numbers, scattered: Numbers) -> Numbers:
            excited = experiment.mixtures(V).sources
            return scattered @ excited + plain @ (excited - experiment.mixtures(0 * V).sources)

        known = equation.known
        fields = beyond_incident(solved.whole, fields + known.fields if known else fields)
        if with_background:
            fields = fields + experiment.incident(equation.wavenumber, nodes)
        elif known:
            fields = fields - beyond_incident(known.matrix, known.fields)
    return functions_in(space, fields)


def functions_in(space: Space, fields: Numbers) -> list[Any]:
    """A Function for each column of this rank's unknowns. Collective."""
    functions = []
    scalar = np.result_type(fields, PETSc.ScalarType)
    for number, values in enumerate(fields.T, start=1):
        functions.append(dolfinx.fem.Function(space.functions, name=f"u{number}", dtype=scalar))
        functions[-1].x.array[: space.owned] = values
        functions[-1].x.scatter_forward()
    return functions
