"""Score the methods, contrast-source inversion and Tikhonov's on random scenes, in Markdown.

Usage: python scripts/compare_methods.py [--scenes 30] [--noise 0.01] [--wavenumbers 1 2.5 3.4]
       python scripts/compare_methods.py --open [--scenes 30] [--noise 0.01] [--wavenumbers 3 7]

Tikhonov's method gets what no user has: for each scene, the wavenumber, regularisation and
threshold that score best against the truth. The others get only the range of the index. In open
space, `auto` and contrast-source inversion are compared, and neither is told anything.
"""

import argparse
import math
import runpy
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import helmfx

type Floats = NDArray[np.float64]

INDEX_RANGE, SIZES = (3.0, 6.0), (0.1, 0.25)
SUPPORT_RADIUS = 0.75
METHODS = ("Linear", "Refined", "Outline", "Auto", "CSI", "Tikhonov", "Factorization")
EXAMPLE = Path(__file__).parents[1] / "docs" / "samples" / "contrast_source.py"
contrast_source = runpy.run_path(str(EXAMPLE))["contrast_source"]


def random_case(seed: int, wavenumbers: Sequence[float], noise: float) -> helmfx.Case:
    (low, high), domain = INDEX_RANGE, helmfx.Domain(helmfx.Disk(radius=1.0))
    scene = helmfx.random_scene(domain, seed, count=1 + seed % 3, index=INDEX_RANGE, size=SIZES)
    return helmfx.Case(
        wavenumber=list(wavenumbers),
        domain=domain,
        patterns=helmfx.Fourier(modes=16),
        scatterers=scene,
        noise=helmfx.Noise(level=noise, seed=seed),
        prior=helmfx.Prior(index_min=low, index_max=high, support_radius=SUPPORT_RADIUS),
        forward=helmfx.Forward(tolerance=min(1e-4 * noise, 1e-6)),
    )


