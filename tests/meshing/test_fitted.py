"""Meshes follow their shapes; pixels are even; bad scenes are refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.domains import write_block, write_disk
from support.mesh_files import write_msh2

from helmfx import (
    Ball,
    Box,
    Disk,
    Ellipse,
    Ellipsoid,
    InputError,
    MeshFile,
    Polygon,
    Rectangle,
    Region,
    Star,
)
from helmfx.forward.fem.meshes import geometry_of
from helmfx.meshing.curving import node_keys
from helmfx.meshing.fitted import fitted_mesh
from helmfx.meshing.grading import Resolution, Waves, graded_sizing
from helmfx.meshing.pixels import even_pixels
from helmfx.meshing.scene import Scene
from helmfx.meshing.simplices import Simplices
from helmfx.meshing.untangling import tangled
from helmfx.model import facets_of

pytestmark = pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")

UNIT_DISK = geometry_of(Disk(radius=1))


def meshed(geometry, parts, order=4):
    """The curved cells and their labels."""
    scene = Scene(geometry, parts)
    resolution = Resolution(geometry.dimension, order, 0.4 if geometry.dimension == 2 else 0.6)
    sizing = graded_sizing(scene, Waves(1 / geometry.length), resolution)
    mesh = fitted_mesh(scene, sizing, order, np.empty(0))
    return Simplices(mesh.points[mesh.cells], geometry.dimension, order), mesh.labels


def check_volumes(geometry, parts, volumes, tolerance):
    cells, labels = meshed(geometry, parts)
    assert not len(tangled(cells))
    assert cells.volumes().sum() == pytest.approx(geometry.volume, rel=tolerance)
    assert np.bincount(labels + 1, cells.volumes())[1:] == pytest.approx(volumes, rel=tolerance)


@pytest.mark.parametrize(
    ("domain", "parts"),
    [
        (
            Disk(radius=1),
            [
                Star(center=(0.4, 0.3), radius=0.2, cos={3: 0.04}, sin={7: 0.01}),
                Ellipse(center=(-0.4, 0.3), semi_axes=(0.3, 0.03), angle=50),
                Rectangle(corner=(-0.5, -0.5), size=(0.4, 0.005)),
                Polygon(vertices=[(0.1, -0.2), (0.6, -0.3), (0.3, -0.35), (0.3, -0.7)]),
            ],
        ),
        (Disk(radius=1), [Disk(radius=0.9)]),  # once gave flat cells along the inner circle
        (
            Disk(radius=1),
            [Disk(center=(0.799, 0), radius=0.2), Disk(center=(0.398, 0), radius=0.2)],
        ),
        (Star(center=(2e6, -1e6), radius=500, cos={5: 90}), [Disk(center=(2e6, -1e6), radius=2)]),
        (Ellipse(semi_axes=(2e-4, 1e-5)), [Disk(radius=4e-6)]),
        (Ellipsoid(semi_axes=(1.3, 1, 0.8)), [Box(corner=(0, 0, 0), size=(0.4, 0.3, 0.2))]),
        (
            Box(corner=(0, 0, 0), size=(2, 1, 1)),
            [Ellipsoid(center=(1, 0.5, 0.5), semi_axes=(0.4, 0.2, 0.3))],
        ),
    ],
)
def test_cells_fill_each_shape(domain, parts):
    tolerance = 1e-7 if domain.dimension == 2 else 1e-5
    check_volumes(geometry_of(domain), parts, [part.volume for part in parts], tolerance)


@settings(max_examples=15)
@given(
    center=st.tuples(st.floats(-0.4, 0.4), st.floats(-0.4, 0.4)),
    radius=st.floats(0.01, 0.3),
    coefficients=st.dictionaries(st.integers(1, 8), st.floats(-0.15, 0.15), max_size=2),
)
def test_cells_fill_any_star(center, radius, coefficients):
    star = Star(center=center, radius=radius, sin={n: radius * a for n, a in coefficients.items()})
    check_volumes(UNIT_DISK, [star], [star.volume], 1e-6)


def test_a_users_mesh_keeps_its_geometry_and_regions(tmp_path):
    geometry = geometry_of(MeshFile(write_disk(tmp_path / "a.msh", size=0.7, flaw=((0.3, 0), 0.3))))
    flaw = geometry.cells[geometry.region("key", 7)].volumes().sum()
    disk = Disk(center=(-0.5, 0), radius=0.2)
    assert flaw == pytest.approx(np.pi * 0.09, rel=1e-3)
    check_volumes(geometry, [Region("flaw"), disk], [flaw, disk.volume], 1e-8)
    check_volumes(geometry, [Region("bulk"), Region(7)], [geometry.volume - flaw, flaw], 1e-12)


def test_a_3d_region_may_touch_the_boundary(tmp_path):
    geometry = geometry_of(MeshFile(write_block(tmp_path / "a.msh", corner=(0, 0.3, 0.6))))
    check_volumes(geometry, [Region("flaw")], [0.4**3], 1e-12)


def test_points_are_found_in_a_graded_curved_mesh():
    cells, _ = meshed(UNIT_DISK, [Disk(center=(0.5, 0), radius=0.002)])
    random = np.random.default_rng(0)
    owners = random.integers(len(cells), size=3000)
    reference = random.dirichlet([0.5] * 3, size=3000)[:, 1:]
    found = cells.locate(cells.map(owners, reference), reach=0)
    assert np.array_equal(found.simplex, owners)
    assert found.reference == pytest.approx(reference, abs=1e-9)


@pytest.mark.parametrize(
    ("domain", "count", "spread"),
    [
        (Disk(radius=1), 5224, 0.02),
        (Rectangle(corner=(0, 0), size=(9, 1)), 800, 0.05),
        (Ball(radius=3), 3000, 0.1),
    ],
)
def test_pixels_are_even_and_about_as_many_as_asked(domain, count, spread):
    volumes = even_pixels(geometry_of(domain), count).volumes()
    assert len(volumes) == pytest.approx(count, rel=spread)
    assert volumes.sum() == pytest.approx(domain.volume, rel=0.03)
    assert volumes.std() < 0.45 * volumes.mean()


def test_very_many_pixels_are_split_from_fewer_and_follow_the_boundary(monkeypatch):
    monkeypatch.setattr("helmfx.meshing.pixels._MOST_MESHED", 500)
    pixels = even_pixels(UNIT_DISK, 4800)
    facets = facets_of(pixels.cells)
    rim = pixels.points[facets.vertices(pixels.cells)[facets.other < 0]]
    assert np.linalg.norm(rim, axis=2) == pytest.approx(1, abs=1e-9)
    assert len(pixels.cells) == pytest.approx(4800, rel=0.05)
    assert pixels.volumes().sum() == pytest.approx(np.pi, rel=5e-4)


def test_pixels_may_be_coarser_than_a_users_mesh(tmp_path):
    geometry = geometry_of(MeshFile(write_disk(tmp_path / "a.msh", size=0.04, order=1)))
    assert len(even_pixels(geometry, 200).cells) == pytest.approx(200, rel=0.1)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([Disk(radius=0.3), Disk(center=(0.4, 0), radius=0.2)], "0 and scatterer.1 overlap"),
        ([Disk(radius=0.3), Disk(center=(0.25, 0), radius=0.1)], "overlap"),
        ([Disk(radius=0.1), Disk(radius=0.1)], "overlap"),
        ([Disk(radius=0.2), Disk(center=(0.24, 0.32), radius=0.2)], "touch"),
        (
            [
                Rectangle(corner=(-0.5, 0.013), size=(1, 0.001)),
                Rectangle(corner=(0.017, -0.5), size=(0.001, 1)),
            ],
            "overlap",
        ),
        ([Disk(center=(0.9, 0), radius=0.2)], "scatterer.0 is not wholly inside"),
        ([Disk(center=(0.48, 0.64), radius=0.2)], "not wholly inside"),
        ([Disk(center=(3, 0), radius=0.2)], "not wholly inside"),
        ([Disk(radius=2)], "not wholly inside"),
        ([Disk(radius=1e-9)], "too small"),
        ([Ball(radius=0.2)], "a ball is 3D"),
    ],
)
def test_bad_scenes_are_refused(parts, message):
    with pytest.raises(InputError, match=message):
        Scene(UNIT_DISK, parts)


def test_regions_are_checked_too(tmp_path):
    geometry = geometry_of(MeshFile(write_disk(tmp_path / "a.msh", size=0.7, flaw=((0.3, 0), 0.3))))
    for parts, message in [
        ([Region("flaw"), Disk(radius=0.1)], "overlap"),
        ([Region("flaw"), Disk(center=(0.3, 0), radius=0.4)], "overlap"),
        ([Region("flaw"), Region(7)], "overlap"),
        ([Region("flow")], r"scatterer\.0\.region.*a\.msh.*did you mean 'flaw'"),
    ]:
        with pytest.raises(InputError, match=message):
            Scene(geometry, parts)


def test_a_shape_around_one_of_two_regions_does_not_blame_the_other(tmp_path):
    points, tags = [(x, y) for x in range(8) for y in range(8)], {9: 2, 36: 3}
    corners = [8 * x + y for x in range(7) for y in range(7)]
    cells = [(2, tags.get(n, 1), [n, n + side, n + 9]) for n in corners for side in (1, 8)]
    write_msh2(tmp_path / "a.msh", points, cells)
    parts = [Region(2), Region(3), Disk(center=(4.5, 4.5), radius=1)]
    with pytest.raises(InputError, match=r"^scatterer\.2 touches or encloses one of"):
        Scene(geometry_of(MeshFile(tmp_path / "a.msh")), parts)


def test_a_mesh_in_pieces_is_refused(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (2, 0), (2, 1)]
    write_msh2(tmp_path / "a.msh", points, [(2, 1, [0, 1, 2]), (2, 1, [1, 3, 4])])
    with pytest.warns(UserWarning, match="pieces"), pytest.raises(InputError, match="2 pieces"):
        geometry_of(MeshFile(tmp_path / "a.msh"))


def test_a_folders_name_never_becomes_part_of_a_geo_program(tmp_path):
    folder = tmp_path / 'a"; Point(9) = {0, 0, 0}; Include "b'
    folder.mkdir()
    (folder / "part.geo").write_text('Include "other.geo";')
    with pytest.raises(InputError, match="rename the folder"):
        geometry_of(MeshFile(folder / "part.geo", allow_geo=True))


@pytest.mark.parametrize("order", [3, 6, 8])
def test_no_two_nodes_share_a_key(order):
    """Among all edges between 400 vertices. Two nodes with one key would be taken for one."""
    edges = np.transpose(np.triu_indices(400, 1))
    keys = node_keys(edges, order)
    assert len(np.unique(keys)) == 400 + len(edges) * (order - 1)
    assert np.array_equal(np.sort(node_keys(edges[:, ::-1], order)), np.sort(keys))
