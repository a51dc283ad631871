"""The manual's examples run, and its pages agree with the product."""

import importlib.util
import json
import re
import shlex
import sys
from dataclasses import fields
from itertools import pairwise

import numpy as np
import pytest
from support.jobs import execute, on_three_ranks
from support.manual import DOCS, ROOT, blocks, gallery, notebook, page, run_commands, walk

import helmfx
from helmfx.cli.text import summary_text
from helmfx.model.patterns import PATTERNS
from helmfx.model.shapes import SHAPES

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


@pytest.mark.slow
def test_the_microwave_rig_gives_what_its_page_prints(tmp_path):
    folder = walk("rig", tmp_path)
    right, wrong = (helmfx.load_result(folder / name) for name in ("out", "wrong"))
    assert (right.status, wrong.status) == ("ok", "doubtful")
    assert "data.time_convention" in wrong.warnings[0]
    found = [part["index"] for part in right.components]
    assert found == pytest.approx([1.45, 2.6], rel=0.03)
    printed = re.findall(r"index ([\d.]+)", blocks("microwave", "text")[0])
    assert found == pytest.approx(list(map(float, printed)), abs=0.02)
    text = summary_text(right, "out")
    assert re.search(r"\] mm, area [\d.]+ mm², index", text)
    assert float(re.search(r"or ([\d.]+) % of the data", text)[1]) == pytest.approx(2, rel=0.2)


@pytest.mark.slow
def test_the_ultrasound_ring_gives_its_phantom(tmp_path):
    result = helmfx.load_result(walk("scan", tmp_path) / "out")
    assert (result.status, result.summary["ranks"]) == ("ok", 2)
    (body,), at = helmfx.random_phantom(result.case.domain, 0), result.pixels.centroids().T
    assert np.std(result.speed - body.speed(at)) < 2.5 < np.std(body.speed(at)) / 8


@pytest.mark.slow
def test_the_array_finds_its_three_holes(tmp_path):
    folder = walk("capture", tmp_path)
    result = helmfx.load_result(folder / "out")
    found = sorted(part["centroid"] for part in result.components)
    tops = [
        np.subtract(e.shape.center, (0, e.shape.radius))
        for e in helmfx.load_case("array").scatterers
    ]
    assert result.status == "ok" and np.abs(found - 1000 * np.array(tops)).max() < 0.2
    plain, layered = blocks("arrays", "toml")
    (folder / "layered.toml").write_text(layered + plain[plain.index("[sources]") :])
    assert helmfx.load_case(folder / "layered.toml").layers[0].top == 23.6


def test_the_notebook_is_the_tutorial():
    stored = json.loads((DOCS / "tutorial-python.ipynb").read_text())
    assert stored["cells"] == json.loads(notebook())["cells"]


@pytest.mark.slow
def test_the_notebook_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads((DOCS / "tutorial-python.ipynb").read_text())["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    (rod,) = helmfx.load_result("rod").components
    assert (rod["index"], rod["volume"]) == pytest.approx((2.5, 6.28e-4), rel=0.05)
    assert names["misfit"] == pytest.approx(0.03, rel=0.2)


@pytest.mark.parametrize("name", gallery())
def test_the_gallery_has_valid_cases_and_their_pictures(name):
    words = shlex.split(gallery()[name])
    keys = (value.split("=", 1) for flag, value in pairwise(words) if flag == "--set")
    helmfx.load_case(words[2], {key: json.loads(value) for key, value in keys})
    assert f"(images/{name}.png)" in page("gallery")


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in gallery() if "--data" not in gallery()[name]])
def test_the_gallery_runs(name, tmp_path):
    run_commands(gallery()[name], tmp_path)
    summary = helmfx.load_result(tmp_path / name).summary
    assert summary["overlap"] > 0.85


def test_every_page_is_in_the_index_and_the_version_is_one():
    listed = re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", page("index"))
    assert sorted([*listed, "index.md"]) == sorted(path.name for path in DOCS.glob("*.md"))
    assert len(listed) < 37
    assert f"\nversion: {helmfx.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {helmfx.__version__}\n" in page("changelog")


@pytest.mark.slow
def test_from_a_mesh_and_measurements_to_a_picture(tmp_path):
    summary = helmfx.load_result(walk("bracket", tmp_path) / "out").summary
    assert summary["status"] == "ok"
    assert summary["components"][0]["centroid"] == pytest.approx((115, 32), abs=2)
    assert summary["fits_data"]
    assert summary["components"][0]["index"] == pytest.approx(0.2, abs=0.2)


@pytest.mark.slow
def test_the_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("api", "python"):
        exec(block, names)
    assert helmfx.load_result("out").dice == names["result"].dice > 0.8
    assert names["solution"].objective == pytest.approx(names["result"].summary["objective"])
    assert names["found"].dice > 0.8
    assert names["seen"].dice > 0.8
    names["found"].save("functions")
    stored = helmfx.load_result("functions")
    assert stored.dice == names["found"].dice
    with pytest.raises(helmfx.InputError, match="give it again in Python"):
        helmfx.run(stored.case)


