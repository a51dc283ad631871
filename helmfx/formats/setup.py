"""What identifies the experiment that measurements belong to."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from helmfx.formats.case_tables import SETUP_SECTIONS, table_of
from helmfx.model import (
    MATERIAL_KEYS,
    SIDES,
    Domain,
    Floats,
    InputError,
    Survey,
    antennas_of,
    uniform_index,
)

type Setup = Mapping[str, Any]

_SAME_MESHED_DOMAIN = 2e-3  # two meshes of one part differ by about this share of its size
_TOO_LONG = {"functions": "other functions", "vectors": "more, fewer, or in other places"}


def describe_setup(case: Survey, volume: float, landmarks: Floats, probes: Floats | None) -> Setup:
    """A mesh is known by its `volume` and `landmarks`, so that its file may move or be refined.

    A user's functions are known by `probes`, their values at a few points of the boundary.
    """
    domain = _domain_table(case.domain)
    for file in ("mesh", "facets"):
        domain.pop(file, None)
    patterns = table_of(case.patterns)
    if probes is not None:
        patterns["functions"] = probes.tolist()
    return {
        "domain": domain,
        "patterns": patterns,
        "volume": volume,
        "landmarks": landmarks.tolist(),
    }


def describe_antennas(case: Survey, dimension: int) -> Setup:
    """Data between antennas does not depend on the region that is searched."""
    tables = {
        name: {"kind": antennas.kind, "vectors": antennas.vectors(dimension).tolist()}
        | ({"width": antennas.width} if antennas.width else {})
        for name, antennas in zip(SIDES, antennas_of(case), strict=True)
    }
    medium = {
        key: value for key, value in _domain_table(case.domain).items() if key in MATERIAL_KEYS
    }
    return {"domain": {"exterior": case.domain.exterior, **medium}, **tables}


def _domain_table(domain: Domain) -> dict[str, Any]:
    """A domain's keys, with any speed and attenuation as index and absorption.

    The density and the polarisation are left out. They change nothing without scatterers, and a
    user may try which of them explains the data.
    """
    q0 = uniform_index(domain, math.inf)  # which leaves out a conductivity
    plain: dict[str, Any] = {
        "speed": None,
        "attenuation": None,
        "density": 1.0,
        "polarization": "TM",
        "conductivity": domain.conductivity or None,
    }
    return table_of(replace(domain, index=q0.real, absorption=q0.imag, **plain))


def checked_setup(setup: Any) -> Setup:
    """A stored description, if it has one of the two forms above."""
    if "patterns" not in setup:
        return {name: dict(setup[name]) for name in ("domain", *SIDES)}
    return {
        "domain": dict(setup["domain"]),
        "patterns": dict(setup["patterns"]),
        "volume": float(setup["volume"]),
        "landmarks": np.array(setup["landmarks"], dtype=float).reshape(3, -1).tolist(),
    }


def check_same_setup(stored: Setup, wanted: Setup, owner: str) -> None:
    """Refuse data that was stored for another experiment than `owner` has."""

    def compare(section: str, key: str, default: Any = None) -> None:
        old, new = stored[section].get(key, default), wanted[section].get(key, default)
        if not _agree(old, new, 1e-9):
            what = section if key == "vectors" else f"{section}.{key}"
            values = _TOO_LONG.get(key, f"{old!r}, not {new!r}")
            raise InputError(
                f"the data was stored for {'other' if key == 'vectors' else 'another'} {what} than "
                f"{owner} has ({values}); use the case that it was made with"
            )

    compare("domain", "exterior", "closed")
    both_are_shapes = "shape" in stored["domain"] and "shape" in wanted["domain"]
    for section in [name for name in SETUP_SECTIONS if name in wanted]:
        keys = {**wanted[section], **stored[section]}
        for key in keys if section != "domain" or both_are_shapes else MATERIAL_KEYS:
            if key not in ("wave_speed", "length_unit"):  # the wavenumbers are compared instead
                compare(section, key, 0.0 if key == "absorption" else None)
    if "landmarks" not in wanted:
        return
    tolerance, landmarks = _SAME_MESHED_DOMAIN, np.array(wanted["landmarks"])
    size = np.ptp(landmarks, axis=0).max()
    if not _agree(stored["volume"], wanted["volume"], 3 * tolerance) or not (
        landmarks.shape == np.shape(stored["landmarks"])
        and np.abs(landmarks - stored["landmarks"]).max() <= tolerance * size
    ):
        raise InputError(
            f"the data was stored for another domain than {owner} has (its volume is "
            f"{stored['volume']:.6g}, here {wanted['volume']:.6g}, or it lies elsewhere); "
            "use the case that it was made with"
        )


def _agree(first: Any, second: Any, tolerance: float) -> bool:
    try:
        one, other = np.array(first, dtype=float), np.array(second, dtype=float)
    except (TypeError, ValueError):
        return bool(first == second)
    if first is None or second is None or one.shape != other.shape:
        return first is second
    return bool(np.abs(one - other).max(initial=0) <= tolerance * np.abs(other).max(initial=0))
