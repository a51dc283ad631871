"""What a data file gives, for tests that look at only one thing; and cases to read it for."""

import pytest
from support.cases import SHARED_MESHES

import helmfx
from helmfx.formats import recorded_fields
from helmfx.formats.matrices.reader import read_matrix_and_rounding

MEASURED = SHARED_MESHES.with_name("measured")
needs_measured = pytest.mark.skipif(
    not MEASURED.is_dir(), reason="the Institut Fresnel's data is not in ../shared/measured"
)


def open_case(receivers=None, sources=None, data=None, **waves):
    """Rings of antennas, where the wave speed is 3e8."""
    return helmfx.Case(
        domain=helmfx.Domain(helmfx.Disk(radius=1), exterior="open", wave_speed=3e8),
        receivers=helmfx.Receivers(count=receivers, radius=3),
        sources=helmfx.Sources(count=sources, radius=2),
        data=helmfx.DataFormat(**(data or {})),
        **waves,
    )


def recorded(case, *paths, with_case=True):
    return recorded_fields(case, helmfx.load_measurements(*paths, case=case if with_case else None))


def read_matrix(path, name=None):
    return read_matrix_and_rounding(path, name)[0]


def rounding_error(path):
    return read_matrix_and_rounding(path)[1]
