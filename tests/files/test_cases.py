"""Case files: every key, every spelling, and every mistake."""

import contextlib
import copy
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import helmfx
from helmfx import InputError, load_case
from helmfx.formats.case import case_from_table
from helmfx.formats.example_cases import example_text, examples
from helmfx.formats.overrides import overridden, parse_setting

PEAR = example_text("pear")


@pytest.mark.parametrize("name", examples())
def test_an_example_survives_printing_and_saving(tmp_path, name):
    (tmp_path / "printed.toml").write_text(example_text(name))
    helmfx.save_case(load_case(name), tmp_path / "saved.toml")
    assert load_case(tmp_path / "printed.toml") == load_case(tmp_path / "saved.toml")
    assert load_case(tmp_path / "saved.toml") == load_case(name)


@pytest.mark.parametrize(
    "content",
    [
        PEAR.encode("utf-8-sig"),
        PEAR.encode("utf-16"),
        PEAR.replace("\n", "\r\n").encode(),
        ("# Prüfkörper, 20 °C\n" + PEAR).encode("cp1252", errors="replace"),
    ],
    ids=["bom", "utf-16", "crlf", "code page"],
)
def test_a_case_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "case.toml").write_bytes(content)
    assert load_case(tmp_path / "case.toml") == load_case("pear")


def test_paths_are_relative_to_the_file_and_overrides_to_the_caller(tmp_path, monkeypatch):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "case.toml").write_text(PEAR.replace("pixels = 5224", 'mesh = "p.msh"'))
    monkeypatch.chdir(tmp_path)
    case = load_case("sub/case.toml", {"domain.mesh": "d.msh"})
    assert case.inversion.mesh.path == tmp_path / "sub" / "p.msh"
    assert case.domain.shape.path == tmp_path / "d.msh"


def test_an_override_replaces_its_alternative():
    case = load_case(
        "two-disks",
        {
            "noise.delta": 0.1,
            "prior.support_radius": 0.65,
            "scatterer.1.semi_axes": [0.1, 0.2],
            "scatterer.1.shape": "ellipse",
            "patterns.kind": "surface",
            "patterns.count": 5,
        },
    )
    assert case.noise == helmfx.Noise(delta=0.1)
    assert case.prior.negative_eigenvalues is None
    assert case.scatterers[1].shape == helmfx.Ellipse(center=(0.35, 0.35), semi_axes=(0.1, 0.2))
    assert case.patterns == helmfx.Surface(count=5)


