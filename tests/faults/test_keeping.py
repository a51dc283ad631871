"""helmfx removes or replaces only what it wrote, and one run at a time writes to a folder."""

import hashlib
import shutil
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.cases import DATA
from support.commands import error_of
from support.jobs import HELMFX, SMALL_CASE, execute, finish, start
from support.studies import small_case

import helmfx
from helmfx.formats import FileSet, Unfinished, reserved
from helmfx.formats.xdmf import write_xdmf

STORED = DATA / "formats" / "v1-0.2.0"
TRIANGLE = helmfx.Mesh(np.array([[0.0, 0], [0.5, 0], [0, 0.5]]), np.array([[0, 1, 2]]))
OPTIONAL = ["outlines.csv", "outlines.geo", "surfaces.stl", "absorption.png", "reconstruction.h5"]


def plant(folder, names):
    folder.mkdir(parents=True, exist_ok=True)
    for name in names:
        (folder / name).write_text(f"my {name}")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def originals(folder):
    return sorted(path.name for path in folder.rglob("*.original-*"))


def write(folder, files, **options):
    with FileSet(folder / "set.sha256", seal="a", **options).replacing() as staging:
        for name, text in files.items():
            (staging / name).write_text(text)


def done(*arguments, cwd=None):
    process = execute([*HELMFX, *arguments], cwd=cwd)
    assert process.returncode == 0, process.stderr
    return process


@pytest.fixture
def no_report():
    with mock.patch("helmfx.report.write_run_report"):
        yield


@settings(max_examples=40)
@given(st.lists(st.tuples(st.booleans(), st.sets(st.sampled_from(["a", "b", "c", "set.sha256"])))))
@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_no_order_of_writes_loses_a_users_file(turns):
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        for number, (is_user, names) in enumerate(turns[:8]):
            if is_user:
                for name in names:
                    (folder / name).write_text(f"user {number} {name}")
                continue
            before = {text for text in contents(folder).values() if text.startswith(b"user")}
            new = dict.fromkeys(names - {"set.sha256"}, f"helmfx {number}")
            write(folder, new)
            assert before <= set(contents(folder).values())
            assert {name: (folder / name).read_text() for name in new} == new


def test_our_own_files_are_replaced_or_removed_also_in_a_copy_of_the_folder(tmp_path):
    write(tmp_path / "first", {"a": "1", "b": "1"})
    folder = Path(shutil.copytree(tmp_path / "first", tmp_path / "copy"))
    write(folder, {"a": "2"})
    assert contents(folder).keys() == {"a", "set.sha256"}
    checksum = hashlib.sha256(b"2").hexdigest()
    assert (folder / "set.sha256").read_text().splitlines()[1:] == [f"{checksum}  a"]


def test_links_and_inputs_are_kept_and_a_record_reaches_no_other_folder(tmp_path):
    folder = tmp_path / "out"
    write(folder, {"a": "1", "b": "1", "c": "1"})
    (folder / "a").rename(tmp_path / "a")
    (folder / "a").symlink_to(tmp_path / "a")
    with (folder / "set.sha256").open("a") as record:
        record.write(f"{hashlib.sha256(b'1').hexdigest()}  ../a\n")
    with pytest.warns(helmfx.HelmfxWarning, match="a.original-1"):
        write(folder, {"a": "2", "b": "2"}, inputs=[folder / "b", folder / "c"])
    assert (folder / "a.original-1").readlink() == tmp_path / "a"
    assert all((folder / name).read_text() == "1" for name in ("a.original-1", "b.original-1", "c"))


@pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning")
def test_writers_that_no_lock_refused_lose_nothing(tmp_path):
    plant(tmp_path, ["a", "b"])
    sets = [FileSet(tmp_path / "set.sha256", seal="a") for _ in range(6)]

    def save(number):
        with sets[number].replacing() as staging:
            for name in "ab":
                (staging / name).write_text(f"{number} {name}")

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(save, range(6)))
    expected = {f"{owner} {name}".encode() for owner in ("my", *range(6)) for name in "ab"}
    assert expected <= set(contents(tmp_path).values())


