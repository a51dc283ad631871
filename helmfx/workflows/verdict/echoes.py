"""Findings on time traces, on what one side can see, and on pictures of echoes."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree

from helmfx.inverse import focus_by_speed
from helmfx.model import (
    DOUBT,
    HALF_SPACE,
    NOTE,
    Capture,
    Finding,
    Mask,
    Mesh,
    Rays,
    Survey,
    antennas_of,
    echo_times,
    frequencies_at,
    units_of,
)
from helmfx.workflows.verdict.evidence import Evidence

_SAMPLES = 3000  # pixels, which stand for those around them


def unrecorded(case: Survey, capture: Capture | None, pixels: Mesh) -> Mask:
    """The pixels whose echoes most of the elements did not record."""
    if capture is None:
        return np.zeros(len(pixels.cells), bool)
    centroids = pixels.centroids()
    some = centroids[np.random.default_rng(0).permutation(len(centroids))[:_SAMPLES]]
    back, forth = (Rays.of(case).times(each, some) for each in antennas_of(case))
    times = np.median(back, axis=1) + np.median(forth, axis=1) + capture.delay
    is_missed = (times < capture.window[0]) | (times > capture.window[1])
    if not is_missed.any():
        return np.zeros(len(centroids), bool)
    return is_missed[cKDTree(some).query(centroids)[1]]


def clipped(evidence: Evidence) -> Iterator[Finding]:
    """A picture of echoes keeps its places, but a fit of the full model needs the amplitudes."""
    if (capture := evidence.recording.given.capture) and capture.clipped[1]:
        within, anywhere = (f"{100 * share:.2g} %" for share in capture.clipped)
        effect = "all outside the window that was used"
        if capture.clipped[0]:
            effect = (
                f"{within} within the window, so the strongest echoes are too low and may cast "
                "artefacts; measure with less gain"
            )
        is_harmless = evidence.estimate.reflectivity is not None or not capture.clipped[0]
        message = f"{anywhere} of the traces have clipped samples, {effect}"
        yield Finding("clipped", message, NOTE if is_harmless else DOUBT)


def short_window(evidence: Evidence) -> Iterator[Finding]:
    if (share := evidence.share_of(evidence.blind)) > evidence.settings.unrecorded_shares[0]:
        yield Finding(
            "short-window",
            f"the traces miss most echoes of {100 * share:.0f} % of the domain, which the picture "
            "hatches; check data.start_time and data.window, or shrink the domain",
            DOUBT if share > evidence.settings.unrecorded_shares[1] else NOTE,
        )


def wrong_speed(evidence: Evidence) -> Iterator[Finding]:
    """Whether the strongest echo is clearly sharper at another speed. Rays know of no structure."""
    case, estimate, settings = evidence.case, evidence.estimate, evidence.settings
    echoes = evidence.components or estimate.facts["walls"]
    if case.background or not echoes:
        return
    point = np.array(echoes[0]["centroid"])
    speeds, heights = focus_by_speed(case, evidence.data, point, estimate.details["wavelength"])
    if heights.max() > settings.focus_gains[0]:
        layer, best = int(Rays.of(case).layer_at(point[-1])), heights.argmax()
        key = f"layer.{layer - 1}.speed" if layer else "domain.wave_speed"
        bound = {0: " or less", len(speeds) - 1: " or more"}.get(int(best), "")
        better = float(f"{speeds[best]:.3g}")
        is_far = abs(speeds[best] / np.median(speeds) - 1) > settings.max_speed_change
        yield Finding(
            "wrong-speed",
            f"the strongest echo is {20 * math.log10(heights.max()):.1f} dB higher at a speed of "
            f"about {better:g}{bound} than at {np.median(speeds):.4g}; check {key}. A "
            "delay that data.start_time leaves out, or a large curved flaw, looks the same",
            DOUBT if is_far or heights.max() > settings.focus_gains[1] else NOTE,
        )


def echo_at_rim(evidence: Evidence) -> Iterator[Finding]:
    if evidence.estimate.details["echo_at_rim"]:
        yield Finding(
            "echo-at-rim",
            "a faint peak at the domain's edge is not listed, since it may belong to an echo from "
            "outside; enlarge the domain to see",
            NOTE,
        )


def narrow_domain(evidence: Evidence) -> Iterator[Finding]:
    widths = np.ptp(evidence.forward.pixels.points, axis=0) / evidence.estimate.details["spot"]
    if not evidence.components and widths[:-1].min() < evidence.settings.min_spots_across:
        yield Finding(
            "narrow-domain",
            f"the domain is only {widths[:-1].min():.2g} times as wide as an echo's spot, so a "
            "flaw could not be told from the clutter; enlarge it, and check its unit of length",
        )


def few_frequencies(evidence: Evidence) -> Iterator[Finding]:
    """Steps of Δf confuse times that lie 1/Δf apart. Antennas all round tell those apart."""
    case = evidence.case
    if case.domain.exterior != HALF_SPACE and evidence.recording.given.capture is None:
        return
    steps = frequencies_at(case, np.diff(np.sort(case.wavenumbers)))
    if not len(steps) or steps.max() * np.ptp(echo_times(case), axis=0).min() > 1:
        yield Finding(
            "few-frequencies",
            "the frequencies lie so far apart that each echo shows at several depths; give more of "
            "them, or with traces leave frequency out and use data.band",
        )


def coarse_grid(evidence: Evidence) -> Iterator[Finding]:
    details = evidence.estimate.details
    if evidence.case.inversion.pixels and min(details["spot"]) < 1.5 * details["step"]:
        yield Finding(
            "coarse-grid",
            "the pixels are wider than an echo's spot, so flaws may fall between them; leave out "
            "inversion.pixels",
        )


def one_side(evidence: Evidence) -> Iterator[Finding]:
    domain = evidence.case.domain
    if domain.exterior != HALF_SPACE:
        return
    yield Finding(
        "one-sided",
        "an array on one side sees only the faces that are turned to it; of a crack that runs "
        "straight down it sees the tips, and what lies in a flaw's shadow may be missed",
        NOTE,
    )
    if not units_of(domain).is_light:
        yield Finding(
            "no-shear",
            "shear waves are not modelled; in a solid they add to the misfit, and may put a ghost "
            "beneath a flaw",
            NOTE,
        )
