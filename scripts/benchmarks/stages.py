"""The forward problem, and the sensitivities with β, against plain DOLFINx at equal accuracy."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import plain_dolfinx
from measuring import Row, medians
from threadpoolctl import threadpool_limits

import helmfx
from helmfx.forward import operator_of, symmetric_sensitivities
from helmfx.forward.cache import Cache
from helmfx.forward.problem import Problem
from helmfx.inverse import add_noise, monotonicity_bounds

_EXACT = np.loadtxt(
    Path(__file__).parents[2] / "tests/data/reference/single-disk.csv", delimiter=","
)
_TARGET = 1e-7


def _error(matrix: np.ndarray, exact: np.ndarray = _EXACT) -> float:
    return float(np.linalg.norm(matrix - exact) / np.linalg.norm(exact))


def forward(repeats: int) -> Iterator[Row]:
    """Each side takes its coarsest setting that reaches 1e-7, and is timed with its meshing.

    Ours includes its second solve for the error estimate, and its search for resonances.
    """
    with threadpool_limits(1):
        sizes = (0.1 * 0.9**step for step in range(30))
        size = next(h for h in sizes if _error(plain_dolfinx.difference_matrix(h)) <= _TARGET)
        cases = (
            helmfx.load_case("single-disk", {"forward.tolerance": 10.0**-n}) for n in range(3, 9)
        )
        case = next(each for each in cases if _error(helmfx.difference_matrix(each)) <= _TARGET)
        routes = [
            lambda: plain_dolfinx.difference_matrix(size),
            lambda: helmfx.difference_matrix(case),
        ]
        plain, ours = medians(routes, 3 * repeats)
        yield {
            "plain_seconds": plain,
            "plain_error": _error(routes[0]()),
            "plain_mesh_size": size,
            "seconds": ours,
            "error": _error(routes[1]()),
            "tolerance": case.forward.tolerance,
            "speedup": plain / ours,
        }


def sensitivities(repeats: int) -> Iterator[Row]:
    """On the paper's pixels. The plain route takes the lowest order that agrees to 1e-5."""
    case, cache = helmfx.load_case("single-disk"), Cache()
    pixels, delta = Problem(cache, case).pixels(), 0.01 * float(np.linalg.norm(_EXACT))
    V = add_noise(_EXACT, delta, 0)

    def ours() -> tuple[helmfx.Sensitivities, np.ndarray]:
        for kind in ("rule", "elements", "background", "sensitivities"):
            cache._pieces.pop(kind, None)
        S = symmetric_sensitivities(operator_of(Problem(cache, case)), 1.0)
        return S, monotonicity_bounds(V, S, delta, 1)

    def plain(order: int) -> tuple[np.ndarray, np.ndarray]:
        matrices = plain_dolfinx.sensitivities(pixels.points, pixels.cells, order)
        return matrices, plain_dolfinx.bounds(V, matrices, delta, 1)

    with threadpool_limits(1):
        S, beta = ours()
        dense = S.factors @ S.factors.swapaxes(1, 2)
        order = next(order for order in range(1, 6) if _error(plain(order)[0], dense) < 1e-5)
        slow, fast = medians([lambda: plain(order), ours], repeats)
        yield {
            "plain_seconds": slow,
            "plain_order": order,
            "seconds": fast,
            "beta_difference": float(np.median(np.abs(plain(order)[1] / beta - 1))),
            "speedup": slow / fast,
        }
