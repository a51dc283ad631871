"""Refuse a request that is far beyond real use, or beyond this machine, before the work starts."""

import math
import os
import resource

from helmfx.model import InputError
from helmfx.runtime.control_groups import machine_memory

OVERRIDE = "HELMFX_NO_LIMITS"
# Round numbers far beyond real use, meant to catch a slip such as a wrong unit. They are no limits
# of the method; `OVERRIDE` lifts them.
MOST_PATTERNS = 500
MOST_PAIRS = 20_000_000  # of a source and a receiver
MOST_PIXELS = 5_000_000
MOST_UNKNOWNS = 100_000_000
MOST_WAVENUMBERS = 100
MOST_WAVELENGTHS = {2: 400, 3: 50}  # across a region in open space

# The memory model is that of docs/performance.md, which compares it with a measured job. Its powers
# follow from the algorithms, and its factors are empirical. Too large a factor refuses a job that
# would fit; too small a one lets it start, and be killed.
_LIBRARIES = 0.35e9  # bytes that a rank takes before it holds any data
_FACTOR_COLUMNS = 30  # doubles for each pixel, pattern and wavenumber: the B_m and working copies
_PACKED_COPIES = 1.5  # the packed S_m, and the columns that the compression keeps
# With very many pixels, a program may stay in its factors, and those may have fewer columns. A
# million pixels then took a quarter of the memory. We assume so, to refuse nothing that could fit.
_MANY_PIXELS, _SHARE_BEYOND = 200_000, 0.33
_NEWTON_MATRICES = 5  # square arrays of the order N(N + 1)/2
# Bytes for each unknown. With a good ordering, the factors of n unknowns hold about n log n entries
# in 2D and n^(4/3) in 3D. The 3D values have not been checked at large n.
_MATRIX_BYTES_2D, _MATRIX_BYTES_3D = 2000, 4500
_FILL_BYTES_2D, _FILL_BYTES_3D = 60, 110
_FIELD_BYTES = 40  # five doubles for each pattern


def inversion_bytes(
    pixels: float, patterns: int, wavenumbers: int = 1, *, program: bool = True
) -> float:
    """Rank 0's memory: the S_m, and for a semidefinite `program` their packing and its solver."""
    packed = program * patterns * (patterns + 1) / 2
    per_pixel = _FACTOR_COLUMNS * patterns * wavenumbers + _PACKED_COPIES * packed
    counted = max(min(pixels, _MANY_PIXELS), pixels * _SHARE_BEYOND) if program else pixels
    return 8 * (counted * per_pixel + _NEWTON_MATRICES * packed**2)


def forward_bytes(unknowns: float, dimension: int, patterns: int) -> float:
    """The memory of all ranks: the matrices, MUMPS's factors, and the fields."""
    if dimension == 2:
        matrices, factors = _MATRIX_BYTES_2D, _FILL_BYTES_2D * math.log2(unknowns + 2)
    else:
        matrices, factors = _MATRIX_BYTES_3D, _FILL_BYTES_3D * unknowns ** (1 / 3)
    return unknowns * (matrices + factors + _FIELD_BYTES * patterns)


def check_count(key: str, count: float, most: int, what: str, cure: str) -> None:
    if count > most and not _is_overridden():
        raise InputError(
            f"{key}: {_rounded(count)} {what} are past the limit of {most:,}; {cure}, "
            f"or set {OVERRIDE}=1"
        )


def check_patterns(patterns: int) -> None:
    check_count("patterns", patterns, MOST_PATTERNS, "patterns", "use fewer")


def check_pairs(pairs: int) -> None:
    check_count("sources and receivers", pairs, MOST_PAIRS, "pairs", "lower the count of either")


def check_pixels(pixels: int, cure: str = "use fewer") -> None:
    check_count("inversion.pixels", pixels, MOST_PIXELS, "pixels", cure)


def check_wavenumbers(wavenumbers: int) -> None:
    cure = "use fewer; from a sweep in a data file, choose a few with frequency = [...]"
    check_count("wavenumber", wavenumbers, MOST_WAVENUMBERS, "wavenumbers", cure)


def check_wavelengths(across: float, dimension: int) -> None:
    cure = (
        "check the unit of the frequency (data.frequency_unit) or wavenumber, and that "
        "domain.radius and domain.wave_speed have the same unit of length"
    )
    most = MOST_WAVELENGTHS[dimension]
    check_count("domain.radius", math.ceil(across), most, "wavelengths across the region", cure)


def check_inversion(pixels: int, patterns: int, wavenumbers: int, *, program: bool = True) -> None:
    check_wavenumbers(wavenumbers)
    if program:
        check_patterns(patterns)
    check_pixels(pixels)
    needed = inversion_bytes(pixels, patterns, wavenumbers, program=program)
    what = f"inversion.pixels: {pixels:,} pixels and {patterns} patterns need"
    check_memory(what, needed, 1, "use fewer of either")


def check_unknowns(unknowns: float, dimension: int, patterns: int, ranks: int, here: int) -> None:
    """For a job of so many `ranks`, of which those `here` share this machine."""
    cure = (
        "check the wavenumber's unit and the indices, raise forward.tolerance or forward.mesh_size"
    )
    check_count("forward", unknowns, MOST_UNKNOWNS, "unknowns", cure)
    needed = forward_bytes(unknowns, dimension, patterns) / ranks
    what = f"forward: {_rounded(unknowns)} unknowns need"
    check_memory(what, needed, here, cure)


def _rounded(count: float) -> str:
    return f"{count:,}" if isinstance(count, int) and count < 1e12 else f"about {count:.2g}"


def _is_overridden() -> bool:
    return os.environ.get(OVERRIDE, "0") not in ("", "0")


def check_memory(what: str, each: float, ranks_here: int, cure: str) -> None:
    """Judge `each` bytes on each of `ranks_here` ranks of this machine."""
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    demands: list[tuple[float, float]]
    demands = [(_LIBRARIES + each, cap) for cap in caps if cap != resource.RLIM_INFINITY]
    demands.append(((_LIBRARIES + each) * ranks_here, machine_memory()))
    for needed, available in demands:
        if needed > available and not _is_overridden():
            raise InputError(
                f"{what} about {needed / 1e9:.3g} GB of memory, but {available / 1e9:.3g} GB is "
                f"the most here; {cure}, or set {OVERRIDE}=1"
            )
