"""A run that is stopped keeps its picture, and the same command goes on from there."""

import json
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from support.instruments import RING
from support.jobs import HELMFX, SMALL_CASE, execute, finish, start, wait_until

import helmfx
from helmfx.formats import Unfinished
from helmfx.forward import Cache
from helmfx.inverse.shapes.descent import LevenbergMarquardt
from helmfx.inverse.total_variation.steps import PenalisedSteps
from helmfx.workflows import checkpoint, reconstruct_with, run_with

CASE = replace(RING, wavenumber=2.5, inversion=helmfx.Inversion(method="auto", pixels=300))


class Stop(Exception):
    pass


@pytest.fixture(scope="module")
def cache():
    return Cache()


@pytest.fixture
def steps(monkeypatch):
    """The steps that are computed. A run stops before the one that has the number `most`."""

    class Steps(list):
        most = None

    def count(owner, name):
        def counted(*arguments, original=getattr(owner, name)):  # noqa: B008
            if len(taken) == taken.most:
                raise Stop
            taken.append(name)
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    taken = Steps()
    count(PenalisedSteps, "take")
    count(LevenbergMarquardt, "packed")
    return taken


@pytest.mark.slow
def test_a_run_goes_on_to_the_same_result_and_repeats_no_step(cache, steps, tmp_path):
    whole, files = run_with(cache, CASE), Unfinished(tmp_path)
    planned = list(steps)
    steps.clear()
    assert planned[-2:] == ["packed"] * 2
    for steps.most in (3, len(planned) - 1):
        with pytest.raises(Stop):
            run_with(cache, CASE, files)
    steps.most = None
    again = run_with(cache, CASE, files)
    assert steps == planned
    assert again.contrast == pytest.approx(whole.contrast, abs=1e-9)
    # Total variation builds its Hessian anew after a stop, so a losing fit may take a step more.
    details = again.summary["details"]
    assert details == pytest.approx(whole.summary["details"] | {"solves": details["solves"]})
    assert run_with(cache, CASE, files).summary["details"] == pytest.approx(details)
    assert steps == planned


@pytest.mark.parametrize("change", ["nothing", "noise", "prior", "cut short"])
def test_steps_of_other_data_or_settings_and_damaged_ones_are_not_used(
    cache, steps, tmp_path, change
):
    files, steps.most = Unfinished(tmp_path), 2
    with pytest.raises(Stop):
        run_with(cache, CASE, files)
    data = helmfx.simulate(replace(CASE, noise=replace(CASE.noise, seed=int(change == "noise"))))
    case = (
        replace(CASE, prior=helmfx.Prior(index_min=0, index_max=9)) if change == "prior" else CASE
    )
    if change == "cut short":
        os.truncate(files.folder / "step-1.npz", 500)
    steps.most = 3
    with pytest.raises(Stop):
        reconstruct_with(cache, case, data, files)
    assert len(list(files.folder.glob("step-*"))) == (3 if change == "nothing" else 1)


def test_the_picture_is_drawn_and_a_folder_that_cannot_be_written_costs_no_result(
    cache, steps, tmp_path, monkeypatch
):
    monkeypatch.setattr(checkpoint._Chore, "offer", lambda _, work: work())
    files, steps.most = Unfinished(tmp_path), 1
    with pytest.raises(Stop):
        run_with(cache, CASE, files)
    assert files.figure.read_bytes().startswith(b"\x89PNG")
    (files.folder / "mine.txt").touch()
    files.remove()
    assert [file.name for file in files.folder.iterdir()] == ["mine.txt"]
    steps.most = 3
    with pytest.warns(helmfx.HelmfxWarning, match="a stop would lose"), pytest.raises(Stop):
        run_with(cache, CASE, Unfinished(files.folder / "mine.txt"))


@pytest.mark.slow
def test_a_signal_on_three_ranks_keeps_the_earlier_result_and_one_rank_goes_on(tmp_path):
    command = [*HELMFX, "run", *SMALL_CASE, "--set=inversion.method=auto", "-o", tmp_path]
    (tmp_path / "summary.json").write_text("earlier")
    job, folder = start([*command, "-n", "3"]), tmp_path / "unfinished"
    wait_until((folder / "step-2.npz").exists)
    job.terminate()
    assert finish(job).returncode == -signal.SIGTERM
    assert (tmp_path / "summary.json").read_text() == "earlier"
    assert json.loads((folder / "status.json").read_text())["status"] == "unfinished"
    assert np.load(folder / "picture.npz")["contrast"].any()
    done = execute(command)
    assert (done.returncode, f"Going on from {folder}" in done.stderr) == (0, True)
    assert helmfx.load_result(tmp_path).components
    assert not folder.exists()
