"""Pictures on a regular grid, and large pictures as images."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.patches import PathPatch
from scipy.spatial import Delaunay
from support.cases import DATA

import helmfx
from helmfx.model import rasterised


def on_random_pixels(dimension, count):
    """A stored result, on other pixels whose contrast is their number."""
    mesh = Delaunay(np.random.default_rng(0).random((count, dimension)) * [1, 2, 0.5][:dimension])
    numbers = np.arange(len(mesh.simplices), dtype=float)
    stored = helmfx.load_result(DATA / "formats" / "v1-0.2.0" / "ball")
    return mesh, replace(stored, points=mesh.points, cells=mesh.simplices, contrast=numbers)


@pytest.mark.parametrize("dimension", [2, 3])
def test_each_point_gets_the_pixel_that_qhull_finds(dimension):
    mesh, result = on_random_pixels(dimension, 2000)
    values, axes = result.on_grid(0.03)
    points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1)
    np.testing.assert_array_equal(np.nan_to_num(values, nan=-1), mesh.find_simplex(points))
    assert axes[1] == pytest.approx(0.03 * np.arange(68))
    np.testing.assert_array_equal(result.on_grid(0.03, "index")[0], values + 1)
    slope = np.arange(1.0, dimension + 1)
    linear = rasterised(result.pixels, mesh.points @ slope, axes, at_vertices=True)
    np.testing.assert_allclose(linear, points @ slope + 0 * values)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0.1, "speed"), r"this result has \(contrast"), ((0,), "positive"), ((1e-5,), "raise it")],
)
def test_a_grid_that_cannot_be_made_is_refused(arguments, message):
    with pytest.raises(helmfx.InputError, match=message):
        on_random_pixels(3, 10)[1].on_grid(*arguments)


def test_a_large_picture_is_an_upright_image_with_its_hatching():
    result = on_random_pixels(2, 25_000)[1]
    x, y = result.pixels.centroids().T
    lines = np.zeros((0, 2, 2))
    result = replace(
        result,
        **{"contrast": y, "absorption": None, "found": y > 9, "blind": x > 0.4},
        **{"boundary": lines, "true_boundary": lines},
        summary=result.summary | {"components": []},
    )
    panel = result.plot().axes[0]
    (image,), (patch,) = panel.images, panel.findobj(PathPatch)
    assert image.origin == "lower" and image.get_extent() == pytest.approx((0, 1, 0, 2), abs=0.01)
    assert image.get_array()[[125, 375], 100].tolist() == pytest.approx([1.5, 2.5], abs=0.02)
    assert [patch.get_path().contains_point((x, 1.003)) for x in (0.3, 0.5)] == [False, True]
