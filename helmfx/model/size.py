"""What follows from the size of a case in wavelengths: its solver, and its number of pixels."""

import math
from collections.abc import Mapping, Sequence

from helmfx.model.choices import AUTO, TOTAL_VARIATION, WAVEFORM
from helmfx.model.equation import gradient_key
from helmfx.model.media import Scatterer
from helmfx.model.shapes import Ball, Disk
from helmfx.model.survey import Survey, has_antennas, has_waves

# In 2D, the paper's count. In 3D, a compromise: the radius spans only ten of them.
# Open space resolves more, and there the pixels' own edges would be most of a picture's error.
_DEFAULT_PIXELS = {"closed": {2: 5224, 3: 20000}, "open": {2: 12000, 3: 20000}}
_PIXELS_PER_WAVELENGTH = {2: 5, 3: 3}  # along an axis of a large region, in squares or cubes

# By dimension, the wavelengths across a region in open space. Beyond the first, the multipoles
# become too many for an inversion; beyond the second, even for one simulation.
_LARGE, _BEYOND_MULTIPOLES = {2: 12.5, 3: 4.0}, {2: 40, 3: 6}
_FINEST_ON_GRID = {2: 1e-6, 3: 1e-4}  # tolerances; a finer one needs a mesh that follows borders


def wavelengths_across(case: Survey) -> float:
    """Of the shortest wave across a region in open space; 0 in other cases."""
    region = case.domain.shape
    if not (has_antennas(case) and has_waves(case) and isinstance(region, Disk | Ball)):
        return 0.0
    return max(case.wavenumbers) * case.domain.index**0.5 * region.radius / math.pi


def spans_many_wavelengths(case: Survey) -> bool:
    return _exceeds(case, _LARGE)


def is_large(case: Survey) -> bool:
    """Whether the region spans many wavelengths, and nothing in the case asks for multipoles."""
    inversion, forward = case.inversion, case.forward
    method = AUTO if callable(inversion.method) else inversion.method or AUTO
    asks_for_mesh = forward.operator_order or forward.operator_mesh_size
    return (
        spans_many_wavelengths(case)
        and method in (AUTO, TOTAL_VARIATION, WAVEFORM)
        and not (asks_for_mesh or inversion.refine or gradient_key(case))
    )


def solves_on_grid(case: Survey) -> bool:
    """Whether the operator solves on equal cells. Any built-in method is then "waveform"."""
    return is_large(case) or (has_antennas(case) and case.inversion.method == WAVEFORM)


def simulates_on_grid(case: Survey, scatterers: Sequence[Scatterer]) -> bool:
    """Whether data is simulated on equal cells, and not on a mesh that follows the scatterers."""
    forward = case.forward
    needs_mesh = forward.order or forward.mesh_size or gradient_key(case, scatterers)
    if needs_mesh or not spans_many_wavelengths(case):
        return False
    finest = _FINEST_ON_GRID[_dimension(case)]
    return (forward.tolerance or finest) >= finest or _exceeds(case, _BEYOND_MULTIPOLES)


def pixel_count(case: Survey, dimension: int) -> int:
    """In a large region, the default follows the wavelength."""
    usual = _DEFAULT_PIXELS[case.domain.exterior][dimension]
    radius = is_large(case) * _PIXELS_PER_WAVELENGTH[dimension] * wavelengths_across(case) / 2
    per_radius = math.pi * {2: 2, 3: 8}[dimension]  # a square has 2 triangles, a cube 6 tetrahedra
    return case.inversion.pixels or max(usual, round(per_radius * radius**dimension))


def _exceeds(case: Survey, wavelengths: Mapping[int, float]) -> bool:
    return wavelengths_across(case) > wavelengths[_dimension(case)]


def _dimension(case: Survey) -> int:
    return getattr(case.domain.shape, "dimension", 2)
