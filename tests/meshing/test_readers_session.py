"""gmsh's global state does not leak in either direction."""

import builtins
import subprocess
import sys

import pytest

from helmfx.model.errors import InputError
from helmfx.runtime.gmsh_state import gmsh_session

# In a process of its own, since gmsh finds the home folder once.
USER_PROGRAM = """
import os, signal
from helmfx.runtime.gmsh_state import gmsh_session

caught = []
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, lambda number, frame: caught.append(number))
with gmsh_session() as gmsh:
    assert gmsh.option.getNumber("Mesh.ElementOrder") == 1
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGPIPE):
        os.kill(os.getpid(), number)
assert len(caught) == 2 and not gmsh.isInitialized()

gmsh.initialize()
gmsh.model.add("mine")
gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
gmsh.model.occ.synchronize()
with gmsh_session():
    assert not gmsh.model.getEntities() and gmsh.option.getNumber("Mesh.ElementOrder") == 1
    gmsh.option.setNumber("Mesh.RecombineAll", 1)
assert gmsh.model.getCurrent() == "mine" and len(gmsh.model.getEntities()) == 3
assert gmsh.option.getNumber("Mesh.ElementOrder") == 3
assert gmsh.option.getNumber("Mesh.RecombineAll") == 0
"""


def test_the_users_program_and_settings_are_left_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("GMSH_HOME", str(tmp_path))
    settings = [tmp_path / ".gmshrc", tmp_path / ".gmsh-options"]
    for path in settings:
        path.write_text("Mesh.ElementOrder = 3;\n")
    subprocess.run([sys.executable, "-c", USER_PROGRAM], check=True)
    assert all(path.exists() for path in settings)


def test_a_missing_system_library_names_the_cure(monkeypatch):
    def without_glu(name, *arguments, real=builtins.__import__, **options):
        if name == "gmsh":
            raise OSError("libGLU.so.1: cannot open shared object file")
        return real(name, *arguments, **options)

    monkeypatch.setattr(builtins, "__import__", without_glu)
    with pytest.raises(InputError, match="apt-get install libglu1-mesa"), gmsh_session():
        pass
