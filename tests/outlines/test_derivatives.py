"""The outline model against exact values, and its derivatives against finite differences."""

from pathlib import Path

import numpy as np
import pytest
from support.borders import jacobian_error, star, with_model
from support.cases import distance

import helmfx
from helmfx import Scatterer, Star
from helmfx.forward import Points
from helmfx.forward.cache import Cache
from helmfx.forward.medium.quadrature import Quadrature
from helmfx.forward.medium.unknowns import Medium
from helmfx.forward.problem import Problem
from helmfx.forward.solvers.moving_mesh import MovingMeshes
from helmfx.inverse.shapes.outlines import StarModel

REFERENCE = Path(__file__).parents[1] / "data" / "reference"


@pytest.mark.collective
@pytest.mark.parametrize(
    ("name", "first", "true", "tolerance", "meshes"),
    [
        (
            "pear",
            Star(center=(0.03, -0.02), radius=0.187),
            Scatterer(Star(radius=0.2, cos={3: 0.03}), 5),
            1e-6,
            1,
        ),
        (
            "ellipse",
            Star(center=(-0.6, -0.2), radius=0.08),
            Scatterer(Star(center=(0.4, 0.2), radius=0.15), 4),
            1e-5,
            2,
        ),
    ],
)
def test_the_matrix_is_exact_after_a_move_which_remeshes_only_if_it_is_long(
    comm, name, first, true, tolerance, meshes
):
    moving = MovingMeshes(Problem(Cache(comm), helmfx.load_case(name)).experiment())
    rule = Quadrature.at_points(comm, point := np.zeros((1, 2)))
    for scatterer in (Scatterer(first, 4.0), true):
        points = Points(point, [scatterer], tolerance / 100, highest=1.0)
        solution = moving.solve(Medium.of(rule, np.ones(1), points=points), rule, 1.0)
    assert len(moving._meshes) == meshes
    assert distance(solution.data, np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")) < tolerance


@pytest.mark.collective
@pytest.mark.parametrize(
    ("name", "wavenumbers", "jumps"), [("pear", [1, 2.5], (2, 5)), ("ellipse", 1.2, (-0.7, -0.4))]
)
def test_derivatives_agree_with_finite_differences(comm, name, wavenumbers, jumps):
    keys = {"wavenumber": wavenumbers, "patterns.modes": 5, "inversion.pixels": 100}
    stars = [
        star((0.35, 0.2), 0.2, jumps[0], (0.1, -0.15, 0.08, 0.05)),
        star((-0.4, -0.2), 0.13, jumps[1]),
    ]
    case = helmfx.load_case(name, keys)
    assert with_model(comm, case, lambda model: jacobian_error(model, stars), StarModel) < 2e-3
