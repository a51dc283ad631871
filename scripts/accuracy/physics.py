"""How well a density, TE polarisation and obstacles are simulated and found, as Markdown tables.

Usage: python scripts/accuracy/physics.py [fields] [simulated] [FOLDER]

FOLDER holds the Institut Fresnel's files FoamDielExtTE.txt, rectTM_cent.txt and uTM_shaped.txt.
Times are those of the reconstruction plus the imports, over the imports.
"""

import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import helmfx

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from measuring import import_the_libraries, seconds
from support import physics as cases
from support.cases import distance
from support.open_space import exact_fields

_HEAD = ("| Data | Overlap | Found | Misfit | Verdict | Times the imports |", "|---" * 6 + "|")
_U = np.array(
    [(40, 25), (-40, 25), (-40, -25), (40, -25), (40, -20), (-35, -20), (-35, 20), (40, 20)]
)
_METAL = {"prior.obstacles": True}
_TE = {"domain.polarization": "TE"}
# The rig, the keys, and the shapes whose exact fields fit each file best.
_MEASURED: dict[str, tuple[str, dict[str, Any], list[helmfx.Shape]]] = {
    "FoamDielExtTE.txt": (
        "fresnel-2005",
        _TE | {"frequency": [2e9, 4e9, 6e9, 8e9]},
        [
            helmfx.Disk(center=(0.0021, 0.0016), radius=0.04),
            helmfx.Disk(center=(-0.0534, -0.0019), radius=0.0155),
        ],
    ),
    "rectTM_cent.txt": (
        "fresnel-2001",
        _METAL,
        [helmfx.Rectangle(corner=(-0.01135, -0.01955), size=(0.0127, 0.0245))],
    ),
    "uTM_shaped.txt": (
        "fresnel-2001",
        _METAL,
        [helmfx.Polygon(vertices=((_U + np.array([0.4, -0.6])) / 1000).tolist())],
    ),
}


def fields() -> Iterator[str]:
    yield from ("| Scene | Error |", "|---|---|")
    horseshoes = {
        f"soft-horseshoe, {n} corners": cases.ring_case(cases.horseshoe(n), k=(2, 4, 7, 10, 14))
        for n in (200, 400)
    }
    for name, case in (cases.PHYSICS | horseshoes).items():
        if name != "soft-horseshoe":
            pairs = zip(
                helmfx.difference_matrix(case), exact_fields(name.split(",")[0]), strict=True
            )
            yield f"| {name} | {max(distance(*pair) for pair in pairs):.1e} |"


def simulated() -> Iterator[str]:
    yield from _HEAD
    for name in cases.PHYSICS:
        yield _row(name, partial(cases.from_exact_fields, name))
    with tempfile.TemporaryDirectory() as folder:
        yield _row("A bar in TE", partial(cases.from_a_rig, cases.TE_BAR, Path(folder)))
    for name, case in (("A hole", cases.HOLE), ("A dense ball", cases.DENSE_BALL)):
        yield _row(name, partial(helmfx.reconstruct, case, helmfx.simulate(case)))


def measured(folder: str) -> Iterator[str]:
    yield from _HEAD
    for name, (rig, keys, shapes) in _MEASURED.items():
        case = helmfx.load_case(rig, keys)
        data = helmfx.load_measurements(Path(folder, name), case=case)
        scored = replace(case, scatterers=[helmfx.Scatterer(shape, 2) for shape in shapes])
        yield _row(name, partial(helmfx.reconstruct, scored, data))


def _row(name: str, reconstruct: Callable[[], helmfx.Result]) -> str:
    imports, started = seconds(import_the_libraries), time.perf_counter()
    result = reconstruct()
    ratio, summary = 1 + (time.perf_counter() - started) / imports, result.summary
    return (
        f"| {name} | {summary['overlap']:.3f} | {'; '.join(map(_found, result.components))} "
        f"| {100 * summary['misfit']:.0f} % | {result.status} {result.warnings[:1] or ''} "
        f"| {ratio:.0f} |"
    )


def _found(part: dict[str, Any]) -> str:
    if "obstacle" in part:
        corners = np.round(part["outline"], 4).tolist() if "corners" in part else ""
        return f"{part['obstacle']} {corners}"
    keys = [key for key in ("index", "density") if f"{key}_interval" in part]
    return ", ".join(f"{k} {part[k]:.3f} {np.round(part[f'{k}_interval'], 3)}" for k in keys)


if __name__ == "__main__":
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    for word in sys.argv[1:]:
        table = {"fields": fields, "simulated": simulated}.get(word, partial(measured, word))
        for line in table():
            print(line, flush=True)
