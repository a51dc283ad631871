"""How well fields from open space are computed and inverted, as Markdown tables.

Usage: [mpiexec -n 3] python scripts/accuracy/open_space.py [fields] [simulated] [FOLDER]

FOLDER holds the Institut Fresnel's files FoamDielExtTM.exp and dielTM_dec8f.txt.
"""

import resource
import sys
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import helmfx
from helmfx.runtime import MPI

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import open_space as cases

_HEAD = (
    "| Data | Status | Overlap | Error | Indices | Misfit | Floor | Centre | Sizes | Left out |\n"
    + "|---" * 10
    + "|"
)
_FOUR = {"frequency": [2e9, 4e9, 6e9, 8e9]}
_PAPER = {
    "frequency": 1e9,
    "inversion.method": "monotonicity",
    "prior": {"index_min": 3, "index_max": 3},
}


def fields() -> Iterator[str]:
    yield "| Case | Error | Our estimate |\n|---|---|---|"
    for name, case in cases.REFERENCES.items():
        computed, exact = helmfx.simulate(case), cases.exact_fields(name)
        error = np.linalg.norm(computed.V - exact) / np.linalg.norm(exact)
        yield f"| {name} | {error:.0e} | {computed.forward_error:.0e} |"


def simulated() -> Iterator[str]:
    yield _HEAD
    for name, level in (("austria", None), ("two-disks", 0.01), ("nested", 0.05), ("ball", 0.01)):
        case = cases.REFERENCES[name]
        values = cases.exact_fields(name if level else f"{name}-noisy")
        data = helmfx.Measurements(cases.noisy(values, level or 0))
        parts = [(each.shape.center, each.shape.radius, each.index) for each in case.scatterers]
        blind = replace(case, scatterers=(), inversion=helmfx.Inversion(method="total-variation"))
        yield row(name, helmfx.reconstruct(blind, data), parts)
    yield f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2g} GB"


def measured(folder: Path) -> Iterator[str]:
    yield _HEAD
    runs = [("foam", _FOUR), ("foam", {}), ("rod", _FOUR), ("rod", _PAPER)]
    runs += [(name, keys | {"inversion.method": "total-variation"}) for name, keys in runs[::2]]
    for name, keys in runs:
        result = cases.from_the_laboratory(name, keys, folder)
        yield row(f"{name}, {keys or 'all frequencies'}", result, cases.TARGETS[name][2])


def row(title: str, result: helmfx.Result, parts: Any) -> str:
    summary, (overlap, error) = result.summary, cases.scores(result, parts)
    fitted = [part for part in result.components if "index" in part]
    values = summary["details"].get("indices") or [part["index"] for part in fitted]
    indices = ", ".join(f"{index:.2f}" for index in values)
    sizes = [f"{part['volume']:.4g}" for part in fitted]
    return (
        f"| {title} | {result.status} | {overlap:.3f} | {error:.3f} | {indices} "
        f"| {100 * summary['misfit']:.1f} % | {100 * summary['floor']:.1f} % "
        f"| {np.round(result.components[0]['centroid'], 4).tolist()} | {', '.join(sizes)} "
        f"| {len(summary['left_out'])} |"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    tables = {"fields": fields, "simulated": simulated}
    for word in sys.argv[1:] or tables:
        for line in tables[word]() if word in tables else measured(Path(word)):
            if MPI.COMM_WORLD.rank == 0:
                print(line, flush=True)