def test_saving_keeps_a_users_files_and_drops_its_own_earlier_outlines(tmp_path):
    plant(tmp_path, [*OPTIONAL[2:], "report.html", "summary.json"])
    with pytest.warns(helmfx.HelmfxWarning, match=r"report\.html as report\.html\.original-1"):
        helmfx.load_result(STORED / "open").save(tmp_path)
    with (tmp_path / "outlines.geo").open("a") as file:
        file.write("// edited")
    helmfx.load_result(STORED / "ball").save(tmp_path)
    assert not (tmp_path / "outlines.csv").exists()
    assert (tmp_path / "outlines.geo").read_text().endswith("// edited")
    in_the_way = ["absorption.png", "report.html", "summary.json"]
    assert originals(tmp_path) == [f"{name}.original-1" for name in in_the_way]
    for name in ["surfaces.stl", "reconstruction.h5", *originals(tmp_path)]:
        assert (tmp_path / name).read_text() == f"my {name.removesuffix('.original-1')}"


@pytest.mark.usefixtures("no_report")
def test_a_result_without_a_record_is_replaced_and_kept_whole(tmp_path):
    shutil.copytree(STORED / "open", tmp_path, dirs_exist_ok=True)
    earlier, new = contents(tmp_path), helmfx.load_result(STORED / "ball")
    plant(tmp_path, ["absorption.png"])
    with pytest.warns(helmfx.HelmfxWarning, match="original-1"):
        new.save(tmp_path)
    assert helmfx.load_result(tmp_path).summary == new.summary
    assert {name: (tmp_path / f"{name}.original-1").read_bytes() for name in earlier} == earlier
    assert not (tmp_path / "outlines.csv").exists()
    assert (tmp_path / "absorption.png").read_text() == "my absorption.png"


@pytest.mark.parametrize("pick", ["", ":F"])
@pytest.mark.slow
def test_the_saved_case_reads_the_input_that_was_kept(tmp_path, pick):
    empty = helmfx.measurement_matrix(replace(small_case(), scatterers=()))
    np.savez(tmp_path / "result.npz", F=empty)
    np.save(tmp_path / "F.npy", helmfx.measurement_matrix(small_case()))
    helmfx.save_case(small_case(), tmp_path / "mine.toml")
    keys = ["--data=F.npy", "--set=data.quantity=F", f"--set=data.background=result.npz{pick}"]
    done("reconstruct", "mine.toml", *keys, "-o", ".", cwd=tmp_path)
    first = helmfx.load_result(tmp_path)
    assert first.case.data.background == tmp_path / f"result.npz.original-1{pick}"
    assert "result.npz.original-1" in (tmp_path / "report.html").read_text()
    again = helmfx.reconstruct(first.case, helmfx.load_measurements(tmp_path / "F.npy"))
    assert pytest.approx(first.measurements.V) == again.measurements.V


@pytest.mark.usefixtures("no_report")
def test_a_kept_mesh_is_still_named_when_the_result_is_saved_again(tmp_path):
    result = helmfx.load_result(STORED / "closed")
    result.save(tmp_path)
    pixels = helmfx.Inversion(mesh=helmfx.MeshFile(tmp_path / "reconstruction.xdmf"))
    result = replace(
        result, contrast=2 * result.contrast, case=replace(result.case, inversion=pixels)
    )
    with pytest.warns(helmfx.HelmfxWarning, match="reconstruction.xdmf.original-1"):
        result.save(tmp_path)
    result.save(tmp_path)
    saved = helmfx.load_result(tmp_path).case
    assert saved.inversion.mesh.path == tmp_path / "reconstruction.xdmf.original-1"
    assert len(helmfx.pixel_mesh(saved).cells) == len(result.cells)


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("simulate", ["V.csv"]),
        pytest.param("simulate", ["V.npz"], marks=pytest.mark.slow),
        ("fields", ["u.xdmf", "u.h5"]),
    ],
)
def test_a_named_output_keeps_a_users_file_and_replaces_its_own(tmp_path, command, names):
    plant(tmp_path, names)
    written = []
    for index in (3, 4):
        done(command, *SMALL_CASE, f"--set=scatterer.0.index={index}", "-o", tmp_path / names[0])
        written.append((tmp_path / names[-1]).read_bytes())
    assert written[0] != written[1]
    assert originals(tmp_path) == sorted(f"{name}.original-1" for name in names)
    assert all((tmp_path / f"{name}.original-1").read_text() == f"my {name}" for name in names)


def test_a_study_keeps_a_users_files_and_replaces_its_own(tmp_path):
    mine = ["results.csv", "report.html", "study.json"]
    plant(tmp_path, [*mine, "quality-mine.png"])
    with pytest.warns(helmfx.HelmfxWarning, match="original-1"):
        helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0]})
    helmfx.study(small_case(), tmp_path, sweep={"noise.level": [0.02]})
    kept = [(tmp_path / name).read_text() for name in originals(tmp_path)]
    assert kept == sorted(f"my {name}" for name in mine)
    plots = sorted(path.name for path in tmp_path.glob("quality-*"))
    assert plots == ["quality-mine.png", "quality-noise.level.png"]


