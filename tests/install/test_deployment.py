"""The Docker build steps, the Slurm scripts and the conda environment, as far as they run here."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
from support.jobs import execute, program

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def lint(name, *arguments):
    tool = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    if tool is None:
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([tool, *arguments], cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_dockerfile_passes_hadolint():
    lint("hadolint", "Dockerfile")


def test_the_shell_scripts_pass_shellcheck():
    files = [file for file in (*ROOT.glob("scripts/**/*"), ROOT / ".ci/run") if file.is_file()]
    scripts = [file for file in files if b"bash" in file.read_bytes().partition(b"\n")[0]]
    assert ROOT / "scripts" / "helmfx" in scripts
    lint("shellcheck", "--external-sources", *scripts)


@pytest.mark.slow
def test_the_docker_build_steps_install_beside_a_dolfinx(tmp_path):
    """An environment that sees this one's packages stands in for the image."""
    context, image = tmp_path / "context", tmp_path / "image"
    context.mkdir()
    for name in re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        (shutil.copytree if name.endswith("/") else shutil.copy)(ROOT / name, context / name)
    venv.create(image, symlinks=True)
    (packages,) = image.glob("lib/python*/site-packages")
    (packages / "image.pth").write_text(
        "\n".join(each for each in sys.path if each.endswith("-packages"))
    )
    settings = {"cwd": tmp_path, "PATH": f"{image / 'bin'}{os.pathsep}{os.environ['PATH']}"}
    for library in Path(sys.prefix, "lib").glob("*"):  # where mpi4py and gmsh look for theirs
        if not library.name.startswith("python"):
            (image / "lib" / library.name).symlink_to(library)

    offline = {"PIP_NO_INDEX": 1, "PIP_NO_BUILD_ISOLATION": 0, "PIP_NO_COMPILE": 0}
    done = execute([context / "scripts" / "docker" / "install.sh"], **settings, **offline)
    assert done.returncode == 0, done.stderr
    shutil.rmtree(context)
    assert [folder.name.split("-")[0] for folder in packages.glob("*.dist-info")] == ["helmfx"]
    assert "[[scatterer]]" in execute(["helmfx", "example", "pear"], **settings).stdout


def test_no_search_path_of_the_image_holds_the_working_folder(tmp_path):
    settings = re.findall(
        r"\b(PYTHONPATH|LD_LIBRARY_PATH)=(\S+)", (ROOT / "Dockerfile").read_text()
    )
    assert len(settings) == 2
    assert all(entry.startswith("/") for _, value in settings for entry in value.split(":"))
    done = execute([ROOT / "scripts" / "docker" / "install.sh"], PYTHONPATH="/usr/local/lib:")
    assert done.returncode == 1 and "PYTHONPATH has an empty entry" in done.stderr


def test_the_image_finds_dolfinx_under_any_python(tmp_path):
    text, packages = (ROOT / "Dockerfile").read_text(), tmp_path / "python3.99" / "dist-packages"
    assert not re.search(r"python3\.\d", text)
    (packages / "dolfinx").mkdir(parents=True)
    (packages / "dolfinx" / "__init__.py").touch()
    command, link = re.search(r"(?m)^RUN (ln -s .*) (\S+)$", text).groups()
    assert f"PYTHONPATH={link}:" in text
    done = execute(["sh", "-c", f"{command} link"], cwd=tmp_path, PYTHONPATH=packages)
    assert (tmp_path / "link").resolve() == packages, done.stderr


def test_all_routes_ask_for_the_same_versions():
    conda = set(re.findall(r"^  - (\S+)", (ROOT / "environment.yml").read_text(), re.MULTILINE))
    as_on_pypi = {re.sub(r"^python-(?=gmsh)|-base", "", requirement) for requirement in conda}
    assert set(PROJECT["dependencies"]) <= as_on_pypi
    release = re.search(r"==(\d+\.\d+)\.", PROJECT["optional-dependencies"]["binary"][0])[1]
    assert {f"fenics-dolfinx={release}", "libblas=*=*openblas"} <= conda
    assert f"dolfinx/dolfinx:v{release}." in (ROOT / "Dockerfile").read_text()


def test_a_plain_install_brings_nothing_of_the_stack():
    assert not re.search("dolfinx|fenics|petsc|slepc|mpi", " ".join(PROJECT["dependencies"]))


@pytest.mark.parametrize(
    ("script", "command"),
    [
        ("case", ["run", "a b", "-o", "out"]),
        ("study", ["study", "a b", "-o", "out", "--shard", "3/8"]),
    ],
)
def test_the_slurm_scripts_pass_their_arguments_on(tmp_path, script, command):
    program(tmp_path / "srun", """shift; printf '%s\\n' "$@" "$XDG_CACHE_HOME" """)
    done = execute(
        ["bash", ROOT / "scripts" / "cluster" / f"{script}.sbatch", "a b", "out", "--allow-geo"],
        PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        SLURM_ARRAY_TASK_ID=3,
        SLURM_ARRAY_TASK_COUNT=8,
        SCRATCH="/scratch",
        XDG_CACHE_HOME=None,
    )
    assert done.stdout.splitlines() == ["helmfx", *command, "--allow-geo", "/scratch/.cache"]
