"""Leave out the sensors that the case excludes, and the sensors and entries that are faulty."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from helmfx.forward import (
    ForwardOperator,
    OpenSpace,
    Problem,
    Recording,
    both_ways,
    operator_of,
    with_operator,
)
from helmfx.inverse import NeighbourSettings, Omission, screened, unlike_neighbours
from helmfx.model import (
    DRIFT,
    Mask,
    Measurements,
    Numbers,
    Survey,
    are_one_set,
    chosen,
    has_empty_data,
    has_sensors,
    solves_on_grid,
)
from helmfx.runtime import everywhere, from_root, stage

EXCLUDED = "excluded"


def exclusions(case: Survey, given: Measurements) -> list[Omission]:
    """What the case excludes, and the channels whose traces hold nothing."""
    excluded = list(map(np.flatnonzero, chosen(case, "data.exclude", case.data.exclude)))
    numbers, omissions = {EXCLUDED: excluded}, []
    if given.capture and case.data.screen:
        dead = given.capture.dead_receivers, given.capture.dead_sources
        numbers["dead"] = list(map(np.setdiff1d, dead, excluded))
    for reason, (receivers, sources) in numbers.items():
        omissions += [Omission(reason, number, None) for number in receivers.tolist()]
        omissions += [Omission(reason, None, number) for number in sources.tolist()]
    return omissions


def faults_in(problem: Problem, recording: Recording, values: Numbers) -> list[Omission]:
    """What the screening finds in the recording's differences. Collective."""
    if solves_on_grid(case := problem.case):
        with stage("data", "Looking for faulty elements"):
            return from_root(problem.comm, lambda: _faulty_elements(recording, values))
    forward = operator_of(problem)
    drifts, are_sensors = DRIFT in case.inversion.estimate, has_sensors(case)

    def screen(forward: ForwardOperator) -> list[Omission]:
        given = (values, recording.reference, recording.kind)
        return screened(forward, *given, drifts=drifts, are_sensors=are_sensors)

    with stage("data", "Looking for faulty sensors"):
        return everywhere(problem.comm, with_operator(forward, screen))


def _faulty_elements(recording: Recording, values: Numbers) -> list[Omission]:
    case, space, reference = recording.case, recording.experiment, recording.reference
    assert isinstance(space, OpenSpace)
    rising, dimension = np.argsort(case.wavenumbers), space.geometry.dimension
    lowest, incident = np.take(case.wavenumbers, rising[: NeighbourSettings.frequencies]), None
    if has_empty_data(case):
        incident = np.array([space.at_receivers(k, "screening") for k in lowest])
    found = unlike_neighbours(
        values[rising],
        None if reference is None else reference[rising],
        incident,
        (space.receivers.vectors(dimension), space.sources.vectors(dimension)),
        both_ways(space.emitters),
    )
    return [e if e.matrix is None else e._replace(matrix=int(rising[e.matrix])) for e in found]


def mask_of(omissions: Sequence[Omission], shape: tuple[int, ...]) -> Mask:
    mask = np.zeros(shape, bool)
    for omission in omissions:
        mask[omission.place] = True
    return mask


def described(case: Survey, omissions: Sequence[Omission]) -> list[dict[str, Any]]:
    """The omissions for the summary, counted from 1. A sensor with both roles is named once."""
    entries: list[dict[str, Any]] = []
    rows = {each.receiver for each in omissions if each.source is None}
    both = (
        rows & {each.source for each in omissions if each.receiver is None}
        if omissions and are_one_set(case)
        else ()
    )
    for reason, receiver, source, matrix in omissions:
        places = {"receiver": receiver, "source": source}
        entry: dict[str, Any] = {key: n + 1 for key, n in places.items() if n is not None}
        if matrix is not None:
            entry["wavenumber"] = case.wavenumbers[matrix]
        elif (number := next(iter(entry.values()))) - 1 in both:
            entry = {"sensor": number}
        if not any(
            entry.items() <= other.items() and len(other) == len(entry) + 1 for other in entries
        ):
            entries.append(entry | {"reason": reason})
    return entries
