"""The worked study of docs/studies.md."""

import re
from pathlib import Path

import pytest
from support.studies import finished, table

import helmfx

MANUAL = (Path(__file__).parents[2] / "docs" / "studies.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)[1]


@pytest.mark.slow
def test_the_study_is_the_same_in_toml_and_in_python(tmp_path, monkeypatch, capsys, no_report):
    monkeypatch.chdir(tmp_path)
    Path("noise.toml").write_text(block("toml"))
    outcome = helmfx.study("noise.toml", "noise")
    before = finished(outcome.folder), table(outcome.folder)
    assert len(outcome.rows) == 12

    exec(block("python"), {})
    assert (finished(outcome.folder), table(outcome.folder)) == before
    assert f"# {capsys.readouterr().out.splitlines()[-1]}\n" in block("python")
    assert outcome.plot("noise.level").axes[0].get_xlabel() == "noise.level"
    assert outcome._repr_html_().count("data:image/png") == 3
    for column in table(outcome.folder)[0]:
        assert f"`{column}`" in MANUAL or f'"{column}"' in MANUAL
