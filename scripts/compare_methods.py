"""Score the methods, and Tikhonov regularisation, on seeded random scenes, as Markdown tables.

Usage: python scripts/compare_methods.py [--scenes 30] [--noise 0.01] [--wavenumbers 1 2.5 3.4]

Tikhonov's method gets what no user has: for each scene, the wavenumber, regularisation and
threshold that score best against the truth. The others get only the range of the index.
"""

import argparse
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from accuracy.scenes import random_shape
from numpy.typing import NDArray

import helmfx

type Floats = NDArray[np.float64]

INDEX_RANGE = (3.0, 6.0)
SUPPORT_RADIUS = 0.75
METHODS = ("Linear", "Refined", "Outline", "Auto", "Tikhonov", "Factorization")
_GAP = 0.1  # between the circles around two scatterers


def random_scene(seed: int) -> list[helmfx.Scatterer]:
    """One, two or three scatterers in turn, of mixed shape, size and index."""
    random = np.random.default_rng(seed)
    while True:
        reaches = random.uniform(0.1, 0.25, 1 + seed % 3)
        centers = random.uniform(-SUPPORT_RADIUS, SUPPORT_RADIUS, (len(reaches), 2))
        gaps = np.linalg.norm(centers - centers[:, None], axis=2) - reaches - reaches[:, None]
        is_inside = np.all(np.linalg.norm(centers, axis=1) + reaches < SUPPORT_RADIUS)
        if is_inside and np.all(gaps[np.triu_indices(len(reaches), 1)] > _GAP):
            return [
                helmfx.Scatterer(
                    random_shape(random, center, reach, kinds=4, flatness=(0.45, 0.75)),
                    random.uniform(*INDEX_RANGE),
                )
                for center, reach in zip(centers, reaches, strict=True)
            ]


def random_case(seed: int, wavenumbers: Sequence[float], noise: float) -> helmfx.Case:
    low, high = INDEX_RANGE
    return helmfx.Case(
        wavenumber=list(wavenumbers),
        domain=helmfx.Domain(helmfx.Disk(radius=1.0)),
        patterns=helmfx.Fourier(modes=16),
        scatterers=random_scene(seed),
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
    refined, outlined, factorized = (
        helmfx.reconstruct(replace(case, inversion=helmfx.Inversion(**settings)), measurements)
        for settings in ({"refine": True}, {"outline": True}, {"method": "factorization"})
    )
    unaided = helmfx.reconstruct(replace(case, prior=None), measurements)
    weights, data = np.random.default_rng(0).dirichlet(np.ones(3), 64), refined.measurements
    points = (weights @ refined.points[refined.cells]).reshape(-1, 2)
    inside = np.any([each.shape.contains(points) for each in case.scatterers], axis=0)
    true = inside.reshape(-1, len(weights)).mean(axis=1)
    pictures = tikhonov.pictures(data.matrices, np.atleast_1d(data.delta))
    best = max(best_overlap(picture, true, tikhonov.volumes) for picture in pictures)
    ours = [result.summary["overlap"] for result in (refined, outlined, unaided)]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=30)
    parser.add_argument("--noise", type=float, default=0.01)
    parser.add_argument("--wavenumbers", type=float, nargs="+", default=[1.0, 2.5, 3.4])
    options = parser.parse_args()
    warnings.simplefilter("ignore", helmfx.HelmfxWarning)
    cases = [random_case(n, options.wavenumbers, options.noise) for n in range(options.scenes)]
    tikhonov, table, indices = Tikhonov(cases[0]), [], []
    print_head("Seed", "Scatterers", *METHODS, "Outlines")
    for seed, case in enumerate(cases):
        scores, outlined = score(case, tikhonov)
        curves = sum("outline" in part for part in outlined.components)
        verdict = "" if outlined.summary["fits_data"] else ", no fit"
        kinds = (each.shape.kind.replace("polygon", "rectangle") for each in case.scatterers)
        print_row(seed, ", ".join(kinds), *scores, f"{curves}{verdict}")
        table.append(scores)
        indices += index_errors(outlined)
    print()
    print_summary(np.array(table))
    errors, held = np.transpose(indices)
    print(
        f"\nThe outlines' index is off by {100 * np.median(errors):.1f} % in the median and "
        f"{100 * errors.max():.1f} % at worst; {held.sum():.0f} of {len(held)} intervals hold it."
    )


if __name__ == "__main__":
    main()
