"""The pieces of the solver on equal cells, each against a formula."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from helmfx import Disk, Polygon, Receivers, Sources
from helmfx.forward.experiments.open.incident import Emitters
from helmfx.forward.grid.cells import Cells, dispersion, gauss
from helmfx.forward.grid.moments import LatticeMoments, PointMoments
from helmfx.forward.grid.scenes import scene_moments
from helmfx.forward.medium.lattice import Lattice
from helmfx.meshing import Scene, geometry_of_shape, regular_simplices

NOWHERE = np.empty((0, 2))


def cells_for(kappa, dimension=2, antennas=None, **more):
    antennas = np.empty((0, dimension)) if antennas is None else antennas
    waves = (complex(kappa), kappa)
    return Cells.choose(
        (0.0,) * dimension, (0.9, 1.0), antennas, waves, 1e-3, is_smooth=True, **more
    )


def integral(cells, moments, function):
    """∫ contrast · function dx, from the moments."""
    points = cells.positions(cells.active, gauss(cells.points, cells.dimension)[0])
    return np.sum(moments * function(points))


@pytest.mark.parametrize(("order", "phase"), [(4, 2.5), (8, 8.0), (12, 14.85)])
def test_the_dispersion_is_that_of_the_cells_over_all_directions(order, phase):
    line = Cells((0.0, 0.0), 1, 1, 1, 1, order, order, 1e-3, NOWHERE).line

    def error_along_an_axis(part):
        A = line.stiffness - part**2 * line.mass
        S = A[:2, :2] - A[:2, 2:] @ np.linalg.solve(A[2:, 2:], A[2:, :2])
        return abs(np.arccos(complex(-S[0, 0] / S[0, 1])) - math.acos(math.cos(part)))

    cosines = np.cos(np.linspace(0.01, 1.5, 200))
    mean = 2 * np.mean([each * error_along_an_axis(phase * each) for each in cosines]) / phase
    assert 1 / 3 < dispersion(order, phase) / mean < 3


@given(st.floats(0.5, 600), st.floats(1.001, 3), st.floats(1, 3))
def test_no_empty_cell_resonates_and_none_that_is_active_holds_an_antenna(kappa, ring, finer):
    antennas = Sources(count=24, radius=ring).vectors(2)
    cells = cells_for(kappa, antennas=antennas, finer=finer)
    resonances = np.pi * np.hypot(*np.indices((6, 6))[:, 1:, 1:])
    assert np.abs(kappa * cells.width / resonances - 1).min() > 0.04
    assert (cells.locate(antennas)[0] < 0).all()
    assert (cells.locate(0.899 * antennas / ring)[0] >= 0).all()


@pytest.mark.parametrize(
    "shape",
    [
        Disk(center=(0.1, -0.2), radius=0.53),
        Disk(center=(0.11, 0.13), radius=0.01),
        Polygon(vertices=[(-0.4, -0.3), (0.5, -0.3), (0.5, 0.21), (-0.4, 0.21)]),
    ],
)
def test_the_moments_of_a_shape_give_its_fourier_transform(shape):
    cells, scene = cells_for(40), Scene(geometry_of_shape(Disk(radius=1)), [shape])
    moments = scene_moments(cells, scene, lambda points: 1.0 * shape.contains(points), 10)
    wave = np.array([9.0, 4.0])
    if isinstance(shape, Disk):
        x = np.linalg.norm(wave) * shape.radius
        exact = shape.volume * 2 * special.j1(x) / x * np.exp(1j * wave @ shape.center)
    else:
        ends = np.exp(1j * wave * np.array(shape.vertices)[[0, 2]])
        exact = np.prod((ends[1] - ends[0]) / (1j * wave))
    found = integral(cells, moments, lambda points: np.exp(1j * points @ wave))
    assert abs(found - exact) < 1e-3 * shape.volume


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_lattice_holds_a_smooth_medium(dimension):
    lattice, cells = Lattice.over((0.0,) * dimension, 1.0, 0.06), cells_for(10, dimension)

    def bump(points):
        return (1 + 2j) * np.exp(-np.sum((points - 0.1) ** 2, axis=-1) / 0.05)

    values = bump(lattice.positions())
    points = np.random.default_rng(0).uniform(-0.5, 0.5, (200, dimension))
    assert np.abs(lattice.interpolated(values, points) - bump(points)).max() < 0.03
    moments = LatticeMoments(cells, cells.active, lattice)(values)
    exact = (1 + 2j) * (0.05 * np.pi) ** (dimension / 2)
    assert integral(cells, moments, lambda x: x[..., 0]) == pytest.approx(0.1 * exact, rel=1e-3)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.booleans())
def test_the_maps_to_the_moments_have_their_transposes(seed, dimension, is_lattice):
    random, cells = np.random.default_rng(seed), cells_for(6, dimension)
    places = cells.active[random.random(len(cells.active)) < 0.5]
    if is_lattice:
        moments = LatticeMoments(cells, places, Lattice.over(cells.center, 1.0, 0.2))
    else:
        points = random.uniform(-1.2, 1.2, (300, dimension))
        moments = PointMoments(cells, places, points, random.random((100, 3)))
    values = random.normal(size=(moments.count, 2)) @ [1, 1j]
    others = random.normal(size=(len(places), cells.points**dimension, 2)) @ [1, 1j]
    forth, back = np.sum(moments(values) * others), np.sum(values * moments.transposed(others))
    assert abs(forth - back) < 1e-5 * np.linalg.norm(moments(values)) * np.linalg.norm(others)


@pytest.mark.parametrize("kappa", [3.0, 50.0, 2000.0, 50 + 0.5j])
def test_the_quick_incident_fields_are_hankel_functions(kappa):
    sources = Sources(count=5, radius=2)
    emitters = Emitters.of(Receivers(count=10, radius=2), sources, 2)
    assert emitters.count == 10
    points = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2))
    distances = np.linalg.norm(points[:, None] - Sources(count=10, radius=2).vectors(2), axis=2)
    fields = emitters.fields(complex(kappa), points, np.complex64)[:, emitters.receivers]
    assert np.allclose(fields, 0.25j * special.hankel1(0, kappa * distances), 2e-5, 0)


@given(st.integers(4, 30), st.sampled_from([2, 3]))
def test_regular_simplices_are_equal_and_lie_in_the_region(across, dimension):
    center = (0.3,) * dimension
    mesh = regular_simplices(center, 2.0, across)
    assert np.allclose(mesh.volumes(), (4 / across) ** dimension / math.factorial(dimension))
    assert np.linalg.norm(mesh.points - center, axis=1).max() < 2 + 1e-9
    assert len(np.unique(np.sort(mesh.cells), axis=0)) == len(mesh.cells)
    inner = max(2 - 4 / across * dimension**0.5, 0)
    assert mesh.volumes().sum() >= {2: np.pi, 3: 4 * np.pi / 3}[dimension] * inner**dimension
