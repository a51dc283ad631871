"""Study files and sweeps: what they mean, and what is refused before any run."""

import itertools
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.damage import damaged, quick
from support.studies import small_case

import helmfx
from helmfx.studies.definition import read_study
from helmfx.studies.sweep import Sweep

STUDY = """case = "single-disk"
paired = ["scatterer.0.radius", "scatterer.0.center"]
[set]
inversion.pixels = 200
[sweep]
"noise.level" = { first = 0.001, last = 0.1, count = 3, log = true }
"scatterer.0.radius" = [0.1, 0.2]
"scatterer.0.center" = [[0.0, 0.1], [0.2, 0.3]]
noise.seed = { first = 4, last = 5 }
"""


def cases(path):
    study = read_study(path, {}, allow_geo=False)
    return [study.case(run) for run in range(len(study.sweep))]


@given(st.lists(st.lists(st.integers(), min_size=1, max_size=4), min_size=1, max_size=4))
@quick(30)
def test_a_sweep_is_the_product_with_the_last_key_fastest(lists):
    sweep = Sweep.checked({f"key{number}": values for number, values in enumerate(lists)})
    runs = [tuple(sweep[run].values()) for run in range(len(sweep))]
    assert runs == list(itertools.product(*lists))


def test_paired_keys_move_together():
    values = {"a": [1, 2], "b": np.array([3, 4]), "c": (5, 6), "d": range(7, 9)}
    everything, two_pairs = (
        Sweep.checked(values, True),
        Sweep.checked(values, [["c", "a"], ["b", "d"]]),
    )
    assert [list(everything[run].values()) for run in range(len(everything))] == [
        [1, 3, 5, 7],
        [2, 4, 6, 8],
    ]
    assert (len(two_pairs), two_pairs[1]) == (4, {"a": 1, "b": 4, "c": 5, "d": 8})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_gives_the_cases_that_it_describes(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(STUDY, encoding, newline="\r\n")
    assert cases(tmp_path / "study.toml") == [
        helmfx.load_case(
            "single-disk",
            {
                "inversion.pixels": 200,
                "noise": {"level": level, "seed": seed},
                "scatterer.0.radius": radius,
                "scatterer.0.center": center,
            },
        )
        for level in (0.001, 0.01, 0.1)
        for radius, center in ((0.1, [0, 0.1]), (0.2, [0.2, 0.3]))
        for seed in (4, 5)
    ]


def test_paths_are_relative_to_the_study_file(tmp_path):
    helmfx.save_case(small_case(), tmp_path / "cases" / "single-disk")
    (tmp_path / "cases" / "study.toml").write_text(
        'case = "single-disk"\nset."domain.mesh" = "a.msh"\nsweep."inversion.mesh" = ["../b.msh"]'
    )
    (case,) = cases(tmp_path / "cases" / "study.toml")
    assert case.patterns.modes == 3
    assert case.domain.shape.path == tmp_path / "cases" / "a.msh"
    assert case.inversion.mesh.path == tmp_path / "b.msh"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", "sweep is missing"),
        ("[sweep]", "sweep is empty"),
        ("[sweeps]", "did you mean 'sweep'"),
        ("format_version = 2", "upgrade helmfx"),
        ("sweep.noise.level = 0.1", "list of values"),
        ("sweep.noise.level = []", "has no values"),
        ("sweep.noise.level = [nan]", "finite"),
        ("sweep.noise.level = [1979-05-27]", "made of numbers"),
        ("sweep.noise.level = {first = 0.1, last = 0.5}", "count is missing"),
        ("sweep.noise.level = {first = 0, last = 1, count = 3, log = true}", "above 0"),
        ("sweep.noise.level = {first = 0, last = 1, cuont = 3}", "did you mean 'count'"),
        ("sweep.noise.levle = [0.1]", "did you mean 'level'"),
        ("sweep.noise.level = [0.1, -1]", r"run 2 \(noise.level = -1\): noise.level must be"),
        ('sweep.noise.level = ["auto"]', "needs given data"),
        ("sweep.noise.level = [0.1]\nsweep.noise.delta = [0.1]", "replaced by another"),
        ('sweep.noise.level = [0.1]\nsweep."noise.level" = [0.1]', "given twice"),
        ("set.noise.level = 0.1\nsweep.noise.level = [0.1]", "both swept and set"),
        ("paired = true\nsweep.noise.level = [0.1]\nsweep.noise.seed = [0, 1]", "equally many"),
        ('paired = ["noise.sed"]\nsweep.noise.seed = [0]', "did you mean 'noise.seed'"),
        ("paired = 1\nsweep.noise.seed = [0]", "paired must be"),
        ("sweep.scatterer.0.radius = [0.1, 0.9]", "run 2 .* not wholly inside"),
        ("sweep.inversion.pixels = [100, 1e9]", "run 2 .* past the limit"),
        ("sweep.scatterer.3.radius = [0.1]", "counted from 0"),
        ('sweep.inversion.solver = ["structured", "x"]', "run 2 .* not an installed solver"),
        ('sweep.domain.mesh = ["absent.msh"]', "no such file"),
        ('sweep."../../x" = [1]', "not a known key"),
        ("sweep.noise.seed = {first = 0, last = 100000}", "100,001 runs.*HELMFX_NO_LIMITS"),
        ("sweep.noise.seed = {first = 0, last = 1e25}", "past the limit"),
        ("sweep.noise.level = {first = 0, last = 1, count = 1e15}", "past the limit"),
        ("\n".join(f"sweep.k{n} = [1, 2]" for n in range(1100)), "past the limit"),
        ("allow_geo = true\nsweep.noise.seed = [0]", "allow_geo is not a known key"),
        ('set.domain.mesh = "a.geo"\nsweep.domain.allow_geo = [true]', "not a known key"),
        ('sweep.inversion.mesh = [{path = "a.geo", allow_geo = true}]', "a file's path"),
        ('sweep.domain.mesh = ["a.geo"]', "--allow-geo"),
    ],
    ids=lambda text: text[:40],
)
def test_a_bad_study_is_refused_before_anything_is_written(tmp_path, lines, message):
    (tmp_path / "a.geo").write_text("Point(1) = {0, 0, 0};")
    (tmp_path / "study.toml").write_text(f'case = "single-disk"\n{lines}\n')
    with pytest.raises(helmfx.InputError, match=f"study.toml: .*{message}"):
        helmfx.study(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_data_from_another_domain_is_refused(tmp_path):
    case = small_case()
    with pytest.raises(helmfx.InputError, match=r"run 2 .* another domain\.radius"):
        helmfx.study(case, tmp_path, sweep={"domain.radius": [1, 2]}, data=helmfx.simulate(case))


def test_the_limit_on_runs_can_be_lifted(monkeypatch):
    monkeypatch.setenv("HELMFX_NO_LIMITS", "1")
    assert len(Sweep.checked({"a": range(1000), "b": range(1000)})) == 10**6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shard": (0, 2)}, "from 1 to N"),
        ({"shard": (3, 2)}, "from 1 to N"),
        ({"ranks_per_run": 2}, "does not divide"),
        ({"sweep": None}, "sweep is missing"),
        ({"sweep": {"scatterer.0.index": [abs]}}, "made of numbers"),
        ({"merge": ["absent"]}, "no such file"),
        ({"data": np.eye(3)}, "3×3, but the case has 7"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(helmfx.InputError, match=message):
        helmfx.study(small_case(), tmp_path, **{"sweep": {"noise.seed": [0]}} | options)


@given(damaged(STUDY.encode()))
@quick(150)
def test_a_damaged_study_file_gives_cases_or_our_own_error(tmp_path, content):
    path = Path(tmp_path, "study.toml")
    path.write_bytes(content)
    with suppress(helmfx.InputError):
        study = read_study(path, {}, allow_geo=False)
        assert isinstance(study.case(len(study.sweep) - 1), helmfx.Case)