def test_a_study_without_a_record_is_replaced_and_kept(tmp_path):
    shutil.copytree(STORED / "study", tmp_path, dirs_exist_ok=True)
    earlier = contents(tmp_path)
    with pytest.warns(helmfx.HelmfxWarning, match="original-1"):
        helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0]})
    assert {name: (tmp_path / f"{name}.original-1").read_bytes() for name in earlier} == earlier
    assert len(helmfx.load_study(tmp_path).rows) == 1


def test_a_study_does_not_write_its_table_over_its_mesh(tmp_path):
    write_xdmf(tmp_path / "results.csv", TRIANGLE, {})
    case = small_case(**{"inversion.mesh": str(tmp_path / "results.csv")})
    with pytest.raises(helmfx.InputError, match="the case reads that file"):
        helmfx.study(case, tmp_path, sweep={"noise.seed": [0]})


def test_unfinished_keeps_a_users_files_of_its_own_names(tmp_path):
    files = Unfinished(tmp_path)
    taken = ["step-1.npz", "picture.npz", "picture.png", "picture.xdmf", "status.json"]
    plant(files.folder, [*taken, "step-2.npz", "picture.h5"])
    mine = contents(files.folder)
    files.remove()
    assert contents(files.folder) == mine
    with pytest.warns(helmfx.HelmfxWarning, match="original-1"):
        for _ in range(2):
            files.add_step(0, {"x": np.arange(3)})
            files.write_picture(TRIANGLE, np.ones(1), {"status": "unfinished"})
    assert files.step(0)["x"].tolist() == [0, 1, 2]
    files.remove()
    kept = {name + ".original-1" * (name in taken): text for name, text in mine.items()}
    assert contents(files.folder) == kept


def test_unfinished_removes_all_that_is_ours(tmp_path, monkeypatch):
    monkeypatch.setattr("helmfx.formats.xdmf._MOST_INLINE", 0)
    files = Unfinished(tmp_path)
    files.add_step(0, {"x": np.arange(3)})
    files.write_picture(TRIANGLE, np.ones(1), {"status": "unfinished"})
    np.savez(files.folder / "step-2.npz", x=np.ones(999), run=1, fingerprint=1)  # as 0.2.0 did
    assert (files.folder / "picture.h5").exists()
    files.remove()
    assert not files.folder.exists()


@contextmanager
def blocked_run(folder):
    """A run that is in the midst of its work."""
    injection = Path(__file__).with_name("injection")
    command = [*HELMFX, "run", *SMALL_CASE, "-o", folder]
    job = start(
        command, PYTHONPATH=f"{injection}:{Path(helmfx.__file__).parents[1]}", FAULT="0:mesh:block"
    )
    try:
        assert "striking\n" in iter(job.stderr.readline, "")
        yield
    finally:
        job.kill()
        assert finish(job).returncode == -signal.SIGKILL


@pytest.mark.slow
def test_a_second_run_is_refused_before_its_work_and_a_killed_one_blocks_nothing(tmp_path):
    with blocked_run(tmp_path):
        second = execute([*HELMFX, "run", *SMALL_CASE, "-o", tmp_path, "-n", "2"])
        assert f"another run is writing to {tmp_path}" in error_of(second)
        assert (second.returncode, "Solving" in second.stderr) == (2, False)
        with pytest.raises(helmfx.InputError, match="another run"):
            helmfx.load_result(STORED / "ball").save(tmp_path)
    assert not any(tmp_path.iterdir())
    plant(tmp_path, OPTIONAL)
    done("run", *SMALL_CASE, "--set=inversion.method=factorization", "-o", tmp_path)
    assert all((tmp_path / name).read_text() == f"my {name}" for name in OPTIONAL)


@pytest.mark.collective
def test_a_held_folder_is_refused_on_every_rank(comm, shared_path):
    with reserved(shared_path, shared=True), pytest.raises(helmfx.InputError, match="another run"):
        comm.Barrier()
        helmfx.reproduce(shared_path, quick=True)


def test_a_study_is_refused_a_runs_folder_and_a_failed_run_leaves_no_folder(tmp_path):
    with reserved(tmp_path / "new"):
        pass
    assert not any(tmp_path.iterdir())
    with reserved(tmp_path), pytest.raises(helmfx.InputError, match="another run"):
        helmfx.study(small_case(), tmp_path, sweep={"noise.seed": [0]})