def run_script(folder, code, ranks):
    folder.mkdir()
    (folder / "script.py").write_text(code)
    command = [sys.executable, "script.py"]
    done = execute(on_three_ranks(*command) if ranks == 3 else command, cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
def test_an_optimiser_gives_the_same_picture_on_one_rank_and_on_three(tmp_path):
    code = blocks("operator", "python")[0]
    one, three = (np.load(run_script(tmp_path / str(n), code, n) / "contrast.npy") for n in (1, 3))
    assert three == pytest.approx(one, abs=1e-6)
    case = helmfx.load_case("pear", {"inversion.pixels": 1500})
    centroids = helmfx.pixel_mesh(case).centroids()
    true = np.any([each.shape.contains(centroids) for each in case.scatterers], axis=0)
    assert 2 * np.sum(true & (one > 2)) / (true.sum() + np.sum(one > 2)) > 0.85


@pytest.mark.slow
def test_a_method_is_swept_alike_on_one_rank_and_on_three(tmp_path):
    code = blocks("operator", "python")[-1]
    one, three = (
        helmfx.load_study(run_script(tmp_path / str(n), code, n) / "methods").rows for n in (1, 3)
    )
    assert [row["misfit"] for row in three] == pytest.approx([row["misfit"] for row in one])
    light, heavy = one[2], one[6]
    assert light["inversion.method"] == "python:tikhonov(weight=0.1)"
    assert (light["status"], heavy["status"]) == ("ok", "doubtful")
    assert light["dice"] > 0.85 > heavy["dice"]


@pytest.mark.slow
def test_contrast_source_inversion_runs_as_the_page_says(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(DOCS / "samples")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    exec(blocks("operator", "python")[1], names := {})
    assert names["result"].summary["overlap"] > 0.8


@pytest.mark.autodiff
def test_the_gradient_in_pytorch_lowers_the_loss():
    pytest.importorskip("torch")
    exec(blocks("operator", "python")[2], names := {})
    contrast, model = names["contrast"], names["forward"].for_torch()
    stepped = model(-1e-3 * contrast.grad / contrast.grad.abs().max())
    assert (stepped - names["measured"]).abs().square().sum() < names["loss"]


@pytest.mark.slow
def test_the_study_for_training_writes_its_pairs(tmp_path):
    (tmp_path / "train.toml").write_text(blocks("studies", "toml")[1])
    run_commands(re.search(r"`(helmfx study train.*?)`", page("studies"))[1], tmp_path)
    with np.load(tmp_path / "train" / "pairs.npz") as pairs:
        assert (pairs["data"].shape, pairs["contrast"].shape) == ((6, 1, 32, 16), (6, 65, 65))
        assert all(f"`{name}`" in page("studies") for name in set(pairs) - {"format_version"})


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.slow
def test_the_fenicsx_example(tmp_path, ranks):
    code = blocks("fenicsx", "python")[0]
    code = code if importlib.util.find_spec("dolfinx_solver") else code.partition("\n")[2]
    check = "assert result.dice > 0.85 and fields[0].function_space.mesh is mesh, result.dice"
    run_script(tmp_path / "run", f"{code}{check}", ranks)


def test_the_comparison_imports_only_public_names():
    code = (ROOT / "scripts" / "compare_methods.py").read_text()
    assert "from helmfx" not in code
    assert set(re.findall(r"helmfx\.(\w+)", code)) <= set(helmfx.__all__)


def test_the_whole_case_is_the_first_example(tmp_path):
    (tmp_path / "case.toml").write_text(blocks("case-file", "toml")[0])
    keys = {"inversion.pixels": 5224}
    assert helmfx.load_case(tmp_path / "case.toml", keys) == helmfx.load_case("single-disk")


def test_every_public_name_loads_and_is_in_the_manual():
    for module in (helmfx, helmfx.inverse):
        for name in set(module.__all__) - {"__version__"}:
            assert getattr(module, name).__doc__
            assert f"`{name}" in page("api")


def test_every_key_is_in_the_manual():
    sections = [helmfx.Noise, helmfx.Prior, helmfx.Forward, helmfx.Inversion, helmfx.DataFormat]
    sections += [helmfx.Sources, helmfx.Receivers, helmfx.Faults]
    for section in (*sections, *SHAPES.values(), *PATTERNS.values()):
        for key in fields(section):
            assert f"`{key.name}" in page("case-file")
    for draw in (helmfx.random_scene, helmfx.random_phantom):
        assert all(f"`{key}`" in page("case-file") for key in draw.__kwdefaults__)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    text = path.read_text()
    assert text.startswith("# ")
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = path.parent / file if file else path
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text())
            slugs = [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in slugs, f"{file}#{anchor}"
