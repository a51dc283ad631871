"""Large problems: a ring scanner against the usual inversion, on two ranks, and as they grow.

The parts `slice` and `slice-ranks` need slice.npz, slice-truth.npz, slice.toml and baseline.py in
the folder that HELMFX_ULTRASOUND names. Run as a script, this file simulates one of the `_SCANS`.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from measuring import Row, import_the_libraries, medians, run_helmfx, seconds
from scipy import ndimage

import helmfx
from helmfx.runtime import matching_mpiexec, mpi_environment

sys.path.insert(0, str(Path(__file__).parents[1] / "accuracy"))
sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from phantoms import Scan
from support.series import ball_field

_USUAL = Scan(200, count=5)
_SCANS = {
    "scanner": Scan(201, 512, (300, 1200), 9, radius=0.056),
    "usual": _USUAL,
    "4x elements": replace(_USUAL, elements=4 * _USUAL.elements),
    "10x frequencies": replace(_USUAL, count=10 * _USUAL.count),
}


class _Run(NamedTuple):
    """The memory is that of the largest rank."""

    seconds: float
    gigabytes: float
    result: helmfx.Result


def _reconstructed(case: Path, data: object, ranks: int = 1) -> _Run:
    with tempfile.TemporaryDirectory() as folder:
        costs = run_helmfx(["reconstruct", case, "--data", data, "-o", folder, "-n", ranks])
        return _Run(*costs, helmfx.load_result(folder))


def _with_slice(part: Callable[[Path, int], Iterator[Row]]) -> Callable[[int], Iterator[Row]]:
    def if_present(repeats: int) -> Iterator[Row]:
        folder = Path(os.environ.get("HELMFX_ULTRASOUND", ".")).absolute()
        if (folder / "slice.npz").exists():
            yield from part(folder, repeats)
        else:
            yield {"skipped": "HELMFX_ULTRASOUND names no folder with slice.npz"}

    return if_present


def _slice(folder: Path, ranks: int = 1) -> _Run:
    return _reconstructed(folder / "slice.toml", f"{folder / 'slice.npz'}:total", ranks)


def _slice_errors(folder: Path, result: helmfx.Result) -> Row:
    """RMS errors inside the body, with the truth at the pixels' centroids."""
    truth, pixels = np.load(folder / "slice-truth.npz"), result.pixels
    at = (pixels.centroids()[:, ::-1].T - truth["axis"][0]) / np.diff(truth["axis"]).mean()
    true = {
        key: ndimage.map_coordinates(truth[key], at, order=1) for key in ("speed", "attenuation")
    }
    weights = pixels.volumes() * (true["attenuation"] > 0.02)
    squares = {key: (getattr(result, key) - each) ** 2 for key, each in true.items()}
    return {key: float(np.average(each, weights=weights) ** 0.5) for key, each in squares.items()}


