"""Whole runs with no prior: the regions, the stage that wins, and the verdict."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from support.cases import case_of, quick
from support.open_space import REFERENCES, disk_far_field, exact_fields, noisy, open_case

import helmfx
from helmfx import Ball, Disk, Forward, HelmfxWarning, Inversion, Measurements, Noise, Prior
from helmfx.model import notice
from helmfx.runtime import MPI
from helmfx.runtime.gmsh_state import gmsh_session

ROUGH = {"noise": Noise(level=0.01), "forward": Forward(tolerance=1e-4)}


def closed(*scatterers, k=(1, 2.5, 3.4), pixels=600, **sections):
    sections = ROUGH | {"inversion": Inversion(pixels=pixels)} | sections
    return case_of(*scatterers, k=k, patterns=helmfx.Fourier(modes=10), **sections)


def holds(interval, value):
    return interval[0] <= value <= interval[1]


PAIR = closed(
    (Disk(center=(0.35, 0.2), radius=0.2), 2.0), (Disk(center=(-0.3, -0.35), radius=0.15), 0.3)
)


@pytest.mark.collective
@pytest.mark.slow(on_ranks=True)
def test_both_signs_get_an_index_a_size_and_a_centre_whatever_the_ranks(comm):
    result = helmfx.run(PAIR)
    assert (result.status, result.summary["method"], result.summary["stage"]) == (
        "ok",
        "auto",
        "shapes",
    )
    assert result.summary["overlap"] > 0.97
    for part, true in zip(result.components, PAIR.scatterers, strict=True):
        assert part["index"] == pytest.approx(true.index, rel=0.1)
        assert holds(part["index_interval"], true.index)
        assert holds(part["volume_interval"], true.shape.volume)
        assert all(map(holds, part["centroid_interval"], true.shape.center))
    if comm.size > 1:
        alone = comm.bcast(helmfx.run(PAIR, comm=MPI.COMM_SELF) if comm.rank == 0 else None)
        assert result.summary["overlap"] == pytest.approx(alone.summary["overlap"], abs=0.005)


@pytest.mark.slow
def test_a_bent_scatterer_with_corners_is_one_region():
    corners = [[-0.4, -0.4], [0.4, -0.4], [0.4, -0.15], [-0.15, -0.15], [-0.15, 0.4], [-0.4, 0.4]]
    result = helmfx.run(closed((helmfx.Polygon(vertices=corners), 2.0), pixels=1000))
    (part,) = result.components
    assert result.summary["overlap"] > 0.93
    assert part["index"] == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_a_star_whose_pixels_are_round_gets_its_arms():
    star = helmfx.Star(center=(-0.32, 0.15), radius=0.19, sin={5: -0.045})
    case = closed((star, 5.6), pixels=1500)
    (part,) = helmfx.run(replace(case, patterns=helmfx.Fourier(modes=16))).components
    assert part["fourier_orders"] == [5]
    assert part["index"] == pytest.approx(5.6, rel=0.03)


@pytest.mark.slow
def test_a_wavenumber_beside_a_resonance_does_not_split_a_region():
    corners = [[-0.4, -0.4], [0.4, -0.4], [0.4, -0.2], [-0.2, -0.2], [-0.2, 0.4], [-0.4, 0.4]]
    case = closed((helmfx.Polygon(vertices=corners), 2.0), k=(1, 2.5, 3.4, 4.7), pixels=None)
    case = replace(
        case,
        patterns=helmfx.Fourier(modes=16),
        noise=Noise(level=0.01, seed=1),
        forward=Forward(tolerance=1e-5),
    )
    result = helmfx.run(case)
    (part,) = result.components
    assert result.status == "ok"
    assert any("near the resonance" in note for note in result.summary["notes"])
    assert part["index"] == pytest.approx(2, rel=0.05)


@pytest.mark.slow
def test_one_region_inside_another():
    case = replace(REFERENCES["nested"], inversion=Inversion(method="shapes", pixels=1000))
    outer, inner = helmfx.reconstruct(
        case, Measurements(noisy(exact_fields("nested"), 0.05))
    ).components
    assert (outer["index"], inner["index"]) == pytest.approx((1.5, 3), rel=0.02)
    assert outer["volume"] == pytest.approx(np.pi * (0.5**2 - 0.2**2), rel=0.02)
    assert outer["holes"] == [inner["outline"]]


@pytest.mark.slow
def test_a_strong_ring_is_found_from_one_wavenumber_and_exported_with_its_hole(tmp_path):
    keys = {f"scatterer.{number}.index": 2.5 for number in range(3)}
    result = helmfx.run(
        helmfx.load_case("austria", keys | {"inversion.pixels": 1500, "forward.tolerance": 1e-4})
    )
    assert result.status == "ok"
    assert [part["index"] for part in result.components] == pytest.approx([2.5] * 3, rel=0.03)
    assert result.summary["overlap"] > 0.98
    result.save(tmp_path)
    rows = csv.DictReader((tmp_path / "outlines.csv").read_text().splitlines())
    assert {row["scatterer"] + row["hole"] for row in rows} == {"10", "11", "20", "30"}
    with gmsh_session() as gmsh:
        gmsh.merge(str(tmp_path / "outlines.geo"))
        gmsh.model.mesh.generate(2)
        area = gmsh.model.mesh.getElementQualities(
            gmsh.model.mesh.getElementsByType(2)[0], "volume"
        )
    assert area.sum() == pytest.approx(np.pi * 0.35, rel=0.02)


@pytest.mark.slow
def test_a_body_in_space_is_exported_as_a_closed_surface(tmp_path):
    body = helmfx.Ellipsoid(center=(0.1, -0.05, 0.05), semi_axes=(0.4, 0.25, 0.25))
    rough = {"noise": Noise(level=0.01), "forward": Forward(tolerance=1e-3, operator_order=2)}
    result = helmfx.run(
        open_case(
            (body, 2.0),
            k=4.0,
            region=Ball(radius=0.7),
            inversion=Inversion(method="shapes", pixels=1000),
            **rough,
        )
    )
    (part,) = result.components
    assert result.summary["overlap"] > 0.93
    assert part["index"] == pytest.approx(2, rel=0.1)
    result.save(tmp_path)
    assert "The fitted surfaces" in (tmp_path / "report.html").read_text()
    with gmsh_session() as gmsh:
        gmsh.merge(str(tmp_path / "surfaces.stl"))
        corners = gmsh.model.mesh.getNodesByElementType(2)[1].reshape(-1, 3, 3)
    assert np.linalg.det(corners).sum() / 6 == pytest.approx(part["volume"], rel=1e-6)


def test_a_graded_medium_stays_a_pixel_picture():
    bump = (Disk(radius=0.75), lambda x: 1 + np.exp(-(x[0] ** 2 + x[1] ** 2) / 0.1))
    result = helmfx.run(open_case(bump, k=(3, 7), inversion=Inversion(pixels=1000), **ROUGH))
    assert (result.status, result.summary["stage"]) == ("ok", "total-variation")
    assert result.contrast.max() == pytest.approx(1, abs=0.2)


@pytest.mark.slow
def test_a_prior_on_both_sides_bounds_the_indices():
    with pytest.warns(HelmfxWarning):
        result = helmfx.run(
            replace(
                PAIR,
                prior=Prior(index_min=0.6, index_max=1.3),
                inversion=Inversion(method="shapes", pixels=300),
                wavenumber=1,
            )
        )
    assert all(0.6 <= part["index"] <= 1.3 for part in result.components)


CLOSE = [(Disk(center=(x, 0.1), radius=0.06), 3.0) for x in (0, 0.2)]


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        (
            closed(*CLOSE, k=1, noise=Noise(level=0.03)),
            "leaves the borders open|closer than the data",
        ),
        (quick(noise__level=0.5), "blind throughout|not where it is"),
        (quick(prior__index_min=2, prior__index_max=9), "up to 8 times too large"),
    ],
)
def test_a_picture_that_fits_but_may_be_wrong_is_doubtful(case, reason):
    with pytest.warns(HelmfxWarning, match=reason):
        assert helmfx.run(case).status == "doubtful"


def test_a_warning_about_the_machine_leaves_the_verdict():
    def method(forward, data, prior):
        notice("the disk is slow")
        return 1.5 * (np.linalg.norm(forward.pixels.centroids() - 0.2, axis=1) < 0.3)

    case = open_case(
        k=3.0, noise=Noise(level=0.02), inversion=Inversion(method=method, pixels=2000)
    )
    with pytest.warns(HelmfxWarning, match="the disk is slow"):
        result = helmfx.reconstruct(case, Measurements(disk_far_field(3.0, (0.2, 0.2), 0.3, 2.5)))
    assert (result.status, result.warnings) == ("ok", [])


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_overlap_goes_by_true_area_where_dice_counts_centroids():
    def everything(forward, data, prior):
        return np.ones(len(forward.pixels.cells))

    result = helmfx.run(
        closed((Disk(radius=0.05), 2), k=1, inversion=Inversion(method=everything, pixels=30))
    )
    areas = np.pi * 0.05**2, result.pixels.volumes().sum()
    assert result.summary["overlap"] == pytest.approx(2 * areas[0] / sum(areas), rel=0.15)
    assert result.dice != pytest.approx(result.summary["overlap"], rel=0.5)
