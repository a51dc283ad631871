"""Put each claim of the paper's section 4 to a test that every noise draw must pass."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from helmfx.inverse import points_in_pixels
from helmfx.model import Floats, Ints, Mask, NumericalError, Shape, span
from helmfx.paper.claim import OURS, PRINTED, Claim, Finding, counts_of, percent
from helmfx.paper.experiments import EXPERIMENTS, TINY_NOISE, Outcomes
from helmfx.workflows import Result

GOOD_OVERLAP = 0.7  # from which a scatterer counts as recovered
_CLEARLY = 0.01  # the overlap is reproducible to this
_PAPERS_LIMITS = {"single-disk": 1, "pear": 1, "two-disks": 2}
_RECOVERED, _LOST = f"overlap ≥ {GOOD_OVERLAP}", f"overlap < {GOOD_OVERLAP}"


def claims_of(outcomes: Outcomes) -> list[Claim]:
    return [
        *_of_inertia(outcomes),
        *_of_counts(outcomes),
        *_of_reconstructions(outcomes),
    ]


def _span(values: Sequence[float] | Floats, form: str = ".2f") -> str:
    """The range over the draws. A failed run has no value, and passes no test."""
    known = [value for value in values if not np.isnan(value)]
    failed = len(values) - len(known)
    return (span(known, form) if known else "") + (f" ({failed} failed)" if failed else "")


def _of_inertia(outcomes: Outcomes) -> Iterator[Claim]:
    first, last = outcomes.radii[0], outcomes.radii[-1]
    for (wavenumber, highest), counts in outcomes.inertia.items():
        falls = list(counts) == sorted(counts) and counts[0] < counts[-1]
        yield Claim(
            1,
            f"d falls as r0 shrinks, at k = {wavenumber:g} and q_max = {highest:g}",
            "it falls, and never rises",
            [
                Finding(
                    f"from {counts[-1]} at r0 = {last:g} to {counts[0]} at r0 = {first:g}", falls
                )
            ],
        )
    for figure, (name, (radius, limit)) in zip((3, 5, 6), outcomes.limits.items(), strict=True):
        yield Claim(
            figure,
            f"d = {_PAPERS_LIMITS[name]} is a valid bound for the {name.replace('-', ' ')}",
            "d(q̃) is no larger, on a disk that holds the scatterers",
            [Finding(f"d(q̃) = {limit} at r0 = {radius:g}", limit <= _PAPERS_LIMITS[name])],
        )


def count_maps(outcomes: Outcomes) -> dict[float, list[Result]]:
    """The results that hold the count maps, for each noise level and draw."""
    maps = {}
    for level in EXPERIMENTS["counts"].levels:
        maps[level] = [each for each in outcomes.results("counts", level, "bounds") if each]
        if len(maps[level]) < len(rows := outcomes.rows("counts", level, "bounds")):
            cause = next(row["cause"] for row in rows if row["cause"])
            raise NumericalError(f"a count map at {percent(level)} noise failed: {cause}")
    return maps


def _within(result: Result, points: Floats) -> Mask:
    shape = result.case.scatterers[0].shape
    assert isinstance(shape, Shape)
    return shape.contains(points)


def _inner_counts(result: Result) -> Ints:
    """The counts of the pixels that lie wholly in the scatterer, of which the theorem speaks."""
    return counts_of(result)[_within(result, result.points)[result.cells].all(axis=1)]


def _fewest(result: Result) -> Mask:
    return counts_of(result) == counts_of(result).min()


def _of_counts(outcomes: Outcomes) -> Iterator[Claim]:
    maps = count_maps(outcomes)
    results = [result for draws in maps.values() for result in draws]
    pixels, volumes = results[0].pixels, results[0].pixels.volumes()
    most = max(_inner_counts(result).max() for result in results)
    yield Claim(
        3,
        "Inside the scatterer there is at most d = 1 negative eigenvalue",
        "in each pixel that lies wholly inside, at all three levels",
        [Finding(f"at most {most}", bool(most <= 1))],
    )
    outside = sum(np.sum(_inner_counts(each) > counts_of(each).min()) for each in results)
    inner = sum(len(_inner_counts(each)) for each in results)
    yield Claim(
        3,
        "The scatterer lies in the region of the fewest negative eigenvalues",
        "each pixel that lies wholly inside, at all three levels",
        [Finding(f"{100 * (1 - outside / inner):.3g} % of them do", bool(outside == 0))],
    )
    areas = [np.array([volumes[_fewest(each)].sum() for each in draws]) for draws in maps.values()]
    grows = all(np.all(smaller < larger) for smaller, larger in pairwise(areas))
    yield Claim(
        3,
        "That region grows with the noise",
        f"its area at {', '.join(map(percent, maps))} rises",
        [Finding("; ".join(map(_span, areas)), grows)],
    )
    samples = points_in_pixels(pixels, 16)
    true = volumes * _within(results[0], samples.reshape(-1, 2)).reshape(len(volumes), -1).mean(1)
    regions = map(_fewest, maps[max(maps)])
    overlaps = [2 * true[each].sum() / (volumes[each].sum() + true.sum()) for each in regions]
    yield Claim(
        3,
        f"The counts alone do not give the shape at {percent(max(maps))} noise",
        f"that region has {_LOST}",
        [Finding(f"overlap {_span(overlaps)}", bool(max(overlaps) < GOOD_OVERLAP))],
    )


def _of_reconstructions(outcomes: Outcomes) -> Iterator[Claim]:
    def scores(name: str, level: float, objective: str) -> Floats:
        return np.array([row["overlap"] for row in outcomes.rows(name, level, objective)], float)

    def judge(name: str, level: float, objective: str, wanted: bool) -> Finding:
        draws, results = scores(name, level, objective), outcomes.results(name, level, objective)
        is_unique = all(result.summary["unique"] for result in results if result)
        passed = draws >= GOOD_OVERLAP if wanted else draws < GOOD_OVERLAP
        measured = f"overlap {_span(draws)}" + ("" if is_unique else ", one of many optima")
        return Finding(measured, bool(passed.all()), objective)

    def recovered(name: str, level: float, *objectives: str, wanted: bool = True) -> list[Finding]:
        return [judge(name, level, each, wanted) for each in objectives or (PRINTED, OURS)]

    def gain(objective: str) -> Finding:
        gains = scores("pear", TINY_NOISE, objective) - scores("pear", TINY_NOISE, "frobenius")
        return Finding(f"gains {_span(gains, '+.4f')}", bool(np.all(gains > _CLEARLY)), objective)

    tiny = percent(TINY_NOISE)
    for level in EXPERIMENTS["single-disk"].levels:
        text = f"The single disk is recovered at {percent(level)} noise"
        yield Claim(4, text, _RECOVERED, recovered("single-disk", level))
    for level in EXPERIMENTS["pear"].levels:
        text = f"The pear is recovered at {percent(level)} noise"
        yield Claim(5, text, _RECOVERED, recovered("pear", level))
    text = "The Frobenius norm recovers the pear at 10 % noise too"
    yield Claim(5, text, _RECOVERED, recovered("pear", 0.1, "frobenius"))
    text = f"At {tiny} noise the pear is more accurate than with the Frobenius norm"
    yield Claim(5, text, f"overlap gains more than {_CLEARLY}", [gain(PRINTED), gain(OURS)])
    text = f"Without the penalty, the two disks are recovered at {tiny} noise"
    yield Claim(6, text, _RECOVERED, recovered("two-disks", TINY_NOISE, "unpenalized"))
    text = "Without the penalty, the two disks are lost at 1 % noise"
    yield Claim(6, text, _LOST, recovered("two-disks", 0.01, "unpenalized", wanted=False))
    for level in EXPERIMENTS["two-disks"].levels:
        text = f"With the penalty, the two disks are recovered at {percent(level)} noise"
        yield Claim(6, text, _RECOVERED, recovered("two-disks", level))