@_with_slice
def against_the_baseline(folder: Path, repeats: int) -> Iterator[Row]:
    """Half of helmfx's runs come before the baseline's, and the others after it."""
    command = [sys.executable, "baseline.py", "slice.npz", "slice-truth.npz", "usual", "5"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    runs = [_slice(folder) for _ in range(repeats // 2)]
    baseline = seconds(
        lambda: subprocess.run(command, cwd=folder, env=one_thread, check=True, capture_output=True)
    )
    runs += [_slice(folder) for _ in range(repeats - len(runs))]
    taken, result = median(run.seconds for run in runs), runs[0].result
    yield {
        "seconds": taken,
        "baseline": baseline,
        "speedup": baseline / taken,
        "GB": runs[0].gigabytes,
        "status": result.status,
        **_slice_errors(folder, result),
    }


@_with_slice
def on_ranks(folder: Path, repeats: int) -> Iterator[Row]:
    """With T for a run beside another one, and S for what does not shrink: T2 = S + (T − S)/2."""
    with ThreadPoolExecutor() as pool:
        rounds = [
            (
                median(run.seconds for run in pool.map(_slice, [folder] * 2)),
                _slice(folder, 2),
                seconds(import_the_libraries),
            )
            for _ in range(repeats)
        ]
    one = _slice(folder)
    yield {
        "alone": one.seconds,
        "side_by_side": median(beside for beside, _, _ in rounds),
        "two_ranks": median(two.seconds for _, two, _ in rounds),
        "speedup": median(beside / two.seconds for beside, two, _ in rounds),
        "unshrinking_share": median((2 * two.seconds - T - start) / T for T, two, start in rounds),
        "GB": rounds[0][1].gigabytes,
        "memory_share": rounds[0][1].gigabytes / one.gigabytes,
    }
    error = _slice_errors(folder, one.result)["speed"]
    for ranks in (2, 3, 4, 8):
        run = rounds[0][1] if ranks == 2 else _slice(folder, ranks)
        change = abs(_slice_errors(folder, run.result)["speed"] - error)
        yield {"ranks": ranks, "error_differs_by": change, "GB": run.gigabytes}


@contextmanager
def _simulated(name: str) -> Iterator[tuple[Path, Path]]:
    """The case file and the data of a scan, simulated on two ranks."""
    with tempfile.TemporaryDirectory() as folder:
        command = [matching_mpiexec(), "-n", "2", sys.executable, __file__, name, folder]
        subprocess.run(command, env=mpi_environment(2), check=True)
        yield Path(folder, "case.toml"), Path(folder, "data.npz")


def _scan_row(name: str, run: _Run) -> Row:
    speed, loss = _SCANS[name].errors(run.result)
    costs = {"seconds": run.seconds, "GB_a_rank": run.gigabytes}
    return {"scan": name, **costs, "status": run.result.status, "speed": speed, "attenuation": loss}


def scanner(_: int) -> Iterator[Row]:
    with _simulated("scanner") as files:
        yield _scan_row("scanner", _reconstructed(*files, ranks=2))


def growth(_: int) -> Iterator[Row]:
    """Four times the elements give sixteen times the data."""
    usual = None
    for name in list(_SCANS)[1:]:
        with _simulated(name) as files:
            run = _reconstructed(*files)
        usual = usual or run
        yield _scan_row(name, run) | {"time_ratio": run.seconds / usual.seconds}


def _simulate(case: helmfx.Case, folder: str, ranks: int) -> tuple[Row, Any]:
    helmfx.save_case(case, path := Path(folder, "case.toml"))
    taken, memory = run_helmfx(["simulate", path, "-o", Path(folder, "data.npz"), "-n", ranks])
    data = helmfx.load_measurements(Path(folder, "data.npz"))
    return {"seconds": taken, "GB_a_rank": memory, "estimate": np.max(data.forward_error)}, data.V


def _distance(values: Any, exact: Any) -> float:
    return float(
        np.max(np.linalg.norm(values - exact, axis=(-2, -1)) / np.linalg.norm(exact, axis=(-2, -1)))
    )


def many_wavelengths(_: int) -> Iterator[Row]:
    exact = np.load(Path(__file__).parents[2] / "tests/data/reference/open/large.npy")
    for tolerance in (1e-2, 1e-4):
        case = helmfx.Case(
            wavenumber=300,
            domain=helmfx.Domain(helmfx.Disk(radius=1), exterior="open"),
            scatterers=[
                helmfx.Scatterer(helmfx.Disk(center=(0.05, 0.02), radius=radius), index)
                for radius, index in ((0.8, 1.05), (0.3, 0.95))
            ],
            sources=helmfx.Sources(count=16, radius=2),
            receivers=helmfx.Receivers(count=64, radius=2),
            forward=helmfx.Forward(tolerance=tolerance),
        )
        with tempfile.TemporaryDirectory() as folder:
            row, values = _simulate(case, folder, 1)
        yield {"tolerance": tolerance, "error": _distance(values, exact), **row}


def _ball() -> tuple[helmfx.Case, Any, Any]:
    """A ball of 1,545 m/s in water, 10 wavelengths across; its series; and that with 2 % noise."""
    elements, index = {"count": 128, "radius": 2.4}, (1500 / 1545) ** 2
    case = helmfx.Case(
        wavenumber=[np.pi * across for across in (4, 6, 8, 10)],
        domain=helmfx.Domain(helmfx.Ball(radius=1.15), exterior="open"),
        scatterers=[helmfx.Scatterer(helmfx.Ball(radius=1), index)],
        sources=helmfx.Sources(**elements),
        receivers=helmfx.Receivers(**elements),
    )
    places = helmfx.Sources(**elements).vectors(3)
    exact = np.array([ball_field(k, 1, index, places, places) for k in case.wavenumbers])
    noise = np.random.default_rng(0).normal(size=(*exact.shape, 2)) @ [1, 1j] / np.sqrt(2)
    sizes = np.sqrt(np.mean(np.abs(exact) ** 2, axis=(1, 2), keepdims=True))
    return case, exact, exact + 0.02 * sizes * noise


def ball(_: int) -> Iterator[Row]:
    case, exact, noisy = _ball()
    with tempfile.TemporaryDirectory() as folder:
        row, values = _simulate(replace(case, wavenumber=case.wavenumbers[-1]), folder, 2)
        yield {"work": "simulate", "error": _distance(values, exact[-1]), **row}
        helmfx.save_case(case, Path(folder, "case.toml"))
        np.save(Path(folder, "exact.npy"), noisy)
        taken, memory, result = _reconstructed(
            Path(folder, "case.toml"), Path(folder, "exact.npy"), 2
        )
    inside = np.linalg.norm(result.pixels.centroids(), axis=1) < 0.9
    speeds = 1500 / np.sqrt(1 + result.contrast[inside])
    yield {
        "work": "reconstruct",
        "seconds": taken,
        "GB_a_rank": memory,
        "status": result.status,
        "overlap": result.summary["overlap"],
        "speed_error_inside": float(np.sqrt(np.mean((speeds - 1545) ** 2))),
        "steps": result.summary["details"]["steps"],
    }


def ball_profile(_: int) -> Iterator[Row]:
    """The seconds of the ball's reconstruction on one rank, by how several would share them."""
    from helmfx.forward.grid import fields, iterative, jacobian, moments

    kinds = {
        "by_sources": [(iterative.Iterative, "solve")],
        "by_cells": [
            *((fields.Fields, name) for name in ("__init__", "of", "read")),
            *((jacobian.GridBlock, name) for name in ("signal", "gradient")),
        ],
        "repeated": [
            (iterative.Iterative, "__init__"),
            *((moments.LatticeMoments, name) for name in ("__init__", "__call__", "transposed")),
        ],
    }
    taken = dict.fromkeys(kinds, 0.0)

    def charged(kind: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            inner, start = sum(taken.values()), time.perf_counter()
            result = function(*arguments, **keywords)
            taken[kind] += time.perf_counter() - start - (sum(taken.values()) - inner)
            return result

        return call

    case, noisy = _ball()[::2]
    with ExitStack() as stack:
        for kind, methods in kinds.items():
            for owner, name in methods:
                stack.enter_context(
                    mock.patch.object(owner, name, charged(kind, getattr(owner, name)))
                )
        whole = seconds(lambda: helmfx.reconstruct(case, helmfx.Measurements(noisy)))
    yield {"seconds": whole, **taken, "on_rank_0": whole - sum(taken.values())}


def refusal(repeats: int) -> Iterator[Row]:
    """A region of 280 wavelengths with 4,096 elements."""
    keys = ("frequency=[6e6]", "sources.count=4096", "receivers.count=4096")
    command = [sys.executable, "-m", "helmfx", "run", "ring", *(f"--set={key}" for key in keys)]

    def refused() -> None:
        with tempfile.TemporaryDirectory() as folder:
            ended = subprocess.run(
                [*command, "-o", folder], capture_output=True, text=True, check=False
            )
        if "GB of memory" not in ended.stderr:
            sys.exit(f"it was not refused:\n{ended.stderr}")

    taken, imports = medians([refused, import_the_libraries], repeats)
    yield {"seconds": taken, "times_the_imports": taken / imports}


if __name__ == "__main__":
    from helmfx.runtime import MPI

    scan, target = _SCANS[sys.argv[1]], Path(sys.argv[2])
    fields = scan.measured(scan.exact())
    if MPI.COMM_WORLD.rank == 0:
        helmfx.save_case(scan.case(), target / "case.toml")
        np.savez(target / "data.npz", fields=fields.V)
