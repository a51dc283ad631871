"""Studies that write pairs of data and true pictures, and the errors of a picture."""

from dataclasses import replace

import numpy as np
import pytest
from support.commands import helmfx as command
from support.open_space import open_case
from support.studies import small_case, write_study

import helmfx
from helmfx import Disk, Scatterer

SEEDS = {"scene.seed": [3, 4], "noise.seed": [0, 1]}


def pairs_in(folder):
    with np.load(folder / "pairs.npz") as arrays:
        return dict(arrays)


@pytest.mark.collective
def test_each_pair_holds_the_simulated_data_and_its_truth(shared_path, monkeypatch):
    def study():
        keys = {"sweep": SEEDS, "paired": True, "overrides": {"scene.kind": "shapes"}}
        return helmfx.study(small_case(), shared_path, pairs=0.02, **keys)

    outcome = study()
    assert [row["status"] for row in outcome.rows] == ["simulated"] * 2
    pairs = pairs_in(shared_path)
    assert pairs["run"].tolist() == [1, 2] and pairs["contrast"].shape == (2, 101, 101)
    points = np.stack(np.meshgrid(pairs["x"], pairs["y"]), axis=-1).reshape(-1, 2)
    assert pairs["inside"].sum() * 0.02**2 == pytest.approx(np.pi, rel=0.01)
    for run in range(2):
        case = small_case(**{"noise.seed": run})
        case = replace(case, scatterers=helmfx.random_scene(case.domain, 3 + run))
        assert pairs["data"][run] == pytest.approx(helmfx.simulate(case).matrices, abs=1e-7)
        true = sum((each.index - 1) * each.shape.contains(points) for each in case.scatterers)
        assert pairs["contrast"][run].ravel() == pytest.approx(true)
    with pytest.raises(helmfx.InputError, match="only simulated"):
        outcome.result(outcome.rows[0])
    monkeypatch.setattr("helmfx.studies.worker.pair_of", lambda *_: pytest.fail("it ran again"))
    assert study().rows == outcome.rows


def test_phantoms_are_swept_from_a_file_and_have_their_speeds(tmp_path):
    small = {"domain.radius": 0.01, "frequency": 1e5, "sources.count": 4, "receivers.count": 6}
    settings = small | {"scene.kind": "phantom", "forward.tolerance": 1e-3}
    write_study(tmp_path / "s.toml", {"scene.seed": [0, 1]}, case="ring", pairs=5e-4, set=settings)
    done = command("study", "s.toml", "-o", "out", cwd=tmp_path)
    assert "2 simulated" in done.stdout and "pairs.npz" in done.stdout, done.stderr
    pairs = pairs_in(tmp_path / "out")
    assert pairs["data"].shape == (2, 1, 6, 4) and np.iscomplexobj(pairs["data"])
    (body,) = helmfx.load_case("ring", settings | {"scene.seed": 1}).scatterers
    at = [[pairs["x"][24]], [pairs["y"][17]]]
    assert pairs["speed"][1, 17, 24] == pytest.approx(body.speed(at)[0])
    assert pairs["attenuation"][1, 17, 24] == pytest.approx(body.attenuation(at)[0])


