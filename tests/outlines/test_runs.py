"""Whole runs with `inversion.outline`."""

import csv
from pathlib import Path

import numpy as np
import pytest

import helmfx
from helmfx.inverse.shapes import outlines, roughness
from helmfx.runtime.gmsh_state import gmsh_session
from helmfx.runtime.mpi import MPI

REFERENCE = Path(__file__).parents[1] / "data" / "reference"
SMALL = {"inversion.outline": True, "inversion.pixels": 600, "forward.tolerance": 1e-6}


def case_of(name, low, high, **keys):
    prior = {"prior.index_min": low, "prior.index_max": high}
    return helmfx.load_case(name, SMALL | prior | keys)


def holds(interval, value):
    """With some slack, since one true value in twenty lies outside."""
    low, high = interval
    return abs(value - (low + high) / 2) <= 0.8 * (high - low)


@pytest.fixture(scope="module")
def pair():
    keys = {"wavenumber": [2.5, 1.0], "scatterer.1.index": 6.0, "scatterer.1.radius": 0.15}
    keys |= {"patterns.modes": 8, "prior.support_radius": 0.65, "noise.level": 0.003}
    return helmfx.run(case_of("two-disks", 2, 8, **keys))


def test_two_disks_get_an_index_each(pair):
    assert (pair.status, pair.summary["fits_data"]) == ("ok", True)
    assert pair.dice > 0.9 > pair.summary["linear_dice"]
    for part, true in zip(pair.components, pair.case.scatterers[::-1], strict=True):
        assert part["index"] == pytest.approx(true.index, rel=0.1)
        assert holds(part["index_interval"], true.index)
        assert holds(part["volume_interval"], true.shape.volume)
        assert all(map(holds, part["centroid_interval"], true.shape.center))
        distances = np.linalg.norm(np.subtract(part["outline"], true.shape.center), axis=1)
        assert distances == pytest.approx(true.shape.radius, rel=0.08)
        assert np.sum(pair.contrast == part["contrast"]) == part["pixels"] > 0


def test_the_files_hold_the_curves_and_the_geometry_meshes(pair, tmp_path):
    pair.save(tmp_path)
    assert helmfx.load_result(tmp_path).components == pair.components
    rows = list(csv.DictReader((tmp_path / "outlines.csv").read_text().splitlines()))
    assert {row["format_version"] for row in rows} == {str(pair.summary["format_version"])}
    assert "format_version" in (tmp_path / "outlines.geo").read_text()
    with gmsh_session() as gmsh:
        gmsh.merge(str(tmp_path / "outlines.geo"))
        gmsh.model.mesh.generate(2)
        areas = {}
        for _, tag in gmsh.model.getPhysicalGroups(2):
            (surface,) = gmsh.model.getEntitiesForPhysicalGroup(2, tag)
            cells = gmsh.model.mesh.getElementsByType(2, surface)[0]
            sizes = gmsh.model.mesh.getElementQualities(cells, "volume")
            areas[gmsh.model.getPhysicalName(2, tag)] = sizes.sum()
    for number, part in enumerate(pair.components, start=1):
        points = [[float(r["x"]), float(r["y"])] for r in rows if r["scatterer"] == str(number)]
        assert points == part["outline"]
        assert areas[f"scatterer_{number}"] == pytest.approx(part["volume"], rel=0.01)


@pytest.mark.parametrize(
    ("name", "low", "high", "index"),
    [("pear", 2, 10, 5), ("low-index", 0, 0.8, 0.4), ("half-boundary", 2, 8, 4)],
)
def test_exact_reference_data_gives_the_index(name, low, high, index):
    matrix = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")
    case = case_of(name, low, high, **{"noise.level": 1e-6})
    result = helmfx.reconstruct(case, helmfx.Measurements(matrix))
    (part,) = result.components
    assert result.summary["fits_data"]
    assert part["index"] == pytest.approx(index, rel=1e-3)
    assert part["fourier_orders"] == ([3] if name == "pear" else [])


