"""Hand fields to users as DOLFINx Functions."""

from typing import Any

from helmfx.forward.helmholtz import Helmholtz
from helmfx.model import Floats
from helmfx.runtime import dolfinx


def as_functions(equation: Helmholtz, scattered: Floats, *, with_background: bool) -> list[Any]:
    """A Function for each pattern: its `scattered` field, plus u0_j if asked. Collective."""
    space, experiment = equation.space, equation.experiment
    fields = scattered
    if with_background and experiment.exact is None:
        fields = scattered + equation.background_fields
    elif with_background and experiment.exact is not None:
        nodes = space.functions.tabulate_dof_coordinates()[: space.owned, : space.mesh.dimension]
        fields = scattered + experiment.exact.fields(
            equation.wavenumber * experiment.index**0.5, nodes
        )
    functions = []
    for number, values in enumerate(fields.T, start=1):
        functions.append(dolfinx.fem.Function(space.functions, name=f"u{number}"))
        functions[-1].x.array[: space.owned] = values
        functions[-1].x.scatter_forward()
    return functions
