"""The experiment and the forward operator. All that computes here is collective."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.forward.accuracy import Computed, converge, tolerance_of, waves_of
    from helmfx.forward.experiment import Experiment
    from helmfx.forward.forms import cache_folder
    from helmfx.forward.helmholtz import Helmholtz, Scattering, difference_problem
    from helmfx.forward.inertia import support_of
    from helmfx.forward.outline_model import OutlineModel
    from helmfx.forward.pixel_model import PixelModel
    from helmfx.forward.problem import Cache, Problem, working_on
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