@pytest.mark.parametrize(
    ("text", "value"),
    [("a=1e-3", 0.001), ("a=[1, 2.5]", [1, 2.5]), ("a=true", True), ("a=../x=y.msh", "../x=y.msh")],
)
def test_a_setting_is_toml_or_else_a_string(text, value):
    assert parse_setting(text) == ("a", value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wavenumbr": 1}, "wavenumbr is not a known key; did you mean 'wavenumber'"),
        ({"modes": 4}, "did you mean 'patterns.modes'"),
        ({"wavenumber": None}, "wavenumber is missing"),
        ({"wavenumber": -1}, "wavenumber must be a positive number, not -1"),
        ({"wavenumber": float("nan")}, "wavenumber must be a finite number"),
        ({"wavenumber": [1, 1.0]}, "without repeats"),
        ({"wavenumber": True}, "must be a number"),
        ({"wavenumber.x": 1}, "single value"),
        ({"domain.shape": "circle"}, r"domain\.shape cannot be 'circle'"),
        ({"domain.radius": "1"}, r"domain\.radius must be a number"),
        ({"patterns.modes": 2.5}, r"patterns\.modes must be a whole number"),
        ({"patterns.kind": "cosine", "patterns.count": 3}, r"patterns\.arc is missing"),
        ({"scatterer.0.centre": [0, 0]}, r"scatterer\.0\.centre .* did you mean 'center'"),
        ({"scatterer.0.center": [0, 0, 0]}, "a list of 2 numbers"),
        ({"scatterer.0.cos": {"3": 0.3}}, "must stay positive"),
        ({"scatterer.0.index": None}, r"scatterer\.0\.index is missing"),
        ({"scatterer.0.region": "flaw"}, r"set domain\.mesh"),
        ({"scatterer.radius": 1}, r"as in scatterer\.0"),
        ({"scatterer": {"shape": "disk"}}, "two brackets"),
        (
            {
                "scatterer.0.shape": "polygon",
                "scatterer.0.vertices": [[0, 0], [2, 1], [2, 0], [0, 2]],
            },
            "crosses",
        ),
        ({"noise.level": "1%"}, r"noise\.level must be a share such as 0\.01"),
        ({"noise.delta": [1, 2]}, "one for each of the 1 wavenumbers"),
        ({"noise": {"level": 0.1, "delta": 0.1}}, "alternatives"),
        ({"prior.index_min": 0.5, "inversion.method": "monotonicity"}, "one side of domain.index"),
        ({"prior.index_min": 6}, "at most index_max"),
        ({"inversion.objective": "shifed"}, "did you mean 'shifted'"),
        ({"inversion.refine": "yes"}, "true or false"),
        ({"inversion.allow_geo": True}, "not a known key"),
        ({"data.order": [0, 0]}, "each pattern's number once"),
        ({"data.background": "a.csv"}, 'quantity = "F"'),
        ({"format_version": 2}, "upgrade helmfx"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cure(keys, message):
    with pytest.raises(InputError, match=f"^pear: .*{message}"):
        load_case("pear", keys)


@pytest.mark.parametrize(
    ("name", "message"),
    [("paer", "did you mean 'pear'"), ("no.toml", r"no\.toml"), (".", "folder")],
)
def test_a_missing_case_is_named(name, message):
    with pytest.raises(InputError, match=message):
        load_case(name)


def _keys(table, prefix=""):
    entries = table.items() if isinstance(table, dict) else enumerate(table)
    for key, value in entries:
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from _keys(value, f"{prefix}{key}.")


TABLES = [tomllib.loads(example_text(name)) for name in examples()]
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates() | st.none(),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(data=st.data(), value=VALUES)
def test_any_value_for_any_key_gives_a_case_or_our_error(data, value):
    table = data.draw(st.sampled_from(TABLES))
    before, key = copy.deepcopy(table), data.draw(st.sampled_from(list(_keys(table))))
    with contextlib.suppress(InputError):
        assert isinstance(case_from_table(overridden(table, {key: value})), helmfx.Case)
    assert table == before


@settings(max_examples=200)
@given(start=st.integers(0, len(PEAR)), length=st.integers(0, 400), filler=st.binary(max_size=4))
def test_a_cut_or_altered_file_gives_a_case_or_our_error(tmp_path_factory, start, length, filler):
    path, content = tmp_path_factory.getbasetemp() / "altered.toml", PEAR.encode()
    path.write_bytes(content[:start] + filler + content[start + length :])
    try:
        assert isinstance(load_case(path), helmfx.Case)
    except InputError as error:
        assert "altered.toml" in str(error)


def test_another_mesh_drops_the_facets_unless_they_are_set_too():
    table = {"domain": {"mesh": "old.xdmf", "facets": "old-facets.xdmf"}}
    assert overridden(table, {"domain.mesh": "new.msh"}) == {"domain": {"mesh": "new.msh"}}
    both = [("domain.mesh", "new.xdmf"), ("domain.facets", "tags.xdmf")]
    for keys in (both, both[::-1]):
        assert overridden(table, dict(keys))["domain"] == {
            "mesh": "new.xdmf",
            "facets": "tags.xdmf",
        }


def test_an_override_of_d_outlasts_one_of_the_support():
    case = load_case("pear", {"prior.negative_eigenvalues": 3, "prior.support_radius": 0.5})
    assert case.prior.negative_eigenvalues == 3