def packed(matrices: Floats) -> Floats:
    """The upper triangles of symmetric matrices, weighted to keep their Frobenius norm."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, math.sqrt(2))


class Tikhonov:
    """Linearised least squares with a penalty in L², on the same pixels as helmfx's."""

    def __init__(self, case: helmfx.Case) -> None:
        self.volumes = helmfx.pixel_mesh(case).volumes()
        sensitivities = (
            helmfx.sensitivities(replace(case, wavenumber=k)) for k in case.wavenumbers
        )
        # In the unknowns a_m·√|P_m|, the Euclidean norm is that of L²(Ω).
        self.operator = np.vstack([packed(np.asarray(S)).T for S in sensitivities]) / np.sqrt(
            self.volumes
        )
        self.gram = self.operator @ self.operator.T

    def pictures(self, matrices: Floats, deltas: Floats) -> Iterator[Floats]:
        """argmin Σ_k ‖V_k^δ − Σ a_m S_m‖²_F/δ_k² + λ‖a‖², for each k alone and for all together."""
        data = packed(matrices).ravel()
        for chosen in [*np.eye(len(deltas)), np.ones(len(deltas))]:
            weights = (chosen / deltas).repeat(len(data) // len(deltas))
            rows = np.flatnonzero(weights)
            weights = weights[rows]
            values, vectors = np.linalg.eigh(self.gram[rows][:, rows] * np.outer(weights, weights))
            penalties = values[-1] * np.logspace(-12, 0, 37)
            filtered = (weights * data[rows]) @ vectors / (values + penalties[:, None])
            yield from filtered @ vectors.T * weights @ self.operator[rows] / np.sqrt(self.volumes)


def best_overlap(picture: Floats, true: Floats, volumes: Floats) -> float:
    """That of the best of all thresholds, if scatterers cover the share `true` of each pixel."""
    falling = np.argsort(-picture)
    shared, found = np.cumsum((volumes * true)[falling]), np.cumsum(volumes[falling])
    return float(np.max(2 * shared / (found + volumes @ true)))


def score(case: helmfx.Case, tikhonov: Tikhonov) -> tuple[list[float], helmfx.Result]:
    """The overlap of each method, and the result with outlines."""
    measurements = helmfx.simulate(case)
    methods = ({"method": each} for each in (contrast_source, "factorization"))
    refined, outlined, sourced, factorized = (
        helmfx.reconstruct(replace(case, inversion=helmfx.Inversion(**settings)), measurements)
        for settings in ({"refine": True}, {"outline": True}, *methods)
    )
    unaided = helmfx.reconstruct(replace(case, prior=None), measurements)
    weights, data = np.random.default_rng(0).dirichlet(np.ones(3), 64), refined.measurements
    points = (weights @ refined.points[refined.cells]).reshape(-1, 2)
    inside = np.any([each.shape.contains(points) for each in case.scatterers], axis=0)
    true = inside.reshape(-1, len(weights)).mean(axis=1)
    pictures = tikhonov.pictures(data.matrices, np.atleast_1d(data.delta))
    best = max(best_overlap(picture, true, tikhonov.volumes) for picture in pictures)
    ours = [result.summary["overlap"] for result in (refined, outlined, unaided, sourced)]
    return [refined.summary["linear_overlap"], *ours, best, factorized.summary["overlap"]], outlined


def index_errors(result: helmfx.Result) -> Iterator[tuple[float, bool]]:
    """For each scatterer: the relative error of the nearest outline's index, and whether its
    interval holds the truth."""
    parts = [part for part in result.components if "outline" in part]
    for true in result.case.scatterers if parts else ():
        shape = true.shape
        center = shape.corners.mean(axis=0) if isinstance(shape, helmfx.Polygon) else shape.center
        part = min(parts, key=lambda part: math.dist(part["centroid"], center))
        low, high = part["index_interval"]
        yield abs(part["index"] / true.index - 1), low <= true.index <= high


def print_row(*cells: object) -> None:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def print_head(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_summary(scores: Floats) -> None:
    print_head("Method", "Median", "Mean", "Worst", "Loses to Tikhonov", "Loses to factorization")
    for name, column in zip(METHODS, scores.T, strict=True):
        losses = np.sum(column[:, None] < scores[:, -2:], axis=0)
        print_row(name, np.median(column), column.mean(), column.min(), *losses)


def compare_in_open_space(scenes: int, wavenumbers: Sequence[float], noise: float) -> None:
    rig = helmfx.Case(
        wavenumber=list(wavenumbers),
        domain=helmfx.Domain(helmfx.Disk(radius=1.0), exterior="open"),
        sources=helmfx.Sources(kind="plane-waves", count=16),
        receivers=helmfx.Receivers(count=32, radius=3),
        forward=helmfx.Forward(tolerance=min(1e-3 * noise, 1e-5)),
    )
    methods, table = {"Auto": "auto", "CSI": contrast_source}, []
    print_head("Seed", *(f"{name}: {what}" for name in methods for what in ("overlap", "error")))
    for seed in range(scenes):
        scene = helmfx.random_scene(rig.domain, seed)
        case = replace(rig, scatterers=scene, noise=helmfx.Noise(level=noise, seed=seed))
        data, row = helmfx.simulate(case), []
        for method in methods.values():
            result = helmfx.reconstruct(
                replace(case, inversion=helmfx.Inversion(method=method)), data
            )
            row.append([result.summary[key] for key in ("overlap", "relative_error")])
        print_row(seed, *np.ravel(row))
        table.append(row)
    print()
    print_head("Method", "Median", "Mean", "Worst", "Median relative error")
    for name, (overlaps, errors) in zip(methods, np.transpose(table, (1, 2, 0)), strict=True):
        print_row(name, np.median(overlaps), overlaps.mean(), overlaps.min(), np.median(errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=30)
    parser.add_argument("--noise", type=float, default=0.01)
    parser.add_argument("--wavenumbers", type=float, nargs="+")
    parser.add_argument("--open", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    wavenumbers = options.wavenumbers or ([3.0, 7.0] if options.open else [1.0, 2.5, 3.4])
    if options.open:
        compare_in_open_space(options.scenes, wavenumbers, options.noise)
        return
    cases = [random_case(n, wavenumbers, options.noise) for n in range(options.scenes)]
    tikhonov, table, indices = Tikhonov(cases[0]), [], []
    print_head("Seed", "Scatterers", *METHODS, "Outlines")
    for seed, case in enumerate(cases):
        scores, outlined = score(case, tikhonov)
        curves = sum("outline" in part for part in outlined.components)
        verdict = "" if outlined.summary["fits_data"] else ", no fit"
        kinds = (each.shape.kind for each in case.scatterers)
        print_row(seed, ", ".join(kinds), *scores, f"{curves}{verdict}")
        table.append(scores)
        indices += index_errors(outlined)
    print()
    print_summary(scores := np.array(table))
    print()
    print_head("Scatterers", *METHODS)
    for count in range(1, min(len(scores), 3) + 1):
        print_row(count, *(f"{median:.2f}" for median in np.median(scores[count - 1 :: 3], axis=0)))
    errors, held = np.transpose(indices)
    print(
        f"\nThe outlines' index is off by {100 * np.median(errors):.1f} % in the median and "
        f"{100 * errors.max():.1f} % at worst; {held.sum():.0f} of {len(held)} intervals hold it."
    )


if __name__ == "__main__":
    main()
