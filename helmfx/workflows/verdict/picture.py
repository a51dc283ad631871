"""Findings on what a picture shows, or fails to show."""

from collections.abc import Iterator

import numpy as np

from helmfx.model import (
    AUTO,
    Finding,
    facets_of,
    has_sign,
    is_large,
    stated_range,
    wavelengths_across,
)
from helmfx.workflows.verdict.evidence import Evidence


def no_signal(evidence: Evidence) -> Iterator[Finding]:
    is_empty = evidence.data.is_only_noise
    why = "the data cannot be told from noise; a scatterer may be absent, or smaller than "
    why += "visibility.png shows"
    if evidence.estimate.reflectivity is not None:
        is_empty, why = not evidence.components, "no flaw stands out from the clutter; one may be "
        why += "absent, too weak, or turned away from the array"
    if is_empty:
        yield Finding("nothing-detected", f"nothing detected: {why}")


def empty(evidence: Evidence) -> Iterator[Finding]:
    cause = "the method found nothing; try another inversion.method"
    if has_sign(evidence.case):
        cause = (
            "no pixel reaches half the least contrast of the prior; widen the prior's index range, "
            "use more inversion.pixels, or check the unit of wavenumber"
        )
    if not evidence.components:
        yield Finding("empty-picture", f"the data holds a signal, but {cause}")


def at_rim(evidence: Evidence) -> Iterator[Finding]:
    """Whether what was found runs into the edge of the pixels, beyond which it might go on."""
    if (key := evidence.recording.region_key) is None:
        return
    forward, pixels, found = evidence.forward, evidence.forward.pixels, evidence.found
    if is_large(evidence.case) and not evidence.case.inversion.mesh:  # their edge has steps
        width = np.ptp(pixels.points[pixels.cells[0]], axis=0).max()
        rim = np.linalg.norm(pixels.centroids() - forward.center, axis=1) > forward.length - width
    else:
        facets = facets_of(pixels.cells)
        rim = np.isin(pixels.cells, facets.vertices(pixels.cells)[facets.other < 0]).any(axis=1)
    if evidence.share_of(found & rim) > evidence.settings.max_rim_share * evidence.share_of(found):
        yield Finding(
            "at-rim",
            "the picture reaches the edge of the region, which may be too small for the target; "
            f"enlarge {key}. If the target does lie inside, the data is too scarce to place it",
        )


def filled(evidence: Evidence) -> Iterator[Finding]:
    """A user's own pixels may cover just the scatterer, so they are exempt."""
    is_full = evidence.share_of(evidence.found) > evidence.settings.max_filled_share
    if is_full and not evidence.case.inversion.mesh:
        yield Finding(
            "filled-domain",
            "what was found fills nearly all the pixels, so the background's index is probably "
            "wrong; check domain.index and the wavenumber",
        )


def wide_prior(evidence: Evidence) -> Iterator[Finding]:
    has_range = evidence.estimate.is_linear and evidence.estimate.obstacle is None
    least, greatest = stated_range(evidence.case) if has_range else (1, 1)
    if greatest / least > evidence.settings.max_prior_ratio:
        yield Finding(
            "wide-prior",
            "the picture assumes the prior's least contrast, so a stronger scatterer is drawn "
            f"up to {greatest / least:.2g} times too large; use inversion.method={AUTO}, or "
            "narrow the prior",
        )


def coarse_pixels(evidence: Evidence) -> Iterator[Finding]:
    """In a large region the pixels only sample the picture, so coarse ones miss much of it."""
    case, pixels = evidence.case, evidence.forward.pixels
    if not is_large(case):
        return
    wavelength = 2 * evidence.forward.length / wavelengths_across(case)
    if (width := np.median(pixels.volumes()) ** (1 / pixels.dimension) / wavelength) > 0.5:
        yield Finding(
            "coarse-pixels",
            f"a pixel is {width:.2g} wavelengths wide, so the result lacks detail that the data "
            "holds; leave out inversion.pixels and inversion.mesh, or give finer ones",
        )


def few_pixels(evidence: Evidence) -> Iterator[Finding]:
    count, dimension = evidence.components[0]["pixels"], evidence.forward.pixels.dimension
    if evidence.estimate.medium is None and count < evidence.settings.min_pixels[dimension - 2]:
        yield Finding(
            "few-pixels",
            f"the largest scatterer covers only {count} pixel(s), which show its place but not its "
            "shape; raise inversion.pixels",
        )
