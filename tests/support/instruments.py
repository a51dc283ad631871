"""Two disks, seen by a ring of sensors and by antennas, and their data as it is prepared."""

from dataclasses import replace

from support.cases import case_of
from support.open_space import REFERENCES

from helmfx import Disk, Forward, Inversion, Noise, Sensors
from helmfx.forward import Truth, working_on
from helmfx.workflows.data import prepare_data
from helmfx.workflows.simulation import simulate_on

_SECTIONS = {
    "noise": Noise(level=0.01),
    "forward": Forward(tolerance=1e-4, operator_order=3),
    "inversion": Inversion(pixels=300),
}
RING = case_of(
    (Disk(center=(0.35, 0.2), radius=0.2), 2),
    (Disk(center=(-0.3, -0.35), radius=0.15), 2),
    k=(2.5, 3.4),
    patterns=Sensors(count=16, coverage=0.5),
    **_SECTIONS,
)
ANTENNAS = replace(REFERENCES["two-disks"], **_SECTIONS)


def prepared(cache, case, given=None):
    with working_on(case, cache) as problem:
        return prepare_data(problem, given or simulate_on(Truth(problem, case)))[1]
