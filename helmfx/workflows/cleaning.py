"""Leave out the sensors that the case excludes, and the sensors and entries that are faulty."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from helmfx.model import has_antennas
from helmfx.forward import ForwardOperator, Problem, with_operator
from helmfx.inverse import SPIKE, Finding, screened
from helmfx.model import DRIFT, Case, Floats, InputError, Numbers, are_one_set, chosen, has_sensors
from helmfx.runtime import stage

_EXCLUDED = "excluded"
_MOST_NAMED = 12


def exclusions(case: Case) -> list[Finding]:
    receivers, sources = map(np.flatnonzero, chosen(case, "data.exclude", case.data.exclude))
    rows = [Finding(_EXCLUDED, number, None) for number in receivers.tolist()]
    return rows + [Finding(_EXCLUDED, None, number) for number in sources.tolist()]


def faults_in(problem: Problem, values: Numbers, reference: Numbers | None) -> list[Finding]:
    """In a closed domain, a fault of a sensor's row or column counts for both. Collective."""
    if not problem.case.data.screen:
        return []
    drifts, are_sensors = DRIFT in problem.case.inversion.estimate, has_sensors(problem.case)
    screen = partial(
        screened, values=values, reference=reference, drifts=drifts, are_sensors=are_sensors
    )
    forward = ForwardOperator._of(problem)
    with stage("data", "Looking for faulty sensors"):
        found = problem.comm.bcast(with_operator(forward, screen))
    if has_antennas(problem.case):
        return found
    return found + [each.mirrored for each in found if each.matrix is None]


def without(values: Numbers, findings: Sequence[Finding]) -> Numbers:
    values = values.copy()
    for finding in findings:
        values[finding.place] = np.nan
    if findings and np.isnan(values).all(axis=(1, 2)).any():
        raise InputError("data.exclude leaves nothing that was measured; exclude fewer")
    return values


def kept_shares(before: Numbers, after: Numbers) -> Floats:
    """For each wavenumber, the share of the noise's norm that is left."""
    return np.sqrt(np.sum(~np.isnan(after), axis=(1, 2)) / np.sum(~np.isnan(before), axis=(1, 2)))


def described(case: Case, findings: Sequence[Finding]) -> list[dict[str, Any]]:
    """For the summary, counted from 1. A sensor that is left out in both roles is named once."""
    entries: list[dict[str, Any]] = []
    rows = {each.receiver for each in findings if each.source is None}
    both = (
        rows & {each.source for each in findings if each.receiver is None}
        if findings and are_one_set(case)
        else ()
    )
    for reason, receiver, source, matrix in findings:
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


def notes_on(left_out: Sequence[Mapping[str, Any]]) -> list[str]:
    """What helmfx left out unasked."""

    def name(entry: Mapping[str, Any]) -> str:
        places = ", ".join(f"{key} {value:g}" for key, value in entry.items() if key != "reason")
        return (
            f"a spike ({places})" if entry["reason"] == SPIKE else f"{places} ({entry['reason']})"
        )

    names = [name(entry) for entry in left_out if entry["reason"] != _EXCLUDED]
    more = f", and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    listed = f"{', '.join(names[:_MOST_NAMED])}{more}"
    return [f"left out as faulty: {listed}; to keep them, set data.screen = false"] if names else []
