"""The outline model against exact values, and its derivatives against finite differences."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import helmfx
from helmfx.forward.cache import Cache
from helmfx.forward.outline_model import OutlineModel
from helmfx.forward.problem import Problem
from helmfx.inverse.shapes.curves import SIZE, Curve, IndexRange
from helmfx.inverse.shapes.fit import CurveFit, WhitenedData
from helmfx.model.shapes import cross

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
HIGH, LOW = IndexRange(1.0, 1.0, 9.0), IndexRange(1.0, -0.2, -1.0)


def curve(indices, center, area, index, coefficients=()):
    """`coefficients` are a_2, b_2, a_3, …"""
    spread = indices.least / (index - indices.background)
    disk = Curve.disk(indices, np.array(center), area / spread, spread)
    values = disk.values.copy()
    values[4 : 4 + len(coefficients)] = coefficients
    return replace(disk, values=values, orders=frozenset(range(2, 2 + len(coefficients) // 2)))


def model_of(comm, name, wavenumber, **keys):
    return OutlineModel(Problem(Cache(comm), helmfx.load_case(name, keys)).experiment(), wavenumber)


def error(matrix, name):
    exact = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")
    return np.linalg.norm(matrix - exact) / np.linalg.norm(exact)


@pytest.mark.collective
def test_a_mesh_moved_from_a_disk_onto_the_pear_gives_its_exact_matrix(comm):
    model = model_of(comm, "pear", 1.0)
    resolution = model.resolution(1e-8)
    model.solve([curve(HIGH, (0.03, -0.02), 0.11, 4.0)], [1.0], resolution)
    pear = curve(HIGH, (0, 0), np.pi * (0.2**2 + 0.03**2 / 2), 5.0, (0, 0, 0.15, 0))
    (response,) = model.solve([pear], [1.0], resolution)
    assert len(model._meshes) == 1
    assert error(response.matrix, "pear") < 1e-6


@pytest.mark.collective
def test_a_long_move_gets_a_new_mesh_and_the_exact_matrix(comm):
    model = model_of(comm, "ellipse", 1.0)
    resolution = model.resolution(1e-7)
    model.solve([curve(HIGH, (-0.6, -0.2), 0.02, 4.0)], [1.0], resolution)
    (response,) = model.solve([curve(HIGH, (0.4, 0.2), np.pi * 0.15**2, 4.0)], [1.0], resolution)
    assert len(model._meshes) == 2
    assert error(response.matrix, "ellipse") < 1e-5


@pytest.mark.collective
@pytest.mark.parametrize(
    ("name", "indices", "inside"), [("pear", HIGH, (3.0, 6.0)), ("ellipse", LOW, (0.3, 0.6))]
)
def test_derivatives_agree_with_finite_differences(comm, name, indices, inside):
    wavenumbers = [1.0, 2.5] if name == "pear" else [1.2]
    model = model_of(comm, name, max(wavenumbers), **{"patterns.modes": 5})
    curves = [
        curve(indices, (0.35, 0.2), 0.12, inside[0], (0.1, -0.15, 0.08, 0.05)),
        curve(indices, (-0.4, -0.2), 0.05, inside[1]),
    ]
    data = WhitenedData([np.zeros((11, 11))] * len(wavenumbers), [1.0] * len(wavenumbers))

    def fit_at(curves):
        return CurveFit(data, curves, model.solve(curves, wavenumbers, model.resolution(1e-6)))

    fit = fit_at(curves)
    for number in np.flatnonzero(fit.free):
        change = 1e-4 * np.eye(len(fit.free))[number]
        ahead, behind = (fit_at(fit.moved(side * change)).residual for side in (1, -1))
        expected = (behind - ahead)[: len(fit.misfit)] / 2e-4
        found = comm.bcast(fit.jacobian[: len(fit.misfit), number] if comm.rank == 0 else None)
        assert np.linalg.norm(found - expected) < 2e-3 * np.linalg.norm(expected), number


@settings(max_examples=25)
@given(st.lists(st.floats(-0.1, 0.1), min_size=8, max_size=8), st.floats(1e-4, 1e4))
def test_area_centroid_and_their_derivatives_are_those_of_a_fine_polygon(coefficients, area):
    angles = np.linspace(0, 2 * np.pi, 20_000, endpoint=False)

    def moments(curve):
        corners = curve.star().surface_points(np.column_stack([np.cos(angles), np.sin(angles)]))
        following = np.roll(corners, -1, axis=0)
        triangles = cross(corners, following) / 2
        return np.array([triangles.sum(), *(triangles @ (corners + following) / 3)]) / units

    units = area ** np.array([1, 1.5, 1.5])
    shape = curve(HIGH, area**0.5 * np.array([0.3, -0.7]), area, 4.0, coefficients)
    assert moments(shape) == pytest.approx(area * np.append(1, shape.centroid) / units, abs=1e-6)
    derivatives = shape.normal_velocities @ np.insert(shape.points, 0, 1, axis=1) / units
    for number in np.flatnonzero(shape.free):
        change = 1e-4 * shape.steps * np.eye(SIZE)[number]
        ahead, behind = (moments(replace(shape, values=shape.values + s * change)) for s in (1, -1))
        assert (ahead - behind) / 2e-4 == pytest.approx(
            shape.steps[number] * derivatives[number], abs=1e-6
        )