def test_long_waves_and_noise_leave_the_index_open_and_the_summary_says_so():
    result = helmfx.run(case_of("single-disk", 3, 20, **{"noise.level": 0.1}))
    low, high = result.components[0]["index_interval"]
    assert 3 <= low < 7 < 12 < high <= 20
    assert any("cannot separate size from index" in note for note in result.summary["notes"])


@pytest.mark.slow
def test_outlines_follow_refinement_on_a_users_mesh():
    keys = {"inversion.method": "monotonicity", "inversion.refine": True, "forward.tolerance": 1e-5}
    result = helmfx.run(case_of("plate", 2, 5, **keys))
    (part,) = result.components
    assert result.summary["refine_steps"] > 0
    assert 2 in part["fourier_orders"]
    assert holds(part["index_interval"], 3)
    assert part["centroid"] == pytest.approx([140, 70], abs=0.3)


def ellipse_in(unit):
    return helmfx.Case(
        wavenumber=[1 / unit, 2.2 / unit],
        domain=helmfx.Domain(helmfx.Ellipse(center=(5 * unit, 0), semi_axes=(1.2 * unit, unit))),
        patterns=helmfx.Fourier(modes=6),
        scatterers=[
            helmfx.Scatterer(
                helmfx.Ellipse(center=(5.3 * unit, 0.2 * unit), semi_axes=(unit / 4, unit / 6)), 4
            )
        ],
        noise=helmfx.Noise(level=0.01),
        prior=helmfx.Prior(index_min=2, index_max=6, support_radius=0.7 * unit),
        forward=helmfx.Forward(tolerance=1e-6),
        inversion=helmfx.Inversion(pixels=400, outline=True),
    )


@pytest.mark.collective
def test_neither_the_ranks_nor_the_unit_of_length_matter(comm):
    alone = helmfx.run(ellipse_in(1.0), comm=MPI.COMM_SELF) if comm.rank == 0 else None
    (expected,) = comm.bcast(alone).components
    (part,) = helmfx.run(ellipse_in(1e-3), comm=comm).components
    assert part["fourier_orders"] == expected["fourier_orders"] == [2]
    assert part["index_interval"] == pytest.approx(expected["index_interval"], rel=1e-4)
    assert 1e3 * np.array(part["outline"]) == pytest.approx(np.array(expected["outline"]), abs=1e-4)


def test_a_wrong_prior_is_never_passed_off_as_a_fit():
    with pytest.warns(helmfx.HelmfxWarning, match="does not fit the data"):
        result = helmfx.run(case_of("pear", 2, 2.5, **{"patterns.modes": 6}))
    assert result.status == "doubtful"
    assert any("outside the prior's range" in note for note in result.summary["notes"])


@pytest.mark.parametrize("message", ["no outline could be fitted", "the best outlines leave"])
def test_a_failed_fit_falls_back_on_the_pixels(monkeypatch, tmp_path, message):
    def failing(*arguments, fit=outlines.fit_outlines):
        best = fit(*arguments)
        best.raw[:] *= 2
        return None if message.startswith("no") else best

    monkeypatch.setattr(outlines, "fit_outlines", failing)
    with pytest.warns(helmfx.HelmfxWarning) as caught:
        result = helmfx.run(case_of("pear", 5, 5, **{"patterns.modes": 6}))
    assert any(message in str(each.message) for each in caught)
    assert np.array_equal(result.contrast, result.linear_contrast)
    assert result.summary["stage"] == "monotonicity"
    result.save(tmp_path)
    assert not list(tmp_path.glob("outlines.*"))


def test_outlines_that_fit_less_well_than_refined_pixels_say_so(monkeypatch):
    monkeypatch.setattr(roughness, "_ORDERS_AHEAD", 1)  # keeps the pear's order 3 out of reach
    keys = {"patterns.modes": 8, "noise.level": 0.0015, "inversion.pixels": 2000}
    result = helmfx.run(case_of("pear", 5, 5, **keys, **{"inversion.refine": True}))
    assert result.summary["fits_data"]
    assert any("may miss some detail" in note for note in result.summary["notes"])
