"""A child process that is refused a memory limit still reads, and one that runs out says so."""

from pathlib import Path

import pytest

from helmfx import InputError
from helmfx.formats import describe_file
from helmfx.runtime import control_groups, run_script

INPUTS = Path(__file__).parents[1] / "data" / "inputs"

AS_ON_MACOS = """import resource
set_limit = resource.setrlimit
def refusing(kind, limits):
    if kind == resource.RLIMIT_DATA:
        open({witness!r}, "w").close()
        raise ValueError("current limit exceeds maximum limit")
    set_limit(kind, limits)
resource.setrlimit = refusing
"""


def start_children_with(code, folder, monkeypatch):
    (folder / "sitecustomize.py").write_text(code)
    monkeypatch.syspath_prepend(folder)


@pytest.mark.parametrize("name", ["octave_v4.mat", "V.xlsx", "packed.nc", "metre.step"])
def test_a_refused_memory_limit_changes_nothing(tmp_path, monkeypatch, name):
    expected, witness = describe_file(INPUTS / name), tmp_path / "refused"
    start_children_with(AS_ON_MACOS.format(witness=str(witness)), tmp_path, monkeypatch)
    assert describe_file(INPUTS / name) == expected
    assert witness.exists()


@pytest.mark.parametrize(
    ("statement", "failure"),
    [
        ("bytearray(10**9)", MemoryError),
        ("os.kill(os.getpid(), 9)", MemoryError),
        ("os.write(2, b'memory allocation of 8 bytes failed'); os.abort()", MemoryError),
        ("raise OSError('Cannot allocate memory')", MemoryError),
        ("full = b'x' * (3 * 10**8); raise Exception", MemoryError),
        ("os.abort()", ChildProcessError),
        ("raise OSError('bad header')", ChildProcessError),
    ],
)
def test_a_lack_of_memory_is_told_from_a_crash(tmp_path, monkeypatch, statement, failure):
    monkeypatch.setattr(control_groups, "machine_memory", lambda: 1e9)
    (tmp_path / "script.py").write_text(f"import os\ndef main(): {statement}")
    with pytest.raises(failure):
        run_script(tmp_path / "script.py", tmp_path, 60)


@pytest.mark.parametrize("name", ["packed.nc", "V.xlsx", "metre.step", "tri3d.e", "pieces.vtu"])
def test_a_file_is_not_blamed_for_a_lack_of_memory(tmp_path, monkeypatch, name):
    start_children_with("import os; os.kill(os.getpid(), 9)", tmp_path, monkeypatch)
    with pytest.raises(InputError) as caught:
        describe_file(INPUTS / name)
    message = str(caught.value).replace(str(INPUTS), "")
    assert "memory" in message and "damaged" not in message