@pytest.mark.slow
def test_traces_are_paired_with_their_obstacles(tmp_path):
    small = {"sources.count": 4, "pulse.frequency": 1e6, "scatterer.0.radius": 8e-4}
    helmfx.study("array", tmp_path, sweep={"noise.seed": [0]}, overrides=small, pairs=5e-5)
    pairs = pairs_in(tmp_path)
    assert pairs["data"].shape[2:] == (4, 4) and pairs["sampling_rate"][0] > 2e6
    area = np.pi * (8e-4**2 + 2 * 2.5e-4**2)
    assert pairs["obstacle"].sum() * 5e-5**2 == pytest.approx(area, rel=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_a_study_reconstructs_from_simulated_traces(tmp_path):
    small = {"sources.count": 12, "pulse.frequency": 2e6}
    outcome = helmfx.study("array", tmp_path, sweep={"noise.seed": [0]}, overrides=small)
    alone = helmfx.run(helmfx.load_case("array", small)).summary
    assert outcome.rows[0]["misfit"] == pytest.approx(alone["misfit"], rel=1e-3)


def test_a_damaged_pair_is_simulated_again(tmp_path):
    file = write_study(tmp_path / "s.toml", {"noise.seed": [0]}, pairs=0.25)
    (row,) = helmfx.study(file, tmp_path / "out").rows
    before, pair = pairs_in(tmp_path / "out"), tmp_path / "out" / row["folder"] / "pair.npz"
    pair.write_bytes(pair.read_bytes()[:200])
    with pytest.warns(helmfx.HelmfxWarning, match="original"):
        helmfx.study(file, tmp_path / "out")
    assert np.array_equal(pairs_in(tmp_path / "out")["data"], before["data"])
    with pytest.raises(helmfx.InputError, match="move it above the first section"):
        helmfx.study(write_study(file, {"noise.seed": [0], "pairs": 0.25}), tmp_path / "out")


def test_pairs_of_unlike_shapes_stay_in_their_folders(tmp_path):
    with pytest.warns(helmfx.HelmfxWarning, match="`data` of run 2 does not match"):
        outcome = helmfx.study(small_case(), tmp_path, sweep={"patterns.modes": [1, 2]}, pairs=0.5)
    assert not (tmp_path / "pairs.npz").exists()
    assert all((tmp_path / row["folder"] / "pair.npz").exists() for row in outcome.rows)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pairs": True}, "pairs must be a number"),
        ({"pairs": 1e-6}, "pairs = 1e-06 gives"),
        ({"pairs": 64}, "only 3 points wide"),
        ({"pairs": 0.1, "sweep": SEEDS}, "give those as overrides"),
        ({"pairs": 0.1, "figures": True}, "or else --figures"),
        ({"pairs": 0.1, "data": np.eye(7)}, "or else data"),
    ],
)
def test_bad_pairs_are_refused_before_any_run(tmp_path, keys, message):
    with pytest.raises(helmfx.InputError, match=message):
        helmfx.study(small_case(), tmp_path, **{"sweep": {"noise.seed": [0]}} | keys)


@pytest.mark.collective
def test_the_errors_of_a_known_picture_reach_the_summary_and_the_table(shared_path):
    """A ramp of the index in a disk of the radius 1/2, beside an obstacle that does not count."""
    ramp = Scatterer(Disk(radius=0.5), lambda x: 1 + (0.25 - x[0] ** 2 - x[1] ** 2).clip(0))
    hole = Scatterer(Disk(center=(0.75, 0), radius=0.15), obstacle="sound-soft")
    case = open_case(
        k=1, inversion=helmfx.Inversion(pixels=3000), forward=helmfx.Forward(tolerance=1e-2)
    )
    case = replace(case, domain=replace(case.domain, wave_speed=2.0), scatterers=[ramp, hole])

    def quarter(forward, data, prior):
        return (ramp.index(forward.pixels.centroids().T) - 1) / 4

    outcome = helmfx.study(case, shared_path, sweep={"inversion.method": [quarter]})
    (row,) = outcome.rows
    exact = (0.25**3 / 3 / (1 - 0.15**2)) ** 0.5  # the RMS of the contrast
    assert row["relative_error"] == pytest.approx(0.75, rel=0.01)
    assert row["rms_error"] == pytest.approx(0.75 * exact, rel=0.015)
    contrast = np.linspace(0, 0.25, 1000)  # it is evenly distributed over a quarter of the domain
    errors = 2 / np.sqrt(1 + contrast / 4) - 2 / np.sqrt(1 + contrast)
    expected = (np.mean(errors**2) / 4 / (1 - 0.15**2)) ** 0.5
    assert row["rms_speed_error"] == pytest.approx(expected, rel=0.015)
    assert outcome.result(row).summary["rms_speed_error"] == row["rms_speed_error"]


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_given_data_needs_no_true_index(tmp_path):
    graded = replace(small_case(), scatterers=[Scatterer(Disk(radius=0.3), lambda x: 9 + x[0])])
    helmfx.save_case(graded, tmp_path / "case.toml")
    lost = helmfx.load_case(tmp_path / "case.toml")
    summary = helmfx.reconstruct(lost, helmfx.simulate(graded)).summary
    assert "overlap" in summary and "rms_error" not in summary
