"""Refuse a request that is far beyond real use, or beyond this machine, before work starts."""

import os

from helmfx.model._errors import InputError

_OVERRIDE = "HELMFX_NO_LIMITS"
_MOST_UNKNOWNS = 50_000_000


def check_unknowns(dimension: int, order: int, volume: float, width: float, patterns: int) -> None:
    """Judge a mesh of cells that are at most `width` wide."""
    unknowns = volume * (order / width) ** dimension
    if unknowns > _MOST_UNKNOWNS and not os.environ.get(_OVERRIDE):
        raise InputError(
            f"the mesh needs about {unknowns:.2g} unknowns, and the limit is {_MOST_UNKNOWNS:,}; "
            f"check the units of wavenumber, raise forward.mesh_size, or set {_OVERRIDE}=1"
        )
