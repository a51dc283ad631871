"""The experiment and the forward operator. All that computes here is collective."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.forward.cache import Cache
    from helmfx.forward.controlled import with_operator
    from helmfx.forward.experiments.closed.inertia import support_of
    from helmfx.forward.experiments.experiment import Experiment
    from helmfx.forward.experiments.open.space import OpenSpace
    from helmfx.forward.fem.forms import cache_folder
    from helmfx.forward.medium.user_objects import gathered
    from helmfx.forward.operator import ForwardOperator, chosen_wavenumber
    from helmfx.forward.problem import Problem, working_on
    from helmfx.forward.solvers.finite_elements import for_operator
    from helmfx.forward.solvers.functions import as_functions
    from helmfx.forward.solvers.simulation import Computed, solve_difference, tolerance_of
    from helmfx.forward.user_method import call_method
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
