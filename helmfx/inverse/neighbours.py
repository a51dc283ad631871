"""Find faulty elements of a large array, by holding each against its neighbours.

Divided by the incident field, what neighbouring elements read of one source is much the same at
the lowest frequencies. A few neighbours thus vouch for an element, where a model of all the data
would have too many unknowns.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from helmfx.inverse.screening import SPIKE, Omission
from helmfx.model import Complexes, Floats, Ints, Mask


@dataclass(frozen=True, kw_only=True)
class NeighbourSettings:
    neighbours: int = 6  # the median of so many is not moved by two faulty ones
    frequencies: int = 2  # the lowest so many are compared
    dead_ratio: float = 0.3  # a dead line has less than this share of its neighbours' size
    # Where neighbours read different waves, this share of the lines must have their neighbours'
    # size within a factor of two. Otherwise a weak line may be sound.
    min_even_share: float = 0.8
    min_correlation: float = 0.3  # with the neighbours, in size, for a line to count as reversed
    noisy_ratio: float = 4  # a noisy line misses its prediction by so many times as much as they do
    min_error: float = 0.05  # and by this share of a typical entry; less does no harm
    spike_deviations: float = 8  # a spike breaks reciprocity by so many times the noise
    max_spike_share: float = 0.01  # of the entries; more are no spikes


def unlike_neighbours(
    values: Complexes,
    reference: Complexes | None,
    incident: Complexes | None,
    places: tuple[Floats, Floats],
    both_ways: tuple[Ints, Ints],
    settings: NeighbourSettings | None = None,
) -> list[Omission]:
    """The faults in the scattered `values`, whose wavenumbers rise; NaN stands for a hole.

    A computed `reference` may have been subtracted, and `incident` is the model's field at the
    lowest wavenumbers, if there is one. `places` are those of the receivers and of the sources, or
    their directions. `both_ways` holds the rows and columns of the elements that have both roles.
    """
    settings = settings or NeighbourSettings()
    low = slice(settings.frequencies)
    scattered = values[low]
    read = scattered if reference is None else scattered + reference[low]
    if incident is not None:
        with np.errstate(invalid="ignore"):
            scattered, read = scattered / incident[low], read / incident[low]
    (rows, columns), mirrored, found = both_ways, np.zeros_like(scattered), []
    if len(rows) == max(values.shape[1:]):  # else some lines would have a better guide than others
        mirrored[:, rows[:, None], columns] = scattered[:, rows[:, None], columns].mT
    for axis, own in enumerate(places, start=1):
        if min(values.shape[1:]) > 2 * settings.neighbours:
            around = cKDTree(own).query(own, settings.neighbours + 1)[1][:, 1:]
            lines = (
                np.moveaxis(a, axis, 0).reshape(len(own), -1) for a in (read, scattered, mirrored)
            )
            # With few partners, some elements face none of them, and read little for that reason.
            is_faced = 2 * values.shape[3 - axis] >= len(own)
            for reason, number in _faulty_lines(tuple(lines), around, is_faced, settings):
                found.append(Omission(reason, *((number, None) if axis == 1 else (None, number))))
    used = ~np.isnan(values)
    for each in found:
        used[each.place] = False
    return found + _spikes(np.where(used, values, np.nan), both_ways, settings)


def _faulty_lines(
    lines: tuple[Complexes, ...], around: Ints, is_faced: bool, settings: NeighbourSettings
) -> Iterator[tuple[str, int]]:
    """The reason and the number of each faulty row. `around` lists each row's neighbours.

    The `lines` are what was read, its scattered part, and the reciprocal entries of that or else 0.
    The array `is_faced` if each of its elements has a partner opposite.
    """
    read, scattered, mirrored = lines
    measured = ~np.isnan(read)
    filled, counts = np.where(measured, read, 0), measured.sum(axis=1)

    def usual(sizes: Floats) -> Floats:
        return np.ma.median(np.ma.masked_array(sizes, counts == 0)[around], axis=1).filled(np.nan)

    norms = np.linalg.norm(filled, axis=1).clip(1e-300)
    sizes = norms / np.sqrt(counts.clip(1))
    units = filled / norms[:, None]
    correlations = np.median([np.vecdot(units[each], units).real for each in around.T[:4]], axis=0)
    misses = _misses(np.nan_to_num(scattered), np.nan_to_num(mirrored), around[:, :4])
    rising = np.sort(np.where(measured, misses, np.inf), axis=1)
    medians = np.where(counts, rising[np.arange(len(rising)), (counts - 1) // 2], 0)
    are_alike = np.median(correlations) > settings.min_correlation
    # Rows that were measured only in reflection are unlike each other, even if most rows are alike.
    is_vouched_for = usual(np.abs(correlations)) > settings.min_correlation
    ratios = (sizes / usual(sizes))[counts > 0]
    are_even = np.mean((ratios > 1 / 2) & (ratios < 2)) > settings.min_even_share
    typical = np.sqrt(np.nanmean(np.abs(scattered) ** 2))
    faults: dict[str, Mask] = {
        "dead": (are_alike or (is_faced and are_even))
        & (sizes < settings.dead_ratio * usual(sizes)),
        "reversed": are_alike & is_vouched_for & (correlations < -settings.min_correlation),
        "noisy": (are_alike or mirrored.any())
        & (medians > settings.noisy_ratio * usual(medians) + settings.min_error * typical),
    }
    for number in np.flatnonzero(np.any(list(faults.values()), axis=0) & (counts > 0)).tolist():
        yield next(reason for reason, is_so in faults.items() if is_so[number]), number


def _misses(lines: Complexes, mirrored: Complexes, around: Ints) -> Floats:
    """How far each entry is from the best mixture of its line's neighbours and reciprocal."""
    guides = np.concatenate([lines[around], mirrored[:, None]], axis=1)
    shares = np.linalg.pinv(guides.conj() @ guides.mT, hermitian=True) @ (
        guides.conj() @ lines[:, :, None]
    )
    return np.abs(lines - (shares.mT @ guides)[:, 0])


def _spikes(
    values: Complexes, both_ways: tuple[Ints, Ints], settings: NeighbourSettings
) -> list[Omission]:
    """Entries that exceed their reciprocal ones by far more than noise or unequal gains could."""
    (rows, columns), found = both_ways, []
    for number, matrix in enumerate(values):
        square = matrix[np.ix_(rows, columns)]
        sizes, gaps = np.abs(square), np.abs(square - square.T)
        if not (known := gaps[gaps >= 0]).size:
            continue
        typical = np.sqrt(np.nanmean(sizes**2))
        least = max(settings.spike_deviations * np.median(known), 2 * typical)
        places = np.argwhere((gaps > least) & (sizes > sizes.T))
        if len(places) <= settings.max_spike_share * known.size:
            found += [Omission(SPIKE, int(rows[r]), int(columns[s]), number) for r, s in places]
    return found
