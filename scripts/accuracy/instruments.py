"""Results with absorption, known structure and faulty instruments, as Markdown tables.

Usage: [mpiexec -n 3] python scripts/accuracy/instruments.py [fields] [materials] [faults] [sound]
"""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scenes import NAMED, scene
from sharing import shared_out

import helmfx
from helmfx import Faults, Inversion, Measurements, Noise, Prior
from helmfx.forward import Cache, Truth, working_on
from helmfx.inverse import add_noise
from helmfx.runtime import MPI
from helmfx.workflows.data import prepare_data
from helmfx.workflows.faults import true_gains
from helmfx.workflows.simulation import simulate_on

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support.cases import DATA
from support.materials import ABSORBING, LAYERED, OPEN_ABSORBING
from support.open_space import noisy

_SEEDS = range(5)
_REFERENCES = {"absorbing": ABSORBING, "layered": LAYERED, "open/absorbing": OPEN_ABSORBING}
_RING = replace(NAMED["pair"], patterns=helmfx.Sensors(count=24, coverage=0.5))
_DRIFT = 0.01
_FAULTS = {  # and what is estimated
    "A dead sensor": (Faults(dead=5), ()),
    "Gains that vary by 5 %": (Faults(gains=0.05), ("gains",)),
    "No diagonal": (Faults(missing_diagonal=True), ()),
    "A drift of 1 %": (Faults(drift=_DRIFT), ("background",)),
    "All four": (
        Faults(dead=5, gains=0.05, missing_diagonal=True, drift=_DRIFT),
        ("gains", "background"),
    ),
    "The drift, not estimated": (Faults(drift=_DRIFT), ()),
}


def exact(name: str) -> np.ndarray:
    return np.load(DATA / "reference" / f"{name}.npy")


def fields() -> Iterator[str]:
    yield "| Case | Error |\n|---|---|"
    for name, case in _REFERENCES.items():
        error = np.linalg.norm(helmfx.difference_matrix(case) - exact(name))
        yield f"| {name} | {error / np.linalg.norm(exact(name)):.0e} |"


def materials() -> Iterator[str]:
    def absorbing(seed: int) -> list[float]:
        values = [noisy(V, 0.05, 3 * seed + n) for n, V in enumerate(exact("open/absorbing"))]
        case = replace(OPEN_ABSORBING, prior=Prior(absorbing=True))
        result = helmfx.reconstruct(case, Measurements(values), comm=MPI.COMM_SELF)
        found = np.array([complex(part["index"], part["absorption"]) for part in result.components])
        errors = [np.abs(found - true).min() for true in (2 + 1j, 0.5)]
        return [result.summary["overlap"], max(errors), result.status == "ok"]

    def layered(seed: int, settings: Inversion) -> list[float]:
        V = add_noise(exact("layered"), 0.01 * np.linalg.norm(exact("layered")), seed)
        case = replace(LAYERED, prior=Prior(index_min=4, index_max=4), noise=Noise(level=0.01))
        case = replace(case, inversion=settings)
        result = helmfx.reconstruct(case, Measurements(V), comm=MPI.COMM_SELF)
        return [result.summary["overlap"], np.nan, result.status == "ok"]

    yield "| Case | Overlap | Range | Error of the worst index | ok |\n" + "|---" * 5 + "|"
    for name, work in {
        "open/absorbing": absorbing,
        "layered": lambda seed: layered(seed, Inversion()),
        "layered, refined": lambda seed: layered(seed, Inversion(refine=True)),
    }.items():
        overlaps, errors, is_ok = np.transpose(shared_out(_SEEDS, work))
        yield (
            f"| {name} | {np.median(overlaps):.3f} | {min(overlaps):.3f}–{max(overlaps):.3f} "
            f"| {np.median(errors):.3f} | {sum(is_ok):g} |"
        )


def _with_faults(job: tuple[str, int]) -> list[float]:
    faults, unknowns = _FAULTS[job[0]]
    case = replace(_RING, faults=faults, noise=replace(_RING.noise, seed=job[1]))
    case = replace(case, inversion=Inversion(estimate=unknowns))
    summary, gain_error = helmfx.run(case, comm=MPI.COMM_SELF).summary, np.nan
    if entries := summary.get("gains", {}).get("sensors"):
        true = true_gains(case, False)[0][[entry["number"] - 1 for entry in entries]]
        found = np.array([entry["gain"] for entry in entries])
        gain_error = np.abs(found / true * np.exp(np.log(true).mean()) - 1).max()
    return [
        summary["overlap"],
        100 * gain_error,
        100 * summary.get("background_change", np.nan),
        summary["left_out"] == [{"sensor": number, "reason": "dead"} for number in faults.dead],
        any('"background"' in each for each in summary["warnings"]),
        summary["status"] == "ok",
    ]


def faults() -> Iterator[str]:
    yield "| Fault | Overlap | Worst gain | Drift | Rightly left out | Drift suggested | ok |"
    yield "|---" * 7 + "|"
    for name in _FAULTS:
        seeds = _SEEDS[:2] if "not estimated" in name else _SEEDS  # a vain search takes minutes
        rows = np.array(shared_out([(name, seed) for seed in seeds], _with_faults))
        overlap, gain, drift = np.median(rows[:, :3], axis=0)
        counts = " | ".join(f"{count:g}" for count in rows[:, 3:].sum(axis=0))
        yield f"| {name} | {overlap:.3f} | {gain:.2f} % | {drift:.3f} % | {counts} |"


def sound() -> Iterator[str]:
    """Draws of the noise on the ring of sensors, and then random scenes."""
    cache = Cache(MPI.COMM_SELF)

    def is_flagged(case: helmfx.Case) -> bool:
        with working_on(case, cache) as problem:
            return bool(prepare_data(problem, simulate_on(Truth(problem, case)))[1].left_out)

    for title, case_of in {
        "draws": lambda seed: replace(_RING, noise=replace(_RING.noise, seed=seed)),
        "scenes": lambda seed: scene(2000 + seed),
    }.items():
        flagged = shared_out(range(40), lambda seed, of=case_of: is_flagged(of(seed)))
        yield f"Something is left out in {sum(flagged)} of {len(flagged)} {title}."


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    tables = {each.__name__: each for each in (fields, materials, faults, sound)}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for word in sys.argv[1:] or tables:
        for line in tables[word]():
            if MPI.COMM_WORLD.rank == 0:
                print(line, flush=True)
