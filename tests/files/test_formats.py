"""Files of every released format version open whole, and ours survive being written and damaged."""

import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import DATA

import helmfx

V1 = DATA / "formats" / "v1"
RELEASE_0_2 = DATA / "formats" / "v1-0.2.0"  # what that release writes beyond the first
RELEASE_0_3 = DATA / "formats" / "v1-0.3.0"  # and that beyond those two


def test_a_version_1_result_opens_whole_and_saves_again(tmp_path):
    result = helmfx.load_result(V1 / "result")
    assert result.summary == json.loads((V1 / "result" / "summary.json").read_text())
    for name, array in np.load(V1 / "result" / "result.npz").items():
        assert name == "format_version" or np.array_equal(getattr(result, name), array)
    assert result.case.wavenumbers == (1, 2.5)
    assert result.measurements.V.shape == (2, 7, 7)
    result.save(tmp_path)
    assert helmfx.load_result(tmp_path).case == result.case


def test_a_version_1_case_and_measurements_give_their_result_again():
    stored = helmfx.load_result(V1 / "result")
    case = helmfx.load_case(V1 / "result" / "case.toml")
    again = helmfx.reconstruct(case, helmfx.load_measurements(V1 / "result" / "measurements.npz"))
    assert again.summary["delta"] == stored.summary["delta"]
    assert again.components[0]["centroid"] == pytest.approx(
        stored.components[0]["centroid"], abs=0.05
    )


@pytest.mark.parametrize(
    "folder",
    [RELEASE_0_2 / name for name in ("open", "closed", "ball")]
    + [RELEASE_0_3 / name for name in ("echoes", "materials", "phantom")],
    ids=lambda folder: folder.name,
)
def test_a_result_of_a_later_release_opens_whole_and_saves_again(tmp_path, folder):
    result = helmfx.load_result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text())
    for key, array in np.load(folder / "result.npz").items():
        assert key == "format_version" or np.array_equal(
            getattr(result, key), array, equal_nan=True
        )
    stored = np.load(folder / "measurements.npz")["V"]
    assert np.array_equal(result.measurements.V, stored, equal_nan=True)
    result.save(tmp_path)
    again = helmfx.load_result(tmp_path)
    assert (again.case, again.summary) == (result.case, result.summary)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["open", "closed", "ball"])
def test_a_case_and_measurements_of_release_0_2_give_their_result_again(name):
    stored = helmfx.load_result(RELEASE_0_2 / name)
    again = helmfx.reconstruct(stored.case, stored.measurements)
    assert set(again.summary) >= set(stored.summary)
    assert (again.status, again.summary["stage"]) == (stored.status, stored.summary["stage"])
    assert again.summary["overlap"] > stored.summary["overlap"] - 0.03


def test_a_study_of_release_0_2_opens_whole():
    study = helmfx.load_study(RELEASE_0_2 / "study")
    assert [row["inversion.method"] for row in study.rows] == ["total-variation", "factorization"]
    for row in study.rows:
        assert study.result(row).summary["overlap"] == row["overlap"]


def test_the_traces_and_the_pairs_of_release_0_3_open_whole(tmp_path, monkeypatch):
    traces, stored = (
        load(RELEASE_0_3 / "traces.npz") for load in (helmfx.load_measurements, np.load)
    )
    assert np.array_equal(traces.V, stored["V"]) and traces.sampling_rate == stored["sampling_rate"]
    shutil.copytree(RELEASE_0_3 / "pairs", tmp_path, dirs_exist_ok=True)
    assert [row["status"] for row in helmfx.load_study(tmp_path).rows] == ["simulated"] * 2
    monkeypatch.setattr("helmfx.studies.digests.__version__", "0.3.0")
    monkeypatch.setattr("helmfx.studies.worker.pair_of", lambda *_: pytest.fail("it ran again"))
    helmfx.study(tmp_path / "pairs.toml", tmp_path)
    before, after = (np.load(folder / "pairs.npz") for folder in (RELEASE_0_3 / "pairs", tmp_path))
    assert all(np.array_equal(after[name], array) for name, array in before.items())


def test_version_1_surface_modes_open():
    data = helmfx.load_measurements(V1 / "surface.npz")
    assert data.setup["patterns"] == {"kind": "surface", "count": 3}
    assert data.surface_modes.values[:, 0] == pytest.approx(1 / np.sqrt(2 * np.pi))


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "a.npz", format_version=2, V=np.eye(3))
    with pytest.raises(helmfx.InputError, match=r"a\.npz: format_version is 2.*upgrade"):
        helmfx.load_measurements(tmp_path / "a.npz")


def test_a_users_own_npz_may_give_the_wavenumber_and_delta(tmp_path):
    np.savez(tmp_path / "a.npz", V=np.eye(3), wavenumber=2.5, delta=[0.1])
    data = helmfx.load_measurements(tmp_path / "a.npz")
    assert (data.wavenumber, data.delta, data.setup) == (2.5, 0.1, None)


def test_an_unfinished_result_does_not_open(tmp_path):
    shutil.copytree(V1 / "result", tmp_path, dirs_exist_ok=True)
    (tmp_path / "summary.json").unlink()
    with pytest.raises(helmfx.InputError, match=r"summary\.json"):
        helmfx.load_result(tmp_path)


STORED = dict(np.load(V1 / "surface.npz"))
ODD = [
    np.nan,
    -1,
    "text",
    "{}",
    "[]",
    '{"domain": 1}',
    [],
    [[1, 2]],
    np.ones((2, 2, 2, 2)),
    1j,
    True,
]


@settings(max_examples=150)
@given(name=st.sampled_from(sorted(STORED)), value=st.sampled_from([None, *ODD]))
def test_any_altered_array_gives_measurements_or_our_error(tmp_path_factory, name, value):
    path = tmp_path_factory.getbasetemp() / "altered.npz"
    np.savez(path, **{k: v for k, v in (STORED | {name: value}).items() if v is not None})
    try:
        assert np.isfinite(helmfx.load_measurements(path).V).all()
    except helmfx.InputError as error:
        assert "altered.npz" in str(error)
