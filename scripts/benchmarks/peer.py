"""How soon total variation reaches the error that eispy2d ends with. Both are timed from the start.

HELMFX_PEER_PYTHON names the Python of an environment with `pip install eispy2d==1.0.17`, and
HELMFX_MEASURED the folder of FoamDielExtTM.exp. Run as a script, this is helmfx's side.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from measuring import Row, seconds

import helmfx

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from support import open_space as cases

# eispy2d's best methods for these data. Their settings were chosen against the truth.
_PEER: dict[str, dict[str, Any]] = {
    "austria": {"method": "SOM", "setting": 23, "steps": 70, "cells": 64, "antennas": 3.0},
    "foam": {"method": "DBIM", "setting": 3.0, "steps": 3, "cells": 32, "antennas": 1.67},
}
_TRUTH = {"austria": cases.AUSTRIA, "foam": cases.TARGETS["foam"][2]}


def _inputs(name: str) -> tuple[helmfx.Case, helmfx.Measurements]:
    keys: dict[str, Any] = {"inversion.method": "total-variation"}
    if name == "austria":
        return helmfx.load_case(name, keys), helmfx.Measurements(
            cases.exact_fields("austria-noisy")
        )
    case = helmfx.load_case("fresnel-2005", keys | {"frequency": [2e9, 4e9, 6e9, 8e9]})
    file = Path(os.environ["HELMFX_MEASURED"], cases.TARGETS[name][1])
    return case, helmfx.load_measurements(file, case=case)


def _error(name: str, centres: np.ndarray, contrast: np.ndarray, radius: float) -> float:
    """Of eispy2d's square cells, within the region, where helmfx's pixels lie."""
    side, inside = np.ptp(centres[:2, 0]), np.linalg.norm(centres, axis=1) < radius
    points = centres[inside, None] + side * np.random.default_rng(0).uniform(-0.5, 0.5, (40, 2))
    true = cases.contrast_of(_TRUTH[name], points)
    return float(np.linalg.norm(contrast[inside, None] - true) / np.linalg.norm(true))


def against_eispy2d(_: int) -> Iterator[Row]:
    if not (python := os.environ.get("HELMFX_PEER_PYTHON")):
        yield {"skipped": "set HELMFX_PEER_PYTHON"}
        return
    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
    for name in list(_PEER)[: 1 + ("HELMFX_MEASURED" in os.environ)]:
        with tempfile.TemporaryDirectory() as folder:
            given, found = Path(folder, "given.npz"), Path(folder, "found.npz")
            ours = [sys.executable, __file__, name, given, str(time.time())]
            steps = json.loads(subprocess.check_output(ours, env=os.environ | threads))
            command = [python, Path(__file__).with_name("eispy2d_run.py"), given, found]
            theirs = seconds(lambda c=command: subprocess.check_call(c, env=os.environ | threads))
            error = _error(name, **np.load(found), radius=np.load(given)["radius"])
        reached = min((when for when, ours in steps if ours <= error), default=np.inf)
        yield {
            "data": name,
            "peer_error": error,
            "peer_seconds": theirs,
            "seconds_to_that_error": reached,
            "speedup": theirs / reached,
            "last_error": steps[-1][1],
            "last_seconds": steps[-1][0],
        }


def _as_helmfx(name: str, file: str, started: float) -> None:
    """Print the time and the error of each step, and store the prepared data for eispy2d."""
    from helmfx.inverse import Journal, Sketch

    steps = []
    Journal.show = lambda _, sketch: steps.append((time.time() - started, sketch))  # type: ignore[method-assign]
    result = helmfx.reconstruct(*_inputs(name))

    def error(sketch: Sketch) -> float:
        shown = SimpleNamespace(**vars(result) | {"contrast": sketch.contrast()})
        shown.pixels = result.pixels
        return cases.scores(shown, _TRUTH[name])[1]

    case, fields = result.case, result.measurements.matrices
    radius = case.domain.shape.radius
    np.savez(file, fields=fields, wavenumbers=case.wavenumbers, radius=radius, **_PEER[name])
    print(json.dumps([(when, error(sketch)) for when, sketch in steps]))


if __name__ == "__main__":
    _as_helmfx(sys.argv[1], sys.argv[2], float(sys.argv[3]))
