"""Studies of users' own methods, and of what the first release stored."""

import json
import shutil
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
    def digest_of(source):
        exec(source, names := {"__name__": "__main__"})
        return method_digest(names["method"])

    assert (
        digest_of(SOURCE) == digest_of(f"# moved\n{SOURCE}") != digest_of(SOURCE.replace(old, new))
    )


def test_a_method_that_cannot_be_read_is_never_taken_for_done():
    method = partial(backprojection, scale=iter([1]))
    assert method_digest(method) != method_digest(method)


def test_a_study_of_the_first_release_resumes_without_a_run(tmp_path, monkeypatch):
    shutil.copytree(DATA / "formats" / "v1" / "study", tmp_path, dirs_exist_ok=True)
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
