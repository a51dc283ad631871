"""The table, failed runs, changed studies, and folders from earlier versions."""

import errno
import gc
import json
import re
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from support.damage import damaged, quick
from support.studies import finished, small_case, table

import helmfx
from helmfx.formats.csv_table import write_csv
from helmfx.model.sensitivities import Sensitivities
from helmfx.runtime import MPI
from helmfx.studies import worker
from helmfx.studies.countdown import duration
from helmfx.studies.table import findings_of
from helmfx.studies.teams import teams_of

pytestmark = pytest.mark.usefixtures("no_report")

STORED = Path(__file__).parents[1] / "data" / "formats" / "v1" / "study"
RESONANCE = 1.8411837813406593  # the first zero of J1′


def test_a_row_holds_what_the_run_alone_gives(tmp_path):
    lines = []
    sweep = {"noise.level": [0.01, 0.1], "scatterer.0.center": [[0.1, -0.2]]}
    outcome = helmfx.study(small_case(), tmp_path, sweep=sweep, progress=lines.append)
    alone = helmfx.run(small_case(**{"noise.level": 0.1, "scatterer.0.center": [0.1, -0.2]}))
    row = table(tmp_path)[1]
    assert (row["noise.level"], row["scatterer.0.center"]) == ("0.1", "[0.1, -0.2]")
    assert (row["status"], row["format_version"]) == (alone.status, "1")
    for key in ("dice", "objective", "position_error", "size_error", "misfit", "delta"):
        assert float(row[key]) == pytest.approx(alone.summary[key], rel=1e-5, abs=1e-12)
    assert np.array_equal(helmfx.load_result(tmp_path / row["folder"]).found, alone.found)
    assert outcome.rows[0]["seconds"] >= outcome.rows[0]["seconds_forward"] > 0
    assert helmfx.load_study(tmp_path).rows == outcome.rows
    assert any("1 of 2 done" in line and line.endswith(" left") for line in lines)


def test_each_stage_has_a_column():
    source = "".join(file.read_text() for file in Path(helmfx.__file__).parent.rglob("*.py"))
    stages = set(re.findall(r'\bstage\(\s*"([^"]+)"', source))
    summary = json.loads(next(STORED.glob("runs/*/summary.json")).read_text())
    row = findings_of(summary | {"seconds": dict.fromkeys(stages, 1.0)})
    assert sum(row[key] for key in row if key.startswith("seconds_")) == len(stages) > 9
    assert row["seconds_total_variation"] == 1


@pytest.mark.collective
def test_a_refused_study_frees_its_communicators(comm):
    with pytest.raises(helmfx.InputError), teams_of(comm, 1) as teams:
        raise helmfx.InputError("refused")
    assert teams.team == teams.leaders == MPI.COMM_NULL


def test_time_left_is_given_in_a_fitting_unit():
    assert list(map(duration, (4.2, 150.1, 7500))) == ["4 s", "3 min", "2 h 5 min"]


def test_a_failed_run_is_a_row_and_is_repeated_only_if_it_could_succeed(tmp_path, monkeypatch):
    tried, run_with = [], worker.run_with

    def short_of_memory_once(cache, case):
        tried.append(case.wavenumber)
        if tried == [RESONANCE, 1.2]:
            raise MemoryError
        return run_with(cache, case)

    monkeypatch.setattr(worker, "run_with", short_of_memory_once)
    sweep = {"wavenumber": [RESONANCE, 1.2, 1]}
    with pytest.warns(helmfx.HelmfxWarning, match="2 of 3 runs failed"):
        outcome = helmfx.study(small_case(), tmp_path, sweep=sweep)
    rows = table(tmp_path)
    assert [(row["status"], row["dice"]) for row in rows[:2]] == [("failed", "")] * 2
    assert "resonance" in rows[0]["cause"] and "MemoryError" in rows[1]["cause"]
    assert rows[2]["dice"]
    with pytest.raises(helmfx.InputError, match=r"run 1 has no result.*resonance"):
        outcome.result(outcome.rows[0])

    with pytest.warns(helmfx.HelmfxWarning, match="1 of 3 runs failed"):
        helmfx.study(small_case(), tmp_path, sweep=sweep)
    assert tried[3:] == [1.2]
    assert table(tmp_path)[1]["cause"] == ""


