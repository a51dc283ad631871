"""From a laboratory's table to the picture and its verdict."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from support.commands import helmfx as command
from support.open_space import (
    TARGETS,
    disk_far_field,
    disk_near_field,
    from_the_laboratory,
    needs_measurements,
    noisy,
    open_case,
    scores,
)

import helmfx
from helmfx import HelmfxWarning, Inversion, Measurements
from helmfx.report.antennas import fields_figure, layout_figure

ROD = ((0.01, 0.03), 0.015, 3.0)
RIG = {"sources.count": 12, "receivers.count": 36, "inversion.pixels": 800}
PIXELS_ONLY = {"inversion.method": "total-variation", "inversion.pixels": 200}
NUMBERS = ["source", "receiver", "frequency"]


def table(gains=(40 - 30j, 5 + 20j)):
    """A rod in the rig of 2001: uncalibrated total fields for exp(+iωt), without backscatter."""
    case, rows = helmfx.load_case("fresnel-2001", RIG), []
    receivers, sources = case.receivers.vectors(2), case.sources.vectors(2)
    distances = np.linalg.norm(receivers[:, None] - sources, axis=2)
    for gigahertz, gain in zip((2, 4), gains, strict=True):
        k = 2e9 * np.pi * gigahertz / 299792458
        incident = gain * 0.25j * special.hankel1(0, k * distances)
        scattered = gain * noisy(disk_near_field(k, *ROD, receivers, sources), 0.05, gigahertz)
        for r, s in np.argwhere(distances > 0.7):
            fields = np.conj([incident[r, s] + scattered[r, s], incident[r, s]])
            rows.append([s + 1, r + 1, gigahertz, *fields.view(float)])
    return np.array(rows)


def reconstruct(keys=(), **gains):
    return helmfx.reconstruct(
        helmfx.load_case("fresnel-2001", RIG | dict(keys)), Measurements(table(**gains))
    )


@pytest.mark.collective
@pytest.mark.slow(on_ranks=True)
def test_a_table_gives_the_rod_and_a_floor_near_its_noise():
    result = reconstruct()
    assert (result.status, result.case.frequency) == ("ok", (2e9, 4e9))
    (part,) = result.components
    assert part["centroid"] == pytest.approx(ROD[0], abs=5e-4)
    assert scores(result, [ROD])[0] > 0.85
    assert 0.035 < result.summary["floor"] < result.summary["misfit"] < 0.055


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data.time_convention": "exp(-iwt)"}, "time convention is probably wrong"),
        ({"receivers.clockwise": True}, "opposite senses of rotation"),
        ({"data.frequency_unit": "MHz"}, "1000 times too small"),
        (
            {
                "data.columns": [
                    *NUMBERS,
                    "scattered_real",
                    "scattered_imag",
                    "incident_real",
                    "incident_imag",
                ]
            },
            "probably total fields",
        ),
        (
            {
                "data.columns": [*NUMBERS, "scattered_real", "scattered_imag", "skip", "skip"],
                "data.calibration": "none",
            },
            "probably total fields",
        ),
        ({"data.calibration": "none"}, 'set data.calibration = "opposite"'),
        pytest.param({"domain.radius": 0.04}, "too small for the target", marks=pytest.mark.slow),
    ],
)
def test_a_slip_is_named(keys, message):
    with pytest.warns(HelmfxWarning):
        result = reconstruct(keys | PIXELS_ONLY)
    assert result.status == "doubtful"
    assert message in result.warnings[0]


def test_lengths_in_millimetres_are_refused():
    with pytest.raises(helmfx.InputError, match="same unit of length"):
        reconstruct({"domain.radius": 85, "sources.radius": 720, "receivers.radius": 760})


FAR = noisy(disk_far_field(3.0, (0.2, 0.3), 0.3, 2.5), 0.03)
SMALL = open_case(k=3.0, inversion=Inversion(pixels=300))


@pytest.mark.parametrize(
    ("values", "message"),
    [(FAR.conj(), "time convention is probably wrong"), (FAR[-np.arange(16)], "opposite senses")],
)
def test_a_slip_is_named_without_an_incident_field(values, message):
    with pytest.warns(HelmfxWarning):
        result = helmfx.reconstruct(SMALL, Measurements(values))
    assert message in result.warnings[0]


@pytest.mark.parametrize("is_total", [False, True])
def test_in_long_waves_only_a_total_field_is_taken_for_one(is_total):
    sources, receivers = helmfx.Sources(count=8, radius=3), helmfx.Receivers(count=24, radius=3.5)
    case = replace(SMALL, wavenumber=0.05, sources=sources, receivers=receivers)
    V = disk_near_field(0.05, (0.3, 0.2), 0.3, 1.6, receivers.vectors(2), sources.vectors(2))
    V += is_total * helmfx.measurement_matrix(case)
    with warnings.catch_warnings(action="ignore", category=HelmfxWarning):
        result = helmfx.reconstruct(case, Measurements(noisy(V, 0.02)))
    assert any("probably total fields" in each for each in result.warnings) == is_total


@pytest.mark.parametrize(("scale", "is_stated"), [(1e-8, False), (1, True)])
def test_small_or_stated_noise_is_no_slip_and_no_scatterer(scale, is_stated):
    noise = scale * noisy(FAR, 1e6)
    data = Measurements(noise, delta=np.linalg.norm(noise) if is_stated else None)
    with pytest.warns(HelmfxWarning, match="nothing detected"):
        result = helmfx.reconstruct(SMALL, data)
    assert (result.status, len(result.warnings)) == ("nothing detected", 1)


@pytest.mark.slow
def test_much_noise_is_taken_for_a_slip_unless_it_is_declared():
    data = Measurements(noisy(FAR, 0.6, seed=1))
    with pytest.warns(HelmfxWarning, match="if that is noise, say so with noise.level"):
        helmfx.reconstruct(SMALL, data)
    with pytest.warns(HelmfxWarning):  # at such noise, the size stays open
        declared = helmfx.reconstruct(replace(SMALL, noise=helmfx.Noise(level=0.5)), data)
    assert declared.summary["fits_data"]
    assert not any("noise.level" in warning for warning in declared.warnings)


@pytest.mark.slow
def test_a_badly_calibrated_frequency_does_not_erase_the_picture():
    rods, ks = [((-0.1, 0.5), 0.18, 3)], (1.8, 3.6, 5.4, 7.2)
    gains = (0.7 * np.exp(0.3j), 0.9, 0.9, 0.9)
    values = [
        noisy(g * disk_far_field(k, *rods[0]), 0.1, n)
        for n, (k, g) in enumerate(zip(ks, gains, strict=True))
    ]
    result = helmfx.reconstruct(
        open_case(k=ks, inversion=Inversion(pixels=1000)), Measurements(values)
    )
    assert result.status == "ok"
    assert scores(result, rods)[0] > 0.88


@pytest.mark.slow
def test_the_commands_serve_a_table(tmp_path):
    np.savetxt(tmp_path / "rod.txt", table(), header="A rod")
    flags = [f"--set={key}={value}" for key, value in (RIG | PIXELS_ONLY).items()]
    done = command(
        "reconstruct",
        "fresnel-2001",
        "--data",
        "rod.txt",
        "-o",
        "out",
        "-n3",
        *flags,
        cwd=tmp_path,
    )
    assert "no picture could go below" in done.stdout, done.stderr
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(
        title in page for title in ("Measured and predicted fields", "Sources and receivers")
    )

    stored = helmfx.load_result(tmp_path / "out")
    again = helmfx.reconstruct(stored.case, stored.measurements)
    assert again.contrast == pytest.approx(stored.contrast, abs=0.02)
    facts = json.loads(command("inspect", "out/measurements.npz", "--json", cwd=tmp_path).stdout)
    assert facts["sources"] == {"kind": "points", "count": 12}


@pytest.mark.slow
def test_a_study_sweeps_the_frequencies_of_a_table(tmp_path):
    np.savetxt(tmp_path / "rod.txt", table())
    lines = ['case = "fresnel-2001"', 'data = "rod.txt"', "[sweep]", "frequency = [2e9, 4e9]"]
    lines += ["[set]", '"receivers.count" = 36', '"inversion.pixels" = 300']
    (tmp_path / "study.toml").write_text("\n".join(lines))
    rows = helmfx.study(tmp_path / "study.toml", tmp_path / "out").rows
    assert [row["status"] for row in rows] == ["ok", "ok"]
    assert rows[0]["misfit"] != rows[1]["misfit"]


@pytest.mark.slow
@needs_measurements
@pytest.mark.parametrize("name", TARGETS)
def test_the_institut_fresnels_measurements(name):
    keys = {"frequency": [2e9, 4e9, 6e9, 8e9], "inversion.pixels": 4000}
    result, parts = from_the_laboratory(name, keys), TARGETS[name][2]
    dice, error = scores(result, parts)
    assert (result.status, dice > 0.95, error < 0.25) == ("ok", True, True)
    for found, (_, radius, index) in zip(result.components, parts, strict=True):
        assert found["index"] == pytest.approx(index, rel=0.1)
        assert np.sqrt(found["volume"] / np.pi) == pytest.approx(radius, abs=1e-3)
    assert any("more than noise" in note for note in result.summary["notes"])


@needs_measurements
@pytest.mark.filterwarnings("ignore:the result does not fit")
def test_the_papers_method_finds_the_measured_rod():
    keys = {
        "frequency": 1e9,
        "inversion.method": "monotonicity",
        "prior": {"index_min": 3, "index_max": 3},
    }
    assert scores(from_the_laboratory("rod", keys), TARGETS["rod"][2])[0] > 0.85


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_the_figures_show_a_lone_receiver_that_lies_on_a_source():
    sources, receivers = helmfx.Sources(count=4, radius=3), helmfx.Receivers(count=1, radius=3)
    case = replace(SMALL, sources=sources, receivers=receivers)
    result = helmfx.reconstruct(case, Measurements(FAR[:1, :4] / 100))
    panel = fields_figure(result).axes[0]
    low, high = panel.get_xlim()
    assert [tick for tick in panel.get_xticks() if low <= tick <= high] == [1]
    assert panel.lines[-1].get_marker() == "_"
    dots, triangles = layout_figure(result).axes[0].lines
    assert dots.zorder > triangles.zorder
