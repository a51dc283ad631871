"""The experiment for each `domain.exterior`, and how its measurements are prepared."""

from collections.abc import Mapping
from typing import NamedTuple

from helmfx.forward.experiments.antennas import AntennaRecording
from helmfx.forward.experiments.closed.domain import ClosedDomain
from helmfx.forward.experiments.closed.recording import MatrixRecording
from helmfx.forward.experiments.experiment import Experiment
from helmfx.forward.experiments.half.space import HalfSpace
from helmfx.forward.experiments.open.recording import FieldRecording
from helmfx.forward.experiments.open.space import OpenSpace
from helmfx.forward.experiments.recording import Recording
from helmfx.model import HALF_SPACE, Survey, images_echoes


class Exterior(NamedTuple):
    experiment: type[Experiment]
    recording: type[Recording]


EXTERIORS: Mapping[str, Exterior] = {
    "closed": Exterior(ClosedDomain, MatrixRecording),
    "open": Exterior(OpenSpace, FieldRecording),
    HALF_SPACE: Exterior(HalfSpace, AntennaRecording),
}


def recording_of(case: Survey) -> type[Recording]:
    """Echoes need no calibration, wherever they come from."""
    return AntennaRecording if images_echoes(case) else EXTERIORS[case.domain.exterior].recording
