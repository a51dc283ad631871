"""Findings on where the data could have shown a scatterer."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import scipy  # its subpackages load on first use
from scipy.spatial import cKDTree

from helmfx.forward import Experiment, OpenSpace, Readings
from helmfx.model import NOTE, Finding, Floats, Mesh, unit_ball_volume
from helmfx.workflows.verdict.evidence import Evidence

_SAMPLES_ACROSS = {2: 21, 3: 11}  # of a large region, where the radius varies slowly
_SPREAD = {2: 0.31, 3: 0.32}  # a regular simplex's standard deviation along an axis, at volume 1


def detectable_radii(
    pixels: Mesh, singular_values: Sequence[Floats], data: Readings, contrast: float
) -> Floats:
    """The least radius at which a scatterer of the given contrast α can be seen and placed.

    Seen: its signal |α|·|B_r|·k²|u|² reaches the noise. Placed: so does the change of that signal,
    |α|·|B_r|·√2 k²|u||∇u|·r, if it moves by r in an average direction. One strong mode can see
    without placing. The best wavenumber for a pixel counts, and no radius exceeds the domain's. The
    `singular_values` are those of the Jacobian in the empty domain.
    """
    dimension, volumes = pixels.dimension, pixels.volumes()
    spread = _SPREAD[dimension] * volumes ** (1 / dimension)

    def signal(singular: Floats) -> tuple[Floats, Floats]:
        # The eigenvalues of S_m are k²|P_m| times |u|², and then times |∇u|²·spread² on each axis.
        values = singular.clip(1e-100) / volumes[:, None]
        # Their geometric mean over the axes does not depend on the pixel's shape.
        gradient = np.exp(np.log(values[:, 1 : dimension + 1]).mean(axis=1))
        return values[:, 0], np.sqrt(2 * values[:, 0] * gradient) / spread

    widest = (volumes.sum() / unit_ball_volume(dimension)) ** (1 / dimension)
    return _radii(map(signal, singular_values), data, contrast, dimension).clip(max=widest)


def radii_in_large_region(
    space: Experiment, pixels: Mesh, data: Readings, contrast: float
) -> Floats:
    """The `detectable_radii` from the incident fields alone, at a few points of the region.

    Those fields travel, so |∇u|² is κ²|u|² over the dimension on each axis.
    """
    assert isinstance(space, OpenSpace)
    region, dimension = space.multipoles.region, pixels.dimension
    count = _SAMPLES_ACROSS[dimension]
    offsets = np.indices((count,) * dimension).reshape(dimension, -1).T * 2 / (count - 1) - 1
    offsets /= np.linalg.norm(offsets, axis=1, keepdims=True).clip(1)

    def signal(k: float) -> tuple[Floats, Floats]:
        strength = k**2 * space.illumination(k, region.center + region.radius * offsets)
        return strength, strength * abs(space.kappa(k)) * (2 / dimension) ** 0.5

    radii = _radii(map(signal, data.wavenumbers), data, contrast, dimension)
    steps = ((pixels.centroids() - region.center) / region.radius + 1) * (count - 1) / 2
    on_pixels = scipy.ndimage.map_coordinates(
        radii.reshape((count,) * dimension), steps.T, order=1, mode="nearest"
    )
    return on_pixels.clip(max=region.radius)


def _radii(
    signals: Iterable[tuple[Floats, Floats]], data: Readings, contrast: float, dimension: int
) -> Floats:
    """The least radii, for each wavenumber's k²|u|² and √2 k²|u||∇u|."""
    ball, shares, radii = abs(contrast) * unit_ball_volume(dimension), data.detection_shares, []
    for (strength, slope), delta in zip(signals, data.deltas.clip(1e-100), strict=True):
        seen = (shares[0] * delta / (ball * strength)) ** (1 / dimension)
        placed = (shares[1] * delta / (ball * slope)) ** (1 / (dimension + 1))
        radii.append(np.maximum(seen, placed))
    return np.min(radii, axis=0)


def unplaced(evidence: Evidence) -> Iterator[Finding]:
    """Whether much of what the pixels show is too small for the data to say where it is."""
    pixels, parts = evidence.forward.pixels, evidence.components
    if not parts or evidence.estimate.medium is not None:
        return
    volumes = np.array([part["volume"] for part in parts])
    radii = (volumes / unit_ball_volume(pixels.dimension)) ** (1 / pixels.dimension)
    nearest = cKDTree(pixels.centroids()).query([part["centroid"] for part in parts])[1]
    is_small = radii < (needed := evidence.detectable_radius[nearest])
    if volumes[is_small].sum() > evidence.settings.max_unplaced_share * volumes.sum():
        yield Finding(
            "unplaced",
            "the data shows a scatterer but not where it is: at this noise that takes a radius of "
            f"{needed[is_small][0]:.2g}, and the part found there has {radii[is_small][0]:.2g}; "
            "use a higher wavenumber, patterns nearer to it, or less noise",
        )


def blind_throughout(evidence: Evidence) -> Iterator[Finding]:
    forward, settings = evidence.forward, evidence.settings
    volumes = (evidence.detectable_radius / forward.length) ** forward.pixels.dimension
    if np.mean(volumes > settings.blind_radius**2) > settings.max_blind_share:
        yield Finding(
            "blind",
            "the domain is blind throughout: at this noise, a scatterer that fills "
            f"{100 * settings.blind_radius**2:.3g} % of it could hide anywhere; add a higher "
            "wavenumber, or lower the noise",
        )


def partly_blind(evidence: Evidence) -> Iterator[Finding]:
    if (share := evidence.share_of(evidence.blind)) > 0:
        message = (
            f"the {evidence.recording.antennas} are blind in {max(1, round(100 * share))} % of the "
            "domain at this noise (hatched in the picture), so a small scatterer could hide there"
        )
        yield Finding("partly-blind", message, NOTE)
