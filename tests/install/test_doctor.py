"""`helmfx doctor`, and the other commands, on healthy and on broken installations."""

import os
import sys

import numpy as np
import pytest
from support.commands import error_of
from support.jobs import HELMFX, execute, program, without_privileges

from helmfx.cli import doctor

NO_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx", "dolfinx_solver", "basix", "mpi4py", "petsc4py"]))
"""
NO_GLU = "raise OSError('libGLU.so.1: cannot open shared object file: No such file or directory')"
OTHER_HDF5 = """
class version:
    hdf5_built_version_tuple, hdf5_version_tuple = (1, 14, 6), (1, 10, 8)
"""
ALTERED_STACK = """
import runpy, sys
import helmfx.runtime.mpi, dolfinx.fem.petsc, numpy
from petsc4py import PETSc

class WithoutMumps(PETSc.Sys):
    hasExternalPackage = staticmethod(lambda name: name != "mumps")

{change}
sys.argv[1:] = ["stack"]
runpy.run_module("helmfx.cli.probes", run_name="__main__")
"""


def findings(done):
    """Each check's verdict and text."""
    rows = [row.split(maxsplit=2) for row in done.stdout.replace("\n" + " " * 18, "").splitlines()]
    return {row[1]: (row[0], row[2]) for row in rows[:-2]}


@pytest.fixture
def without_dolfinx(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NO_DOLFINX)
    return {"PYTHONPATH": tmp_path, "cwd": tmp_path}


@pytest.mark.slow
def test_a_working_installation_solves_on_two_ranks_despite_a_foreign_mpirun(tmp_path):
    copies = 'shift 2; OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0 exec "$@"'
    program(tmp_path / "mpirun", copies)
    done = execute([*HELMFX, "doctor"], PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    found = findings(done)
    assert done.returncode == 0, done.stdout
    assert "DOLFINx 0." in found["stack"][1]
    assert found["solve"][0] == "ok" and found["solve"][1].endswith("ranks: 2")
    assert found["mpirun"][0] == "warning" and "helmfx -n" in found["mpirun"][1]


def test_open_mpis_refusal_of_root_gets_its_cure(tmp_path, monkeypatch):
    said = "prterun has detected an attempt to run as root.\n\ndo so at your own risk.\n-----"
    mpirun = str(program(tmp_path / "mpirun", f"echo '{said}' >&2; exit 1"))
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for check in (doctor._mpirun_on_path(mpirun), *doctor._probe("solve", mpirun)):
        assert check.verdict != "ok"
        assert "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1" in check.text
        assert "another MPI" not in check.text


def test_each_missing_part_gets_its_cure(without_dolfinx, tmp_path):
    (tmp_path / "gmsh.py").write_text(NO_GLU)
    (tmp_path / "h5py.py").write_text(OTHER_HDF5)
    (tmp_path / "scipy.py").write_text("import os; os._exit(139)")
    done = execute([*HELMFX, "doctor"], CC="no-such-cc", **without_dolfinx)
    found = findings(done)
    assert done.returncode == 1
    cures = {
        "packages": "crashed",
        "gmsh": "libglu1-mesa",
        "h5py": "--force-reinstall",
        "compiler": "apt-get install gcc",
        "stack": "[binary]",
    }
    for name, cure in cures.items():
        assert found[name][0] == "FAILED" and cure in found[name][1]
    assert found["solve"][0] == "skipped"


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ("PETSc.ScalarType = numpy.float32", "dolfinx-real-mode"),
        ("PETSc.Sys = WithoutMumps", "--download-mumps"),
    ],
)
def test_an_unfit_petsc_gets_its_cure(change, cure):
    assert cure in error_of(execute([sys.executable, "-c", ALTERED_STACK.format(change=change)]))


def test_an_unwritable_cache_and_a_stale_lock_get_their_cures(tmp_path):
    cache = tmp_path / "fenics"
    cache.mkdir()
    for name in ("libffcx_stale.c", "libffcx_done.c", "libffcx_done.c.cached"):
        (cache / name).touch()
        os.utime(cache / name, (0, 0))
    (cache / "libffcx_busy.c").touch()
    cache.chmod(0o555)
    probe = without_privileges(sys.executable, "-m", "helmfx.cli.probes", "stack")
    done = execute(probe, XDG_CACHE_HOME=tmp_path, TMPDIR=tmp_path)
    cache.chmod(0o755)
    assert "set XDG_CACHE_HOME" in done.stdout
    assert f'run: rm {cache / "libffcx_stale.c"}"' in done.stdout


@pytest.mark.parametrize(
    ("arguments", "text"),
    [(["--help"], "doctor"), (["example"], "single-disk"), (["inspect", "V.csv"], "3")],
)
def test_some_commands_need_no_dolfinx(without_dolfinx, tmp_path, arguments, text):
    np.savetxt(tmp_path / "V.csv", np.eye(3), delimiter=",")
    done = execute([*HELMFX, *arguments], **without_dolfinx)
    assert done.returncode == 0, done.stderr
    assert text in done.stdout


@pytest.mark.parametrize("ranks", [[], ["-n", "2"]])
def test_the_others_say_how_to_get_it(without_dolfinx, ranks):
    done = execute([*HELMFX, "run", "single-disk", "-o", "out", *ranks], **without_dolfinx)
    assert "pip install '.[binary]'" in error_of(done)
    assert done.returncode == 2