@pytest.mark.collective
@pytest.mark.parametrize("together", [False, True])
def test_a_full_disk_stops_the_study_on_all_ranks(comm, shared_path, monkeypatch, together):
    def no_space(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    team = comm.size if together else 1
    if comm.rank == comm.size - team:
        monkeypatch.setattr(worker, "write_data_files", no_space)
    with pytest.raises(helmfx.InputError, match="No space left"):
        helmfx.study(small_case(), shared_path, sweep={"noise.seed": range(99)}, ranks_per_run=team)
    assert len(helmfx.load_study(shared_path).rows) < 90


def test_a_changed_study_keeps_its_common_runs_and_shows_no_others(tmp_path, monkeypatch):
    folder = tmp_path / "out"
    helmfx.study(small_case(), folder, sweep={"noise.level": [0.01, 0.02]})
    before = finished(folder)
    helmfx.study(small_case(), folder, sweep={"noise.level": [0.03, 0.01]})
    helmfx.study(small_case(), tmp_path / "fresh", sweep={"noise.level": [0.03, 0.01]})
    assert table(folder) == table(tmp_path / "fresh")
    assert before.items() < finished(folder).items()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(worker, "run_with", interrupt)
    with pytest.raises(KeyboardInterrupt):
        helmfx.study(small_case(wavenumber=1.1), folder, sweep={"noise.level": [0.03, 0.01]})
    assert not (folder / "results.csv").exists()
    assert helmfx.load_study(folder).rows == []


def test_another_study_is_refused_while_one_runs(tmp_path):
    refused = []

    def intrude(line):
        if "1 of 2" in line:
            with pytest.raises(helmfx.InputError, match="another study is running") as error:
                helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [7]})
            refused.append(error)

    helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0, 1]}, progress=intrude)
    assert refused and [row["noise.seed"] for row in table(tmp_path)] == ["0", "1"]


def test_results_and_pieces_do_not_pile_up(tmp_path):
    alive = []

    def count(line):
        if " done, " in line and line.split(": ")[1][0] in "16":
            gc.collect()
            kinds = (helmfx.Result, helmfx.Case, helmfx.Mesh, Sensitivities)
            alive.append(sum(type(each) in kinds for each in gc.get_objects()))

    sweep = {"inversion.pixels": range(100, 400, 50)}
    helmfx.study(small_case(), tmp_path, sweep=sweep, progress=count)
    assert alive[0] == alive[1]


def test_no_text_in_a_table_starts_a_formula(tmp_path):
    names = ["=1+1", "+1", "-x", "@a", "\t=1", "\r\n=1", 'a;=1,"\n=2']
    write_csv(tmp_path / "results.csv", ["=key"], [{"=key": each} for each in [*names, -0.5]])
    cells = [row["'=key"] for row in table(tmp_path)]
    assert cells == [*(f"'{name}" for name in names[:-1]), names[-1], "-0.5"]


def test_a_study_of_format_version_1_opens():
    outcome = helmfx.load_study(STORED)
    assert [(row["wavenumber"], row["status"]) for row in outcome.rows] == [
        (1, "ok"),
        (RESONANCE, "failed"),
    ]
    assert outcome.rows[0]["dice"] == float(table(STORED)[0]["dice"])
    assert outcome.result(outcome.rows[0]).dice == outcome.rows[0]["dice"]


@given(damaged((STORED / "study.json").read_bytes()))
@quick(60)
def test_a_damaged_index_gives_rows_or_our_own_error(tmp_path, content):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    (tmp_path / "study.json").write_bytes(content)
    with suppress(helmfx.InputError):
        assert len(helmfx.load_study(tmp_path).rows) <= 2


def test_an_index_cannot_point_outside_its_folder(tmp_path):
    index = json.loads((STORED / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(index | {"runs": ["../../a", "../../b"]}))
    with pytest.raises(helmfx.InputError, match="damaged"):
        helmfx.load_study(tmp_path)
