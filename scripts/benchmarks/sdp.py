"""Time the structured SDP solver against Clarabel, and against its own dense kernels.

    python scripts/benchmarks/sdp.py [--repeats 5] [--no-clarabel]

Clarabel is slow at the paper's size, so it solves each problem only once.
"""

import argparse
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from helmfx.inverse import Program, add_noise, build_program, monotonicity_bounds
from helmfx.inverse.sdp.compression import _sketch
from helmfx.inverse.sdp.newton import NewtonSystem, _scaled_blocks
from helmfx.inverse.sdp.packing import unpack
from helmfx.inverse.sdp.statement import statement_of

type Problems = Mapping[str, Callable[[], Program]]

# One thread and the same gap as the structured solver. The gap that it reaches is reported.
_CLARABEL_SETTINGS = {"tol_gap_rel": 1e-6, "max_threads": 1, "tolerance": 0.1}


@threadpool_limits.wrap(1)
def run(problems: Problems, repeats: int, *, clarabel: bool = True) -> list[dict[str, Any]]:
    """One row of figures for each named function that builds a program, with one thread.

    `speedup` is Clarabel's time over the structured solver's, each with building the program.
    `overhead` is the time of the structured solve over that of its kernels alone.
    """
    rows = []
    for name, build in problems.items():
        program = build()
        solution, kernels = program.solve(), _kernels(program)
        times = [(_seconds(build), _seconds(program.solve), kernels()) for _ in range(repeats)]
        building, solving, alone = (median(column) for column in zip(*times, strict=True))
        row = {
            "problem": name,
            "steps": solution.iterations,
            "relative_gap": solution.relative_gap,
            "build_seconds": building,
            "solve_seconds": solving,
            "kernel_seconds": alone,
            "overhead": solving / alone,
        }
        if clarabel:
            start = time.perf_counter()
            general = build().solve("clarabel", **_CLARABEL_SETTINGS)
            row["clarabel_seconds"] = time.perf_counter() - start
            row["clarabel_gap"] = general.relative_gap
            row["speedup"] = row["clarabel_seconds"] / (building + solving)
        rows.append(row)
    return rows


def _seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def _kernels(program: Program) -> Callable[[], float]:
    """A function that times the products and factorisations of one solve, with nothing between."""
    with mock.patch.object(
        NewtonSystem, "solve", autospec=True, side_effect=NewtonSystem.solve
    ) as spy:
        program.solve()
    systems = [call.args[0] for call in spy.call_args_list]
    fit = statement_of(program.problem).fit
    calls = _products(fit.rows, 2) + _compression_kernels(fit.rows)
    for system in dict.fromkeys(systems):
        compression, solves = system._compression, systems.count(system)
        calls += _products(fit.rows, 1) + _products(compression.rows, solves)
        calls += _products(compression.basis, solves) + _newton_kernels(compression.rows, solves)
        if fit.shift is not None:
            calls += _eigenvalue_kernels(compression.basis, solves)
    return lambda: _seconds(lambda: [call() is None for call in calls])


def _products(matrix: np.ndarray, count: int) -> list[Callable[[], object]]:
    left, right = np.ones(len(matrix)), np.ones(matrix.shape[1])
    return [lambda: left @ matrix, lambda: matrix @ right] * count


def _compression_kernels(rows: np.ndarray) -> list[Callable[[], object]]:
    sketch = np.random.default_rng(0).normal(size=(500, rows.shape[1]))
    return [partial(_sketch, rows, len(sketch)), lambda: sketch.T @ sketch]


def _newton_kernels(rows: np.ndarray, solves: int) -> list[Callable[[], object]]:
    definite = np.asfortranarray(np.eye(rows.shape[1]) + 1)
    factor, freedom = linalg.lapack.dpotrf(definite, lower=True)[0], np.ones(len(rows))
    return [
        lambda: [linalg.blas.dsyrk(1.0, each.T) for each in _scaled_blocks(rows, freedom)],
        partial(linalg.lapack.dpotri, factor, lower=True),
        *[partial(linalg.lapack.dpotrf, definite, lower=True)] * 2,
        *[partial(linalg.blas.dtrsv, factor, definite[0], lower=True)] * (6 * solves),
    ]


def _eigenvalue_kernels(basis: np.ndarray, solves: int) -> list[Callable[[], object]]:
    matrices = unpack(basis)
    order = matrices.shape[1]
    tall = np.random.default_rng(0).normal(size=(2 * order, order))
    square, orthogonal = tall.T @ tall, linalg.qr(tall)[0]
    return [
        lambda: square @ (matrices.reshape(-1, order) @ square).reshape(matrices.shape),
        lambda: basis @ basis.T,
        partial(linalg.qr, tall),
        partial(linalg.cossin, orthogonal, order, order, separate=True),
        *[partial(np.linalg.svd, square)] * 2,
        *[partial(np.linalg.cholesky, square)] * 4,
        *[partial(np.linalg.eigvalsh, square)] * (2 + 4 * solves),
        *[partial(np.linalg.eigh, square)] * (2 * (solves - 2)),
        *[partial(np.matmul, square, square)] * (20 * solves),
    ]


def papers_problems() -> Problems:
    """The paper's three examples at 1 % and 10 % noise, on 5,400 pixels."""
    sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
    from support.disk_pixels import disk_pixels, reference_matrix

    sensitivities, problems = disk_pixels(30)[1], {}
    for name, contrast, allowed in [("single-disk", 8, 1), ("pear", 4, 1), ("two-disks", 2, 2)]:
        for level in (0.01, 0.1):
            exact = reference_matrix(name)
            delta = level * np.linalg.norm(exact)
            V = add_noise(exact, delta, 0)
            upper = np.minimum(contrast, monotonicity_bounds(V, sensitivities, delta, allowed))
            build = partial(build_program, V, sensitivities, 0, upper, delta=delta)
            problems[f"{name}, {level:.0%}"] = build
    return problems


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--clarabel", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    for name, build in papers_problems().items():
        (row,) = run({name: build}, arguments.repeats, clarabel=arguments.clarabel)
        print(row.pop("problem"), *(f"{key}={value:.3g}" for key, value in row.items()))
