"""Forms compile once, and no fault of the cache or the compiler hangs a run."""

import os
import signal
import sys
import sysconfig
import tempfile

import pytest
from support.jobs import SMALL, execute, finish, program, start, wait_until

import helmfx
from helmfx.forward.fem import forms
from helmfx.runtime.code_cache import spare_cache
from helmfx.runtime.fenics import dolfinx, ufl

AREA = """
from helmfx.forward.fem.forms import compile_form
from helmfx.runtime.fenics import dolfinx, ufl
from helmfx.runtime.mpi import MPI

mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
print(round(dolfinx.fem.assemble_scalar(compile_form(1 * ufl.dx(mesh))).real, 9))
"""


def area(comm):
    mesh = dolfinx.mesh.create_unit_square(comm, 4, 4)
    return comm.allreduce(dolfinx.fem.assemble_scalar(forms.compile_form(1 * ufl.dx(mesh))))


def counting_compiler(folder):
    """A compiler, and a function that says how many forms it has compiled."""
    log, real = folder / "compiled", os.environ.get("CC") or sysconfig.get_config_var("CC")
    log.touch()
    body = f'case "$*" in *" -c "*) echo >>"{log}";; esac\nexec {real} "$@"'
    return program(folder / "counting-cc", body), lambda: len(log.read_text())


@pytest.fixture
def cache(shared_path, monkeypatch):
    monkeypatch.setattr(forms, "cache_folder", lambda: shared_path / "cache")
    return shared_path / "cache"


@pytest.mark.collective
def test_a_form_compiles_once_for_all_ranks_and_runs(comm, cache, tmp_path, monkeypatch):
    compiler, count = counting_compiler(tmp_path)
    monkeypatch.setenv("CC", str(compiler))
    assert [area(comm), area(comm)] == pytest.approx([1, 1])
    assert comm.allreduce(count()) == 1


@pytest.mark.collective
def test_ranks_need_not_share_a_cache(comm, tmp_path, monkeypatch):
    monkeypatch.setattr(forms, "cache_folder", lambda: tmp_path / str(comm.rank % 2))
    assert area(comm) == pytest.approx(1)


def test_another_wavenumber_index_or_mesh_compiles_nothing(monkeypatch):
    keys, key = [], forms._key
    monkeypatch.setattr(forms, "_key", lambda form: keys.append(key(form)) or keys[-1])
    first = SMALL | {"forward.order": 3}
    helmfx.difference_matrix(helmfx.load_case("single-disk", first))
    known = set(keys)
    keys.clear()
    second = first | {"wavenumber": 1.3, "domain.index": 1.2, "domain.radius": 0.8}
    helmfx.difference_matrix(helmfx.load_case("pear", second))
    assert set(keys) == known != set()


@pytest.mark.slow
def test_after_a_killed_compilation_two_processes_compile_once(tmp_path):
    command, stuck = [sys.executable, "-c", AREA], tmp_path / "stuck"
    body = f'case "$*" in *" -c "*) touch "{stuck}"; sleep 600;; esac'
    victim = start(command, XDG_CACHE_HOME=tmp_path, CC=program(tmp_path / "stuck-cc", body))
    wait_until(stuck.exists)
    compiler, count = counting_compiler(tmp_path)
    others = [start(command, XDG_CACHE_HOME=tmp_path, CC=compiler) for _ in range(2)]
    os.killpg(victim.pid, signal.SIGKILL)
    finish(victim)
    assert [finish(other).stdout for other in others] == ["1.0\n"] * 2
    assert count() == 1
    assert not list(tmp_path.glob("fenics/helmfx/.*"))

    for library in tmp_path.glob("fenics/helmfx/*/*.so"):
        library.write_text("damaged")
    assert execute(command, XDG_CACHE_HOME=tmp_path, CC=compiler).stdout == "1.0\n"


@pytest.mark.parametrize("purged", ["*.cached", "*.so"])
def test_an_entry_that_lost_a_file_heals(comm, cache, purged):
    area(comm)
    (file,) = cache.glob(f"*/{purged}")
    file.unlink()
    assert area(comm) == pytest.approx(1)
    assert file.exists()


@pytest.mark.collective
@pytest.mark.parametrize(("compiler", "cure"), [("no-such-cc", "gcc"), ("false", "python3-dev")])
def test_a_missing_compiler_is_named_on_all_ranks(comm, cache, monkeypatch, compiler, cure):
    monkeypatch.setenv("CC", compiler)
    with pytest.raises(helmfx.InputError, match=f"compiler {compiler} .*install {cure}"):
        area(comm)


def test_an_unwritable_cache_gives_way_to_a_private_one(comm, cache, tmp_path, monkeypatch):
    cache.write_text("a file where the folder should be")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.warns(helmfx.HelmfxWarning, match="XDG_CACHE_HOME"):
        assert area(comm) == pytest.approx(1)
    spare_cache().chmod(0o777)
    with pytest.raises(helmfx.InputError, match="others may write"):
        area(comm)
