"""Read a picture on the lattice: as separate scatterers of one index each, or as a texture."""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages load on first use

from helmfx.model import Floats, Numbers

_LEAST_SHARE = 0.2  # of the picture's peak; what is fainter belongs to the background
_CLOSING = 2  # nodes, or about half a wavelength: parts that lie closer form one object
# An object has one index if this share of its core lies within this share of its median.
_UNIFORM_SHARE, _UNIFORM_WIDTH = 0.97, 0.25


class Objects(NamedTuple):
    """`margin` is positive on the nodes of the objects, and passes 0 at their borders."""

    margin: Floats
    is_textured: bool


def objects_in(contrast: Numbers) -> Objects:
    """The objects of a contrast in the lattice's shape, which is not zero throughout."""
    sizes = np.abs(contrast)
    rising = np.sort(sizes, None)
    mass = np.cumsum(rising, dtype=float)
    peak = rising[np.searchsorted(mass, 0.9 * mass[-1])]  # so that no spike decides it
    inside = sizes > _LEAST_SHARE * peak
    inside |= scipy.ndimage.binary_closing(inside, iterations=_CLOSING)
    labels, count = scipy.ndimage.label(inside)
    cores = labels * scipy.ndimage.binary_erosion(inside, iterations=_CLOSING)
    numbers = np.arange(1, count + 1)
    levels = np.zeros(count + 1, complex)
    if (cored := np.intersect1d(numbers, cores)).size:
        medians = (
            scipy.ndimage.median(part[cores > 0], cores[cores > 0], cored)
            for part in _parts(contrast)
        )
        levels[cored] = [1, 1j] @ np.array(list(medians))
    is_alike = np.abs(contrast - levels[cores]) < _UNIFORM_WIDTH * np.abs(levels[cores])
    if cored.size and is_alike[cores > 0].mean() < _UNIFORM_SHARE:
        filled = scipy.ndimage.binary_fill_holes(np.isin(labels, cored))
        return Objects(filled.astype(np.float32) - 0.5, True)
    # A scatterer ends where its contrast has fallen to half. One without a core may be a ripple,
    # so it must reach half the picture's peak.
    peaks = np.append(peak, scipy.ndimage.maximum(sizes[inside], labels[inside], numbers))
    halves = np.where(levels != 0, np.abs(levels), np.maximum(peaks, peak)) / 2
    return Objects(
        (sizes - halves[scipy.ndimage.maximum_filter(labels, 3)]).astype(np.float32), False
    )


def _parts(values: Numbers) -> tuple[Floats, Floats]:
    return values.real, values.imag
