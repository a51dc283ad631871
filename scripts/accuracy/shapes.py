"""How well "auto" finds regions with no prior, and whether its verdict holds, as Markdown tables.

Usage: python scripts/accuracy/shapes.py named [SEEDS] [NAME ...]
       python scripts/accuracy/shapes.py verdict [FIRST_SEED [COUNT]]

Under mpiexec, the ranks share out the runs.
"""

import math
import sys
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scenes import NAMED, kind_of, scene
from sharing import shared_out

import helmfx
from helmfx.runtime import MPI


class Run(NamedTuple):
    """`errors` and `held` are for each true scatterer with a region of its own."""

    status: str
    stage: str
    overlap: float
    regions: int
    fits: bool
    errors: list[float]
    held: list[bool]


def run(case: helmfx.Case) -> Run:
    result = helmfx.run(case, comm=MPI.COMM_SELF)
    summary, errors, held = result.summary, [], []
    parts = [part for part in result.components if "index" in part]
    truths = [each for each in case.scatterers if each.index != case.domain.index]
    for true in truths if len(parts) == len(truths) else ():
        shape: Any = true.shape
        if isinstance(shape, helmfx.Box):
            center = np.add(shape.corner, np.divide(shape.size, 2))
        else:
            center = (
                shape.corners.mean(axis=0) if isinstance(shape, helmfx.Polygon) else shape.center
            )
        part = min(parts, key=lambda part: math.dist(part["centroid"], center))
        errors.append(abs(part["index"] / true.index - 1))
        held.append(part["index_interval"][0] <= true.index <= part["index_interval"][1])
    facts = (result.status, summary["stage"], summary["overlap"], len(result.components))
    return Run(*facts, summary["fits_data"], errors, held)


def named(*names: str) -> list[str]:
    def work(job: tuple[str, int]) -> Run:
        case = NAMED[job[0]]
        return run(replace(case, noise=replace(case.noise, seed=job[1])))

    count = int(names[0]) if names and names[0].isdecimal() else 5
    names = tuple(name for name in names if not name.isdecimal()) or tuple(NAMED)
    runs = shared_out([(name, seed) for name in names for seed in range(count)], work)
    lines = ["| Scene | Overlap | Least | Index error | Regions | Fit | ok |", "|---" * 7 + "|"]
    for number, name in enumerate(names):
        own = runs[number * count : (number + 1) * count]
        error = np.median([max(each.errors, default=np.inf) for each in own])
        lines.append(
            f"| {name} | {np.median([each.overlap for each in own]):.3f} "
            f"| {min(each.overlap for each in own):.3f} | {100 * error:.1f} % "
            f"| {[each.regions for each in own]} | {sum(each.fits for each in own)} "
            f"| {sum(each.status == 'ok' for each in own)} |"
        )
    return lines


def verdict(first: str = "1000", count: str = "100") -> list[str]:
    seeds = range(int(first), int(first) + int(count))
    runs = shared_out(seeds, lambda seed: run(scene(seed)))
    lines = ["| Overlap | ok | Not ok |", "|---|---|---|"]
    for low, high in ((0.9, 1.01), (0.7, 0.9), (0, 0.7)):
        is_ok = [each.status == "ok" for each in runs if low <= each.overlap < high]
        lines.append(f"| {low} to {min(high, 1)} | {sum(is_ok)} | {len(is_ok) - sum(is_ok)} |")
    for title, chosen in (("all", runs), ("ok", [each for each in runs if each.status == "ok"])):
        held = [each for one in chosen for each in one.held]
        lines.append(f"\nIn {title} runs, {sum(held)} of {len(held)} intervals hold the index.")
    usual = [r.overlap for seed, r in zip(seeds, runs, strict=True) if kind_of(seed) == "ordinary"]
    return [*lines, f"\nThe ordinary scenes have the median overlap {np.median(usual):.3f}."]


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    table = {"named": named, "verdict": verdict}[sys.argv[1]](*sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        print(*table, sep="\n")
