"""How well "auto" finds regions with no prior, and whether its verdict holds, as Markdown tables.

Usage: python scripts/accuracy/shapes.py named [SEEDS] [NAME ...]
       python scripts/accuracy/shapes.py verdict [FIRST_SEED [COUNT]]
       python scripts/accuracy/shapes.py physics [FIRST_SEED [COUNT]]

Under mpiexec, the ranks share out the runs.
"""

import math
import sys
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scenes import NAMED, PHYSICS, kind_of, physical_scene, physics_of, scene
from sharing import shared_out

import helmfx
from helmfx.runtime import MPI


class Run(NamedTuple):
    """`errors` and `held` are for each true scatterer with a region of its own.

    `material` is the worst error of a material, as a share of its contrast. `cause` is the start of
    the first warning.
    """

    status: str
    stage: str
    overlap: float
    regions: int
    fits: bool
    errors: list[float]
    held: list[bool]
    material: float
    cause: str


def run(case: helmfx.Case, told: helmfx.Case | None = None) -> Run:
    """Simulate a case, and reconstruct with what helmfx is `told`: by default the same case."""
    comm = MPI.COMM_SELF
    result = helmfx.reconstruct(told or case, helmfx.simulate(case, comm=comm), comm=comm)
    summary, errors, held, materials = result.summary, [], [], [0.0]
    truths = [each for each in case.scatterers if each.index != case.domain.index]
    for true in truths if result.components else ():
        center = _center(true.shape)
        part = min(result.components, key=lambda part: math.dist(part["centroid"], center))
        materials.append(_material_error(true, part))
        if len(result.components) == len(truths) and "index" in part and not true.obstacle:
            errors.append(abs(part["index"] / true.index - 1))
            held.append(part["index_interval"][0] <= true.index <= part["index_interval"][1])
    facts = (result.status, summary["stage"], summary["overlap"], len(result.components))
    cause = result.warnings[0][:40] if result.warnings else ""
    return Run(*facts, summary["fits_data"], errors, held, max(materials), cause)


def _center(shape: Any) -> Any:
    if isinstance(shape, helmfx.Box):
        return np.add(shape.corner, np.divide(shape.size, 2))
    return shape.corners.mean(axis=0) if isinstance(shape, helmfx.Polygon) else shape.center


def _material_error(true: Any, part: dict[str, Any]) -> float:
    """For a background whose index and density are 1. The wrong kind is infinitely far off."""
    if true.obstacle or "obstacle" in part:
        return 0.0 if true.obstacle == part.get("obstacle") else math.inf
    contrasts = (true.index - 1, (true.density or 1) - 1)
    return math.dist(contrasts, (part["contrast"], part.get("density", 1) - 1)) / math.hypot(
        *contrasts
    )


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
    usual = [r.overlap for seed, r in zip(seeds, runs, strict=True) if kind_of(seed) == "ordinary"]
    return [
        *_judged(runs),
        f"\nThe ordinary scenes have the median overlap {np.median(usual):.3f}.",
    ]


def physics(first: str = "1000", count: str = "100") -> list[str]:
    seeds = range(int(first), int(first) + int(count))
    runs = dict(zip(seeds, shared_out(seeds, lambda seed: run(*physical_scene(seed))), strict=True))
    lines = ["| Physics | Declared | Median overlap | ok | Undeclared | Key named first | ok |"]
    lines.append("|---" * 7 + "|")
    for name in PHYSICS:
        told, untold = (
            [each for seed, each in runs.items() if physics_of(seed) == (name, is_declared)]
            for is_declared in (True, False)
        )
        key = {"density": "prior.density", "TE": "domain.polarization"}.get(name, "prior.obstacles")
        lines.append(
            f"| {name} | {len(told)} | {np.median([each.overlap for each in told]):.3f} "
            f"| {sum(each.status == 'ok' for each in told)} | {len(untold)} "
            f"| {sum(key in each.cause for each in untold)} "
            f"| {sum(each.status == 'ok' for each in untold)} |"
        )
    return [*lines, "", *_judged(list(runs.values()))]


def _judged(runs: list[Run]) -> list[str]:
    def grade(each: Run) -> str:
        if each.overlap < 0.7 or each.material > 0.2:
            return "Wrong"
        return "Right" if each.overlap >= 0.9 else "Between"

    lines = ["| Result | ok | Not ok |", "|---|---|---|"]
    for name in ("Right", "Between", "Wrong"):
        is_ok = [each.status == "ok" for each in runs if grade(each) == name]
        lines.append(f"| {name} | {sum(is_ok)} | {len(is_ok) - sum(is_ok)} |")
    for title, chosen in (("all", runs), ("ok", [each for each in runs if each.status == "ok"])):
        held = [each for one in chosen for each in one.held]
        lines.append(f"\nIn {title} runs, {sum(held)} of {len(held)} intervals hold the index.")
    return lines


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    table = {"named": named, "verdict": verdict, "physics": physics}[sys.argv[1]](*sys.argv[2:])
    if MPI.COMM_WORLD.rank == 0:
        print(*table, sep="\n")
