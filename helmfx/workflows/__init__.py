"""Simulate, reconstruct, and judge the result."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.workflows.checks import check_case, check_settings, losses_of
    from helmfx.workflows.data import completed, left_to_data, setup_of
    from helmfx.workflows.fields import fields_of_case, fields_of_result, wavenumber_meant
    from helmfx.workflows.pairs import Pair, check_pair, pair_of
    from helmfx.workflows.reconstruction import (
        drawn_together,
        reconstruct,
        reconstruct_with,
        run,
        run_with,
    )
    from helmfx.workflows.result import Result, load_result, save_result
    from helmfx.workflows.simulation import simulate
    from helmfx.workflows.steps import (
        difference_matrix,
        measurement_matrix,
        negative_eigenvalues,
        pixel_mesh,
        sensitivities,
        state_program,
    )
    from helmfx.workflows.synthesis import in_frequencies
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
