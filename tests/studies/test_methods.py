"""Studies of users' own methods, and of what the first release stored."""

import json
import shutil
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from support.cases import DATA
from support.studies import small_case

import helmfx
from helmfx.formats.case import case_from_table
from helmfx.studies.method_digest import method_digest

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore::helmfx.HelmfxWarning"),
]


def backprojection(forward, data, prior, scale=1.0):
    jacobian = forward.linearize(np.zeros(len(forward.pixels.cells)))[1]
    return scale * jacobian.rmatvec(data.values.ravel()) / forward.pixels.volumes()


@pytest.mark.collective
def test_methods_and_their_parameters_can_be_swept(shared_path):
    twins = [lambda *given, n=n: backprojection(*given, n) for n in (3, 4)]
    methods = ["factorization", partial(backprojection, scale=2), *twins]
    outcome = helmfx.study(small_case(), shared_path, sweep={"inversion.method": methods})
    assert [row["inversion.method"] for row in outcome.rows] == [
        "factorization",
        "python:backprojection(scale=2)",
        "python:<lambda>",
        "python:<lambda> #2",
    ]
    two, three, four = (outcome.result(row).contrast for row in outcome.rows[1:])
    assert three == pytest.approx(1.5 * two) and four == pytest.approx(2 * two)
    assert all(row["objective"] is None and row["misfit"] > 0 for row in outcome.rows)
    assert helmfx.load_study(shared_path).rows == outcome.rows


@pytest.mark.collective
def test_a_methods_exception_is_a_failed_row_also_in_a_team(comm, shared_path):
    def on_all_ranks(forward, data, prior):
        raise KeyError("everywhere")

    def on_one_rank(forward, data, prior):
        return backprojection(forward, data, prior, 1 / (comm.size - 1 - comm.rank))

    sweep = {"inversion.method": [on_all_ranks, on_one_rank, backprojection]}
    rows = helmfx.study(small_case(), shared_path, sweep=sweep, ranks_per_run=comm.size).rows
    assert [row["status"] == "failed" for row in rows] == [True, True, False]
    assert "KeyError('everywhere')" in rows[0]["cause"] and "ZeroDivision" in rows[1]["cause"]


def test_a_study_resumes_unless_its_method_has_changed(tmp_path):
    def folders(scale):
        case = small_case(**{"inversion.method": lambda *given: backprojection(*given, scale)})
        return [
            row["folder"] for row in helmfx.study(case, tmp_path, sweep={"noise.seed": [0]}).rows
        ]

    assert folders(1) == folders(1) != folders(2)


SOURCE = """
import numpy as np
from scipy.optimize import minimize
WEIGHT = 1
TABLE = np.ones(3)
class Scale:
    def __call__(self, x): return 2 * x
scale = Scale()
def helper(x): return [WEIGHT * each + 5 for each in scale(x)]
def method(forward, data, prior, steps=7): return helper(TABLE) if steps else method(minimize)
"""


def digest_of(source):
    exec(source, names := {"__name__": "__main__"})
    return method_digest(names["method"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("WEIGHT = 1", "WEIGHT = 2"),
        ("ones", "zeros"),
        ("2 * x", "3 * x"),
        ("+ 5", "- 5"),
        ("=7", "=8"),
    ],
)
def test_a_method_counts_by_its_code_and_all_that_it_uses(old, new):
    assert (
        digest_of(SOURCE) == digest_of(f"# moved\n{SOURCE}") != digest_of(SOURCE.replace(old, new))
    )


PRELUDE = """
import abc, collections, contextlib, dataclasses, enum, functools, logging, random, re, typing
import numpy as np
from helmfx.runtime import MPI
def method(forward, data, prior): return used
"""
USES = {
    "__init__": "class used:\n def __init__(self): self.x = VALUE",
    "__matmul__": "class A:\n def __matmul__(self, x): return VALUE\nused = A()",
    "setter": "class used: x = property(None, lambda self, x: VALUE)",
    "function's attribute": "def used(): pass\nused.weight = VALUE",
    "bound builtin": "used = {'weight': VALUE}.get",
    "array's method": "used = np.full(2, VALUE).dot",
    "ABC": "class A(abc.ABC):\n @abc.abstractmethod\n def f(_): VALUE * _\nclass used(A): pass",
    "slots": "@dataclasses.dataclass(slots=True, frozen=True)\nclass A: x: int\nused = A(VALUE)",
    "factory": "@dataclasses.dataclass\nclass used: x: int = dataclasses.field("
    "default_factory=lambda: VALUE)",
    "generic": "class used[T](typing.Protocol):\n def f(self, x: T): return VALUE",
    "named tuple": "class A(typing.NamedTuple):\n x: int\n def f(_): VALUE * _\nused = A(0)",
    "enum": "class A(enum.IntEnum): X = VALUE\nused = A.X",
    "communicator": "used = MPI.COMM_WORLD, MPI.COMM_SELF.Dup(), MPI.SUM, VALUE",
    "libraries' objects": "used = logging.getLogger('a'), np.sin, np.sum, re.compile('VALUE')",
    "generator": "used = np.random.default_rng(VALUE)",
    "compiled state": "used = random.Random(VALUE)",
    "complex scalar": "used = np.complex128(VALUE)",
    "mask": "used = np.ma.masked_equal([1, 2], VALUE)",
    "default of a dict": "used = collections.defaultdict(lambda: VALUE)",
    "cache": "@functools.cache\ndef used(): return VALUE",
    "library's wrapper": "@contextlib.contextmanager\ndef used(): yield VALUE",
    "library's name": "@functools.wraps(np.sum)\ndef used(): return VALUE",
    "unset variable": "def f():\n return lambda: (x, VALUE)\n x = 0\nused = f()",
    "attribute like a global": "T = (x for x in ())\ndef used(x): return x.T + VALUE",
    "long chain": "used = [VALUE]\nfor _ in range(60): used = [used]",
}


@pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
@pytest.mark.parametrize("use", USES)
def test_all_kinds_of_value_count_and_are_readable(use):
    first, again, edited = (digest_of(PRELUDE + USES[use].replace("VALUE", n)) for n in "112")
    assert first == again != edited


@pytest.mark.filterwarnings("error::helmfx.HelmfxWarning")
@pytest.mark.parametrize("statement", ["import own.outer", "from own import outer"])
def test_the_users_modules_count_if_imported_inside_the_method(statement, tmp_path, monkeypatch):
    (tmp_path / "own").mkdir()
    (tmp_path / "own" / "outer.py").write_text("def f():\n from .inner import WEIGHT")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    source = f"def method():\n import not_installed, this\n {statement}"

    def in_a_new_process(weight):
        (tmp_path / "own" / "inner.py").write_text(f"WEIGHT = {weight}")
        before_loading, after = digest_of(source), digest_of(source)
        for name in ("own", "own.outer", "own.inner"):
            del sys.modules[name]
        assert before_loading == after and "this" not in sys.modules
        return after

    assert in_a_new_process(1) == in_a_new_process(1) != in_a_new_process(2)


@pytest.mark.collective
def test_a_method_that_cannot_be_read_warns_once_and_is_never_taken_for_done(shared_path):
    unreadable = (each for each in ())
    methods = [lambda *given, n=n: unreadable and backprojection(*given, n) for n in (1, 2)]

    def folders():
        with pytest.warns(helmfx.HelmfxWarning, match="the generator in `unreadable`") as caught:
            outcome = helmfx.study(small_case(), shared_path, sweep={"inversion.method": methods})
        assert sum("cannot be read" in str(each.message) for each in caught) == 1
        return {row["folder"] for row in outcome.rows}

    assert folders().isdisjoint(folders())


@pytest.mark.parametrize("release", ["v1", "v1-0.2.0"])
def test_a_study_of_an_earlier_release_resumes_without_a_run(tmp_path, monkeypatch, release):
    shutil.copytree(DATA / "formats" / release / "study", tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "study.json").read_text())
    before = helmfx.load_study(tmp_path).rows
    written = json.loads((tmp_path / before[0]["folder"] / "summary.json").read_text())
    monkeypatch.setattr("helmfx.studies.digests.__version__", written["versions"]["helmfx"])
    monkeypatch.setattr("helmfx.studies.worker.run_with", lambda *_: pytest.fail("it ran again"))
    case = case_from_table(stored["case"])
    assert (
        helmfx.study(case, tmp_path, sweep=stored["sweep"], paired=stored["paired"]).rows == before
    )


def test_a_level_that_is_asked_for_replaces_a_files_delta_everywhere(tmp_path):
    case = small_case()
    helmfx.save_case(case, tmp_path / "case.toml")
    helmfx.save_measurements(helmfx.simulate(case), tmp_path / "V.npz")
    data, asked = helmfx.load_measurements(tmp_path / "V.npz"), {"noise.level": 0.2}
    written = replace(case, noise=helmfx.Noise(level=0.2))
    assert helmfx.reconstruct(written, data).summary["delta"] == data.delta
    expected = pytest.approx(0.2 * np.linalg.norm(data.V))
    assert (
        helmfx.reconstruct(helmfx.load_case(tmp_path / "case.toml", asked), data).summary["delta"]
        == expected
    )
    outcome = helmfx.study(case, tmp_path / "out", sweep={"noise.level": [0.2]}, data=data)
    assert outcome.rows[0]["delta"] == expected
