"""The experiment and the forward operator. All that computes here is collective."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.forward.accuracy import Computed, solve_difference, tolerance_of
    from helmfx.forward.cache import Cache
    from helmfx.forward.controlled import with_operator
    from helmfx.forward.experiment import Experiment
    from helmfx.forward.forms import cache_folder
    from helmfx.forward.functions import as_functions
    from helmfx.forward.inertia import support_of
    from helmfx.forward.open_space import OpenSpace
    from helmfx.forward.operator import ForwardOperator, chosen_wavenumber
    from helmfx.forward.pixel_model import for_operator
    from helmfx.forward.problem import Problem, working_on
    from helmfx.forward.user_method import call_method
    from helmfx.forward.user_objects import gathered
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
