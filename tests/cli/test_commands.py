"""The commands, run as a user runs them."""

import json
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from matplotlib.image import imread
from support.cases import QUICK_FLAGS, distance, reference
from support.commands import error_of, helmfx

from helmfx import load_result


def done(*arguments, **options):
    process = helmfx(*arguments, **options)
    assert process.returncode == 0, process.stderr
    return process


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "new folder" / "out"
    return folder, done("run", "single-disk", "-o", folder, *QUICK_FLAGS)


def test_a_run_writes_every_file(first_run):
    folder, process = first_run
    facts, arrays = summary(folder), np.load(folder / "result.npz")
    assert facts["status"] == "ok"
    assert facts["components"][0]["centroid"] == pytest.approx((-0.2, 0), abs=0.04)
    assert {"mesh", "forward", "inertia", "sensitivity", "bounds", "sdp"} <= facts["seconds"].keys()
    assert (facts["solver"], facts["negative_eigenvalues"], facts["ranks"]) == ("structured", 1, 1)
    assert arrays["format_version"] == facts["format_version"] == 1
    assert len(arrays["cells"]) == len(arrays["beta"]) == len(arrays["negative_counts"])
    assert np.load(folder / "measurements.npz")["delta"] == facts["delta"]
    assert np.ptp(imread(folder / "reconstruction.png")[..., 0]) > 0.9
    ElementTree.parse(folder / "reconstruction.xdmf")
    for_paraview = meshio.read(folder / "reconstruction.xdmf")
    assert np.array_equal(for_paraview.cell_data["contrast"][0], arrays["contrast"])
    assert np.array_equal(for_paraview.cells[0].data, arrays["cells"])
    assert not [path.name for path in folder.iterdir() if path.name.startswith(".")]
    assert "Dice" in process.stdout
    assert "semidefinite" in process.stderr
    assert "semidefinite" not in process.stdout


@pytest.mark.slow
def test_its_case_file_repeats_the_run_on_three_ranks(first_run, tmp_path):
    folder, _ = first_run
    process = done("run", folder / "case.toml", "-o", tmp_path, "-n", 3)
    assert process.stdout.count("Status") == 1
    assert summary(tmp_path)["ranks"] == 3
    assert summary(tmp_path)["objective"] == pytest.approx(summary(folder)["objective"], rel=1e-5)
    assert np.array_equal(load_result(tmp_path).found, load_result(folder).found)


@pytest.mark.slow
def test_simulate_then_reconstruct_is_run(first_run, tmp_path):
    done("simulate", "single-disk", "-o", "data.npz", *QUICK_FLAGS, cwd=tmp_path)
    flags = [*QUICK_FLAGS, "--set", "noise.level=0.01"]
    done("reconstruct", "single-disk", "--data", "data.npz", "-o", ".", *flags, cwd=tmp_path)
    assert summary(tmp_path)["objective"] == pytest.approx(summary(first_run[0])["objective"])
    facts = json.loads(done("inspect", tmp_path / "data.npz", "--json").stdout)
    assert (facts["wavenumber"], facts["patterns"]) == (1, {"kind": "fourier", "modes": 6})


def test_two_ranks_simulate_the_reference_as_a_bare_matrix(tmp_path):
    done("simulate", "pear", "-n", 2, "--set", "noise.level=0", "-o", tmp_path / "V.csv")
    assert distance(np.loadtxt(tmp_path / "V.csv", delimiter=","), reference("pear")) < 1e-11


def test_one_file_for_each_wavenumber(tmp_path):
    data = []
    for name in ("two-disks-k2.5", "two-disks"):
        np.savetxt(tmp_path / f"{name}.txt", reference(name)[:13, :13], header=name)
        data += ["--data", tmp_path / f"{name}.txt"]
    keys = ["--set", "wavenumber=[2.5, 1]", "--set", "noise.delta=[0.002, 0.001]"]
    keys += ["--set", "prior.support_radius=0.65"]
    done("reconstruct", "two-disks", *data, *keys, *QUICK_FLAGS, "-o", tmp_path)
    assert summary(tmp_path)["delta"] == [0.002, 0.001]
    assert len(summary(tmp_path)["components"]) == 2


def test_inertia_prints_json():
    process = done("inertia", "single-disk", "--radii", "0.6,0.7", "--json", "-n", 2)
    assert json.loads(process.stdout) == {"radii": [0.6, 0.7], "negative_eigenvalues": [1, 3]}


