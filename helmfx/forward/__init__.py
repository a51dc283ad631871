"""From a medium to its data: the experiments, the wave solvers and the forward operator."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.forward.cache import Cache
    from helmfx.forward.derivatives.block import JacobianBlock, Mixtures
    from helmfx.forward.derivatives.linearisation import Linearisation
    from helmfx.forward.experiments.closed.completion import completed
    from helmfx.forward.experiments.closed.inertia import support_of
    from helmfx.forward.experiments.experiment import Experiment, SymmetricProblem
    from helmfx.forward.experiments.exteriors import recording_of
    from helmfx.forward.experiments.half.space import ONE_SIDED
    from helmfx.forward.experiments.noise import add_noise, estimate_noise
    from helmfx.forward.experiments.open.reciprocity import both_ways
    from helmfx.forward.experiments.open.space import OpenSpace
    from helmfx.forward.experiments.readings import Readings
    from helmfx.forward.experiments.recording import (
        Recording,
        level_replaces,
        warn_of_forward_error,
    )
    from helmfx.forward.fem.forms import cache_folder
    from helmfx.forward.grid.simulation import GridSimulation
    from helmfx.forward.grid.solves import check_grid
    from helmfx.forward.medium.lattice import Lattice
    from helmfx.forward.medium.structure import Materials
    from helmfx.forward.medium.unknowns import Points
    from helmfx.forward.medium.user_objects import gathered
    from helmfx.forward.operator import (
        ForwardOperator,
        chosen_wavenumber,
        operator_of,
        symmetric_sensitivities,
        with_operator,
    )
    from helmfx.forward.problem import Problem, working_on
    from helmfx.forward.solvers.finite_elements import fewest_unknowns
    from helmfx.forward.solvers.functions import as_functions
    from helmfx.forward.solvers.simulation import Computed, Simulation
    from helmfx.forward.solvers.solver import LATTICE_ERROR, MODEL_ERROR
    from helmfx.forward.truth import Truth
    from helmfx.forward.user_method import call_method
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
