"""The quick reproduction: its files, its figures against exact values, and its verdicts."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.browser import opened
from support.commands import helmfx as command

import helmfx
from helmfx.paper.claims import claims_of
from helmfx.paper.experiments import EXPERIMENTS, QUICK, gather_outcomes

REFERENCE = Path(__file__).parents[1] / "data" / "reference"


def verdicts(outcomes, words):
    return [
        finding.holds
        for claim in claims_of(outcomes)
        if words in claim.text
        for finding in claim.findings
    ]


def check_against_exact_values(outcomes):
    exact = np.loadtxt(REFERENCE / "inertia.csv", delimiter=",", skiprows=1)
    counts = {tuple(row[:4]): row[4] for row in exact}
    for (wavenumber, highest), found in outcomes.inertia.items():
        assert found == [counts[2, wavenumber, highest, radius] for radius in outcomes.radii]
    for name in ("pear", "two-disks"):
        V = outcomes.results(name, 1e-11, "shifted")[0].measurements.V
        whole = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",")
        np.testing.assert_allclose(V, whole[: len(V), : len(V)], rtol=0, atol=1e-10)


def check_that_verdicts_follow_the_figures(outcomes):
    assert verdicts(outcomes, "single disk is recovered at 10 %") == [False, True]
    assert verdicts(outcomes, "at most d = 1") == [True]
    assert verdicts(replace(outcomes, inertia={(1, 9): [1, 3, 2, 3, 3]}), "d falls") == [False]
    for row in outcomes.rows("single-disk", 0.1, "shifted"):
        row.update(status="failed", overlap=None)
    assert verdicts(outcomes, "single disk is recovered at 10 %") == [False, False]


@pytest.mark.slow
def test_the_quick_reproduction(tmp_path):
    """One test, so that the experiments run once however the tests are spread."""
    folder = tmp_path / "paper"
    process = command("reproduce", "--quick", "-o", folder)
    assert process.returncode == 0, process.stderr
    with (folder / "claims.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert process.stdout.count("FAILS") == sum(row["holds"] == "false" for row in rows) > 0
    assert len(list(folder.glob("figure-*.png"))) == 6

    studies = {name: helmfx.load_study(folder / name) for name in EXPERIMENTS}
    assert all(row["status"] != "failed" for each in studies.values() for row in each.rows)
    outcomes = gather_outcomes(QUICK, studies)
    check_against_exact_values(outcomes)
    check_that_verdicts_follow_the_figures(outcomes)

    (page,) = opened([folder / "report.html"], tmp_path / "browser")
    assert len(page["images"]) == 6 and "quick version" in page["text"]
    assert all(row["claim"] in page["text"] and row["measured"] in page["text"] for row in rows)