def test_petscs_log_is_passed_on_and_is_no_failure():
    process = done("inertia", "single-disk", "-n", 2, env={"PETSC_OPTIONS": "-log_view"})
    assert "=" * 70 in process.stdout
    assert "Average time to get PetscTime" in process.stdout


@pytest.mark.parametrize(
    ("arguments", "keys"),
    [(["fresnel-2001"], "frequency, sources.count"), (["pear", "--set=noise.level=auto"], "level")],
)
def test_run_on_a_case_for_measured_data_points_to_reconstruct(tmp_path, arguments, keys):
    message = error_of(helmfx("run", *arguments, "-o", tmp_path / "out"))
    assert f"{keys} to the data" in message
    assert f"helmfx reconstruct {arguments[0]} --data FILE" in message
    assert not any(tmp_path.iterdir())


def test_run_without_scatterers_mentions_reconstruct(tmp_path):
    process = helmfx("run", "pear", *QUICK_FLAGS, "--set=scatterer=[]", "-o", tmp_path)
    assert "warning: pear has no scatterer" in process.stderr
    assert "helmfx reconstruct pear --data FILE" in process.stderr


@pytest.mark.slow
def test_a_printed_example_with_a_shipped_geo_file_runs_elsewhere(tmp_path):
    assert "two-disks" in done("example").stdout
    (tmp_path / "mine.toml").write_text(done("example", "plate").stdout)
    done("run", "mine.toml", "-o", "out", "--set", "inversion.pixels=1500", cwd=tmp_path)
    assert summary(tmp_path / "out")["dice"] > 0.85


def test_a_users_geo_file_runs_only_when_allowed(tmp_path):
    (tmp_path / "part.geo").write_text('SetFactory("OpenCASCADE");\nDisk(1) = {0, 0, 0, 1};\n')
    arguments = ["inertia", "pear", "--set", "domain.mesh=part.geo", "--json"]
    assert "--allow-geo" in error_of(helmfx(*arguments, cwd=tmp_path))
    allowed = done(*arguments, "--allow-geo", cwd=tmp_path)
    assert json.loads(allowed.stdout)["negative_eigenvalues"] == [1]


@pytest.mark.parametrize(
    ("arguments", "ranks", "code", "cause"),
    [
        (["run", "--set", "noise.levl=1"], 1, 2, "pear: noise.levl is not a known key"),
        (["run", "--set", "level"], 1, 2, "KEY=VALUE"),
        (["run", "--set", "inversion.solver=osqp"], 1, 2, "inversion.solver"),
        (["run", "--set", "scatterer.0.center=[0.9, 0]"], 3, 2, "not wholly inside"),
        (["run", "--set", "wavenumber=1.8411837813"], 3, 3, "resonance k = 1.8411837813"),
        (["reconstruct", "--data", "nan.csv"], 3, 2, "nan.csv"),
        (["reconstruct", "--data", "small.csv"], 1, 2, "small.csv: the matrix is 3×3"),
        (["reconstruct", "--data", "small.csv", "--data", "small.csv"], 1, 2, "2 --data files"),
        (["run", "--bogus"], 1, 2, "--bogus"),
    ],
)
@pytest.mark.slow("not wholly inside")
def test_a_failure_is_one_line_and_leaves_earlier_output_alone(
    tmp_path, arguments, ranks, code, cause
):
    np.savetxt(tmp_path / "nan.csv", np.full((33, 33), np.nan), delimiter=",")
    np.savetxt(tmp_path / "small.csv", np.eye(3) / 7, delimiter=",")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "summary.json").write_text("earlier")
    process = helmfx(*arguments, "pear", "-o", "out", "-n", ranks, cwd=tmp_path)
    assert cause in error_of(process)
    assert (process.returncode, process.stdout) == (code, "")
    assert [path.read_text() for path in (tmp_path / "out").iterdir()] == ["earlier"]


@pytest.mark.slow
def test_inputs_in_the_output_folder_are_kept(first_run, tmp_path):
    case, data = done("example", "single-disk").stdout, first_run[0] / "measurements.npz"
    (tmp_path / "case.toml").write_text(case)
    (tmp_path / data.name).write_bytes(data.read_bytes())
    arguments = ["case.toml", "--data", data.name, "-o", ".", "--set", "noise.level=0.05"]
    process = done("reconstruct", *arguments, *QUICK_FLAGS, cwd=tmp_path)
    assert "case.toml.original-1" in process.stderr
    assert (tmp_path / "case.toml.original-1").read_text() == case
    assert (tmp_path / "measurements.npz.original-1").read_bytes() == data.read_bytes()
    assert summary(tmp_path)["delta_source"] == "noise.level"  # asked for, so it beats the stored δ
