"""The manual's examples run, and its pages agree with the product."""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from support.jobs import execute, on_three_ranks

import helmfx
from helmfx.model.patterns import PATTERNS
from helmfx.model.shapes import SHAPES

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.S)


@pytest.mark.slow
def test_from_a_mesh_and_measurements_to_a_picture(tmp_path):
    for folder in ("meshes", "docs/samples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    copying, *commands = blocks("own-problem", "sh")
    script = [
        'helmfx() { "$PYTHON" -P -m helmfx "$@"; }',
        copying,
        'printf %s "$CASE" > bracket/bracket.toml',
        *commands,
    ]
    settings = os.environ | {"PYTHON": sys.executable, "CASE": blocks("own-problem", "toml")[0]}
    subprocess.run(["bash", "-ec", "\n".join(script)], cwd=tmp_path, env=settings, check=True)
    summary = json.loads((tmp_path / "bracket" / "out" / "summary.json").read_text())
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
    code = blocks("operator", "python")[1]
    one, three = (
        helmfx.load_study(run_script(tmp_path / str(n), code, n) / "methods").rows for n in (1, 3)
    )
    assert [row["misfit"] for row in three] == pytest.approx([row["misfit"] for row in one])
    light, heavy = one[2], one[6]
    assert light["inversion.method"] == "python:tikhonov(weight=0.1)"
    assert (light["status"], heavy["status"]) == ("ok", "doubtful")
    assert light["dice"] > 0.85 > heavy["dice"]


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


def test_the_rig_in_the_manual_is_the_shipped_one(tmp_path):
    (tmp_path / "case.toml").write_text(blocks("open-space", "toml")[0])
    assert helmfx.load_case(tmp_path / "case.toml") == helmfx.load_case("fresnel-2005")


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
