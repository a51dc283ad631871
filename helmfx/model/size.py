"""What follows from the size of a case in wavelengths: its solver, and its number of pixels."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from helmfx.model.choices import AUTO, MIGRATION, SPARSE, TOTAL_VARIATION, WAVEFORM, antennas_of
from helmfx.model.equation import gradient_key
from helmfx.model.media import HALF_SPACE, Scatterer, strata_of
from helmfx.model.rays import Rays, bounds_of
from helmfx.model.shapes import Ball, Disk
from helmfx.model.survey import Survey, has_antennas, has_waves

# In 2D, the paper's count. In 3D, a compromise: the radius spans only ten of them.
# Open space resolves more, and there the pixels' own edges would be most of a picture's error.
_DEFAULT_PIXELS = {False: {2: 5224, 3: 20000}, True: {2: 12000, 3: 20000}}
_PIXELS_PER_WAVELENGTH = {2: 5, 3: 3}  # along an axis of a large region, in squares or cubes

# By dimension, the wavelengths across a region in open space. Beyond the first, the multipoles
# become too many for an inversion; beyond the second, even for one simulation.
_LARGE, _BEYOND_MULTIPOLES = {2: 12.5, 3: 4.0}, {2: 40, 3: 6}
_FINEST_ON_GRID = {2: 1e-6, 3: 1e-4}  # tolerances; a finer one needs a mesh that follows borders


# The squares or cubes of a picture of echoes: so many to the mean wavelength, and to the width that
# the array resolves. Up to the first of the counts, they are as little as half that wide. Beyond
# the second they grow, up to a share of the wavelength.
_ECHO_STEPS = {2: (5, 6), 3: (2.5, 3)}
_ECHO_CUBES, _WIDEST_ECHO_STEP = {2: (60_000, 200_000), 3: (30_000, 100_000)}, 0.45


def images_echoes(case: Survey) -> bool:
    """Whether the method is "migration" or "sparse", which "auto" takes for echoes.

    Those are traces whose pulse nothing tells; and on a half space also other traces, unless a
    prior asks for materials, and any data of a part that is large.
    """
    method, has_traces = case.inversion.method or AUTO, case.data.axes is not None
    if method != AUTO or not has_antennas(case):
        return method in (MIGRATION, SPARSE)
    if case.domain.exterior != HALF_SPACE:
        return has_traces and not (case.pulse or case.data.incident)
    if has_traces or not has_waves(case):
        return not (case.pulse and case.prior)
    across = np.prod(np.ptp(bounds_of(case.domain.shape), axis=0)) ** (1 / _dimension(case))
    return bool(across / _wavelength(case, max(case.wavenumbers)) > _LARGE[_dimension(case)])


def method_run(case: Survey, method: str) -> str:
    """The built-in method that a case's own `method` stands for."""
    if images_echoes(case):
        return SPARSE if method == AUTO else method
    return WAVEFORM if solves_on_grid(case) else method


def echo_step(case: Survey) -> float:
    """The width of the squares or cubes of a picture of echoes.

    It divides the pitch of a regular array, so that all elements see the pixels alike.
    """
    bounds, dimension = bounds_of(case.domain.shape), _dimension(case)
    volume, sources = float(np.prod(np.ptp(bounds, axis=0))), antennas_of(case)[1]
    if case.inversion.pixels:
        return (math.factorial(dimension) * volume / case.inversion.pixels) ** (1 / dimension)
    wavelength = _wavelength(case, k := float(np.mean(case.wavenumbers)))
    beside = bounds.mean(axis=0) + np.outer([0, wavelength], np.eye(dimension)[0])
    delays = np.subtract(*Rays.of(case).times(sources, beside)) * (case.domain.wave_speed or 1)
    resolved = 2 * math.pi * wavelength / k / max(np.ptp(delays), 1e-9 * wavelength)
    step = min(np.divide((wavelength, resolved), _ECHO_STEPS[dimension]))
    cheap, affordable = np.divide(volume, _ECHO_CUBES[dimension]) ** (1 / dimension)
    step = np.clip(cheap, step / 2, step)
    step = min(
        max(step, min(affordable, _WIDEST_ECHO_STEP * wavelength)), *np.ptp(bounds, axis=0) / 4
    )
    places = np.unique(sources.vectors(dimension)[:, 0])
    pitch = float(np.median(np.diff(places))) if len(places) > 1 else step
    return float(pitch / round(pitch / step) if pitch > 0.7 * step else step)


def _wavelength(case: Survey, wavenumber: float) -> float:
    """The shortest within the domain, apart from any known structure."""
    first, last = Rays.of(case).layer_at(bounds_of(case.domain.shape)[:, -1])
    indices = strata_of(case.domain, case.layers, math.inf).indices[first : last + 1]
    return 2 * math.pi / wavenumber / math.sqrt(indices.real.max())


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
        and not (asks_for_mesh or inversion.refine or gradient_key(case) or images_echoes(case))
    )


def solves_on_grid(case: Survey) -> bool:
    """Whether the operator solves on equal cells. Any built-in method is then "waveform"."""
    return is_large(case) or (case.is_open and case.inversion.method == WAVEFORM)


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
    if images_echoes(case):
        cubes = np.prod(np.ptp(bounds_of(case.domain.shape), axis=0) / echo_step(case))
        return case.inversion.pixels or round(math.factorial(dimension) * cubes)
    usual = _DEFAULT_PIXELS[has_antennas(case)][dimension]
    radius = is_large(case) * _PIXELS_PER_WAVELENGTH[dimension] * wavelengths_across(case) / 2
    per_radius = math.pi * {2: 2, 3: 8}[dimension]  # a square has 2 triangles, a cube 6 tetrahedra
    return case.inversion.pixels or max(usual, round(per_radius * radius**dimension))


def _exceeds(case: Survey, wavelengths: Mapping[int, float]) -> bool:
    return wavelengths_across(case) > wavelengths[_dimension(case)]


def _dimension(case: Survey) -> int:
    return getattr(case.domain.shape, "dimension", 2)
