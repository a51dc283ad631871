"""Read given measurements as the `data` section of an open case describes them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from helmfx.formats.failures import within_memory
from helmfx.formats.lab_arrays import counts_of, stacked_first
from helmfx.formats.lab_tables import sorted_tables
from helmfx.formats.lab_waves import matched, stored_waves
from helmfx.formats.matrices.touchstone import is_touchstone
from helmfx.formats.measurements import load_measurements
from helmfx.formats.origins import origins_of
from helmfx.formats.points import check_receivers
from helmfx.formats.recorded import Fields, Recorded
from helmfx.model import (
    SIDES,
    DataFormat,
    InputError,
    Measurements,
    Survey,
    naming,
    naming_data,
    needs_conjugation,
    per_matrix,
    prefixed,
    warn,
    wave_key,
    with_counts,
)


def recorded_fields(case: Survey, given: Measurements) -> Recorded:
    """The fields for each wavenumber of an open case, from arrays or from tables. Serial.

    Data with a `setup` is helmfx's own scattered field, to which `case.data` does not apply.
    """
    data = case.data if given.setup is None else DataFormat(allow_missing=True)
    with naming_data(given), within_memory(given.source or "measurements"):
        if given.V.shape == (1, 1) and given.source and _is_real(given.V):
            # Read without a case, MATLAB's single numbers pass for a closed domain's matrix.
            raise InputError(
                "only one real number was taken from it; choose the array as FILE:NAME, or pass "
                "the case to load_measurements"
            )
        if data.columns is not None:
            recorded = sorted_tables(case, given)
        else:
            given = stacked_first(case, given)
            recorded, places = _from_arrays(case, given, data)
        recorded = replace(recorded, case=with_counts(recorded.case, recorded.values.shape[1:]))
        for origin in origins_of(given):
            check_receivers(recorded.case, origin)
        _check_measured(recorded.case, recorded.values, "")
        if recorded.incident is not None:
            _check_measured(recorded.case, recorded.incident, " of the incident field")
    if data.incident is not None:
        with prefixed("data.incident: "):
            incident = _incident(recorded, data.incident, places, len(given.matrices))
        recorded = replace(recorded, incident=incident)
    if given.setup is None and _is_real(recorded.values):
        warn(
            "data-file",
            f"{given.source or 'the data'} holds only real numbers, but fields in open space are "
            "complex; check that it gives their phase, as in 1+2j",
        )
    if needs_conjugation(data, is_touchstone=is_touchstone(given.source)):
        other = None if recorded.incident is None else recorded.incident.conj()
        recorded = replace(recorded, values=recorded.values.conj(), incident=other)
    return recorded


def _from_arrays(case: Survey, given: Measurements, data: DataFormat) -> tuple[Recorded, list[int]]:
    """Also the place of each wavenumber among the given matrices."""
    waves = stored_waves(case, given)
    # With no [data] section in force, the message on a wrong count must not speak of tables.
    completed, places = matched(replace(case, data=data), waves, len(given.matrices))
    values = _chosen(given, places)
    if not data.allow_missing:
        _refuse_gaps(np.isnan(values), given, places)
    for axis, name in enumerate(SIDES):
        is_trimmed = any(origin.trimmed[axis] for origin in origins_of(given))
        is_padded = any(origin.padded[axis] for origin in origins_of(given))
        if (is_trimmed or is_padded) and data.allow_missing and counts_of(case)[axis] is None:
            cells = "without the empty cells at the end"
            cells = cells if is_trimmed else "with the empty cells at the start"
            warn(
                "data-file",
                f"{name}.count is taken to be {values.shape[axis + 1]}, {cells} of "
                f"{given.source}; set it, since it places them all",
            )
    return Recorded(
        replace(completed, data=case.data),
        values,
        None,
        data.quantity == "total"
        or (is_touchstone(given.source) and data.quantity == "V" and data.incident is not None),
        tuple(per_matrix(given, "delta")[place] for place in places),
        np.array([per_matrix(given, "forward_error")[place] or 0.0 for place in places]),
    ), places


def _chosen(given: Measurements, places: list[int]) -> Fields:
    values = given.matrices[places].astype(complex)
    return np.where(np.isnan(values), np.nan, values)


def _refuse_gaps(is_gap: np.ndarray, given: Measurements, places: list[int]) -> None:
    for number, receiver, source in np.argwhere(is_gap)[:1].tolist():
        origin = origins_of(given)[places[number]]
        line = f" ({origin.row(receiver)})" if origin.lines else ""
        matrix = f" of matrix {places[number] + 1}" if len(given.matrices) > 1 else ""
        raise InputError(
            f"receiver {receiver + 1}{line} and source {source + 1}{matrix} have NaN or an empty "
            f"cell, as {is_gap.sum()} entries do in all; set data.allow_missing = true if those "
            "were not measured"
        )


def _check_measured(case: Survey, values: Fields, what: str) -> None:
    for number in np.flatnonzero(np.isnan(values).all(axis=(1, 2)))[:1]:
        key = wave_key(case)
        raise InputError(
            f"nothing{what} was measured at {key} = {np.ravel(getattr(case, key))[number]:.9g}; "
            f"set {key} to the others, or give its data"
        )


def _incident(recorded: Recorded, path: Path, places: list[int], count: int) -> Fields:
    """The field in `data.incident`. A stack as long as the data's is in the data's order."""
    case = recorded.case
    given = load_measurements(path, case=case)
    with naming(given.source):
        if given.setup is not None:
            raise InputError("it holds helmfx's scattered field; give the field without the object")
        waves = stored_waves(case, given)
        for origin in origins_of(given):
            check_receivers(case, origin)
        if waves is not None or len(given.matrices) != count:
            places = matched(case, waves, len(given.matrices))[1]
        incident = _chosen(given, places)
        if not case.data.allow_missing:
            _refuse_gaps(np.isnan(incident), given, places)
        _check_measured(case, incident, "")
    return incident


def _is_real(values: Fields) -> bool:
    is_measured = ~np.isnan(values)
    return bool(values.real.any(where=is_measured) and not values.imag.any(where=is_measured))
