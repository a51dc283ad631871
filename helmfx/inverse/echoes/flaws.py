"""Read flaws and walls off a picture of echoes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from helmfx.inverse.echoes.clutter import Clutter
from helmfx.inverse.echoes.scan import Scan
from helmfx.model import Floats, Ints, Mask, connected_labels

_RIDGE = 0.7  # of the brightest line nearby


@dataclass(frozen=True, eq=False)
class Indication:
    """The `places` of a picture within 6 dB of a `peak`, which is `height` times the clutter."""

    peak: int
    places: Ints
    height: float

    def described(self, scan: Scan, picture: Floats) -> dict[str, Any]:
        grid, points = scan.grid, scan.grid.centers(self.places)
        weights = picture.take(self.places)
        return {
            "centroid": np.average(points, axis=0, weights=weights).tolist(),
            "extent": (np.ptp(points, axis=0) + grid.step).tolist(),
            "volume": len(points) * grid.step ** points.shape[1],
            "pixels": len(points) * math.factorial(points.shape[1]),
            "height_over_clutter": _decibels(self.height),
            "level": _decibels(picture.flat[self.peak] / picture.max()),
        }


def points_in(scan: Scan, picture: Floats, clutter: Clutter) -> tuple[list[Indication], bool]:
    """The peaks that are no noise, no sidelobes and no artefacts; the strongest first.

    A faint one at the domain's rim may be the skirt of an echo from outside. It is left out, and
    the second value says so.
    """
    settings, level = scan.settings, clutter.level
    is_peak = (picture == ndimage.maximum_filter(picture, 3)) & scan.grid.is_inside
    is_peak &= picture > np.maximum(settings.min_height * level, settings.min_share)
    places = np.flatnonzero(is_peak)
    places = places[np.argsort(-picture.take(places), kind="stable")[: settings.max_candidates]]
    sizes, spots = picture.take(places), _in_spots(scan, places)
    gaps, across = (cdist(each, each) for each in (spots, spots[:, :-1]))
    is_skirt = _are_skirts(scan, picture, places)
    falls = np.where(is_skirt, settings.skirt_factor, 1) / (1 + gaps)
    # With an unknown pulse, one point just behind another cannot be told from its ringing.
    falls = np.where(
        (across < gaps / 2**0.5) & (gaps < 1), 1 - 1e-9, falls.clip(settings.dynamic_range, 0.5)
    )
    is_own = np.all(sizes[:, None] > sizes * falls, axis=1)
    places = places[is_own & ~is_skirt]
    return list(_joined(scan, picture, level, places)), bool(np.any(is_own & is_skirt))


def lines_in(scan: Scan, picture: Floats, clutter: Clutter) -> list[Indication]:
    """The echoes that are even along the array, and have their peak within the domain's depths."""
    settings, lines, found = scan.settings, clutter.lines, []
    size = int(settings.clutter_spots[1] * scan.spot[-1]) | 1
    beside = ndimage.minimum_filter1d(lines, size)
    least = max(settings.dynamic_range * picture.max(), settings.min_share)
    is_line = lines > np.maximum(_RIDGE * ndimage.maximum_filter1d(lines, size), least)
    labels, count = ndimage.label(is_line & (lines > settings.min_height * beside))
    for number in range(1, count + 1):
        own = np.flatnonzero((labels == number) & scan.grid.is_inside & (picture > lines / 2))
        if not len(own):
            continue
        peak = int(own[picture.take(own).argmax()])
        is_even = picture.flat[peak] < settings.min_height * lines.flat[peak]
        own = own[picture.take(own) >= picture.flat[peak] / 2]
        is_long = np.ptp(_in_spots(scan, own)[:, :-1], axis=0).min() > settings.clutter_spots[0] / 3
        depth = int(np.median(own % picture.shape[-1]))
        gap = min(depth, picture.shape[-1] - 1 - depth) / scan.spot[-1]
        is_skirt = gap < 2 * settings.rim_spots and picture.flat[peak] < settings.min_rim_share
        if is_even and is_long and gap > 0.5 and not is_skirt:
            found.append(Indication(peak, own, picture.flat[peak] / beside.flat[peak]))
    found = [each for each in found if _are_coherent(scan, np.array([each.peak]))]
    return sorted(found, key=lambda each: -picture.flat[each.peak])


def covered(scan: Scan, indications: list[Indication]) -> Mask:
    """Their pixels."""
    is_covered = np.zeros(scan.grid.shape, bool)
    for each in indications:
        is_covered.flat[each.places] = True
    return scan.grid.on_pixels(is_covered)


def _joined(scan: Scan, picture: Floats, level: Floats, peaks: Ints) -> Iterator[Indication]:
    """Peaks are one flaw without a dip of 6 dB between them, or if three or more nearly touch.

    A sparse fit draws a long flaw as such a chain.
    """
    if not len(peaks):
        return
    regions, spots, around = [], _in_spots(scan, peaks), np.ones((3,) * picture.ndim)
    for peak in peaks.tolist():
        labels = ndimage.label(picture >= picture.flat[peak] / 2, around)[0]
        regions.append(np.flatnonzero(labels == labels.flat[peak]))
    touches = np.array([np.isin(peaks, each) for each in regions])
    is_near = touches | (cdist(spots, spots) < scan.settings.max_gap)
    groups, chains = (connected_labels(len(peaks), *np.nonzero(e)) for e in (touches, is_near))
    groups = np.where(np.bincount(chains)[chains] >= 3, len(peaks) + chains, groups)
    is_coherent = _are_coherent(scan, peaks)
    for group in dict.fromkeys(groups[is_coherent].tolist()):
        members = np.flatnonzero(groups == group).tolist()
        places, peak = np.unique(np.concatenate([regions[n] for n in members])), peaks[members[0]]
        places = places[picture.take(places) >= picture.flat[peak] / 2]
        yield Indication(int(peak), places, picture.flat[peak] / level.flat[peak])


def _are_skirts(scan: Scan, picture: Floats, places: Ints) -> Mask:
    reach = 2 * np.ceil(scan.settings.rim_spots * scan.spot).astype(int) + 1
    is_within = ndimage.minimum_filter(scan.grid.is_inside, reach, mode="constant")
    return ~is_within.take(places) & (picture.take(places) < scan.settings.min_rim_share)


def _are_coherent(scan: Scan, places: Ints) -> Mask:
    """An artefact comes from the few pairs that happen to hear something stronger at its time.

    A flaw explains much of what the pairs hear at its time; or, amid noise, its echo remains if no
    pair counts for more than is usual.
    """
    points, shares = scan.reflectors(places), np.zeros((2, len(places)))
    for number in range(len(places)):
        back, forth = points.receivers[:, number], points.sources[:, number]
        products = np.einsum("kr,krs,ks->rs", back.conj(), scan.values, forth.conj()).ravel()
        squares = (np.abs(back).T ** 2 @ np.abs(forth) ** 2).ravel() * (products != 0)
        strengths, whole = np.abs(products) / squares.astype(float).clip(1e-300), products.sum()
        usual = np.quantile(strengths, 0.5, weights=squares, method="inverted_cdf")
        explained = abs(whole) / np.sqrt(squares.sum() * (strengths**2 @ squares))
        shares[:, number] = explained, abs(products @ (usual / strengths.clip(usual)) / whole)
    return shares.max(axis=0) > scan.settings.min_coherence


def _in_spots(scan: Scan, places: Ints) -> Floats:
    return scan.grid.centers(places) / (scan.grid.step * scan.spot)


def _decibels(ratio: float) -> float:
    return round(20 * math.log10(ratio), 1) + 0.0
