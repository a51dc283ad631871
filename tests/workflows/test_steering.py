"""The keys by which a user steers a method: its start, its penalty and that one's weight."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from support.cases import distance, quick

import helmfx
from helmfx import Disk, InputError, Inversion
from helmfx.formats import Unfinished, case_table
from helmfx.forward import Cache, working_on
from helmfx.inverse.total_variation.admm import Admm
from helmfx.inverse.total_variation.variation import Variation
from helmfx.studies.definition import study_of
from helmfx.studies.folder import StudyFolder
from helmfx.studies.plan import plan_runs
from helmfx.workflows import run_with
from helmfx.workflows.start import start_of

pytestmark = pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
CASE = quick(inversion__method="total-variation")
X, Y = np.linspace(-1, 1, 21), np.linspace(-0.5, 0.5, 6)


def steered(**keys):
    return replace(CASE, inversion=replace(CASE.inversion, **keys))


def start_in(case):
    with working_on(case, Cache(None)) as problem:
        return start_of(problem)


@pytest.fixture(scope="module")
def plain():
    return helmfx.run(CASE)


def test_admm_minimises_a_quadratic_penalty(plain):
    variation, count = Variation(plain.pixels, power=2), len(plain.cells)
    J = np.random.default_rng(0).normal(size=(20, count))
    gradient, G = J[0], variation.jumps
    admm = Admm(variation, np.full(count, -np.inf), np.full(count, np.inf))
    admm.use(lambda change: J.T @ (J @ change))
    found = admm.solve(np.zeros(count), gradient, (3.0, 1.0), 1.0, 600)
    exact = np.linalg.solve(J.T @ J + 2 * 3.0 * sparse.csr_array(G.T @ G).toarray(), -gradient)
    assert distance(found, exact) < 1e-2


@pytest.mark.parametrize("penalty", ["total-variation", "smooth"])
def test_a_heavier_weight_gives_a_plainer_picture_that_fits_worse(penalty):
    results = [helmfx.run(steered(penalty=penalty, weight=weight)) for weight in (0.01, 1, 100)]
    variation = Variation(results[0].pixels, power=1 + (penalty == "smooth"))
    jumps = [variation(each.contrast) for each in results]
    is_charged = penalty == "smooth" or jumps[1] < 1  # total variation spares the edges it found
    assert np.all(np.diff([np.sum(each, where=is_charged) for each in jumps]) < 0)
    assert np.all(np.diff([each.summary["misfit"] for each in results]) > 0)


def test_a_smooth_picture_fits_with_smaller_jumps(plain):
    smooth, jumps = helmfx.run(steered(penalty="smooth")), Variation(plain.pixels)
    assert smooth.summary["fits_data"]
    assert jumps(smooth.contrast).max() < 0.7 * jumps(plain.contrast).max()


@pytest.mark.collective
def test_a_run_goes_on_from_a_result(plain):
    again = helmfx.run(steered(start=plain))
    assert again.summary["details"]["steps"] < plain.summary["details"]["steps"]
    assert again.dice > 0.9 * plain.dice
    start = start_in(again.case)
    np.testing.assert_array_equal(start.contrast_at(plain.pixels.centroids()), plain.contrast)
    assert start.contrast_at(np.array([[1.5, 0]])) == 0


def test_a_saved_case_asks_for_its_result_again(plain, tmp_path):
    helmfx.save_case(steered(start=plain), tmp_path / "case.toml")
    with pytest.raises(InputError, match="cannot hold a Result"):
        helmfx.run(helmfx.load_case(tmp_path / "case.toml"))


@pytest.mark.parametrize("order", [1, -1])
def test_a_grid_is_read_against_the_known_background(order, tmp_path):
    index = 3 + X + 2 * Y[:, None]
    index[:, 0] = np.nan
    arrays = {"speed": 2 / index[::order] ** 0.5, "absorption": 0.25 + 0 * index}
    np.savez(tmp_path / "grid.npz", x=X, y=Y[::order], **arrays)
    case = replace(
        steered(start=tmp_path / "grid.npz"),
        domain=replace(CASE.domain, wave_speed=2),
        background=[helmfx.Scatterer(Disk(radius=0.3), 1.5)],
    )
    points = np.array([[0.05, 0.02], [0.55, -0.33], [0, 0.7], [-1, 0]])
    expected = [1.59 + 0.25j, 1.89 + 0.25j, 0, 0]
    assert start_in(case).contrast_at(points) == pytest.approx(expected)


def test_what_on_grid_gives_is_a_start(plain, tmp_path):
    index, (x, y) = plain.on_grid(0.005, "index")
    np.savez(tmp_path / "grid.npz", index=index, x=x, y=y)
    start = start_in(steered(start=tmp_path / "grid.npz"))
    assert distance(start.contrast_at(plain.pixels.centroids()), plain.contrast) < 1e-9


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (None, "does not exist|no such|not found|cannot read"),
        ({"q": X}, "it holds q; give a result"),
        ({"index": np.ones((21, 6)), "x": X, "y": Y}, r"order it as \[y, x\]"),
        ({"index": np.ones((21, 21)), "axis": 1000 * X}, "unit of length"),
        ({"index": np.ones((21, 21)), "axis": X**2}, "axis must be a list"),
        ({"index": np.ones((21, 21)) * 1j, "axis": X}, "index must be an array of real"),
        ({"speed": np.zeros((21, 21)), "axis": X}, "speed must be positive"),
        ({"speed": np.ones((21, 21)), "axis": X}, "speed needs domain.wave_speed"),
        ({"points": np.eye(3), "cells": [[0, 1, 2]], "contrast": [1]}, "it is 3D"),
        ({"points": np.eye(2), "cells": [[0, 1, 2]], "contrast": [1]}, "do not agree"),
    ],
)
def test_a_bad_start_is_refused_before_the_simulation(arrays, message, tmp_path, monkeypatch):
    if arrays:
        np.savez(tmp_path / "start.npz", **arrays)
    monkeypatch.delattr("helmfx.workflows.reconstruction.simulate_on")
    with pytest.raises(InputError, match=rf"inversion\.start: .*start\.npz.*({message})"):
        helmfx.run(steered(start=tmp_path / "start.npz"))


@pytest.mark.parametrize("method", ["monotonicity", "factorization", lambda f, d, p: 0])
@pytest.mark.parametrize("keys", [{"start": "out"}, {"penalty": "smooth"}, {"weight": 2}])
def test_a_method_refuses_what_it_cannot_use(method, keys):
    with pytest.raises(InputError, match=rf"inversion\.{next(iter(keys))} has no meaning"):
        helmfx.run(steered(method=method, **keys))


def test_unset_keys_are_not_written():
    assert case_table(replace(CASE, inversion=Inversion()))["inversion"].keys() == {
        *("solver", "refine", "outline")
    }


def test_a_start_in_the_output_folder_is_kept(plain, tmp_path):
    plain.save(tmp_path / "out")
    before = (tmp_path / "out" / "result.npz").read_bytes()
    text = (tmp_path / "out" / "case.toml").read_text()
    (tmp_path / "case.toml").write_text(text.replace("[inversion]", '[inversion]\nstart = "out"'))
    helmfx.run(helmfx.load_case(tmp_path / "case.toml")).save(tmp_path / "out")
    kept = helmfx.load_result(tmp_path / "out").case.inversion.start
    assert (kept.name, kept.read_bytes()) == ("result.npz.original-1", before)
    assert start_in(steered(start=kept)).values.any()


def test_an_unfinished_picture_is_kept_and_another_start_is_not_replayed(tmp_path, monkeypatch):
    run_with(Cache(None), CASE, Unfinished(tmp_path))
    picture = tmp_path / "unfinished" / "picture.npz"
    before, files = picture.read_bytes(), Unfinished(tmp_path, [picture])
    first = run_with(Cache(None), steered(start=tmp_path), files)
    assert picture.read_bytes() == before and first.case.inversion.start == picture
    recorded = []
    monkeypatch.setattr(files, "add_step", lambda number, arrays: recorded.append(number))
    run_with(Cache(None), steered(start=tmp_path), files)
    assert not recorded
    np.savez(picture, **dict(np.load(picture)) | {"contrast": first.contrast / 2})
    run_with(Cache(None), steered(start=tmp_path), files)
    assert recorded[0] == 0
    files.remove()
    assert list(files.folder.iterdir()) == [picture]


def test_a_study_knows_a_start_by_its_content(plain, tmp_path):
    def digests(case):
        study = study_of(case, {"inversion.weight": [1, 2]}, False, {}, allow_geo=False)
        return plan_runs(study, StudyFolder(tmp_path / "study"), []).digests

    seen = []
    for result in (plain, replace(plain, contrast=plain.contrast / 2)):
        result.save(tmp_path / "out")
        seen += [*digests(steered(start=tmp_path / "out")), *digests(steered(start=result))]
    assert len(set(seen)) == 8
    assert digests(steered(start=tmp_path / "out")) == seen[4:6]
