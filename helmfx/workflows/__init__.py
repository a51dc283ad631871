"""Simulate, reconstruct, and judge the result."""

from typing import TYPE_CHECKING

from helmfx._interface import load_on_first_use

if TYPE_CHECKING:
    from helmfx.workflows.data import Channel, matrix_places, setup_of
    from helmfx.workflows.diagnosis import check_decay, check_sign, is_only_noise
    from helmfx.workflows.reconstruction import (
        check_case,
        reconstruct,
        reconstruct_with,
        run,
        run_with,
    )
    from helmfx.workflows.result import Result, load_result
    from helmfx.workflows.simulation import simulate
    from helmfx.workflows.steps import (
        difference_matrix,
        measurement_matrix,
        negative_eigenvalues,
        pixel_mesh,
        sensitivities,
        state_program,
    )
    from helmfx.workflows.summary import LastStage
else:
    __getattr__, __dir__ = load_on_first_use(__name__)
